"""Seeded problems chosen to break a solver, and an independent check of its answers.

python -m benchmarks.hard_problems [--count 20000] [--seed 0]
"""

import argparse
import contextlib
import sys
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np

import rck_alloc as ra

KINDS = (
    "ordinary",
    "wide",
    "duplicate",
    "constant",
    "collinear",
    "losers",
    "tiny edge",
    "riskless winner",
    "total loss",
    "horse race",
    "payoff 1000",
    "tiny probability",
    "zero probability",
    "one asset",
    "one scenario",
    "mixed scales",
    "fair",
)


@dataclass
class Case:
    kind: str
    returns: np.ndarray
    probabilities: np.ndarray
    lam: float
    limits: ra.Limits
    held: np.ndarray
    cost: np.ndarray


def _harden(kind, rng, returns, probabilities):
    """Give an ordinary problem the feature `kind`, in place."""
    count, assets = returns.shape
    one, other = rng.integers(assets, size=2)
    rows = rng.random(count) < 0.2
    rows[rng.integers(count)] = False
    if kind == "duplicate":
        returns[:, rng.random(assets) < 0.5] = returns[:, [one]]
    elif kind == "constant":
        returns[:, one] = rng.choice([1.0, 0.99, 0.0]) if assets > 1 else 1.0
    elif kind == "collinear":
        noise = 10 ** rng.uniform(-13, -4) * rng.random((count, assets))
        blend = (returns[:, [one]] + returns[:, [other]]) / 2 + noise
        returns[:] = np.where(rng.random(assets) < 0.6, blend, returns)
    elif kind in ("losers", "tiny edge"):
        returns *= (1 - 10 ** rng.uniform(-9, -1, assets)) / (probabilities @ returns + 1e-300)
        if kind == "tiny edge" and returns[:, one].any():
            returns[:, one] *= (1 + 1e-7) / (probabilities @ returns[:, one])
    elif kind == "fair":
        returns /= probabilities @ returns + 1e-300
    elif kind == "riskless winner":
        returns[:, one] = 1 + 10 ** rng.uniform(-7, -1)
    elif kind == "total loss":
        returns[rows] *= rng.random((rows.sum(), assets)) < rng.choice([0.0, 0.5])
        returns[~rows] *= rng.uniform(1, 1.6)
    elif kind == "horse race":
        winners = np.arange(count) % assets == np.arange(assets)[:, None]
        odds = rng.uniform(0.6, 1.3, assets) / np.maximum(winners @ probabilities, 1e-3)
        returns[:] = winners.T * odds
    elif kind == "payoff 1000":
        returns[rng.integers(count, size=3), rng.integers(assets, size=3)] = 1000.0
    elif kind in ("tiny probability", "zero probability"):
        probabilities[rows] = 0.0
        if not probabilities.any():
            probabilities[~rows] = 1.0
        probabilities /= probabilities.sum()
        probabilities[rows] = 1e-12 if kind == "tiny probability" else 0.0
        probabilities /= probabilities.sum()
        returns[rows] *= rng.choice([0.0, 0.0, 1e-6, 1.0, 1000.0], (rows.sum(), 1))
    elif kind == "mixed scales":
        returns[:] = 1 + (returns - 1) * 10 ** rng.uniform(-5, 0, assets)


def _limits(rng, assets):
    choice = rng.integers(8)
    spread = rng.choice([0.0, 1e-5, 1e-2])
    return ra.Limits(
        max_weight={0: 0.25, 1: rng.choice([0, 0.1, 0.5], assets), 2: 1 / assets}.get(choice),
        min_cash=rng.choice([0.0, 0.2]) if choice in (0, 3) else 0.0,
        max_leverage=rng.choice([1.5, 5.0]) if choice in (1, 4) else 1.0,
        borrow_spread=spread if choice in (1, 4) else 0.0,
    )


def _with_shorts_or_groups(rng, limits, assets):
    """Groups overlap, repeat, cover everything, allow nothing, and add up to the budget."""
    if rng.random() < 0.3:
        leverage, spread = rng.choice([1.0, 1.6, 4.0]), rng.choice([0.0, 1e-5, 1e-2])
        limits = replace(limits, allow_short=True, max_leverage=leverage, borrow_spread=spread)
    groups = {}
    for name in range(rng.choice([0, 0, 0, 1, 3, 8])):
        members = np.flatnonzero(rng.random(assets) < rng.choice([0.2, 0.5, 1.0])).tolist()
        cap = rng.choice([0.0, 0.25, 0.25, 0.5, 0.5, 1.0, rng.random(), rng.random()])
        groups[str(name)] = groups.get("0") if name and rng.random() < 0.1 else (members, cap)
    return replace(limits, groups=groups)


def _holdings_and_costs(rng, assets, size):
    """Holdings may be short, or past the limits."""
    if rng.random() < 0.6:
        return np.zeros(assets), np.zeros(assets)
    held = rng.dirichlet(np.ones(assets)) * rng.choice([0.3, 1.0, 2.0]) * (rng.random(assets) < 0.7)
    held = np.full(assets, 1 / assets) if rng.random() < 0.2 else held
    held *= np.where(rng.random(assets) < rng.choice([0, 0, 0.3]), -1, 1)
    scale = size * 10 ** rng.uniform(-5, 0)
    return held, scale * (
        rng.choice([0, 0.5, 1], assets) if rng.random() < 0.5 else np.ones(assets)
    )


def make_case(seed):
    """Kinds take turns; a third of the problems have a second one on top."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    count, assets = int(rng.integers(2, 120)), int(rng.integers(2, 25))
    sizes = {
        "wide": (int(rng.integers(2, 12)), int(rng.integers(20, 120))),
        "one asset": (count, 1),
        "one scenario": (1, assets),
    }
    count, assets = sizes.get(kind, (count, assets))
    size = rng.choice([0.002, 0.02, 0.3])
    shocks = rng.standard_t(5, (count, assets)) + rng.uniform(0, 1) * rng.normal(size=(count, 1))
    returns = np.exp(size * (shocks + rng.uniform(-0.1, 0.3)).clip(-4, 4))
    probabilities = rng.dirichlet(np.full(count, rng.choice([1.0, 100.0])))
    if rng.random() < 1 / 3:
        _harden(rng.choice(KINDS), rng, returns, probabilities)
    _harden(kind, rng, returns, probabilities)
    if 0 < returns[probabilities > 0].max() <= 0.25:  # would be refused as net returns
        returns[probabilities.argmax(), 0] = 0.9
    lam = rng.choice([10 ** rng.uniform(-6, 4), 10 ** rng.uniform(0, 2), 1e-6, 1.0, 1e4])
    limits = _with_shorts_or_groups(rng, _limits(rng, assets), assets)
    return Case(
        kind, returns, probabilities, float(lam), limits, *_holdings_and_costs(rng, assets, size)
    )


def _size_limits(limits, assets):
    """Rows and sides, for `rows @ abs(weights) <= sides`."""
    groups = [np.isin(np.arange(assets), members) for members, _ in limits.groups.values()]
    caps = np.broadcast_to(99 if limits.max_weight is None else limits.max_weight, assets)
    sides = [limits.max_leverage, *caps, *(cap for _, cap in limits.groups.values())]
    return np.vstack([np.ones(assets), np.eye(assets), *groups]), np.array(sides)


def _most_under_limits(gradient, fee, case):
    """The maximum over the allowed bets of a linear function, less fees and costs.

    The program's variables are the longs, the shorts, the sizes of the moves and the loan.
    """
    from scipy.optimize import linprog

    limits, count = case.limits, len(gradient)
    rows, sides = _size_limits(limits, count)
    one, eye, none = np.ones((1, count)), np.eye(count), np.zeros((count, 1))
    matrix = np.block(
        [
            [rows, rows, 0 * rows, 0 * rows[:, :1]],
            [eye, -eye, -eye, none],
            [-eye, eye, -eye, none],
            [one, -one, 0 * one, -np.ones((1, 1))],
            [one, -one, 0 * one, np.zeros((1, 1))],
        ]
    )
    net = 1 - limits.min_cash if limits.min_cash else limits.max_leverage
    gains = np.array([*gradient, *(-gradient - fee), *-case.cost, -fee], float)
    bounds = [(0, None)] * len(gains)
    bounds[count : 2 * count] = [(0, None if limits.allow_short else 0)] * count
    steepest = max(np.abs(gains).max(), 1e-9)
    scale = max(1e-4 * min(steepest, 1), 1e-9 * steepest)  # HiGHS's tolerances are absolute
    found = linprog(
        -gains / scale, matrix, [*sides, *case.held, *-case.held, 1, net], bounds=bounds
    )
    return -found.fun * scale if found.success else np.inf


def outside_limits(case, bet):
    limits, w = case.limits, bet.weights
    rows, sides = _size_limits(limits, len(w))
    overshoots = [*(rows @ np.abs(w) - sides), abs(w.sum() + bet.cash - 1)]
    overshoots += [] if limits.allow_short else [-w.min()]
    return max(*overshoots, limits.min_cash - bet.cash if limits.min_cash else 0) > 1e-12


def audit(case, bet):
    """The risk and the gap, recomputed from the weights alone in extended precision."""
    possible, lam, w = case.probabilities > 0, bet.lam, bet.weights
    returns, p = (
        each[possible].astype(np.longdouble) for each in (case.returns, case.probabilities)
    )
    p /= p.sum()
    fee = case.limits.borrow_spread * (max(-bet.cash, 0) - w[w < 0].sum())
    y = (returns - 1) @ w - fee
    x = np.where(y < -0.5, returns @ w + (bet.cash - fee), 1 + y)
    if x.min() <= 0:  # rounding the weights has lost an outcome that was left 1e-16
        return 1.0 if lam == 0 else np.inf, np.inf
    log_x = np.where(y < -0.5, np.log(x), np.log1p(np.maximum(y, -0.5)))
    strain = p @ np.expm1(-lam * log_x)
    slope = p / x * (1 + (bet.kappa * lam * np.exp(-lam * log_x) if bet.kappa else 0))
    most = _most_under_limits(slope @ (returns - 1), case.limits.borrow_spread * slope.sum(), case)
    here = slope @ y - case.cost @ np.abs(w - case.held)
    return float(1 + strain), float(most - here - bet.kappa * strain)


def best_by_cvxpy(case, lam, kappa):
    """Growth less costs, with the rarest outcomes only kept from ruin, which can only raise it.

    What CVXPY gains by passing the risk limit within its tolerance is charged at `kappa`.
    """
    import cvxpy as cp

    limits, p = case.limits, case.probabilities
    w, (rows, sides) = cp.Variable(len(case.held)), _size_limits(limits, len(case.held))
    borrowed = cp.pos(cp.sum(w) - 1) + cp.sum(cp.neg(w))
    x = 1 + (case.returns - 1) @ w - limits.borrow_spread * borrowed
    rules = [x[p > 0] >= 0, rows @ cp.abs(w) <= sides] + [w >= 0] * (not limits.allow_short)
    rules += [cp.sum(w) <= 1 - limits.min_cash] * (limits.min_cash > 0)
    p, logs = p[p > 1e-11], cp.log(x[p > 1e-11])
    if lam > 1 or (lam and case.cost.any()):
        rules += [p @ cp.exp(-lam * logs) <= 1 if lam > 1e-3 else p @ logs >= 0]
    problem = cp.Problem(cp.Maximize(p @ logs - case.cost @ cp.abs(w - case.held)), rules)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for solver in ("CLARABEL", "ECOS", "SCS"):
            with contextlib.suppress(cp.SolverError):
                best = problem.solve(solver=solver)
                return best - (kappa and kappa * max(p @ np.expm1(-lam * logs.value), 0))
    return np.inf


def faults(case):
    """What is wrong with the native answers to one case, and how many needed CVXPY's word."""
    found, referred = [], 0
    for name, solve, options in (
        ("Kelly", ra.solve_kelly, {}),
        ("RCK", ra.solve_rck, {"lam": case.lam}),
        ("QRCK", ra.solve_qrck, {"lam": case.lam}),
        ("Markowitz", ra.solve_markowitz, {"gamma": case.lam}),
    ):
        options |= {"limits": case.limits, "held": case.held, "cost": case.cost}
        try:
            bet = solve(case.returns, case.probabilities, **options)
        except ra.RckError as error:
            found.append(f"{name}: {error}")
            continue
        free = not (case.limits.allow_short or case.cost.any())
        if case.kind == "losers" and free and (bet.cash != 1 or bet.weights.any()):
            found.append(f"{name}: not exactly all cash")
        if outside_limits(case, bet):
            found.append(f"{name}: outside the limits")
        if name in ("Kelly", "RCK"):
            risk, gap = audit(case, bet)
            if not risk <= 1 + 1e-12:
                found.append(f"{name}: a risk of {risk!r}")
            # Rounding the weights moves the tangents: a little at a large λ, and without limit
            # when a loan takes wealth to within 1e-10 of ruin in an outcome of 1e-12.
            if not gap <= 1e-9 + 1e-12 * bet.lam:
                referred += 1
                if not best_by_cvxpy(case, bet.lam, bet.kappa) <= bet.growth - bet.cost + 1e-6:
                    found.append(f"{name}: a gap of {gap:.1e}, and CVXPY does better")
    return found, referred


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    started, failed, referred = time.perf_counter(), 0, 0
    for seed in range(args.seed, args.seed + args.count):
        case = make_case(seed)
        found, asked = faults(case)
        failed, referred = failed + bool(found), referred + asked
        for fault in found:
            print(f"seed {seed} ({case.kind}, lam {case.lam:.3g}) {fault}")
    print(f"{args.count} problems, each as Kelly, RCK, QRCK and Markowitz: {failed} with a fault")
    print(f"answers too near ruin for the recomputed gap, and held against CVXPY: {referred}")
    print(f"{time.perf_counter() - started:.0f} s")
    sys.exit(failed > 0)


if __name__ == "__main__":
    main()
