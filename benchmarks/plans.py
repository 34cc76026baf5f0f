"""A plan of eight assets and ten years: its decisions against plain solves, and its workers."""

import tracemalloc
import warnings

import numpy as np

import rck_alloc as ra
from benchmarks.peers import timed

FUTURES = 10


def against_plain_solves(prices):
    """A decision's time is what further futures add to a plan, divided by their decisions."""
    values = prices.to_numpy()
    returns = np.ascontiguousarray(values[1:] / values[:-1])
    windows = [returns[end - 1260 : end] for end in range(1260, len(returns), 21)]
    rungs = len(ra.plan(prices, histories=1, workers=1).weights)

    def plan(histories):
        return timed(ra.plan, prices[-1300:], histories=histories, workers=1)[0]

    def solves():
        return timed(lambda: [ra.solve_rck(window) for window in windows])[0] / len(windows)

    # In turns, so that a slow spell of the machine hits both.
    rounds = [(solves(), plan(1 + FUTURES) - plan(1)) for _ in range(7)]
    solve, added = np.median(rounds, axis=0)
    decision = added / (FUTURES * rungs * 121)
    print(f"A decision takes {decision / solve:.1f} plain solves of {solve * 1e6:.0f} µs")


def workers(prices):
    one, two = (timed(ra.plan, prices, workers=count)[0] for count in (1, 2))
    print(f"The default plan: {one:.0f} s, and {two:.0f} s with two workers ({one / two:.2f}x)")


def memory(prices):
    peaks = []
    for histories in (10, 60):
        tracemalloc.start()
        ra.plan(prices, histories=histories, workers=1, years=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"Each further future adds {(peaks[1] - peaks[0]) / 50e3:.0f} kB to the peak of memory")


def main():
    warnings.simplefilter("ignore", ra.RckWarning)
    prices = ra.sample_prices().iloc[:, :8]
    against_plain_solves(prices)
    workers(prices)
    memory(prices)


if __name__ == "__main__":
    main()
