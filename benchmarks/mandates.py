"""`max_assets`: its growth beside enumeration, and its time beside a plain solve and skfolio."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np

import rck_alloc as ra
from benchmarks.peers import median_time, month_end_windows, random_returns, timed

MOST_SECONDS = 120  # for SCIP


def three_of_ten():
    rng = np.random.default_rng(0)
    shares = []
    for window, lam in product(month_end_windows(), (6.46, 30)):
        returns = window[:, rng.choice(20, 10, replace=False)]
        if np.count_nonzero(ra.solve_rck(returns, lam=lam).values) > 3:
            choices = combinations(range(10), 3)
            best = max(ra.solve_rck(returns[:, each], lam=lam).growth for each in choices)
            found = ra.solve_rck(returns, lam=lam, limits=ra.Limits(max_assets=3)).growth
            shares.append(found / best)
    print(
        f"3 of 10, on the {len(shares)} problems where the limit binds: {np.mean(shares):.3%} of "
        f"the best growth on average, and {min(shares):.2%} at worst"
    )


def ten_of_500():
    for label, options in {"": {}, ", each of at least 5%": {"min_weight": 0.05}}.items():
        ratios = []
        for seed in range(5):
            returns = random_returns(1260, 500, seed)
            limits = ra.Limits(max_assets=10, **options)
            ours = median_time(ra.solve_rck, returns, lam=30, limits=limits)
            ratios.append(ours / median_time(ra.solve_rck, returns, lam=30))
        print(f"10 of 500{label}: {min(ratios):.0f} to {max(ratios):.0f} plain solves")


def against_skfolio():
    """skfolio has no RCK, so both solve Markowitz's problem."""
    if "SCIP" not in cp.installed_solvers():
        print("To time skfolio's cardinality too, install pyscipopt.")
        return
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    gamma = 15
    returns = random_returns(1260, 500)
    model = MeanRisk(
        ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=gamma / 2,
        cardinality=10,
        budget=None,
        min_budget=0,
        max_budget=1,
        solver="SCIP",
        solver_params={"scip_params": {"limits/time": MOST_SECONDS}},
    )
    theirs = timed(model.fit, returns - 1)[0]
    options = {"gamma": gamma, "limits": ra.Limits(max_assets=10)}
    ours = median_time(ra.solve_markowitz, returns, **options)

    def utility(weights):
        net = (returns - 1) @ weights
        return net.mean() - gamma / 2 * net.var()

    share = utility(ra.solve_markowitz(returns, **options).values) / utility(model.weights_)
    print(
        f"Markowitz, 10 of 500: {ours * 1e3:.0f} ms, and skfolio with SCIP {theirs:.0f} s "
        f"({theirs / ours:,.0f}x). Our objective is {share:.2%} of theirs."
    )


if __name__ == "__main__":
    three_of_ten()
    ten_of_500()
    against_skfolio()
