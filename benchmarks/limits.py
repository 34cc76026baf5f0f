"""Shorts, groups and costs: against a plain solve, CVXPY and SLSQP."""

import numpy as np

import rck_alloc as ra
from benchmarks.peers import median_time, random_returns, slsqp_with_costs, timed

COST = 5e-4 / 21  # five basis points, over a month of daily bars


def on_the_sample():
    prices = ra.sample_prices().to_numpy()
    windows = [
        prices[end - 1260 : end] / prices[end - 1261 : end - 1] for end in range(1300, 8300, 700)
    ]
    sectors = {str(n): (list(range(4 * n, min(4 * n + 6, 20))), 0.25) for n in range(5)}
    cases = {
        "plain": {},
        "shorts": {"limits": ra.Limits(allow_short=True, max_leverage=1.6)},
        "groups": {"limits": ra.Limits(groups=sectors)},
        "costs": {"held": np.full(20, 0.04), "cost": COST},
    }
    # The cases take turns, so that a change in the machine's speed falls on all alike.
    times = [
        [median_time(ra.solve_rck, w, repeats=5, **options) for options in cases.values()]
        for w in windows * 20
    ]
    medians = np.median(times, axis=0)
    for (name, options), ours in zip(cases.items(), medians, strict=True):
        theirs = np.median([timed(ra.solve_rck, w, method="cvxpy", **options)[0] for w in windows])
        print(
            f"1,260 by 20, {name}: {ours * 1e3:.2f} ms, {ours / medians[0]:.1f} plain solves; "
            f"CVXPY {theirs:.2f} s ({theirs / ours:.0f}x)"
        )


def on_500_assets():
    returns, groups = (
        random_returns(1260, 500),
        [(list(range(n, 500, 11)), 0.12) for n in range(11)],
    )
    limits = ra.Limits(groups={str(n): group for n, group in enumerate(groups)})
    earlier = ra.solve_rck(random_returns(1260, 500, seed=1), limits=limits).weights
    for name, held in (("another optimum", earlier), ("all 500", np.full(500, 1 / 500))):
        options = {"limits": limits, "held": held, "cost": COST}
        ours, bet = median_time(ra.solve_rck, returns, **options), ra.solve_rck(returns, **options)
        theirs, weights = timed(slsqp_with_costs, returns, groups, held, COST)
        apart = (
            "no answer" if weights is None else f"{np.abs(weights - bet.weights).max():.0e} apart"
        )
        print(
            f"500 assets, 11 groups, costs, holding {name}: {ours * 1e3:.1f} ms, "
            f"SLSQP {theirs:.1f} s ({theirs / ours:.0f}x); {apart}"
        )


if __name__ == "__main__":
    on_the_sample()
    on_500_assets()
