"""Whole backtests against bt and CVXPY, their scaling, and the gain from a second worker."""

import warnings

import numpy as np
import pandas as pd

import rck_alloc as ra
from benchmarks.memory import peak_memory
from benchmarks.peers import (
    in_bt,
    median_time,
    month_end_windows,
    paper_cvxpy,
    random_prices,
    timed,
)


def scaling():
    large = random_prices(5040, 500)
    peak = peak_memory(lambda: ra.backtest(large, "guarded-rck").summary())[1]
    print(f"500 assets over 20 years, guarded-rck: the process peaks at {peak / 1e6:.0f} MB")
    few, many = (
        median_time(ra.backtest, p, "guarded-rck", repeats=3) for p in (large.iloc[:, :50], large)
    )
    print(f"50 and 500 assets: {few:.2f} s, {many:.2f} s ({many / few:.1f}x)")
    long = random_prices(50_400, 20)
    few, many = (median_time(ra.backtest, p, "guarded-rck", repeats=3) for p in (long[:5040], long))
    print(f"5,040 and 50,400 bars: {few:.2f} s, {many:.2f} s ({many / few:.1f}x)")


def against_peers(prices):
    import bt

    theirs = timed(
        in_bt, prices, bt.algos.RunDaily(), bt.algos.SelectAll(), bt.algos.WeighEqually()
    )[0]
    print(f"bt, equal weight, daily: {theirs:.2f} s")
    for name, options in (("equal-weight", {"window": 1}), ("rck", {}), ("guarded-rck", {})):
        ours = median_time(ra.backtest, prices, name, rebalance="daily", **options)
        print(f"ours, {name}, daily: {ours:.3f} s ({theirs / ours:.1f}x as fast)")
    solve = np.median([timed(paper_cvxpy, window)[0] for window in month_end_windows()[::6]])
    ours = median_time(ra.backtest, prices, "guarded-rck")
    print(f"one guarded-rck history: {ours:.3f} s, or {ours / solve:.1f} CVXPY solves with ECOS")


def against_plain_solves(prices):
    """Whole monthly backtests, beside `solve_rck` alone on their windows of 1,260 bars."""
    values = prices.to_numpy()
    returns = np.ascontiguousarray(values[1:] / values[:-1])
    for name in ("steady-rck", "adaptive-rck", "guarded-rck"):
        ends = prices.index.get_indexer(ra.backtest(prices, name).targets.index)
        windows = [returns[end - 1260 : end] for end in ends if end >= 1260]

        def solves(windows=windows):
            return [ra.solve_rck(window) for window in windows]

        def backtest(name=name):
            return ra.backtest(prices, name).wealth

        # In turns, so that a slow spell of the machine hits both.
        times = np.array([(timed(solves)[0], timed(backtest)[0]) for _ in range(15)])
        solve, decision = np.median(times, axis=0) / [len(windows), len(ends)]
        print(
            f"{name}, monthly: {decision * len(ends):.3f} s, or {decision / solve:.1f} plain "
            f"solves of {solve * 1e6:.0f} µs for each decision"
        )


def steady_against_adaptive(prices):
    """The two make the same number of decisions. Late listings make steady-rck fill histories."""
    ragged = prices.copy()
    for k in range(1, 10):
        ragged.iloc[: 700 * k, k] = np.nan
    for label, market in (("the sample", prices), ("with nine late listings", ragged)):

        def backtest(name, market=market):
            return ra.backtest(market, name).wealth

        names = "steady-rck", "adaptive-rck"
        times = np.array([[timed(backtest, name)[0] for name in names] for _ in range(15)])
        steady, adaptive = np.median(times, axis=0)
        print(f"a decision of steady-rck, {label}: {steady / adaptive:.2f} of adaptive-rck's")


def against_vectorbt(prices):
    import vectorbt

    table = pd.DataFrame(
        np.random.default_rng(0).dirichlet(np.ones(20), len(prices)), prices.index, prices.columns
    )

    def theirs():
        options = {"group_by": True, "cash_sharing": True, "call_seq": "auto"}
        return vectorbt.Portfolio.from_orders(prices, table, "targetpercent", **options).value()

    def ours():
        return ra.backtest(prices, table, lag=0, cost_bps=0).wealth

    apart = abs(theirs().iloc[-1] / 100 / ours().iloc[-1] - 1)
    peer, own = (median_time(run, repeats=15) for run in (theirs, ours))
    print(
        f"a daily table: {own:.3f} s, vectorbt {peer:.3f} s ({peer / own:.1f}x); {apart:.0e} apart"
    )


def workers(prices):
    options = {"strategies": "guarded-rck", "histories": 400}
    one, two = (timed(ra.stress, prices, workers=count, **options)[0] for count in (1, 2))
    print(
        f"400 histories: {one:.1f} s, and {two:.1f} s with two workers, start-up included", end=" "
    )
    print(f"({one / two:.2f}x)")


def main():
    warnings.simplefilter("ignore", ra.RckWarning)
    scaling()
    against_peers(ra.sample_prices())
    against_plain_solves(ra.sample_prices())
    steady_against_adaptive(ra.sample_prices())
    against_vectorbt(ra.sample_prices())
    workers(ra.sample_prices())


if __name__ == "__main__":
    main()
