"""The gradual rule and `watch` keep the limit and the floors, whatever an adversary picks."""

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.engine import step_inputs
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

BARS = 90
GRADUAL = {"guard_rule": "gradual", "window": 1}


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
        dates = prices_of(A=np.ones(BARS)).index[np.sort(rng.choice(range(3, BARS), 8, False))]
        options["flows"] = pd.Series(rng.choice([-9e3, -1e3, 2e3, 1e5], 8), dates)
    return leverage * np.array(pick(*mixes)), options, lag + (5 if watch == "weekly" else watch)


def adversary(rng, mix, options, span):
    """Return prices on which no position loses more than the stress within a span.

    Each bar takes all that is left of that loss, or a part, or gives a gain. No price rises more
    than 1 / (1 - stress) within a span, which is the condition for new peaks.
    """
    stress = options["stress"] * (1 - 1e-9)
    dates = prices_of(A=np.ones(BARS)).index
    days = np.diff(dates.values) / np.timedelta64(1, "D")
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
    return prices_of(A=prices[:, 0], B=prices[:, 1])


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


@pytest.mark.parametrize("first", [0, 150])
def test_no_adversary_breaks_the_limit_or_a_floor(first):
    found = {seed: breaches(seed) for seed in range(first, first + 150)}
    assert {seed: each for seed, each in found.items() if each} == {}
    assert list(found.values()).count(None) < 30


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
