"""Benchmarks, forecasts, universes, trading less, flows and other bar lengths."""

import json
import tempfile
from pathlib import Path

import bt
import cvxportfolio as cvx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc._support.json import plain
from tests.engine.test_guard import SPELLS, hostile, lifted_without_budget, worst_overrun
from tests.support import FRICTIONLESS, constant, prices_of

AT_ONCE = {"lag": 0, "cost_bps": 0}


@pytest.fixture
def prices(sample):
    return sample.loc["2017":"2020", ["AAPL", "KO", "XOM"]]


def test_a_benchmark_is_free_of_the_limits_and_in_every_chart(prices):
    result = ra.backtest(prices, "equal-weight", benchmark="KO", limits=ra.Limits(max_weight=0.2))
    theirs, summary = prices.KO[result.wealth.index], result.summary()
    ours, market = result.wealth.pct_change()[1:], theirs.pct_change()[1:]
    years = (theirs.index[-1] - theirs.index[0]).days / 365.25
    growth = (theirs.iloc[-1] / theirs.iloc[0]) ** (1 / years) - 1
    assert summary.excess_growth == pytest.approx(summary.growth - growth)
    assert summary.beta == pytest.approx(stats.linregress(market, ours).slope)
    assert summary.tracking_error == pytest.approx(
        (ours - market).std() * (len(ours) / years) ** 0.5
    )
    for name in ("wealth", "bound", "underwater", "yearly"):
        assert "KO (benchmark)" in [trace.name for trace in result.figure(name).data]
    prices.KO.to_csv("index.csv")
    assert ra.backtest(prices, "equal-weight", benchmark="index.csv").bars.benchmark.equals(
        result.bars.benchmark
    )


@pytest.mark.parametrize("estimator", ["empirical", "exponential", "lognormal"])
def test_forecasts_move_the_means_of_any_estimator(prices, estimator):
    def means(**options):
        seen = []
        ra.backtest(
            prices, lambda c: seen.append(c.scenarios) or {}, estimator=estimator, **options
        )
        return np.array([np.average(s.returns, 0, s.probabilities) for s in seen])

    own, daily = means(), 1.1 ** (1 / 251.5)
    moved = means(forecasts={"KO": 0.1}, forecast_weight=0.25)
    assert moved[:, 1] == pytest.approx(0.75 * own[:, 1] + 0.25 * daily, abs=1e-6)
    assert moved[:, ::2] == pytest.approx(own[:, ::2], abs=1e-15)
    table = pd.DataFrame({"KO": [0.1, np.nan]}, ["2018-02-28", "2018-04-01"])
    assert means(forecasts=table)[:4, 1] == pytest.approx(
        [own[0, 1], daily, daily, own[3, 1]], abs=5e-6
    )


def test_a_window_has_its_date(prices):
    seen = []
    result = ra.backtest(
        prices, estimator=lambda window: seen.append(window.date) or window.returns
    )
    assert seen == list(result.targets.index)


def test_a_new_member_brings_its_history_and_a_leaver_is_sold_at_the_next_decision(prices):
    universe = {"2018-01-01": ["AAPL", "KO"], "2019-06-10": ["KO", "XOM"]}
    result = ra.backtest(prices, "equal-weight", universe=universe, band=0.9)
    assert result.targets.loc["2019-06-28"].tolist() == [0, 0.5, 0.5]
    assert list(result.trades.date.unique().strftime("%F")) == ["2018-02-01", "2019-07-01"]
    assert list(result.events.kind) == ["left the universe", "eligible"]

    def once(context):
        return ra.HOLD if context.held.any() else [0.5, 0.5]

    held = ra.backtest(prices, once, universe=universe).weights
    assert held.AAPL["2019-06-28"] > 0 == held.AAPL["2019-07-01"] < held.KO["2019-07-01"]


def test_costs_by_asset_agree_with_cvxportfolio(prices, tmp_path):
    rates = pd.Series({"AAPL": 40.0, "KO": 2.0, "XOM": 15.0})
    ours = ra.backtest(prices, "equal-weight", lag=0, cost_bps=rates, start="2020-09")
    returns = prices.pct_change().shift(-1)[:-1].assign(cash=0.0)
    data = cvx.UserProvidedMarketData(
        returns, cash_key="cash", min_history=pd.Timedelta(0), base_location=tmp_path
    )
    simulator = cvx.MarketSimulator(
        market_data=data, costs=[cvx.TransactionCost(a=rates / 1e4, b=None)], base_location=tmp_path
    )
    before = ours.wealth + ours.bars.costs.where(ours.wealth.index > ours.wealth.index[0], 0)
    trades = ours.traded.div(before, axis=0)
    policy = cvx.FixedTrades(trades.assign(cash=-trades.sum(axis=1)))
    theirs = simulator.backtest(policy, start_time=ours.wealth.index[0], initial_value=1.0).v
    assert theirs.to_numpy() == pytest.approx(before[theirs.index].to_numpy(), rel=1e-9)
    assert ours.trades.cost.sum() == pytest.approx(ours.bars.costs.sum())


def test_the_guard_allows_for_the_dearest_asset(prices):
    first = ra.backtest(prices, "equal-weight", guard=True, cost_bps={"KO": 200}).weights.iloc[1]
    assert first.sum() == pytest.approx(0.75 * -np.log(0.9) / (-np.log(0.8) - 6 * np.log(0.98)))


def test_a_band_skips_small_rebalances():
    prices = prices_of(A=[1, 1, 1.1, 1.3, 1.3], B=[1] * 5)  # A is 52.4%, and then 56.5%
    result = ra.backtest(prices, constant(A=0.5, B=0.5), band=0.05, **FRICTIONLESS)
    assert list(result.trades.date.unique()) == list(prices.index[[1, 3]])


def test_max_turnover_goes_part_of_the_way():
    options = FRICTIONLESS | {"max_turnover": 0.4}
    result = ra.backtest(prices_of(A=[1] * 5, B=[1] * 5), constant(A=0.75, B=0.25), **options)
    assert result.weights.A.tolist() == pytest.approx([0.3, 0.6, 0.75, 0.75])


def test_a_rebalance_too_short_to_pass_the_band_is_told():
    prices, mix = prices_of(A=[1] * 5, B=[1] * 5), constant(A=0.5, B=0.5)
    with pytest.warns(ra.RckWarning, match="rebalance stalled"):  # Each weight may move by 4%.
        stalled = ra.backtest(prices, mix, band=0.05, max_turnover=0.08, **FRICTIONLESS)
    assert stalled.weights.A.tolist() == pytest.approx([0.04] * 4)
    assert list(stalled.events.date) == list(prices.index[2:])
    arrived = ra.backtest(prices, mix, band=0.05, max_turnover=0.48, **FRICTIONLESS)
    assert arrived.weights.A.tolist() == pytest.approx([0.24, 0.48, 0.48, 0.48])
    assert arrived.events.empty


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_max_turnover_holds_at_the_fill(prices, lag):
    result = ra.backtest(prices, "kelly", max_turnover=0.2, lag=lag, cost_bps=50)
    turnover = (result.traded.abs().sum(axis=1) / result.wealth)[1:]
    assert turnover.max() == pytest.approx(0.2, abs=1e-12)


@settings(max_examples=70)
@given(
    spells=st.lists(st.sampled_from(SPELLS), min_size=2, max_size=20),
    lag=st.integers(0, 3),
    band=st.sampled_from([None, 0.1, 0.9]),
    max_turnover=st.sampled_from([None, 0.02, 0.3]),
    rebalance=st.sampled_from([1, 5]),
)
def test_neither_holds_the_guard_back(spells, lag, **options):
    def erratic(context):
        return {"A": context.rng.choice([0, 1, 1, 1])}

    prices = hostile([[0.1] * 60, *spells], 0.2, lag).assign(B=1.0)
    options |= {"window": 1, "guard": True, "cost_bps": {"A": 100, "B": 0}}
    result = ra.backtest(prices, erratic, lag=lag, **options)
    assert worst_overrun(result) <= 0 or lifted_without_budget(result)


def test_flows_agree_with_bts_capital_flows(prices):
    options = {"capital": 1e6, "flows": {"monthly": -5000}, "weights": {"KO": 0.6, "XOM": 0.3}}
    ours = ra.backtest(prices, "fixed-mix", **options, **AT_ONCE)
    monthly = bt.algos.RunMonthly(run_on_end_of_period=True, run_on_last_date=True)

    def withdraw(target):
        return target.now == ours.wealth.index[0] or bt.algos.CapitalFlow(-5000)(target)

    algos = monthly, withdraw, bt.algos.WeighSpecified(KO=0.6, XOM=0.3)
    theirs = in_bt(prices[ours.wealth.index[0] :], *algos).strategy
    assert ours.balance.to_numpy() == pytest.approx(theirs.values[1:].to_numpy(), rel=1e-9)


def test_flows_by_hand_and_running_out():
    prices = prices_of("2020-12-31", "YE", A=[1, 1, 2, 2, 2, 2])
    flows = {"2022-06-30": 202, "2023-12-31": -1000, "2024-12-31": -5, "2025-12-31": 101}
    options = FRICTIONLESS | {"capital": 101, "flows": flows, "cost_bps": 100}
    with pytest.warns(ra.RckWarning, match="money ran out: Only 396.00 of .* 1,000.00"):
        result = ra.backtest(prices, constant(A=1), **options)
    assert result.balance.tolist() == pytest.approx([101, 400, 0, 0, 100])
    assert result.bars.flow.tolist() == pytest.approx([0, 202, -396, 0, 101])
    rate, years = result.summary().money_weighted_return, np.array([0, 365, 730, 1461]) / 365.25
    assert np.array([101, 202, -396, 101 - 100]) @ (1 + rate) ** -years == pytest.approx(
        0, abs=1e-9
    )


def test_a_statement_with_flows_is_held_against_the_bound(prices, cli):
    run = ra.backtest(prices, "rck", capital=1e4, flows={"quarterly": 3000}, cost_bps=0)
    flows = run.bars.flow[run.bars.flow != 0]
    assessed = ra.assess(run.balance, flows=flows).results[0]
    assert assessed.wealth.to_numpy() == pytest.approx(run.wealth.to_numpy(), rel=1e-12)
    run.balance.to_csv("statement.csv")
    flows.to_csv("flows.csv")
    found = json.loads(cli("report", "statement.csv", "--flows", "flows.csv", "--json")[1])
    assert found["strategies"]["statement"]["money_weighted_return"] == pytest.approx(
        run.summary().money_weighted_return
    )


def test_stress_gives_the_chance_of_running_out(prices):
    def chance(withdrawal, **options):
        options |= {
            "capital": 3500,
            "flows": {"monthly": -withdrawal},
            "histories": 30,
            "workers": 1,
        }
        return ra.stress(prices, **options).summary().ran_out.iloc[0]

    # 35 withdrawals from cash, which lasts only if it earns interest.
    assert [chance(101, strategies=constant(), cash_rate=rate) for rate in (0, 0.03)] == [1, 0]
    assert 0 < chance(120, strategies="equal-weight") < 1


def random_tables(rng, prices):
    dates = prices.index[np.sort(rng.choice(len(prices), 12, replace=False))].union(
        prices.index[:1]
    )

    def table(values):
        return pd.DataFrame(values, dates, prices.columns)

    shape = (len(dates), prices.shape[1])
    return {
        "weights": table(rng.random(shape) / 3),
        "universe": table(rng.random(shape) < 0.7),
        "forecasts": table(rng.normal(0.05, 0.1, shape)),
        "flows": pd.Series(rng.normal(0, 100, len(dates)), dates),
        "benchmark": pd.Series(rng.uniform(1, 2, len(dates)), dates),
    }


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), table=st.booleans(), lag=st.integers(0, 2), guard=st.booleans())
def test_no_table_is_read_before_its_date_and_flows_move_no_wealth(sample, seed, table, lag, guard):
    rng, prices = np.random.default_rng(seed), sample.iloc[800:1000, :3]
    cut, (ours, other) = (
        prices.index[rng.integers(80, 190)],
        (random_tables(rng, prices) for _ in "ab"),
    )
    spliced = {
        name: pd.concat([ours[name][:cut], other[name][other[name].index > cut]]) for name in ours
    }

    def run(weights, **tables):
        options = {"window": "2mo", "rebalance": "weekly", "capital": 1000, "band": 0.02}
        options |= {"lag": lag, "guard": guard, "max_turnover": 0.5}
        return ra.backtest(prices, weights if table else "rck", **options, **tables)

    ours["universe"].iloc[:, 0] = spliced["universe"].iloc[:, 0] = True
    one, two, without = run(**ours), run(**spliced), run(**ours | {"flows": None})
    for name in ("bars", "targets", "weights", "traded"):
        assert getattr(one, name)[:cut].equals(getattr(two, name)[:cut]), name
    same = ["wealth", *["floor", "cut", "budget_used"] * guard]
    assert one.bars[same].equals(without.bars[same])
    assert not one.balance.equals(without.balance)


@pytest.mark.parametrize("seed", range(3))
def test_the_tables_are_saved_and_an_account_trades_by_them(sample, seed):
    prices = sample.iloc[800:1000, :3]
    tables = random_tables(np.random.default_rng(seed), prices)
    weights, flows = tables.pop("weights"), tables.pop("flows")
    options = tables | {"window": "2mo", "rebalance": list(prices.index[150::9]), "band": 0.03}
    options |= {
        "max_turnover": 0.4,
        "cost_bps": {"AMD": 30},
        "capital": 1e5,
        "guard": True,
        "lag": seed,
    }
    both = ra.compare(prices, ["rck", weights], flows=flows, **options)
    for name, loaded in ra.load(both.save("run")).items():
        assert plain([loaded.settings, loaded.parameters]) == plain(
            [both[name].settings, both[name].parameters]
        )
        assert loaded.summary().equals(both[name].summary())
    with tempfile.TemporaryDirectory() as folder:
        account = ra.open_account(folder, prices[:151], "rck", **options)
        for count in range(155, 201, 5):
            account.update(prices[:count])
        theirs = ra.backtest(prices, "rck", **options).bars
        pd.testing.assert_frame_equal(
            account.result().bars[theirs.columns], theirs, check_freq=False
        )
    with pytest.raises(ra.InputError, match="flows are for backtests"):
        ra.open_account("a", prices, "rck", flows=flows, **options)


def test_windows_as_times_fit_any_bars(sample):
    monthly = sample.resample("ME").last()
    lengths = {}
    for name, prices in {
        "monthly": monthly,
        "weekly": sample.resample("W").last(),
        "daily": sample,
    }.items():
        seen = []
        ra.backtest(
            prices, lambda c, seen=seen: seen.append(len(c.prices) - 1) or {}, window="5y", lag=0
        )
        lengths[name] = seen
    assert (lengths["monthly"][0], set(lengths["monthly"][40:])) == (24, {60})
    assert set(lengths["weekly"][40:]) == {261}
    assert set(lengths["daily"][40:]) <= set(range(1255, 1263))


def test_defaults_that_count_daily_bars_say_what_they_mean_on_others():
    monthly = ra.sample_prices().resample("ME").last()
    with pytest.warns(ra.RckWarning) as caught:
        ra.compare(monthly, ["rck"])
    told = " ".join(str(each.message) for each in caught)
    assert "window=252 counts bars: 21 years" in told
    assert "one monthly bar after its decision" in told
    assert "bar length" not in set(ra.backtest(monthly, window="5y", lag=1).events.kind)
    with pytest.raises(ra.InputError, match='window="5y"'):
        ra.backtest(monthly, "guarded-rck")


@pytest.mark.parametrize(
    ("rebalance", "dates"),
    [
        ("yearly", ["2018-12-31", "2019-12-31", "2020-12-31"]),
        ("never", ["2018-01-03"]),
        (["2019-03-02", "2020-07-01", "2031"], ["2019-03-04", "2020-07-01"]),
        ("2019-03-04,2020-07-01", ["2019-03-04", "2020-07-01"]),
    ],
)
def test_more_schedules(prices, rebalance, dates):
    assert list(ra.backtest(prices, rebalance=rebalance).targets.index.strftime("%F")) == dates


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"forecasts": {"KO": 5}}, "'KO' is 5. That looks like a percentage"),
        ({"forecasts": pd.DataFrame({"KO": [0.1, 7]}, ["2018", "2019"])}, "is 7 on 2019-01-01"),
        ({"forecasts": {"K0": 0.05}}, "Unknown asset in forecasts"),
        ({"forecast_weight": 0.5}, "needs forecasts"),
        ({"universe": {"2018": ["K0"]}}, "Unknown asset in universe"),
        ({"universe": {"2018": {"KO": 0.5}}}, "'KO' is 0.5 on 2018-01-01"),
        ({"universe": {"2030": ["KO"]}}, "is ever in the universe"),
        ({"flows": {"monthly": -5}}, "give capital"),
        ({"flows": -5, "capital": 100}, "regular like"),
        ({"benchmark": "SPY"}, "Unknown asset for the benchmark"),
        ({"benchmark": pd.Series(1.0, ["2020"])}, "no price by 2018-01-31"),
        ({"cost_bps": {"K0": 1}}, "Unknown asset in cost_bps"),
        ({"band": 5}, "not a percentage"),
        ({"rebalance": ["2020", "2019"]}, "oldest first"),
        ({"window": "1y", "min_window": "2y"}, "cannot exceed"),
    ],
)
def test_bad_options(prices, options, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.backtest(prices, **options)


def test_all_of_it_from_the_command_line(cli, prices):
    prices.to_csv("p.csv")
    Path("u.csv").write_text("date,AAPL,KO,XOM\n2017-01-01,True,yes,\n2019-06-10,False,yes,x\n")
    options = (
        "--universe u.csv --forecasts KO=0.2 --forecasts XOM=0.1 --forecast-weight 0.5 --cost-bps 9"
    )
    options += " --cost-bps KO=1 --band 0.05 --max-turnover 0.5 --capital 1000 --flows monthly=-10"
    options += " --benchmark KO --window 1y --holding-period 3mo"
    found = json.loads(cli("backtest", "p.csv", "-a", "rck", *options.split(), "--json")[1])
    ours = ra.backtest(
        prices,
        universe={"2017": ["AAPL", "KO"], "2019-06-10": ["KO", "XOM"]},
        **{
            "forecasts": {"KO": 0.2, "XOM": 0.1},
            "forecast_weight": 0.5,
            "cost_bps": {"*": 9, "KO": 1},
        },
        **{"band": 0.05, "max_turnover": 0.5, "capital": 1000, "flows": {"monthly": -10}},
        **{"benchmark": "KO", "window": "1y", "holding_period": "3mo"},
    ).summary()
    assert [found["strategies"]["rck"][key] for key in ("final_balance", "beta")] == [
        ours.final_balance,
        ours.beta,
    ]
    sweep = ("-a", "rck", *options.split(), "--grid", "band=0.01,0.2", "--workers", 1)
    assert len(json.loads(cli("sweep", "p.csv", *sweep, "--json")[1])["cells"]) == 2


def test_a_leaver_is_sold_past_max_turnover():
    prices = prices_of(A=np.ones(30), B=np.ones(30))
    universe = {prices.index[0]: ["A", "B"], prices.index[20]: ["B"]}
    options = FRICTIONLESS | {"max_turnover": 0.1, "universe": universe}
    held = ra.backtest(prices, "fixed-mix", weights={"A": 0.6}, **options).weights["A"]
    assert held[prices.index[19:21]].tolist() == pytest.approx([0.6, 0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_turnover": 0.1}, "stops short"),
        ({"universe": {"2000-01-01": ["KO"], "2021-01-01": ["XOM"]}}, "KO.*left the universe"),
    ],
)
def test_weights_that_no_rebalance_follows_tell_when_they_are_off_course(sample, options, cause):
    with pytest.warns(ra.RckWarning, match=cause):
        ra.backtest(sample["2020":], "buy-and-hold", weights={"KO": 0.6}, **options)
