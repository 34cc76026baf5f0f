"""The guard's advance, its floors and its fitted stress, on hostile paths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.hosts.bt import WeighRck
from tests.engine.test_guard import LEVELS, SPELLS, hostile
from tests.support import LAM, breaches_by_date, constant, prices_of

paths = given(
    spells=st.lists(st.sampled_from(SPELLS), min_size=2, max_size=25),
    lag=st.integers(0, 3),
    stress=st.sampled_from([0.03, 0.2, 0.5]),
    cost_bps=st.sampled_from([0, 200]),
    rebalance=st.sampled_from([1, 21]),
    seed=st.integers(0, 3),
)


def run(prices, **options):
    def allocator(context):
        return {"A": context.rng.choice([0, 0.3, 1, 1]) if options["seed"] % 2 else 1.0}

    result = ra.backtest(prices, allocator, window=1, **options)
    assert "loss beyond stress" not in set(result.events.kind)
    return result


@settings(max_examples=50)
@paths
def test_an_advance_and_a_floor_under_the_opening_wealth(spells, **options):
    prices = hostile(spells, options["stress"], options["lag"])
    result = run(prices, guard_years=2, max_loss=0.25, **options)
    assert result.wealth.min() >= 0.75
    allowed = np.maximum(np.arange(len(result.wealth)), 480)
    if options["lag"] < 3:  # so that the advance covers the lag at every level
        assert all(
            (breaches_by_date(result.wealth, a) <= a**LAM * allowed).all() for a in LEVELS[:4]
        )


@pytest.mark.parametrize("peak_years", [None, 0.1])
@settings(max_examples=50)
@paths
def test_a_floor_under_the_peak(peak_years, spells, **options):
    stress, lag = options["stress"], options["lag"]
    logs = np.log(hostile(spells, stress, lag).A)
    # The condition on gains: no more than 1 / (1 - stress) within the lag.
    tamed = logs.diff().fillna(0).clip(upper=-np.log1p(-stress) / max(lag, 1))
    for bar in range(1, len(tamed)):  # and that must not make the falls deeper
        earlier = np.cumsum(tamed.to_numpy()[max(bar - lag, 0) : bar][::-1]).min(initial=0)
        tamed.iloc[bar] = max(tamed.iloc[bar], np.log1p(-stress) - earlier)
    if options["seed"] > 1:
        options |= {"capital": 5000, "commission": 20, "min_order": 200 * (options["seed"] % 2)}
    options |= {"max_drawdown": 0.1, "peak_years": peak_years, "guard_years": 9}
    wealth = run(np.exp(tamed.cumsum()).to_frame(), **options).wealth
    recent = wealth.rolling(pd.Timedelta(days=36.525)) if peak_years else wealth.expanding()
    assert (wealth / recent.max()).min() >= 0.9


@settings(max_examples=120)
@given(
    spells=st.lists(st.sampled_from(SPELLS), min_size=2, max_size=12),
    lag=st.integers(0, 3),
    stress=st.sampled_from([0.03, 0.2, 0.5]),
    rebalance=st.sampled_from([1, 21]),
    seed=st.integers(0, 99),
    commission=st.sampled_from([0, 2, 20]),
    min_order=st.sampled_from([0, 100, 1500]),
    flows_to=st.sampled_from(["all", "underweight"]),
    flow_sizes=st.sampled_from([[0], [100], [-30], [4000, -3500], [-4000, 0, 0, 0, 0, 4000]]),
)
def test_the_guard_holds_with_commissions_a_minimum_order_and_flows(spells, flow_sizes, **options):
    def allocator(context):
        return context.rng.choice([0, 0.3, 1, 1, 1]) * context.rng.dirichlet(np.ones(3))

    closes = hostile(spells, options["stress"], options["lag"]).A
    prices = pd.DataFrame(dict.fromkeys("ABC", closes))
    dates = prices.index[2 + options["seed"] % 5 :: 1 + options["seed"] % 3]
    flows = pd.Series(np.resize(flow_sizes, len(dates)), dates, float) if any(flow_sizes) else None
    options |= {"guard_years": 2, "max_loss": 0.15, "capital": 5000, "flows": flows}
    result = ra.backtest(prices, allocator, window=1, **options)
    assert result.wealth.min() >= 0.85
    assert result.weights.sum(axis=1).max() <= 1 + 1e-9
    if options["lag"] < 3:
        assert not {"budget overrun", "loss beyond stress"} & set(result.events.kind)


def test_a_larger_gain_before_the_fall_is_reported():
    prices = prices_of(A=[1, 1, 1, 1, 4, 3.2, 3.2])
    with pytest.warns(ra.RckWarning, match="floor breached"):
        result = ra.backtest(prices, constant(A=1), window=1, rebalance=9, max_drawdown=0.1)
    assert result.summary().max_drawdown > 0.1


def test_an_advance_lets_a_new_account_invest():
    def first(**options):
        options |= {"window": 1, "rebalance": 1, "cost_bps": 0, "guard": True}
        return ra.backtest(prices_of(A=[1] * 4), constant(A=1), **options).weights.A.iloc[1]

    assert first(guard_years=5) == 1
    assert first(guard_years=5, max_loss=0.1) == pytest.approx(0.75 * np.log(0.9) / np.log(0.8))


def test_a_peak_that_expires_unlocks_the_account():
    prices = prices_of(A=[1, 1, *0.95 ** np.arange(60), *[0.05] * 400])
    options = {"window": 1, "rebalance": 5, "max_drawdown": 0.2, "guard_years": 20}
    forever, expiring = (
        ra.backtest(prices, constant(A=1), peak_years=y, **options) for y in (None, 1)
    )
    assert (forever.bars.locked.iloc[-1], expiring.bars.locked.iloc[-1]) == (True, False)
    assert forever.weights.A.iloc[-1] < 0.05 < 0.5 < expiring.weights.A.iloc[-1]
    page = forever.report("r.html").read_text()
    assert "locked in cash" in page
    assert "only once a run is 20 years old" in page


@pytest.mark.parametrize(("size", "lag"), [(0.003, 1), (0.04, 1), (0.01, 3)])
def test_stress_is_fitted_to_the_holdings_and_the_lag(size, lag):
    moves = 1 + size * (-1) ** np.arange(100)
    prices = prices_of(A=moves.cumprod(), B=(1 + 9 * (moves - 1)).cumprod())
    result = ra.backtest(prices, constant(A=0.5), window=20, guard=True, stress="auto", lag=lag)
    assert result.bars.stress.to_numpy() == pytest.approx(-np.expm1(-8 * size * (lag + 1) ** 0.5))


@settings(max_examples=50)
@given(
    spells=st.lists(st.sampled_from(SPELLS), min_size=2, max_size=15),
    lag=st.integers(0, 2),
    seed=st.integers(0, 99),
)
def test_with_fitted_stress_no_floor_fails_without_an_event_and_nothing_looks_ahead(
    spells, lag, seed
):
    noise = np.random.default_rng(seed).normal(0, 0.3, 60).tolist()
    prices = hostile([noise, *spells], 0.08, 0).assign(B=lambda p: p.A**0.1)

    def switch(context):
        return context.rng.permutation([1.0, 0.0])

    options = {
        "window": 20,
        "rebalance": 7,
        "stress": "auto",
        "lag": lag,
        "guard_years": 5,
        "max_loss": 0.1,
    }
    result = ra.backtest(prices, switch, **options)
    beyond = result.events.date[result.events.kind == "loss beyond stress"]
    assert result.wealth[result.wealth.index < min(beyond, default=pd.Timestamp.max)].min() >= 0.9
    assert ra.backtest(prices[:55], switch, **options).bars.equals(result.bars[:35])


@pytest.mark.parametrize("bars", ["B", "D", "W", "ME"])
def test_adaptive_rck_runs_unchanged_on_any_bars(bars):
    prices = ra.sample_prices()["1995":].resample(bars).last().ffill()
    result = ra.backtest(prices, "adaptive-rck", alpha=0.8, beta=0.05)
    assert result.wealth.index[0] < pd.Timestamp("1996-02-10")
    assert result.settings.max_loss == pytest.approx(0.2)
    assert result.bound_table().ratio.max() <= 1
    assert result.summary().largest_position == result.weights.max(axis=None)


def test_adaptive_rck_is_the_same_in_an_account_and_in_bt(sample):
    prices, floor = (
        sample.loc[:"2008-11", ["AAPL", "BAC", "KO"]],
        {"max_drawdown": 0.15, "peak_years": 0.3},
    )
    ours = ra.backtest(prices, "adaptive-rck", start="2008-05", **floor)
    account = ra.open_account("a", prices[:"2008-05"], "adaptive-rck", cash=1e5, **floor)
    for date in [*ours.wealth.index[1::17], prices.index[-1]]:
        account.update(prices[:date])
    assert ours.bars.cut.any()
    pd.testing.assert_frame_equal(
        account.result().bars[ours.bars.columns], ours.bars, check_freq=False
    )
    ours = ra.backtest(prices, "adaptive-rck", lag=0, cost_bps=0, **floor)
    theirs = in_bt(prices, WeighRck("adaptive-rck", cost_bps=0, **floor)).strategy.prices
    assert theirs[ours.wealth.index].to_numpy() / 100 == pytest.approx(
        ours.wealth.to_numpy(), rel=1e-9
    )


def test_a_floor_needs_the_guard_and_a_short_window_no_longer_warm_up(sample):
    with pytest.raises(ra.InputError, match="max_loss needs the guard"):
        ra.backtest(sample, max_loss=0.2, guard=False)
    assert ra.backtest(sample, "adaptive-rck", window=60, end="2006").wealth.index[0].month == 3


def test_a_fitted_stress_keeps_a_reserve_above_max_loss():
    """A slow decline uses up the cushion. Then comes a crash far beyond the fit."""
    moves = np.r_[np.tile([1.004, 0.992], 500), 0.7, np.ones(5)]
    prices = prices_of(A=np.cumprod(moves))
    options = {"max_loss": 0.2, "stress": "auto", "alpha": 0.5, "beta": 0.9, "guard_years": 50}
    result = ra.backtest(prices, "equal-weight", window=20, **options)
    assert "loss beyond stress" in set(result.events.kind)
    assert 0.8 < result.wealth.min() < 0.8**0.95
