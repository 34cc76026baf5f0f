"""`max_assets` and `min_weight`, against enumeration; and costs that are not in proportion."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import rck_alloc as ra
from rck_alloc.solvers.slots import Costs, Hinges

SOLVERS = {
    "kelly": (ra.solve_kelly, lambda x: np.log(x).mean()),
    "rck": (ra.solve_rck, lambda x: np.log(x).mean()),
    "qrck": (ra.solve_qrck, lambda x: np.mean(x - 1 - (x - 1) ** 2 / 2)),
    "markowitz": (
        lambda returns, **more: ra.solve_markowitz(returns, gamma=8, **more),
        lambda x: x.mean() - 1 - 4 * x.var(),
    ),
}


def windows(sample, count, assets=10):
    returns = (1 + sample.pct_change()).to_numpy()[1:]
    rng = np.random.default_rng(0)
    for _ in range(count):
        start = rng.integers(len(returns) - 504)
        yield returns[start : start + 504, rng.choice(20, assets, replace=False)]


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    "limits", [{}, {"max_weight": 0.3}, {"allow_short": True, "max_leverage": 3}]
)
def test_three_of_ten_is_near_the_best_by_enumeration(sample, name, limits):
    solve, objective = SOLVERS[name]
    shares = []
    for returns in windows(sample, 8):

        def value(bet, columns=slice(None), returns=returns):
            return objective(returns[:, columns] @ bet.values + bet.cash)

        plain = ra.Limits(**limits)
        choices = map(list, combinations(range(10), 3))
        best = max(value(solve(returns[:, each], limits=plain), each) for each in choices)
        bet = solve(returns, limits=ra.Limits(max_assets=3, **limits))
        assert np.count_nonzero(bet.values) <= 3
        assert value(bet) + bet.gap == pytest.approx(value(solve(returns, limits=plain)), abs=1e-9)
        if name == "rck":
            assert np.mean((returns @ bet.values + bet.cash) ** -bet.lam) <= 1 + 1e-12
        shares.append(value(bet) / best if best > 0 else 1)
    assert min(shares) > 0.95
    assert np.mean(shares) > 0.995


def test_a_least_weight_is_near_the_best_by_enumeration(sample):
    for returns in windows(sample, 4, assets=5):
        mean, covariance = returns.mean(axis=0) - 1, np.cov(returns.T, bias=True)
        weights, is_held = cp.Variable(5), cp.Parameter(5)
        objective = 1e4 * (mean @ weights - 4 * cp.quad_form(weights, covariance))
        bounds = [weights >= 0.2 * is_held, weights <= is_held, cp.sum(weights) <= 1]
        problem = cp.Problem(cp.Maximize(objective), bounds)
        values = []
        for is_held.value in np.array(list(np.ndindex(*[2] * 5)), float):
            values.append(problem.solve(cp.CLARABEL) / 1e4)
        bet = ra.solve_markowitz(returns, gamma=8, limits=ra.Limits(min_weight=0.2))
        assert bet.values[bet.values != 0].min(initial=1) >= 0.2 - 1e-9
        found = SOLVERS["markowitz"][1](returns @ bet.values + bet.cash)
        assert found == pytest.approx(max(values), rel=1e-4, abs=1e-10)


@pytest.mark.parametrize(("least", "stake"), [(0.05, 0.0542573), (0.06, 0)])
def test_the_risk_constraint_comes_before_a_least_weight(least, stake):
    bet = ra.solve_rck([[2.0], [0.0]], [0.6, 0.4], limits=ra.Limits(min_weight=least))
    assert bet.values == pytest.approx([stake], abs=1e-7)
    assert bet.growth + bet.gap == pytest.approx(0.6 * np.log(1.0542573) + 0.4 * np.log(0.9457427))


@pytest.mark.parametrize(("least", "stake"), [(0.3, 0.3), (0.45, 0)])
def test_kelly_rounds_up_only_while_that_still_grows(least, stake):
    limits = ra.Limits(min_weight=least)
    assert ra.solve_kelly([[2.0], [0.0]], [0.6, 0.4], limits=limits).values == pytest.approx(
        [stake]
    )
    half = ra.solve_fractional_kelly(
        [[2.0], [0.0]], [0.6, 0.4], limits=ra.Limits(min_weight=least / 2)
    )
    assert half.values == pytest.approx([stake / 2])


@pytest.mark.parametrize("seed", range(40))
def test_every_answer_meets_all_its_limits(sample, seed):
    rng = np.random.default_rng(seed)
    returns = list(windows(sample, seed + 1, 12))[-1]
    limits = ra.Limits(
        max_assets=int(rng.integers(1, 9)),
        min_weight=rng.choice([0, 0.05, 0.2]),
        max_weight=rng.choice([0.2, 1]),
        groups={"some": (range(5), 0.3)},
        allow_short=bool(seed % 2),
        max_leverage=rng.choice([1, 2]),
        borrow_spread=rng.choice([0, 1e-4]),
    )
    costs = {"held": rng.dirichlet(np.ones(12)) * (rng.random(12) < 0.4), "cost": 1e-4}
    bet = ra.solve_rck(returns, lam=rng.choice([3, 30]), limits=limits, **costs if seed % 3 else {})
    sizes = np.abs(bet.values[bet.values != 0])
    assert len(sizes) <= limits.max_assets
    assert (sizes >= limits.min_weight - 1e-9).all()
    assert np.abs(bet.values[:5]).sum() <= 0.3 + 1e-9
    assert bet.risk <= 1 + 1e-12


@pytest.mark.parametrize(
    "other",
    [{"max_weight": {"A": 0.1}}, {"min_cash": 0.9}, {"groups": {"g": (["A"], 0.1)}}],
)
def test_limits_that_cannot_both_be_met_are_refused(other):
    with pytest.raises(ra.InputError, match="no position can meet both"):
        ra.Limits(min_weight=0.2, **other)


@pytest.mark.parametrize("short", [False, True])
def test_hinges_and_floors_agree_with_cvxpy(sample, short):
    returns = next(windows(sample, 1, 5))[:120]
    rng = np.random.default_rng(1)
    held = np.array([0.2, 0, -0.1 * short, 0.3, 0.1])
    more = Hinges(
        rng.normal(0, 0.2, (4, 5)), rng.uniform(0, 3e-4, (4, 5)), rng.choice([-1, 1], (4, 5))
    )
    costs = Costs(held, np.full(5, 1e-4), more, floors=held * [0, 0, 1, 1, 0])
    options = {"held": held, "cost": costs, "limits": ra.Limits(allow_short=short)}
    ours, theirs = (ra.solve_kelly(returns, method=each, **options) for each in ("auto", "cvxpy"))
    assert ours.values == pytest.approx(theirs.values, abs=2e-3)
    assert ours.values[3] >= 0.3 - 1e-12
    assert ours.growth - ours.cost == pytest.approx(theirs.growth - theirs.cost, abs=1e-7)
