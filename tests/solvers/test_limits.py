import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.support import FRICTIONLESS, constant, prices_of

NAMES = list("ABCDE")
SHOCKS = np.random.default_rng(1).normal(0, 0.1, (60, 5))
RETURNS = pd.DataFrame(1 + SHOCKS - SHOCKS.mean(0) + [0.04, 0.03, 0.02, 0, -0.03], columns=NAMES)
CASES = {
    "cap": (ra.Limits(max_weight=0.25), lambda w: [w >= 0, w <= 0.25, cp.sum(w) <= 1]),
    "by asset": (
        ra.Limits(max_weight={"A": 0.1, "*": 0.5}, min_cash=0.2),
        lambda w: [w >= 0, w <= [0.1, 0.5, 0.5, 0.5, 0.5], cp.sum(w) <= 0.8],
    ),
    "free loan": (ra.Limits(max_leverage=2), lambda w: [w >= 0, cp.sum(w) <= 2]),
    "loan": (ra.Limits(max_leverage=4, borrow_spread=0.01), lambda w: [w >= 0, cp.sum(w) <= 4]),
    "dear loan": (ra.Limits(max_leverage=4, borrow_spread=0.1), lambda w: [w >= 0, cp.sum(w) <= 4]),
    "short": (
        ra.Limits(allow_short=True, max_leverage=3, max_weight=1, borrow_spread=0.002),
        lambda w: [cp.norm1(w) <= 3, cp.abs(w) <= 1],
    ),
    "group": (
        ra.Limits(groups={"top": (["A", "B"], 0.3)}),
        lambda w: [w >= 0, cp.sum(w) <= 1, w[0] + w[1] <= 0.3],
    ),
}


@pytest.mark.parametrize("problem", ["kelly", "rck", "markowitz"])
@pytest.mark.parametrize("case", CASES)
def test_limits_match_the_problem_written_out(case, problem):
    limits, constraints = CASES[case]
    w = cp.Variable(5)
    excess = RETURNS.to_numpy() - 1
    fee = limits.borrow_spread * (cp.pos(cp.sum(w) - 1) + cp.sum(cp.neg(w)))
    x = 1 + excess @ w - fee
    rules = constraints(w)
    if problem == "markowitz":
        bet = ra.solve_markowitz(RETURNS, gamma=3, limits=limits)
        variance = cp.quad_form(w, np.cov(excess.T, bias=True))
        objective = excess.mean(0) @ w - fee - 1.5 * variance
    else:
        bet = ra.solve_rck(RETURNS, lam=9 if problem == "rck" else 0, limits=limits)
        objective = cp.sum(cp.log(x))
        if problem == "rck":
            rules.append(cp.sum(cp.power(x, -9)) <= 60)
    cp.Problem(cp.Maximize(objective), rules).solve(solver="CLARABEL")
    assert bet.weights.to_numpy() == pytest.approx(w.value, abs=1e-3)
    assert bet.method == "native"


def test_the_engine_charges_for_borrowed_cash_and_for_shorts():
    prices = prices_of(freq="D", A=[1, 1, 1.1], B=[1, 1, 1])
    limits = ra.Limits(max_leverage=3, allow_short=True, borrow_spread=0.36525)
    result = ra.backtest(prices, constant(A=2.0, B=-0.5), limits=limits, **FRICTIONLESS)
    assert result.wealth.iloc[-1] == pytest.approx(1 + 0.2 - 0.001 * (0.5 + 0.5))


def test_the_allocator_gets_the_spread_for_one_scenario():
    seen = []

    def note_limits(context):
        seen.append(context.limits)
        return {}

    limits = ra.Limits(max_leverage=2, borrow_spread=0.36525)
    options = {"limits": limits, "window": 4, "horizon": 2, "rebalance": 1}
    ra.backtest(prices_of(freq="D", A=[1] * 6), note_limits, **options)
    assert seen[0].borrow_spread == pytest.approx(0.002)


def test_ruin_is_reported_as_ruin():
    prices = prices_of(A=[1, 1, 1.1, 0.66, 2, 3])
    with pytest.warns(ra.RckWarning) as caught:
        result = ra.backtest(
            prices, constant(A=3), limits=ra.Limits(max_leverage=3), **FRICTIONLESS
        )
    assert any("debt of 26.0%" in str(warning.message) for warning in caught)
    assert result.wealth.tolist() == pytest.approx([1, 1.3, 0, 0, 0])
    summary = result.summary()
    assert (summary.ruined, summary.growth, summary.verdict) == (True, -1, "broken")
    assert (summary.breach_share, summary.max_drawdown) == (1, 1)
    assert "ruined" in result.report("r.html").read_text()


@pytest.mark.parametrize("allocator", ["rck", "qrck", "markowitz", "equal-weight", "guarded-rck"])
def test_built_in_allocators_keep_to_the_limits(sample, allocator):
    limits = ra.Limits(max_weight=0.2, min_cash=0.1, groups={"oil": (["XOM", "RRC"], 0.05)})
    targets = ra.backtest(sample, allocator, limits=limits, start="2022-06").targets
    assert targets.to_numpy().max() <= 0.2 + 1e-9
    assert targets.sum(axis=1).between(0.1, 0.9 + 1e-9).all()
    assert (targets.XOM + targets.RRC).max() <= 0.05 + 1e-9


def test_qrck_wastes_nothing_on_fees():
    returns = [[0.5, 1.5], [1.2, 1.2], [1.2, 1.2]]
    limits = ra.Limits(max_leverage=2, borrow_spread=0.02)
    native = ra.solve_qrck(returns, limits=limits, method="native")
    conic = ra.solve_qrck(returns, limits=limits, method="cvxpy")
    assert native.weights == pytest.approx(conic.weights, abs=1e-4)
    assert native.cash < 0
    assert native.growth == pytest.approx(
        np.log(returns @ native.weights + 1.02 * native.cash).mean()
    )


def test_a_bet_is_simulated_and_checked_under_its_own_limits():
    bet = ra.solve_kelly(RETURNS, limits=CASES["loan"][0])
    growth = ra.simulate_bet(bet, RETURNS).growth
    assert bet.cash < -1
    assert growth.low < bet.growth < growth.high
    assert ra.check_bet(bet, RETURNS).optimal
