import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import rck_alloc as ra
from tests.support import ROOT

BETS = ROOT / "tests" / "fixtures" / "bets"


@pytest.fixture
def bet(cli):
    """The answer as JSON, or else the error's message."""

    def run(text, *options):
        Path("b.csv").write_text(text)
        code, out, err = cli("bet", "b.csv", "--json", "--paths", 10, *options)
        return err if code else json.loads(out) | {"told": err}

    return run


def test_the_papers_instance(cli):
    outcomes = ROOT / "backtests" / "paper" / "finite_outcomes.csv"
    found = json.loads(cli("bet", outcomes, "--json")[1])
    assert (found["growth"], found["bound"]) == pytest.approx((0.043020, 0.1), abs=1e-6)
    assert found["simulated_risk"]["value"] == pytest.approx(0.073, abs=0.01)
    assert "too large for the promise" in cli("bet", outcomes, "-a", "kelly")[1]


def test_labels_are_no_bets_and_no_comments(bet):
    found = bet((BETS / "odds.csv").read_text())["weights"]
    assert found == pytest.approx({"Home": 0.0122, "Draw": 0, "Away": 0}, abs=5e-5)
    assert list(bet((BETS / "year_column.csv").read_text())["weights"]) == ["stock", "bond"]
    assert "Read 3 outcome(s)" in bet((BETS / "hash_label.csv").read_text())["told"]
    assert list(bet("# mine\nwin,what happens\n2,rain\n0.5,sun")["weights"]) == ["win"]


@pytest.mark.parametrize(
    ("odds", "options", "payoff"),
    [
        ("2.5", [], 2.5),
        ("3/2", [], 2.5),
        ("6-4", [], 2.5),
        ("+150", [], 2.5),
        ("-125", [], 1.8),
        ("Evens", [], 2),
        ("150", ["--odds-format", "american"], 2.5),
        ("3", ["--odds-format", "fractional"], 4),
    ],
)
def test_odds_in_each_format_give_kellys_stake(bet, odds, options, payoff):
    found = bet(f"team,probability,odds\nReds,60%,{odds}", "-a", "kelly", *options)
    assert found["weights"] == pytest.approx({"Reds": (0.6 * payoff - 1) / (payoff - 1)})


def test_independent_events_are_bet_on_together(bet):
    rows = "event,outcome,odds,probability\nA,x,2,0.6\nB,y,3,0.4\n,z,2.2,0.5\nC,x,-110,0.55"
    events = (
        [([2], 0.6), ([0], 0.4)],
        [([3, 0], 0.4), ([0, 2.2], 0.5), ([0, 0], 0.1)],
        [([21 / 11], 0.55), ([0], 0.45)],
    )
    joint = list(itertools.product(*events))
    returns = [[r for each, _ in outcome for r in each] for outcome in joint]
    expected = ra.solve_rck(returns, [np.prod([p for _, p in outcome]) for outcome in joint])
    found = bet(rows)["weights"]
    assert list(found) == ["A: x", "B: y", "B: z", "C: x"]
    assert list(found.values()) == pytest.approx(expected.weights)


def test_past_trades_in_each_kind(bet):
    trades = [20, -10, 20, -10, 20, -30, 20, 20, -10, 20] * 20
    expected = ra.solve_rck(1 + np.array(trades) / 100, confidence=0.9).weights[0]
    for kind, write in (
        ("percent", str),
        ("percent", "{}%".format),
        ("net", lambda t: str(t / 100)),
    ):
        found = bet("\n".join(["trade", *map(write, trades)]), "--kind", kind, "--confidence", 0.9)
        assert found["weights"] == pytest.approx({"trade": expected})
    plain = bet("\n".join(["trade", *map(str, trades)]), "--kind", "percent")
    assert "--confidence" in plain["notices"][0]
    assert "too few" in bet("r\n1.5\n0.9", "--confidence", 0.9)["reason"]


def test_a_log_of_trades_has_one_bet(bet):
    rows = "#,qty,pnl,return,vix\n1,10,200,20%,14\n2,30,-360,-12%,19\nTotal,40,-160,8%,"
    found = bet(rows, "--column", "return")
    assert found["weights"] == pytest.approx({"return": ra.solve_rck([1.2, 0.88]).weights[0]})
    assert "line 4 sums up" in found["told"]
    assert list(bet(rows)["weights"]) == ["return"]


def test_a_row_of_totals_is_no_outcome(bet):
    rows = "outcome,odds,p\nx,6,0.2\ny,6,0.2\n"
    assert bet(rows + "Total,12,0.4")["weights"] == bet(rows)["weights"]


def test_a_header_may_say_that_probabilities_are_percentages(bet):
    assert bet("outcome,odds,probability (%)\nA,21,0.5\nB,31,0.4")["cash"] == 1


def test_a_bet_that_cannot_lose_is_called_a_likely_misread(bet):
    assert "'other' cannot lose" in bet("bet,other\n2,1.3\n0.5,1.2")["told"]
    assert "looks like prices or money" in bet("bet,volume\n2,300\n0.5,120")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("face,probability,bet\n1,0.5,0\n2,0.5,1.9", "counts the rows"),
        ("w,bet\n0.2,3\n0.8,0", "name it probability"),
        ("0.6,2\n0.3,3\n0.1,0", "no header"),
        ("probability,implied prob,bet\n0.5,0.4,2\n0.5,0.6,0.5", "both look like probabilities"),
        ("trade\n0.2\n-0.1", "--kind"),
        ("event,market,pick,odds,p\nm,win,x,2,0.5\nM,goals,y,2,0.4", "differ in 'market'"),
        ("home,away,odds,p\na,b,2.5,0.45\nc,d,2.5,0.45", "differ in 'away'"),
        ("outcome,price,p\nx,2.5,0.5", "name the column odds"),
        ("outcome,yes price,no price,p\nx,0.4,0.6,0.5", "both look like the price"),
        ("outcome,odds\nx,2", "no column of your own probability"),
        ("outcome,odds,p\nx,150,0.5", "--odds-format"),
        ("outcome,odds,p\nx,0.8,0.5", "line 2: '0.8' cannot be read as odds"),
        ("outcome,odds,p\nx,2,55", "Write 0.55 or 55%"),
        ("outcome,odds,p\nx,2,0.6\ny,2,0.6", "an event column"),
    ],
)
def test_what_is_no_bet_gets_no_stake(bet, text, cause):
    assert cause in bet(text)


@pytest.mark.parametrize("method", ["native", "cvxpy"])
@pytest.mark.parametrize("name", ["prediction_market", "arbitrage_by_rounding"])
def test_a_fair_book_is_staked_on_its_one_good_side(bet, name, method):
    text = (BETS / f"{name}.csv").read_text()
    found = bet(text, "--method", method)
    assert found["weights"] == pytest.approx({"Yes": 0.0668, "No": 0}, abs=5e-5)
    assert found["cash"] == pytest.approx(1 - 0.0668, abs=5e-5)
    assert ("rounding" in " ".join(found["notices"])) == ("rounding" in name)
    kelly = bet(text, "-a", "kelly")["weights"]
    assert kelly == pytest.approx({"Yes": (0.55 - 0.4) / (1 - 0.4), "No": 0}, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "outcome,price,p\nYes,40c,0.55",
        "outcome,price,p\nYes,$0.40,55%\nNo,$0.62,45%",
        "outcome,Price (cents),p,volume\nYes,40,0.55,1200\nNo,,0.45,0",
        "outcome,bid,ask,p\nYes,0.38,0.40,0.55",
    ],
)
def test_the_price_of_a_contract_in_each_form(bet, text):
    assert bet(text, "-a", "kelly")["weights"]["Yes"] == pytest.approx(0.25)


def test_several_fair_books_get_the_stakes_of_their_good_sides_alone(bet):
    good = "event,outcome,price,p\na,x,0.4,0.55\nb,x,0.2,0.3\nb,y,0.3,0.35\n"
    alone = bet(good)["weights"]
    found = bet(good + "a,z,0.6,0.45\nb,z,0.5,0.35")["weights"]
    assert found == pytest.approx(alone | {"a: z": 0, "b: z": 0}, abs=1e-5)


def test_a_real_arbitrage_is_named(bet):
    found = bet("outcome,odds,p\nYes,2.1,0.5\nNo,2.1,0.5")
    assert "gains 5.00% whatever happens" in found["notices"][0]
    assert found["growth"] == pytest.approx(np.log(1.05))
