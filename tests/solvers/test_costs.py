"""Shorts, groups and costs, against closed forms and CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from benchmarks.peers import random_returns

COIN = [[2.0], [0.0]]
CHANCES = [0.6, 0.4]


@pytest.mark.parametrize(("held", "slope"), [(0.0, 0.05), (0.9, -0.05)])
def test_kelly_moves_until_the_slope_of_growth_is_the_cost(held, slope):
    bet = ra.solve_kelly(COIN, CHANCES, held=[held], cost=0.05)
    stake = bet.weights[0]
    assert 0.6 / (1 + stake) - 0.4 / (1 - stake) == pytest.approx(slope)
    assert bet.cost == pytest.approx(0.05 * abs(stake - held))


def test_a_small_gain_is_not_traded_for():
    returns = pd.DataFrame(random_returns(500, 6), columns=list("ABCDEF"))
    held = pd.Series({"C": 0.1, "A": 0.05})
    bet = ra.solve_rck(returns, lam=1.5, held=held, cost=0.01)
    assert bet.weights[bet.weights != 0].to_dict() == held.to_dict()
    assert ra.check_bet(bet, returns, held=held, cost=0.01).optimal
    assert not ra.check_bet(bet, returns).optimal


@pytest.mark.parametrize("lam", [0.5, 6])
def test_no_cost_excuses_a_broken_constraint(lam):
    assert ra.solve_rck([[1.1], [0.8]], lam=lam, held=[0.5], cost=0.5).weights[0] == 0
    fair = ra.solve_rck([[1.1], [0.9]], lam=lam, held=[0.5], cost=0.01)
    assert fair.weights[0] < 1e-4
    assert fair.risk <= 1 + 1e-12


def test_a_riskless_loser_is_kept_as_far_as_the_constraint_can_pay_for_it():
    returns = np.array([[1.3, 0.99], [0.9, 0.99]])
    options = {"held": [0, 0.9], "cost": [0, 0.05], "lam": 20}
    ours = ra.solve_rck(returns, method="native", **options)
    theirs = ra.solve_rck(returns, method="cvxpy", **options)
    assert 0.1 < ours.weights[1] < 0.9
    assert ours.weights == pytest.approx(theirs.weights, abs=1e-4)


def test_fractional_kelly_pays_for_its_own_move():
    assert ra.solve_fractional_kelly(COIN, CHANCES, held=[0.11], cost=0.05).weights[0] == 0.11


def by_cvxpy(kind, returns, lam, limits, held, cost):
    """Return the variable of the weights, the problem written out in CVXPY, and its maximum."""
    w = cp.Variable(returns.shape[1])
    count = len(returns)
    net = (returns - 1) @ w
    fee = limits.borrow_spread * (cp.pos(cp.sum(w) - 1) + cp.sum(cp.neg(w)))
    rules = [cp.norm1(w) <= limits.max_leverage, cp.abs(w) <= (limits.max_weight or 9)]
    rules += [cp.norm1(w[list(members)]) <= cap for members, cap in limits.groups.values()]
    if not limits.allow_short:
        rules.append(w >= 0)
    mean = cp.sum(net) / count - fee
    square = cp.sum_squares(net) / count
    gain = cp.sum(cp.log(1 + net - fee)) / count
    if kind == "rck":
        rules.append(cp.log_sum_exp(-lam * cp.log(1 + net - fee)) <= np.log(count))
    elif kind == "qrck":
        gain = mean - square / 2
        rules.append((lam + 1) / 2 * square <= mean)
    elif kind == "markowitz":
        gain = mean - lam / 2 * cp.sum_squares((returns - returns.mean(axis=0)) @ w) / count
    problem = cp.Problem(cp.Maximize(gain - cost @ cp.abs(w - held)), rules)
    try:
        return w, problem, problem.solve(solver="CLARABEL")
    except cp.SolverError:  # Clarabel sometimes stalls at its usual length of step.
        return w, problem, problem.solve(solver="CLARABEL", max_step_fraction=0.8)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["kelly", "rck", "qrck", "markowitz"]),
    short=st.booleans(),
    groups=st.integers(0, 4),
    costly=st.booleans(),
    count=st.sampled_from([25, 400]),  # the larger starts from a quadratic guess
)
def test_every_solver_agrees_with_cvxpy(seed, kind, short, groups, costly, count):
    rng = np.random.default_rng(seed)
    returns = np.exp(rng.normal(rng.normal(0.01, 0.02, 6), 0.1, (count, 6)))
    returns[:, 0] += 1.01 - min(returns[:, 0].mean(), 1.01)  # some bet is strictly feasible
    limits = ra.Limits(
        max_weight=rng.choice([None, 0.25]),
        max_leverage=rng.choice([1, 2]),
        borrow_spread=rng.choice([0, 0.004]),
        allow_short=short,
        groups={str(n): (rng.choice(6, 3, False), rng.choice([0.25, 0.5])) for n in range(groups)},
    )
    held = rng.choice([0, 0.1, 0.3, -0.1], 6)
    rates = rng.choice([0, 0.002, 0.02], 6)
    cost = rates if costly else np.zeros(6)
    lam = rng.choice([2.0, 8.0])
    aversion = {"kelly": {}, "rck": {"lam": lam}, "qrck": {"lam": lam}, "markowitz": {"gamma": lam}}
    solve = getattr(ra, f"solve_{kind}")
    bet = solve(returns, limits=limits, held=held, cost=cost, **aversion[kind])
    w, problem, best = by_cvxpy(kind, returns, lam, limits, held, cost)
    w.value = bet.weights
    assert bet.method == "native"
    assert bet.gap <= 1e-9
    assert problem.objective.value == pytest.approx(best, abs=2e-6)
    assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-11


@pytest.mark.parametrize("solve", [ra.solve_rck, ra.solve_qrck, ra.solve_markowitz])
def test_the_second_back_end_takes_costs_too(solve):
    options = {"held": [0.3, 0, 0.2, -0.1], "cost": 2e-4, "limits": ra.Limits(allow_short=True)}
    returns = random_returns(150, 4)
    ours = solve(returns, method="native", **options)
    theirs = solve(returns, method="cvxpy", **options)
    assert ours.weights == pytest.approx(theirs.weights, abs=2e-3)


def test_a_negative_cap_on_a_group_is_refused():
    with pytest.raises(ra.InputError, match="cap of group 'tech' is negative"):
        ra.Limits(groups={"tech": (["A"], -0.1)})


def test_a_holding_period_makes_turnover_fall_with_costs(sample):
    def turnover(**options):
        return ra.backtest(sample, "rck", start="2015", **options).summary().turnover

    ignored = turnover(cost_bps=50)
    cheap = turnover(cost_bps=5, holding_period="1mo")
    dear = turnover(cost_bps=50, holding_period="1mo")
    assert dear < 0.8 * cheap < 0.8 * ignored


def test_the_allocators_cost_is_spread_over_the_holding_period(sample):
    def first_cost(**options):
        seen = []

        def note_cost(context):
            seen.append(context.cost)
            return {}

        ra.backtest(sample, note_cost, start="2022", cost_bps=20, **options)
        return seen[0]

    assert first_cost() == 0
    assert first_cost(holding_period=40, horizon=5) == pytest.approx(0.002 * 5 / 40)
    assert first_cost(holding_period="6mo") == pytest.approx(0.002 / 126, rel=0.01)
    with pytest.raises(ra.InputError, match='a time like "5y"'):
        first_cost(holding_period="6m")


def test_a_decision_to_keep_the_holdings_does_not_trade_back_their_drift(sample):
    options = {"cost_bps": 30, "holding_period": 60, "rebalance": "daily", "start": "2021"}
    result = ra.backtest(sample, "kelly", **options)
    kept = (result.targets - result.weights).abs().max(axis=1) < 1e-12
    assert 0.2 < kept[result.weights.gt(0).sum(axis=1) > 1].mean() < 1
    assert not result.traded.shift(-1)[kept].any(axis=None)
