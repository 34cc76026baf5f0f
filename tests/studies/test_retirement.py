"""Phases, inflation and spending, against arithmetic and a direct simulation."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra

MONTHS = pd.date_range("1990-01-31", periods=360, freq="ME")
YEARS = np.asarray((MONTHS - MONTHS[0]).days / 365.25)
RISKLESS = pd.DataFrame({"A": 100 * 1.04**YEARS}, MONTHS)
ALL_IN = {"allocator": "fixed-mix", "weights": {"A": 1}, "lag": 0, "cost_bps": 0}
PHASES = [{"monthly": 100, "years": 2}, {"years": 1}, {"monthly": -300}]
QUICK = {"alphas": [0.9, 0.7], "histories": 2, "workers": 1}


def ledger(years, flow_of, opening=10_000.0):
    """The balance at each month's end, in a market that earns 4% a year."""
    balances = [opening]
    for month in range(1, len(years)):
        before = balances[-1] * 1.04 ** (years[month] - years[month - 1])
        balances.append(before + flow_of(month, before))
    return np.array(balances)


def regular(month, withdrawal=300):
    return 100 if month <= 24 else 0 if month <= 36 else -withdrawal


def ahead(years):
    dates = pd.date_range(MONTHS[-1], periods=12 * years + 1, freq="ME")
    return np.asarray((dates - dates[0]).days / 365.25)


@pytest.mark.parametrize("as_index", [False, True])
def test_a_backtest_pays_phases_dated_sums_and_shares_under_inflation(as_index):
    flows = [*PHASES[:2], {"1991-06-10": -500}, {"monthly": -300, "years": 1}, {"yearly": "-10%"}]
    inflation = pd.Series(80 * 1.02**YEARS, MONTHS) if as_index else 0.02
    result = ra.backtest(RISKLESS[:96], capital=10_000, flows=flows, inflation=inflation, **ALL_IN)

    def flow_of(month, balance):
        if month > 48:
            return -0.1 * balance * (MONTHS[month].month == 12)
        return regular(month) * 1.02 ** YEARS[month] - 500 * (month == 17)

    expected = ledger(YEARS[:96], flow_of)
    assert result.balance.tolist() == pytest.approx(expected)
    summary = ra.load(result.save("run")).summary()
    assert summary.real_growth == pytest.approx(1.04 / 1.02 - 1)
    assert summary.real_final_balance == pytest.approx(expected[-1] / 1.02 ** YEARS[95])


def test_a_share_of_the_balance_works_with_the_guard_and_commissions(sample):
    prices = sample.loc["2019":, ["KO", "XOM"]]
    options = {"capital": 1e5, "commission": 5, "min_order": 100, "tax_rate": 0.2}
    shared = ra.backtest(prices, "steady-rck", flows={"quarterly": "-2%"}, **options)
    paid = shared.bars.flow[lambda flow: flow < -1]
    assert (paid / (shared.balance - shared.bars.flow + shared.bars.tax)[paid.index]).tolist() == (
        pytest.approx([-0.02] * len(paid), rel=0.01)
    )
    dated = ra.backtest(prices, "steady-rck", flows=paid, **options)
    assert dated.balance.tolist() == pytest.approx(shared.balance.tolist())


def test_no_later_price_index_moves_a_flow():
    index = pd.Series(100.0, pd.date_range("1989-01-01", "1993-12-01", freq="MS"))
    index["1991-03":] = 110.0  # That of March is known once March has ended.
    daily = pd.DataFrame({"A": 1.0}, pd.bdate_range("1991-01-02", "1991-04-30"))
    flows = ra.backtest(daily, capital=1, flows={"weekly": 10}, inflation=index, **ALL_IN).bars.flow
    assert set(flows[:"1991-03-28"].round(9)) == {0, 10}
    assert set(flows["1991-04":].round(9)) == {0, 11}
    with pytest.warns(ra.RckWarning, match="price index ended"):
        ra.backtest(RISKLESS[:96], inflation=index, **ALL_IN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flows": [{"monthly": 1}, {"monthly": -1}]}, "needs its years"),
        ({"flows": [{"monthly": 1, "yeras": 2}]}, "yeras"),
        ({"flows": {"yearly": "4%"}}, "must be a withdrawal"),
        ({"flows": {"1995-01-01": "-10%"}}, "Only a regular flow"),
        ({"flows": []}, "empty list"),
        ({"inflation": 2.5}, "0.025 means 2.5%"),
        ({"inflation": pd.Series([2.0, 3.5, 1.0], MONTHS[:3])}, "not its rates of change"),
        ({"inflation": pd.Series(100.0, MONTHS[9:])}, "no price index that is known"),
    ],
)
def test_faults_in_phases_and_inflation(options, message):
    with pytest.raises(ra.InputError, match=message):
        ra.backtest(RISKLESS, capital=1, **ALL_IN, **options)


def test_a_fraction_is_no_share_and_a_warning_says_so():
    with pytest.warns(ra.RckWarning, match='write "-4%"'):
        ra.backtest(RISKLESS, capital=10_000, flows={"yearly": -0.04}, **ALL_IN)


def test_others_may_be_a_list_and_get_the_window(lognormal):
    against = ["equal-weight", {"A": 0.5, "B": 0.5}, lambda context: [0.5, 0.5]]
    plan = ra.plan(lognormal[:60], "kelly", window="2y", years=1, against=against, **QUICK)
    growth = plan.summary().growth_p50.iloc[2:]
    assert (len(growth), growth.nunique(), growth.index[1]) == (3, 1, "50% A, 50% B")


def test_where_they_are_refused():
    with pytest.raises(ra.InputError, match="inflation is for backtests and plans"):
        ra.open_account("a", RISKLESS, cash=1, inflation=0.02, **ALL_IN)
    with pytest.raises(ra.InputError, match=r"yearly rate.*0\.040"):
        ra.plan(RISKLESS, inflation=RISKLESS.A, **ALL_IN)
    with pytest.raises(ra.InputError, match="no phases"):
        ra.assess(RISKLESS, flows=PHASES)


@pytest.mark.parametrize("costs", [{}, {"commission": 2}])
def test_a_riskless_plan_is_arithmetic(costs):
    options = {"capital": 10_000, "flows": PHASES, "inflation": 0.02, "cash_rate": 0.04}
    plan = ra.plan(
        RISKLESS, years=6, goal=3000, estimation_error=False, **ALL_IN | QUICK | options, **costs
    )
    years = ahead(6)

    def final(withdrawal):
        def flow_of(month, _):
            return regular(month, withdrawal) * 1.02 ** years[month] - 2 * bool(
                costs and regular(month)
            )

        return ledger(years, flow_of, 10_000 - 2 * bool(costs))[-1] / 1.02 ** years[-1]

    row = plan.summary().loc[0.7]
    assert row.final_balance_p50 == pytest.approx(final(300), rel=1e-3 if costs else 1e-6)
    assert row.reached_goal == (final(300) >= 3000)
    most = final(0) / (final(0) - final(1))
    assert plan.spending().tolist() == pytest.approx([most] * 2, rel=2e-3 if costs else 1e-6)
    assert (plan.about["deposits"], plan.about["withdrawals"]) == (2400, 10_800)


@pytest.fixture(scope="module")
def lognormal():
    noise = np.random.default_rng(0).normal(size=len(MONTHS) - 1)
    log_returns = 0.005 + 0.04 * (noise - noise.mean()) / noise.std()
    stocks = np.exp(np.append(0, log_returns.cumsum()))
    return pd.DataFrame({"A": stocks, "B": 1.01**YEARS * (1 + 0.01 * np.sin(9 * YEARS))}, MONTHS)


def retirement(prices, withdrawal=300, **options):
    flows = [*PHASES[:2], {"monthly": -withdrawal}]
    fixed = {
        "years": 7,
        "capital": 10_000,
        "inflation": 0.02,
        "block": 1,
        "estimation_error": False,
    }
    return ra.plan(prices, flows=flows, **ALL_IN | QUICK | fixed | options)


def test_a_lognormal_plan_agrees_with_a_direct_simulation(lognormal):
    plan = retirement(lognormal, histories=600)
    growth = np.exp(np.random.default_rng(1).normal(0.005, 0.04, (84, 20_000)))
    levels = 1.02 ** ahead(7)

    def chance(withdrawal):
        balances = np.full(growth.shape[1], 10_000.0)
        for month in range(1, 85):
            balances = balances * growth[month - 1] + regular(month, withdrawal) * levels[month]
        return np.mean(balances <= 0)

    assert plan.summary().ran_out[0.7] == pytest.approx(chance(300), abs=0.05)
    assert chance(plan.spending(0.2)[0.7]) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("more", [{"cost_bps": 50}, {"tax_rate": 0.3}])
def test_the_sum_that_can_be_spent_has_just_that_chance(lognormal, more):
    most = retirement(lognormal, histories=20, **more).spending(0.2)[0.7]
    plans = [retirement(lognormal, share * most, histories=20, **more) for share in (0.998, 1.002)]
    assert plans[0].summary().ran_out[0.7] <= 0.2 < plans[1].summary().ran_out[0.7]


@pytest.fixture(scope="module")
def with_rivals(lognormal):
    against = {"<b>all in": {"A": 1.0}, "guarded": {"allocator": "equal-weight", "guard": True}}
    options = {"allocator": "steady-rck", "alphas": [0.95, 0.9], "histories": 30, "workers": 1}
    options |= {"years": 10, "capital": 10_000, "flows": {"monthly": -100}}
    return ra.plan(lognormal, against=against, **options), ra.plan(lognormal, **options)


def test_others_meet_the_same_futures(lognormal, with_rivals):
    plan, alone = with_rivals
    rows = plan.summary()
    assert list(rows.index) == [0.95, 0.9, "<b>all in", "guarded, α = 0.95", "guarded, α = 0.9"]
    assert rows.iloc[:2].to_numpy() == pytest.approx(alone.summary().to_numpy())
    options = {
        "years": 10,
        "histories": 30,
        "workers": 1,
        "capital": 1e4,
        "flows": {"monthly": -100},
    }
    own = ra.plan(lognormal, "fixed-mix", weights={"A": 1}, **options)
    assert rows.growth_p50["<b>all in"] == own.summary().growth_p50[0.7]
    assert plan.spending()["<b>all in"] == own.spending()[0.7]
    assert len(own.summary()) == 8
    assert repr(own).count("fixed-mix") == 2  # once in each table
    page = own.report("own.html").read_text()
    assert (page.count('<div class="panel'), 'type="range"' in page) == (1, False)


def test_a_choice_names_what_runs_out_less_often(with_rivals, capsys):
    plan, _ = with_rivals
    chances = plan.summary().ran_out
    assert chances["<b>all in"] + 0.2 < chances[0.9]
    assert plan.choose(0.5).alpha == 0.9
    assert "But <b>all in runs out less often" in capsys.readouterr().out
    with pytest.raises(ra.InputError, match=r"No α.*can bear a withdrawal of.*qualify: <b>all in"):
        plan.choose(ran_out=chances["<b>all in"])
    assert plan.choose(ran_out=chances[0.9]).alpha == 0.9
    page = plan.report("plan.html", 0.5).read_text()
    lead = page.index("The chance that the money runs out within 10 years")
    assert lead < page.index("assumes that prices never rise") < page.index("hold 3.0 independent")
    for text in ("★ Recommended: α = 0.9", "your limit", "Can spend a month", "Falls 50% from a"):
        assert text in page
    assert "<b>all in" not in page


@pytest.mark.parametrize("days", [1, 252])
def test_a_crash_is_no_good_news(sample, days):
    prices = sample.loc["2017":, ["KO", "JNJ", "BBY"]]
    falls = np.ones(len(prices))
    falls[-252:][:days] = 0.01 ** (1 / days)
    crashed = prices.assign(BBY=prices.BBY * falls.cumprod())
    options = {"alphas": [0.7], "histories": 12, "years": 5, "workers": 1}
    before, after = (ra.plan(each, **options).histories.growth for each in (prices, crashed))
    assert after.mean() < before.mean() + 0.01


def test_the_command_and_its_spec(cli, lognormal):
    lognormal.to_csv("p.csv")
    flows = "--flows monthly=100,years=2 --flows monthly=-200 --flows 2021-06-01=-900"
    typed = (
        f"plan p.csv -a steady-rck --capital 20000 {flows} --inflation 0.02 --years 4 --workers 1"
    )
    choices = "--alphas 0.9,0.7 --histories 4 --runs-out 0.3 --against 60/40:A=0.6,B=0.4"
    code, out, err = cli(*shlex.split(f"{typed} {choices}"))
    assert (code, out.startswith("The chance that the money runs out")) == (0, True), err
    assert "leaves out the 1 dated flow(s)" in out
    table = pd.read_csv("rck-plan/plan.csv", index_col="alpha")
    assert list(table.index) == ["0.9", "0.7", "60/40"]

    Path("s.toml").write_text(
        """strategies = ["steady-rck"]
        data = {files = "p.csv"}
        [settings]
        capital = 20000
        inflation = 0.02
        flows = [{monthly = 100, years = 2}, {monthly = -200}, {2021-06-01 = -900}]
        [plan]
        years = 4
        alphas = [0.9, 0.7]
        histories = 4
        runs_out = 0.3
        against = {"60/40" = {A = 0.6, B = 0.4}}"""
    )
    answer = json.loads(cli("plan", "s.toml", "--workers", 1, "--json")[1])
    assert [row["spending"] for row in answer["summary"]] == pytest.approx(table.spending.tolist())

    backtest, account = (shlex.split(x)[1:] for x in out.splitlines() if x.startswith("rck-alloc"))
    code, _, err = cli(*backtest)
    assert (code, "1 flow(s), -900.00 in all, come later" in err) == (0, True), err
    assert cli(*account)[0] == 0
    assert "holds a plan, whose report would be lost" in cli(*backtest, "--out", "rck-plan")[2]
