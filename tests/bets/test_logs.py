"""The forms in which people bring their bets and trades."""

import json

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.bets.support import COIN, LAM, written
from tests.support import ROOT

FILES = ROOT / "tests" / "fixtures" / "tables" / "bets"
FLAT = {"allocator": "flat", "stake": 0.1, "trust": 1, "guard": False}
HEADER = "date,event,outcome,odds,probability,won\n"


@pytest.mark.parametrize(
    ("text", "options", "returns"),
    [
        ("date,market,outcome,price,probability,won\n2021-01-04,m,Yes,0.4,0.6,1", {}, [1.5]),
        ("date,price,p,result\n2021-01-04,40c,60%,won", {"fee": 0.1}, [1.0]),
        ("date,price,fee,p,result\n2021-01-04,0.4,10c,0.6,W\n2021-01-04,0.4,,0.6,L", {}, [1, -1]),
        ("date,odds,p,won\n2021-01-04,3,0.6,TRUE", {"commission": 0.05}, [1.9]),
        ("date,odds,commission,p,won\n2021-01-04,3,2%,0.6,yes", {}, [1.96]),
        (
            "placed,pick,odds,prob,status\n13/01/2021,a,+150,0.6,push\n14/01/2021,b,-200,0.7,win",
            {},
            [0, 0.5],
        ),
        ("date,pick,odds,closing odds,prob,outcome\n2021-01-04,a,3/1,2/1,0.6,win", {}, [3]),
        (HEADER + "2021-01-04,e,a,3,0.5,void\n2021-01-04,e,b,3,0.5,1", {}, [0, 2]),
        (HEADER + "2021-01-05,e,a,3,0.6,1\n2021-01-04,e,a,4,0.6,1", {}, [3, 2]),
    ],
)
def test_what_a_stake_returns(text, options, returns):
    result = ra.backtest_bets(written(text), **FLAT, **options)
    assert result.bets["return"].tolist() == pytest.approx(returns)
    assert result.wealth.iloc[-1] == pytest.approx(1 + 0.1 * sum(returns))


def test_a_log_of_the_sides_that_were_backed():
    result = ra.backtest_bets(FILES / "log_with_odds.csv", trust=1, guard=False)
    assert result.bets.share.tolist() == pytest.approx(
        [ra.solve_two_outcomes(0.58, 2).values[0]] * 40
    )
    assert set(result.bets.implied) == {0.5}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2021-01-04,e,a,2,0.5,1\n2021-01-04,f,a,2,0.5,", "line 3: the result is missing"),
        (
            "2021-01-04,e,a,2,0.5,1\n2021-01-04,g,a,2,0.5,1\n2021-01-04,f,a,2,0.5,half won",
            "line 4: the result is 'half",
        ),
        ("2021-01-04,e,a,2,0.5,1\n2021-01-04,e,b,2,0.4,1", "lines 2 and 3: two outcomes of 'e'"),
        ("2021-01-04,e,a,2,0.5,0\n2021-01-04,e,b,2,0.5,0", "line 2: no outcome of 'e' won"),
        ("2021-01-04,e,a,2,0.4,0\n2021-01-04,e,a,2,0.4,0", "line 3: its event has two outcomes"),
        ("2021-01-04,e,a,2,0.6,0\n2021-01-04,e,b,2,0.6,1", "line 2: the probabilities of 'e'"),
        ("2021-01-04,e,a,2,0.6,0\n,f,b,2,0.6,1", "line 3 lacks a date"),
        ("2021-01-04,e,a,2,0.6,0\n2021-01-04,f,b,,0.6,1", "line 3 has no odds"),
    ],
)
def test_a_fault_is_refused_with_its_line(rows, message):
    with pytest.raises(ra.InputError, match=message):
        ra.backtest_bets(written(HEADER + rows))


def test_rounded_probabilities_are_scaled_with_a_notice():
    rows = [f"2021-01-04,e,{n},2.9,{p},{int(n == 0)}" for n, p in enumerate([0.34, 0.34, 0.33])]
    with pytest.warns(ra.RckWarning, match="scaled to 1"):
        result = ra.backtest_bets(written(HEADER + "\n".join(rows)))
    assert result.bets.probability.tolist() == pytest.approx([34 / 101, 34 / 101, 33 / 101])


def test_an_outcome_with_no_odds_gets_no_stake_and_a_notice():
    with pytest.warns(ra.RckWarning, match="no odds, from line 2"):
        result = ra.backtest_bets(
            written(HEADER + "2021-01-04,e,a,,0.4,1\n2021-01-04,e,b,2,0.6,0"), **FLAT
        )
    assert result.wealth.tolist() == [1, 0.9]


def test_a_log_can_be_told_what_it_means():
    path = written("Nap;Szorzó;Esély;Vége\n2021-01-04;2,0;0,6;nyert\n2021-01-05;2,0;0,6;vesztett")
    with pytest.raises(ra.InputError, match="You can say what it means"):
        ra.backtest_bets(path)
    columns = {"date": "Nap", "odds": "Szorzó", "probability": "Esély", "won": "Vége"}
    log = {"file": path, "columns": columns, "only": {"Vége": {"nyert": "won", "vesztett": "lost"}}}
    assert ra.backtest_bets(log, **FLAT).wealth.tolist() == pytest.approx([1, 1.1, 1])


def trades(multiples, at_once):
    opened = pd.Timestamp("2021-01-04") + pd.to_timedelta(np.arange(len(multiples)), "D")
    return pd.DataFrame(
        {"opened": opened, "closed": opened + pd.Timedelta(days=at_once), "R": multiples}
    )


def test_r_multiples_and_profits_with_their_risk_are_read_alike():
    result = ra.backtest_bets(FILES / "r_multiples.csv", **FLAT)
    gains = result.wealth.diff()[lambda each: each.abs() > 0]
    assert gains.rename(lambda date: date.day).to_dict() == pytest.approx(
        {7: -0.14, 8: 0.2, 12: -0.1, 20: 0.31}
    )
    log = pd.read_csv(FILES / "r_multiples.csv")
    in_money = log.assign(risk=250, **{"P&L": 250 * log.pop("R")})
    assert ra.backtest_bets(in_money, **FLAT).wealth.tolist() == pytest.approx(
        result.wealth.tolist()
    )
    with pytest.warns(ra.RckWarning, match="only once 20 earlier ones have closed"):
        assert not ra.backtest_bets(FILES / "r_multiples.csv").bets.stake.any()


@pytest.mark.parametrize("trust", [1, 0.5])
def test_trades_that_overlap_share_one_stake(trust):
    log = trades([1, -1, 1, -1, 1] * 12, at_once=5)
    bets = ra.backtest_bets(log, trust=trust, guard=False).bets
    assert not bets.stake[:25].any()
    for row in (25, 55):  # By then, 20 and 50 trades have closed on earlier days.
        alone = ra.solve_two_outcomes(0.5 + 0.1 * trust, 2).values[0]
        assert bets.share[row] == pytest.approx(alone / 5, rel=0.1 if row > 25 else 1e-6)
    cut = ra.backtest_bets(log[:40], trust=trust, guard=False).bets
    assert cut.stake.tolist() == bets.stake[:40].tolist()


def test_a_loss_of_more_than_the_sum_risked_is_an_event():
    log = trades([2, -1] * 15 + [-3, 2], at_once=0)
    result = ra.backtest_bets(log, trust=1)
    assert result.summary().losses_beyond_stress == 1
    assert result.bars.stress.iloc[-1] == 3
    assert "1 trade(s) lost more" in result.report("r.html").read_text()


@pytest.fixture
def bet(cli):
    def run(table, *options):
        table.to_csv("b.csv", index=False)
        code, out, err = cli("bet", "b.csv", "--json", "--paths", 10, *options)
        return err if code else json.loads(out)

    return run


@pytest.mark.parametrize("at_once", [1, 5])
def test_plain_bet_shares_the_bankroll_too(bet, at_once):
    log = trades([1, -1, 1, -1, 1] * 4, at_once)
    assert bet(log)["weights"] == {"each trade": pytest.approx(COIN / at_once)}
    returns = log.assign(**{"return": 1 + 0.056 * log.pop("R")})
    assert bet(returns)["weights"] == {"return": pytest.approx(COIN / 0.056 / at_once)}


def test_plain_bet_takes_a_trust_charges_and_a_card_of_any_size(bet):
    coin = pd.DataFrame({"outcome": ["heads"], "odds": 2.0, "probability": 0.7})
    answer = bet(coin, "--trust", 0.5, "--capital", 100)
    assert answer["stakes"] == {"heads": pytest.approx(100 * COIN)}
    contract = pd.DataFrame({"outcome": ["yes"], "price": 0.48, "probability": 0.6})
    assert bet(contract, "--fee", 0.02)["weights"] == {"yes": pytest.approx(COIN)}
    assert "Give --log" in bet(coin, "--trust", "auto")
    assert "--max-stake needs --log" in bet(coin, "--max-stake", 5)
    card = pd.DataFrame({"event": range(200), "outcome": "a", "odds": 2.0, "probability": 0.505})
    answer = bet(card)
    assert (answer["risk"], answer["bound"]) == (pytest.approx(1), 0.1)
    assert sum(answer["weights"].values()) == pytest.approx(200 * 0.02 / (LAM + 1), rel=0.02)
    assert "exact integral" in answer["notices"][0]
    assert bet(card, "-a", "fractional-kelly", "--fraction", 0.9)["bound"] is None


def test_the_commands_agree_with_the_library(cli, bet):
    log = ra.sample_bets()[:400]
    log[:390].to_csv("log.csv", index=False)
    options = ("--capital", 1000, "--commission", 0.02, "--max-stake", 8)
    code, out, _ = cli(
        "bankroll", "log.csv", "-a", "kelly,flat", "--stake", 0.005, "--json", *options
    )
    keywords = {"capital": 1000, "commission": 0.02, "max_stake": 8}
    result = ra.backtest_bets(log[:390], "flat", stake=0.005, **keywords)
    assert (code, json.loads(out)["strategies"]["flat"]["final_balance"]) == (
        0,
        result.balance.iloc[-1],
    )
    assert list(ra.load("rck-bankroll")) == ["kelly", "flat"]
    card = log[390:].drop(columns=["date", "won"])
    stakes = ra.size_bets(card, log=log[:390], **keywords).stake
    assert bet(card, "--log", "log.csv", *options)["stakes"] == stakes.to_dict()
    assert "rck-alloc bankroll" in bet(log)


@pytest.mark.parametrize(
    ("label", "returns"), [("result", [1.5, -1, 1.5]), ("won", [-1, 1.5, 1.5])]
)
def test_a_bet_on_no_wins_if_the_market_resolved_so(label, returns):
    rows = ["a,no,0.4,0.55,no", "b,No,0.4,0.55,yes", "c,yes,0.4,0.55,yes"]
    text = "\n".join([f"date,market,side,price,p,{label}", *(f"2021-01-04,{x}" for x in rows)])
    assert ra.backtest_bets(written(text), **FLAT).bets["return"].tolist() == returns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,odds,p,won,stake,commission\n2021-01-04,2,0.6,1,4,0.2", "may be the money"),
        ("date,price,p,won,contracts,fees\n2021-01-04,0.5,0.6,1,10,0.17", "fee per contract"),
        ("date,odds,p,won,profit\n2021-01-04,2,0.6,1,-10", "line 2: 'profit' is -10, which contra"),
        ("date,R,profit\n2021-01-04,2R,-200", "line 2: 'profit' is -200, which contradicts"),
    ],
)
def test_other_columns_can_put_a_log_in_doubt(text, message):
    with pytest.raises(ra.InputError, match=message):
        ra.backtest_bets(written(text))


@pytest.mark.parametrize(("exits", "at_once"), [(["9:50", "10:50"], 1), (["11:00", "11:00"], 2)])
def test_times_in_their_own_columns_show_the_overlap(bet, exits, at_once):
    log = trades([1, -1, 1, -1, 1] * 2, 0).drop(columns=["opened", "closed"])
    log["Date"] = np.repeat(pd.date_range("2021-01-04", periods=5), 2)
    log = log.assign(**{"Entry Time": ["9:00", "10:00"] * 5, "Exit Time": exits * 5})
    log["R"] = log["R"].astype(str) + "R"
    assert bet(log)["weights"] == {"each trade": pytest.approx(COIN / at_once)}
