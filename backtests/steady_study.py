"""steady-rck beside adaptive-rck on the nine markets: as it is, levered, short, and seldom watched.

python backtests/steady_study.py FOLDER    (docs/study.md lists the files that it must hold)
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from study import markets, measure

import rck_alloc as ra

LEVERED = {"max_leverage": 3, "borrow_spread": 0.005}
CASES = {
    "adaptive-rck": ("adaptive-rck", {}),
    "steady-rck": ("steady-rck", {}),
    "levered": ("steady-rck", {"limits": ra.Limits(**LEVERED)}),
    "levered and short": ("steady-rck", {"limits": ra.Limits(**LEVERED, allow_short=True)}),
    "weekly": ("steady-rck", {"watch": "weekly"}),
    "monthly": ("steady-rck", {"watch": "monthly"}),
}


def figures(result):
    """An exit is a bar on which over 5% of wealth was invested, and the next on which none is."""
    exposure = result.weights.abs().sum(axis=1).to_numpy()
    years = (result.wealth.index[-1] - result.wealth.index[0]).days / 365.25
    value = result.traded.abs().sum(axis=1) / result.wealth
    exits = np.count_nonzero((exposure[:-1] > 0.05) & (exposure[1:] == 0))
    return measure(result) | {"turnover": value.sum() / years, "exits": exits, "years": years}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", ra.RckWarning)
    rows = [
        {"case": case, "market": market}
        | figures(ra.backtest(prices, allocator, cash_rate=rate, **options))
        for market, (prices, rate) in markets(parser.parse_args().folder).items()
        for case, (allocator, options) in CASES.items()
    ]
    table = pd.DataFrame(rows)
    for name in ("growth", "worst"):
        print(
            table.pivot_table(name, "market", "case", sort=False).round(3).to_string(), end="\n\n"
        )
    sums = {"beyond": "sum", "exits": "sum", "years": "sum"}
    how = {"growth": "mean", "worst": "max", "lowest": "min", "drawdown": "max", "turnover": "mean"}
    totals = table.groupby("case", sort=False).agg(how | sums)
    for name in ("growth", "turnover"):
        totals[f"{name} ratio"] = totals[name] / totals[name].iloc[0]
    print(totals.round(4).to_string())


if __name__ == "__main__":
    main()
