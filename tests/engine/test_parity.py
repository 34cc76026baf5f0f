"""The backtest, an account, `allocate` and the bt adapter are one engine, and must agree."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.data.events import in_words
from rck_alloc.hosts.bt import WeighRck
from tests.support import constant, prices_of
from tests.trading.broker import assert_same_answer

BARS, OPENING, CAPITAL = 22, 8, 1e6
ONLY_IN_BACKTESTS = ["tax", "tax_owed", "price_level"]
OPTIMISING = ["kelly", "rck", "qrck", "markowitz", "adaptive-rck"]
FLOORS = [
    {},
    {"guard": True},
    {"guard_years": 2, "max_loss": 0.1},
    {"guard_years": 2, "max_drawdown": 0.08, "peak_years": 0.02},
]


def random_or_hold(context):
    if context.rng.random() < 0.3:
        return ra.HOLD
    return 0.95 * context.rng.dirichlet(np.ones(len(context.assets)))


def draw_case(seed, allocator, leaver, floors, **options):
    rng = np.random.default_rng(seed)
    moves = np.exp(rng.normal(0, 0.04, (BARS, 3)).cumsum(axis=0))
    prices = prices_of(**dict(zip("ABC", 100 * moves.T, strict=True)))
    dates = prices.index
    options |= floors | {"window": OPENING, "min_window": OPENING}
    if leaver:
        options["universe"] = {dates[0]: list("ABC"), dates[OPENING + 5]: list("AB")}
    if allocator == "table":
        allocator = pd.DataFrame(rng.dirichlet(np.ones(3), 2), dates[[OPENING, -4]], list("ABC"))
    else:
        options["rebalance"] = 4
    return prices, allocator, options


def without_date(events):
    return {(event.kind, event.asset) for event in events.itertuples()}


def check_account(prices, allocator, options, backtest):
    """Follow a paper account day by day, and return each day's answer."""
    flows = backtest.bars.flow
    with tempfile.TemporaryDirectory() as root:
        opening = prices[: OPENING + 1]
        account = ra.open_account(
            Path(root, "a"), opening, allocator, cash=CAPITAL, lot_size=1e-6, **options
        )
        uncached = account.backup(Path(root, "uncached"))
        days = [account.today]
        for date, flow in flows[1:].items():
            days.append(account.update(prices[:date], flow=flow))
            Path(root, "uncached", "cache.bin").unlink(missing_ok=True)
            again = uncached.update(prices[:date], flow=flow)
            assert_same_answer(again, days[-1])
            assert (again.reason, len(again.notices)) == (days[-1].reason, len(days[-1].notices))
        result = account.result()
    for name in ("bars", "targets", "weights", "trades"):
        ours, theirs = getattr(result, name), getattr(backtest, name)
        theirs = theirs.drop(columns=ONLY_IN_BACKTESTS, errors="ignore")
        pd.testing.assert_frame_equal(ours[theirs.columns], theirs, check_freq=False, atol=1e-10)
    since_opening = backtest.events[backtest.events.date >= prices.index[OPENING]]
    flow_events = {("deposit", ""), ("withdrawal", "")}
    assert without_date(result.events) - flow_events == without_date(since_opening)
    told = " ".join(notice for today in days for notice in today.notices)
    assert all(in_words(kind) in told for kind in since_opening.kind if kind != "eligible")
    for today in days:
        if today.date in backtest.targets.index:
            assert today.targets.tolist() == pytest.approx(list(backtest.targets.loc[today.date]))
    return {today.date: today for today in days}


def check_allocate(prices, allocator, options, backtest, days):
    """At each decision, give `allocate` the account's holdings and history."""
    lag, guarded = options["lag"], backtest.settings.guard
    for date in backtest.targets.index:
        today = days[date]
        # `allocate` knows of no open order, and of no flow.
        if "not due yet" in " ".join(today.notices) or backtest.bars.flow[date]:
            continue
        before = backtest.weights.loc[date] * backtest.balance[date]
        if date == backtest.wealth.index[0]:
            before *= 0
        elif lag == 0:
            before -= CAPITAL * backtest.traded.loc[date]
        shares = (before / prices.loc[date]).round(9).clip(0)
        cash = today.balance - before.sum()
        equity = backtest.wealth[:date].copy()
        equity.iloc[-1] = today.balance / CAPITAL / backtest.bars.units[date]
        history = {"equity": equity} if guarded and len(equity) > 1 else {}
        now = ra.allocate(
            prices[:date],
            allocator,
            holdings=shares,
            cash=cash,
            lot_size=1e-6,
            **history,
            **options,
        )
        assert now.targets.tolist() == pytest.approx(today.targets.tolist())
        ordered = [each.orders.value.reindex(prices.columns, fill_value=0) for each in (now, today)]
        assert ordered[0].tolist() == pytest.approx(ordered[1].tolist(), abs=0.01)
        for cause in ("The guard cuts", "max_turnover stops this"):
            assert (cause in " ".join(now.notices)) == (cause in " ".join(today.notices))
        assert guarded or "guard" not in " ".join(now.notices)


def check_bt(prices, allocator, options):
    """bt fills at once and for nothing."""
    options = {k: v for k, v in options.items() if k not in ("lag", "cost_bps")}
    ours = ra.backtest(prices, allocator, lag=0, cost_bps=0, **options)
    options |= {"cost_bps": 0} if ours.settings.guard else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        theirs = in_bt(prices, WeighRck(allocator, **options))
    weights = theirs.security_weights.reindex(columns=prices.columns, fill_value=0.0)
    assert weights.loc[ours.weights.index].to_numpy() == pytest.approx(ours.weights.to_numpy())
    told = " ".join(str(each.message) for each in caught)
    for kind in ("floor breached", "budget overrun", "left in cash"):
        assert (kind in told) == (kind in set(ours.events.kind))


@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    allocator=st.sampled_from([random_or_hold, "equal-weight", "table", *OPTIMISING]),
    leaver=st.booleans(),
    floors=st.sampled_from(FLOORS),
    lag=st.integers(0, 2),
    band=st.sampled_from([None, 0.05, 0.5]),
    max_turnover=st.sampled_from([None, 0.2]),
    cost_bps=st.sampled_from([0, {"A": 100, "*": 10}]),
)
@example(1, "equal-weight", True, {}, 1, 0.5, None, 0)
@example(4, "rck", False, FLOORS[1], 1, None, 0.2, {"A": 100, "*": 10})
@example(2, "table", True, {}, 0, None, 0.2, 0)
@example(3, random_or_hold, True, FLOORS[3], 0, 0.05, 0.2, {"A": 100, "*": 10})
def test_every_way_to_run_a_strategy_agrees(
    seed, allocator, leaver, floors, lag, band, max_turnover, cost_bps
):
    options = {"lag": lag, "band": band, "max_turnover": max_turnover, "cost_bps": cost_bps}
    prices, allocator, options = draw_case(seed, allocator, leaver, floors, **options)
    backtest = ra.backtest(prices, allocator, capital=CAPITAL, **options)
    days = check_account(prices, allocator, options, backtest)
    check_allocate(prices, allocator, options, backtest, days)
    check_bt(prices, allocator, options)


@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    allocator=st.sampled_from([random_or_hold, "equal-weight", *OPTIMISING]),
    leaver=st.booleans(),
    floors=st.sampled_from(FLOORS),
    lag=st.integers(0, 2),
    commission=st.sampled_from([None, {"A": 900, "*": 300}]),
    min_order=st.sampled_from([None, 40_000]),
    flows_to=st.sampled_from(["all", "underweight"]),
)
@example(1, "equal-weight", True, {}, 1, 500, 40_000, "underweight")
@example(5, "adaptive-rck", False, {}, 1, 500, None, "all")
@example(2, random_or_hold, False, FLOORS[2], 0, 500, 40_000, "underweight")
def test_they_agree_on_commissions_minimum_orders_and_flows(
    seed, allocator, leaver, floors, lag, commission, min_order, flows_to
):
    options = {"lag": lag, "commission": commission, "min_order": min_order, "flows_to": flows_to}
    prices, allocator, options = draw_case(seed, allocator, leaver, floors, **options)
    flows = pd.Series([30e3, 90e3, -150e3, 20e3], prices.index[[10, 11, 15, 20]])
    backtest = ra.backtest(prices, allocator, capital=CAPITAL, flows=flows, **options)
    days = check_account(prices, allocator, options, backtest)
    check_allocate(prices, allocator, options, backtest, days)
    for date, traded in backtest.traded.iterrows():  # With no lag, the orders are the fills.
        if lag == 0:
            ordered = days[date].orders.value.reindex(prices.columns, fill_value=0)
            assert ordered.tolist() == pytest.approx(list(CAPITAL * traded), rel=1e-3, abs=0.01)


@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    allocator=st.sampled_from(["steady-rck", "kelly", random_or_hold]),
    floors=st.sampled_from(FLOORS),
    lag=st.integers(0, 2),
    watch=st.sampled_from([1, 3, "weekly"]),
    limits=st.sampled_from([{}, {"max_leverage": 3}, {"max_leverage": 2, "allow_short": True}]),
    futures=st.sampled_from([None, {"A": 10}]),
)
@example(1, "steady-rck", {}, 1, "weekly", {"max_leverage": 3}, None)
@example(2, "kelly", FLOORS[2], 2, 3, {"max_leverage": 2, "allow_short": True}, {"A": 10})
def test_they_agree_on_the_gradual_rule_watch_full_histories_and_futures(
    seed, allocator, floors, lag, watch, limits, futures
):
    options = {"guard_rule": "gradual", "history": "full", "lag": lag, "watch": watch}
    options |= {"limits": ra.Limits(**limits), "stress": 0.1}
    prices, allocator, options = draw_case(seed, allocator, False, floors, **options)
    prices.iloc[:3, 2] = np.nan
    check_bt(prices, allocator, options | {"min_window": 4})
    options |= {"futures": futures, "min_window": 4, "cash_rate": 0.03}
    flows = pd.Series([90e3, -150e3], prices.index[[11, 15]])
    start = prices.index[OPENING]
    backtest = ra.backtest(prices, allocator, capital=CAPITAL, flows=flows, start=start, **options)
    check_account(prices, allocator, options, backtest)


@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    allocator=st.sampled_from(["steady-rck", "kelly", "markowitz"]),
    floors=st.sampled_from(FLOORS),
    lag=st.integers(0, 2),
    max_turnover=st.sampled_from([None, 0.3]),
    keep=st.sampled_from([None, ["A"]]),
)
@example(1, "steady-rck", {}, 1, 0.3, ["A"])
@example(2, "kelly", FLOORS[2], 0, 0.3, None)
def test_they_agree_on_mandates_and_true_costs(seed, allocator, floors, lag, max_turnover, keep):
    limits = ra.Limits(max_assets=2, min_weight=0.1, max_weight=0.6)
    options = {"limits": limits, "lag": lag, "max_turnover": max_turnover, "keep": keep}
    prices, allocator, options = draw_case(seed, allocator, False, floors, **options)
    check_bt(prices, allocator, options | {"holding_period": None})
    options |= {"commission": ra.Commission(per_share=0.1, minimum=20), "holding_period": 20}
    options |= {"impact": 1, "volumes": 1e5, "yearly_fee": 0.02, "tax_rate": 0.2, "ignore": ["Z"]}
    flows = pd.Series([90e3, -150e3], prices.index[[11, 15]])
    backtest = ra.backtest(prices, allocator, capital=CAPITAL, flows=flows, **options)
    check_account(prices, allocator, options, backtest)


@pytest.mark.parametrize(("allocator", "lag"), [("steady-rck", 1), (random_or_hold, 0)])
def test_they_agree_in_another_currency(allocator, lag):
    options = {"lag": lag, "commission": 200, "currency": "EUR"}
    prices, allocator, options = draw_case(1, allocator, False, FLOORS[2], **options)
    rates = draw_case(2, allocator, False, {})[0][["A", "B"]] / 80
    rates = rates.set_axis(["EURUSD", "GBPUSD"], axis=1)
    options |= {"currencies": {"A": "USD", "B": "GBp"}, "exchange_rates": rates}
    flows = pd.Series([90e3, -150e3], prices.index[[11, 15]])
    backtest = ra.backtest(prices, allocator, capital=CAPITAL, flows=flows, **options)
    check_account(prices, allocator, options, backtest)
    with pytest.raises(ra.InputError, match="currency"):
        WeighRck(allocator, currency="EUR")


def test_an_account_that_is_told_each_flow_agrees_with_phases_under_inflation():
    prices, allocator, options = draw_case(1, "steady-rck", False, FLOORS[2], lag=1, commission=200)
    phases = [{"weekly": 30e3, "years": 0.02}, {"weekly": "-5%"}]
    backtest = ra.backtest(
        prices, allocator, capital=CAPITAL, flows=phases, inflation=0.4, **options
    )
    assert np.sign(backtest.bars.flow[lambda flow: flow != 0]).tolist() == [1, -1, -1]
    check_account(prices, allocator, options, backtest)
    with pytest.raises(ra.InputError, match="inflation"):
        WeighRck(allocator, inflation=0.02)


@pytest.mark.parametrize("allocator", [constant(A=0.5), lambda context: ra.HOLD])
def test_allocate_sells_a_leaver_past_the_band(allocator):
    prices = prices_of(A=[10] * 3, B=[10] * 3)
    options = {"window": 1, "band": 0.05, "universe": {"2021": ["A"]}}
    now = ra.allocate(prices, allocator, holdings={"A": 50, "B": 3, "cash": 470}, **options)
    assert now.orders.shares.to_dict() == {"B": -3}
    assert "B, 2021-01-06, left the universe" in " ".join(now.notices)


def test_allocate_says_that_the_band_skipped_a_rebalance():
    holdings = {"A": 52, "cash": 480}
    now = ra.allocate(
        prices_of(A=[10] * 3), constant(A=0.5), holdings=holdings, window=1, band=0.05
    )
    assert "The band of 5.0% skips this rebalance." in now.notices


def test_a_deposit_is_not_taken_for_a_rebalance_that_fell_short():
    options = {"weights": {"A": 0.1}, "max_turnover": 0.2, "capital": 100}
    flows = {"2021-01-07": 1000}
    result = ra.backtest(prices_of(A=[1] * 6), "buy-and-hold", flows=flows, **options)
    assert result.events.empty
