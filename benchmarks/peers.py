"""The other ways to do the same job. The tests use them as references too."""

import time
import warnings

import numpy as np
import pandas as pd

import rck_alloc as ra

LAM = np.log(0.1) / np.log(0.7)


def month_end_windows():
    """The sample's 384 windows of 252 gross returns that end on a month's last bar."""
    prices = ra.sample_prices()
    values, months = prices.to_numpy(), prices.index.month.to_numpy()
    returns = np.ascontiguousarray(values[1:] / values[:-1])
    return [returns[end - 252 : end] for end in np.flatnonzero(np.diff(months)) if end >= 252]


def random_returns(scenarios, assets, seed=0):
    """Daily gross returns with one common factor."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.018, (scenarios, assets))
    returns += rng.normal(3e-4, 0.01, (scenarios, 1))
    return np.exp(returns, out=returns)


def random_prices(bars, assets, seed=0):
    dates = pd.bdate_range("1800-01-01", periods=bars)
    return pd.DataFrame(random_returns(bars, assets, seed).cumprod(axis=0), dates).rename(
        columns=str
    )


def paper_cvxpy(returns, probabilities=None, lam=LAM, solver="ECOS"):
    """The problem as the paper states it for CVXPY. The risky weights, or None on failure."""
    import cvxpy as cp

    count, assets = returns.shape
    p = np.full(count, 1 / count) if probabilities is None else probabilities
    bet = cp.Variable(assets + 1)
    log_x = cp.log(np.column_stack([returns, np.ones(count)]) @ bet)
    constraints = [cp.sum(bet) == 1, bet >= 0, cp.log_sum_exp(np.log(p) - lam * log_x) <= 0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Maximize(p @ log_x), constraints).solve(solver=solver)
    except cp.SolverError:
        return None
    return None if bet.value is None else bet.value[:-1]


def slsqp(returns, lam=LAM):
    """SciPy's SLSQP with exact gradients, on terms scaled to be near 1."""
    from scipy.optimize import minimize

    excess, scale = returns - 1, 252 / len(returns)

    def loss(w):
        x = 1 + excess @ w
        return -scale * np.log(x).sum(), -scale * (1 / x) @ excess

    constraints = {
        "type": "ineq",
        "fun": lambda w: [1 - w.sum(), scale * (1 - (1 + excess @ w) ** -lam).sum() / lam],
        "jac": lambda w: [-np.ones(len(w)), scale * (1 + excess @ w) ** -(lam + 1) @ excess],
    }
    start = np.full(returns.shape[1], 0.5 / returns.shape[1])
    found = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=constraints,
        options={"ftol": 1e-9, "maxiter": 500},
    )
    return found.x if found.success else None


def in_bt(prices, *algos):
    """A finished bt backtest of these algos and a rebalance, with fractional shares."""
    import bt

    strategy = bt.Strategy("peer", [*algos, bt.algos.Rebalance()])
    backtest = bt.Backtest(strategy, prices, integer_positions=False, progress_bar=False)
    backtest.run()
    return backtest


def timed(function, *arguments, **options):
    """Seconds taken, and the answer."""
    started = time.perf_counter()
    answer = function(*arguments, **options)
    return time.perf_counter() - started, answer


def median_time(function, *arguments, repeats=5, **options):
    return np.median([timed(function, *arguments, **options)[0] for _ in range(repeats)])


def slsqp_with_costs(returns, groups, held, cost, lam=LAM):
    """The same, with a purchase and a sale for each asset, and `groups` as (members, cap)."""
    from scipy.optimize import minimize

    count = returns.shape[1]
    excess, scale, signs = returns - 1, 252 / len(returns), np.repeat([1.0, -1.0], count)
    rows = np.array([np.ones(count), *(np.isin(np.arange(count), each) for each, _ in groups)])
    sides = np.array([1, *(cap for _, cap in groups)])

    def weights(trades):
        return held + trades[:count] - trades[count:]

    def loss(trades):
        x = 1 + excess @ weights(trades)
        slope = np.tile(-scale * (1 / x) @ excess, 2) * signs
        return 252 * cost * trades.sum() - scale * np.log(x).sum(), slope + 252 * cost

    def room(trades):
        x = 1 + excess @ weights(trades)
        return [*(sides - rows @ weights(trades)), scale * (1 - x**-lam).sum() / lam]

    def room_slopes(trades):
        x = 1 + excess @ weights(trades)
        return np.tile(np.vstack([-rows, scale * x ** -(lam + 1) @ excess]), 2) * signs

    found = minimize(
        loss,
        np.zeros(2 * count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count + [(0, each) for each in held],
        constraints={"type": "ineq", "fun": room, "jac": room_slopes},
        options={"ftol": 1e-9, "maxiter": 500},
    )
    return weights(found.x) if found.success else None
