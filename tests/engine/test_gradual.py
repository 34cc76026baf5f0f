"""The gradual rule and `watch` keep the limit and the floors, whatever an adversary picks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.engine import step_inputs
from tests.support import constant, prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

BARS = 90
DATES = pd.bdate_range("2020-11-02", periods=BARS)  # A year ends among them, for the tax.
GRADUAL = {"guard_rule": "gradual", "window": 1}
MORE = [
    {"commission": ra.Commission(rate=0.005, per_share=0.5, minimum=30, maximum=900)},
    {"commission": ra.Commission(rate=-0.001)},
    {"impact": 1, "volumes": 20_000},
    {"impact": 1, "volumes": 500},
    {"yearly_fee": 0.03},
    {"tax_rate": 0.4},
    {"keep": ["A"]},
    {"min_weight": 0.2},
]


def draw_case(rng, rule):
    """Return the mix, the settings, and the bars of a span."""

    def pick(*values):
        return values[rng.integers(len(values))]

    is_gradual = rule == "gradual"
    mixes = [[1, 0], [0.6, 0.4]] + is_gradual * [[-1, 0], [0.5, -0.5], [0.7, -0.3]]
    leverage = pick(0.8, 1, 2, 3, 5) if is_gradual else 1
    watch = pick(1, 1, 2, 5, "weekly")
    lag = pick(0, 1, 1, 2, 3)
    limits = ra.Limits(max_leverage=5, allow_short=is_gradual, borrow_spread=pick(0, 0.05))
    options = {
        "guard_rule": rule,
        "guard": True,
        "stress": pick(0.03, 0.1, 0.2),
        "watch": watch,
        "lag": lag,
        "limits": limits,
        "rebalance": pick(1, 3, 20),
        "cost_bps": pick(0, 5, 100),
        "band": pick(None, None, 0.1),
        "max_turnover": pick(None, None, 0.5),
        "cash_rate": pick(0, 0.05),
        "capital": 1e5,
        "commission": pick(None, None, 30),
        "min_order": pick(None, None, 5000),
        "futures": pick(None, None, {"A": 10}) if is_gradual else None,
    }
    options |= pick(
        {},
        {"max_loss": 0.2, "guard_years": 5},
        {"max_loss": 0.05, "guard_years": 50},
        {"max_drawdown": 0.15, "guard_years": 50},
        {"guard_years": 0.3},
    )
    if rng.random() < 0.5:
        dates = DATES[np.sort(rng.choice(range(3, BARS), 8, False))]
        options["flows"] = pd.Series(rng.choice([-9e3, -1e3, 2e3, 1e5], 8), dates)
    mix = leverage * np.array(pick(*mixes))
    options |= pick({}, {}, *MORE)
    if "min_weight" in options:
        options["limits"] = replace(limits, min_weight=options.pop("min_weight"))
    return mix, options, lag + (5 if watch == "weekly" else watch)


def adversary(rng, mix, options, span):
    """Return prices on which no position loses more than the stress within a span.

    Each bar takes all that is left of that loss, or a part, or gives a gain. No price rises more
    than 1 / (1 - stress) within a span, which is the condition for new peaks.
    """
    stress = options["stress"] * (1 - 1e-9)
    days = np.diff(DATES.values) / np.timedelta64(1, "D")
    cash = (1 + options["cash_rate"]) ** (days / 365.25)
    moves = rng.choice([[0.5, 0.2, 0.2, 0.1], [0.15, 0.1, 0.45, 0.3], [0.1, 0.6, 0.1, 0.2]])
    is_future = np.array([options["futures"] is not None, False])
    over_cash = np.ones((BARS, 2))
    for bar in range(1, BARS):
        recent = over_cash[max(bar - span, 0) : bar]
        lowest = recent.max(axis=0) * (1 - stress * np.where(is_future, 0.99, 1))
        highest = recent.min(axis=0) * np.where(mix < 0, 1 + 0.99 * stress, 1 / (1 - 0.99 * stress))
        worst, best = np.where(mix < 0, [highest, lowest], [lowest, highest])
        choices = worst, (worst + recent[-1]) / 2, best, recent[-1]
        over_cash[bar] = choices[rng.choice(4, p=moves)]
    returns = over_cash[1:] / over_cash[:-1] * np.where(is_future, 1, cash[:, None])
    prices = 100 * np.vstack([np.ones(2), returns.cumprod(axis=0)])
    return pd.DataFrame(prices, DATES, ["A", "B"])


def breaches(seed, rule="gradual"):
    """Return what was broken, worked out from the wealth alone; or None if a condition failed."""
    rng = np.random.default_rng(seed)
    mix, options, span = draw_case(rng, rule)
    prices = adversary(rng, mix, options, span)
    result = ra.backtest(prices, "fixed-mix", weights=dict(zip("AB", mix, strict=True)), **options)
    if "loss beyond stress" in set(result.events.kind):  # Rebalancing a mix can add to its loss.
        return None
    wealth = result.relative_wealth.to_numpy()
    found = []
    if wealth.min() < 1 - options.get("max_loss", 1):
        found.append("max_loss")
    if (wealth / np.maximum.accumulate(wealth)).min() < 1 - options.get("max_drawdown", 1):
        found.append("max_drawdown")
    in_advance = 240 * options.get("guard_years", 0)
    for alpha in (0.9, 0.8, 0.7, 0.6, 0.5):
        has_fallen = np.triu(wealth < alpha * wealth[:, None]).cumsum(axis=1) > 0
        allowed = alpha**result.settings.lam * np.maximum(np.arange(len(wealth)), in_advance)
        if (has_fallen.sum(axis=0) > allowed).any():
            found.append(alpha)
    return found


def test_no_adversary_breaks_the_limit_or_a_floor():
    found = {seed: breaches(seed) for seed in range(100)}
    assert {seed: each for seed, each in found.items() if each} == {}
    assert list(found.values()).count(None) < 20


def test_nor_under_the_exit_rule_with_watch():
    floors = {"max_loss", "max_drawdown"}  # Its limit has a third condition, which gains can break.
    assert not any(floors & set(breaches(seed, "exit") or ()) for seed in range(60))


def test_the_adversary_does_break_a_cap_that_is_too_loose(monkeypatch):
    rules = step_inputs.rules

    def loose(*arguments):
        right = rules(*arguments)
        return right._replace(stress=0.7 * right.stress)

    monkeypatch.setattr(step_inputs, "rules", loose)
    monkeypatch.setattr("rck_alloc.engine.results.step_events._guard_limits", lambda _: [])
    assert sum(bool(breaches(seed)) for seed in range(60)) > 5


FLOOR = {"max_loss": 0.3, "guard_years": 100, "stress": 0.2, "cost_bps": 0, "rebalance": "never"}


def exposures(prices, weight, **options):
    limits = ra.Limits(max_leverage=5, allow_short=weight < 0)
    options = GRADUAL | FLOOR | {"limits": limits} | options
    result = ra.backtest(prices_of(A=prices), constant(A=weight), **options)
    return result.weights.A.to_numpy()


@pytest.mark.parametrize(("wanted", "held"), [(1.3, 1.3), (5, 1.125), (-1.3, -1.3), (-5, -1.125)])
def test_it_borrows_and_sells_short_up_to_the_cushion_over_the_stress(wanted, held):
    assert exposures([1] * 5, wanted)[-1] == pytest.approx(held)  # 75% of 0.3 / 0.2


def test_it_sells_a_part_where_the_exit_rule_sells_all():
    prices = [1] * 5 + [0.85] * 3
    options = {"max_loss": 0.25}
    assert exposures(prices, 1, guard_rule="exit", **options)[-2] == 0
    # The cushion is 0.1 of 0.85. What is sold can lose 0.05 more, and what stays 0.2 of 0.85.
    cushion, left = 0.1 / 0.85, 0.05 / 0.85
    most = (cushion - left) / (0.2 - left)
    assert exposures(prices, 1, **options)[-2] == pytest.approx(most)


def test_after_a_loss_beyond_the_stress_it_sells_all():
    assert exposures([1] * 5 + [0.78] * 3, 1)[-2] == 0


def test_far_from_its_floor_it_changes_nothing(sample):
    options = {"weights": {"KO": 0.2, "XOM": -0.1}, "limits": ra.Limits(allow_short=True), "lag": 2}
    free = ra.backtest(sample["2021":], "fixed-mix", **options)
    options |= {"guard_rule": "gradual", "guard_years": 50}
    assert ra.backtest(sample["2021":], "fixed-mix", **options).wealth.equals(free.wealth)


def test_the_exit_rule_names_the_gradual_one():
    with pytest.raises(ra.InputError, match='guard_rule="gradual"'):
        ra.Settings(guard=True, limits=ra.Limits(allow_short=True))
    with pytest.warns(ra.RckWarning, match='guard_rule="gradual"'):
        exposures([1] * 5, 1.2, guard_rule="exit")


def test_a_rise_is_the_loss_of_a_short():
    limits = ra.Limits(allow_short=True)
    prices = prices_of(A=[100] * 4 + [112, 125, 125])
    result = ra.backtest(prices, constant(A=-0.2), limits=limits, **GRADUAL | FLOOR)
    (detail,) = result.events.detail[result.events.kind == "loss beyond stress"]
    assert "lost 25.0% within 2 closes" in detail


@pytest.mark.parametrize("weights", [{"A": 0.5, "B": -0.5}, {"A": 0.5, "C": 0.5}])
def test_a_perfect_hedge_has_the_stress_of_independent_assets(weights):
    moves = 0.01 * np.resize([1, -1], 60)
    prices = prices_of(A=(1 + moves).cumprod(), B=(1 + moves).cumprod(), C=(1 - moves).cumprod())
    options = {"stress": "auto", "guard_rule": "gradual", "limits": ra.Limits(allow_short=True)}
    stress = ra.backtest(prices, "fixed-mix", weights=weights, **options).bars.stress.iloc[-1]
    move = 8 * 0.01 * np.sqrt(0.5) * np.sqrt(2)
    assert stress == pytest.approx(np.sinh(move) if "B" in weights else -np.expm1(-move), rel=1e-3)


def test_a_longer_span_has_a_larger_stress_of_fewer_deviations():
    prices = prices_of(A=(1 + 0.01 * np.resize([1, -1], 90)).cumprod())
    for watch, span, deviations in [(1, 2, 8), ("weekly", 6, 7), ("monthly", 24, 6)]:
        result = ra.backtest(prices, constant(A=0.1), stress="auto", watch=watch, **GRADUAL)
        assert result.bars.stress.iloc[-1] == pytest.approx(
            -np.expm1(-deviations * 0.01 * span**0.5)
        )


@pytest.mark.parametrize("rule", ["exit", "gradual"])
def test_a_weekly_guard_orders_only_at_the_end_of_a_week_or_a_rebalance(sample, rule):
    prices = sample.loc["2007":"2009", ["BAC", "GE"]]
    options = {"watch": "weekly", "guard_rule": rule, "window": 20, "rebalance": "quarterly"}
    result = ra.backtest(prices, "equal-weight", **options)
    ordered = prices.index[prices.index.get_indexer(result.trades.date.unique()) - 1]
    by_the_guard = ordered.difference(result.targets.index)
    last_of_weeks = prices.index.to_series().groupby(prices.index.to_period("W")).max()
    assert len(by_the_guard) > 5
    assert by_the_guard.isin(last_of_weeks).all()


def test_an_account_says_when_to_look_and_misses_nothing_in_between():
    prices = prices_of(A=np.linspace(100, 90, 25))
    options = {"weights": {"A": 1}, "watch": "weekly", "cash": 1e5, "rebalance": "yearly"}
    account = ra.open_account("a", prices[:3], "fixed-mix", **options)
    for _ in range(3):
        look = account.today.next_look
        assert look.day_name() == "Friday"
        assert f"Next look: update after the close of {look.date()}" in repr(account.today)
        assert "every close" not in repr(account.today)
        assert not account.update(prices[:look]).notices
    assert "order missed" not in set(account.result().events.kind)
    assert "Caught up on 1 look" in account.update(prices).notices[0]


@pytest.mark.parametrize("watch", [0, -1, 1.5, "yearly", True])
def test_a_wrong_watch_is_refused(watch):
    with pytest.raises(ra.InputError, match="watch"):
        ra.Settings(watch=watch)
