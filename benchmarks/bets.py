"""A log of bets against daily backtests of rck, how its time grows, and a large card.

python -m benchmarks.bets [LOG]
"""

import sys
import warnings

import rck_alloc as ra
from backtests.bets_study import season
from benchmarks.peers import median_time


def main(path=None):
    warnings.simplefilter("ignore")
    prices = ra.sample_prices()
    daily = median_time(lambda: ra.backtest(prices, "rck", rebalance="daily"), repeats=3)
    print(f"A daily backtest of rck on the sample: {daily:.2f} s")
    for log in [path] if path else []:
        seconds = median_time(ra.backtest_bets, log, repeats=3)
        print(f"{log}: {seconds:.2f} s ({seconds / daily:.1f} daily backtests)")

    small, large = (season(0, 0.03, 0.05, 0.02, days, 25) for days in (170, 1360))
    short, long = (median_time(ra.backtest_bets, log, repeats=3) for log in (small, large))
    print(
        f"4,250 events {short:.2f} s, 34,000 events {long:.2f} s ({long / short:.1f}x for 8x, and "
        f"{long / daily:.1f} daily backtests)"
    )
    card = season(0, 0, 0.02, 0, 1, 200).drop(columns=["date", "won"])
    seconds = median_time(lambda: ra.size_bets(card, capital=1, trust=0.25), repeats=3)
    print(f"A card of 200 events: {1000 * seconds:.0f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
