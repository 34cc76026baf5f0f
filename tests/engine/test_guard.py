import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from rck_alloc.engine.driver import Driver
from tests.support import LAM, breaches_by_date, constant, prices_of

LEVELS = (0.9, 0.8, 0.7, 0.6, 0.5)
# Log moves as shares of the largest allowed fall: declines, crashes after peaks, whipsaws, calm.
SPELLS = (
    [-1] * 12,
    [-0.5] * 20,
    [-0.1] * 40,
    [2, -1],
    [3, 3, -1, -1, -1],
    [-1, 1] * 6,
    [0] * 25,
    [0.1] * 30,
)


def hostile(spells, stress, lag):
    """Prices that follow the spells, but never fall by more than `stress` in lag + 1 bars."""
    logs, most = [0.0, 0.0], -np.log1p(-stress)
    for move in (move for spell in spells for move in spell):
        logs.append(max(logs[-1] + move * most, max(logs[-lag - 1 :]) - most))
    return prices_of(A=np.exp(logs))


def worst_overrun(result):
    wealth, lam = result.relative_wealth, result.settings.lam
    allowed = np.arange(len(wealth))
    return max(
        (breaches_by_date(wealth, a) - a**lam * allowed).max() for a in result.bound_table().index
    )


@pytest.mark.parametrize("lag", [0, 1, 2])
@settings(max_examples=60)
@given(
    spells=st.lists(st.sampled_from(SPELLS), min_size=2, max_size=25),
    stress=st.sampled_from([0.03, 0.1, 0.2, 0.5]),
    cost_bps=st.sampled_from([0, 5, 200]),
    promise=st.sampled_from([(0.7, 0.1), (0.95, 0.02), (0.5, 0.4)]),
    rebalance=st.sampled_from([1, 3, 21]),
    erratic=st.booleans(),
    fees=st.sampled_from([{}, {}, {"commission": 10}, {"commission": 3, "min_order": 500}]),
)
def test_the_promise_holds_at_every_date(
    lag, spells, stress, cost_bps, promise, rebalance, erratic, fees
):
    def allocator(context):
        return {"A": context.rng.choice([0, 0.3, 1]) if erratic else 1.0}

    options = {
        "alpha": promise[0],
        "beta": promise[1],
        "cost_bps": cost_bps,
        "rebalance": rebalance,
        "capital": 5000,
        **fees,
    }
    result = ra.backtest(
        hostile(spells, stress, lag),
        allocator,
        window=1,
        lag=lag,
        guard=True,
        stress=stress,
        **options,
    )
    assert "loss beyond stress" not in set(result.events.kind)
    assert worst_overrun(result) <= 0 or lifted_without_budget(result)
    assert (worst_overrun(result) > 0) == ("budget overrun" in set(result.events.kind))


def lifted_without_budget(result):
    """The guarantee's third condition fails: at some level and date, the budget is negative and
    the holdings are above the exposure that would protect a new entry."""
    chosen, entries = result.settings, np.arange(len(result.wealth))
    for alpha in result.bound_table().index:
        budget = np.floor(alpha**chosen.lam * entries) - breaches_by_date(result.wealth, alpha)
        lifted = np.log(alpha) / np.log1p(-chosen.stress) < result.weights.A
        if (lifted & (budget < chosen.lag + 1)).any():
            return chosen.lag > 0
    return False


def test_a_gain_that_lifts_a_young_account_past_its_cap_is_reported():
    prices = hostile([[-1] * 12, [3, 3, -1, -1, -1]], 0.5, 1)
    with pytest.warns(ra.RckWarning, match="more falls than the promise allows"):
        result = ra.backtest(prices, constant(A=1), window=1, rebalance=21, guard=True, stress=0.5)
    assert worst_overrun(result) > 0
    assert lifted_without_budget(result)
    assert result.summary().losses_beyond_stress == 0


def test_those_prices_break_the_promise_without_the_guard():
    result = ra.backtest(hostile(SPELLS[::-1], 0.2, 1), constant(A=1), window=1, rebalance=1)
    assert worst_overrun(result) > 10


def test_the_floor_is_the_order_statistic_of_its_definition():
    wealth = np.exp(np.random.default_rng(0).normal(0.004, 0.06, 400).cumsum()).round(2)
    for t in range(len(wealth)):
        floors = []
        for alpha in LEVELS:
            unbreached = [
                w for s, w in enumerate(wealth[: t + 1]) if wealth[s : t + 1].min() >= alpha * w
            ]
            budget = int(alpha**LAM * (t + 1) - 1e-9) - (t + 1 - len(unbreached)) - 2
            floors.append(alpha * sorted(unbreached, reverse=True)[max(budget, 0)])
        past = prices_of(wealth=wealth[: t + 1], cash=np.ones(t + 1))
        booked = Driver(ra.Settings(lag=1, guard=True), past.index, past).budget
        assert booked.floors.highest == max(floors)


def test_a_loss_beyond_stress_is_recorded_and_reported():
    prices = prices_of(A=[1.0] * 60 + [0.85, 0.7, 0.7, 0.7])
    with pytest.warns(ra.RckWarning, match="lost 30.0% within 2 closes"):
        result = ra.backtest(prices, constant(A=1), window=1, rebalance=1, guard=True)
    assert result.summary().losses_beyond_stress == 1
    assert "its guarantee does not cover" in result.report("r.html").read_text()


def test_the_guard_trades_late_pays_costs_and_returns_to_the_market():
    prices = prices_of(
        A=[1.0] * 30 + list(0.98 ** np.arange(30)) + list(0.56 * 1.003 ** np.arange(900))
    )
    options = {"window": 1, "rebalance": 9999, "lag": 2}
    result = ra.backtest(prices, constant(A=1), guard=True, **options)
    assert result.trades.date[0] == prices.index[3]
    assert result.bars.costs.sum() == pytest.approx(5e-4 * result.trades.value.abs().sum())
    assert result.weights.A.iloc[60] < 0.1
    assert result.weights.A.iloc[-1] == pytest.approx(1)
    assert result.bars.unguarded.equals(ra.backtest(prices, constant(A=1), **options).wealth)


@pytest.mark.parametrize(("alpha", "beta"), [(0.7, 0.1), (0.8, 0.05), (0.5, 0.05)])
def test_guarded_rck_keeps_the_bound_on_the_sample(alpha, beta):
    result = ra.backtest(ra.sample_prices(), "guarded-rck", alpha=alpha, beta=beta)
    assert result.bound_table().ratio.max() <= 1
    assert result.verdict.status == "within the bound"


def test_plain_rck_is_broken_on_the_sample():
    assert ra.backtest(ra.sample_prices(), "rck").verdict.status == "broken"


def gradual(context):
    return context.held + 0.1 * (0.5 - context.held)


def impatient():
    calls = []

    def allocator(context):
        calls.append(context.date)
        return context.held + min(len(calls) / 100, 1) * (0.5 - context.held)

    return allocator


@pytest.mark.parametrize("make", [lambda: gradual, impatient])
def test_growth_given_up_is_against_a_run_that_never_had_the_guard(sample, make):
    prices = sample.loc["2007":"2011", ["AAPL", "BAC"]]
    guarded, free = (ra.backtest(prices, make(), guard=guard) for guard in (True, False))
    assert guarded.bars.unguarded.equals(free.wealth)
    difference = free.summary().growth - guarded.summary().growth
    assert guarded.summary().growth_given_up == pytest.approx(difference)
    assert abs(difference) > 0.01
