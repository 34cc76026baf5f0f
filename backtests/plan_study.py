"""Plans made from the past alone, every five years on nine markets, against what followed.

python backtests/plan_study.py FOLDER    (docs/study.md lists the files that it must hold)
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from study import markets

import rck_alloc as ra
from rck_alloc.risk.monte_carlo import share_estimate

YEARS = 5
FIRST_AGE = 3  # years of history at a market's first plan: the least that a plan accepts
METHODS = {"plan": {}, "as stress": {"block": 21, "estimation_error": False}}


def plan_dates(prices, first_age):
    """Month ends five years apart, each with five years to follow."""
    month_ends = prices.index.to_series().resample("ME").last().dropna()
    dates = month_ends.iloc[12 * first_age :: 12 * YEARS]
    return [date for date in dates if date + pd.DateOffset(years=YEARS) <= prices.index[-1]]


def cases(found, alphas, first_age, **options):
    """A row for each market, date and α: the plan's figures, and the real ones."""
    for name, (prices, rate) in found.items():
        for number, date in enumerate(plan_dates(prices, first_age)):
            shared = {"allocator": "adaptive-rck", "cash_rate": rate}
            plan = ra.plan(
                prices[:date], years=YEARS, alphas=alphas, seed=number, **shared, **options
            )
            end = date + pd.DateOffset(years=YEARS)
            for alpha, row in plan.summary().iterrows():
                real = ra.backtest(prices, alpha=alpha, start=date, end=end, **shared).wealth
                years = (real.index[-1] - real.index[0]).days / 365.25
                yield {
                    "market": name,
                    "date": date,
                    "alpha": alpha,
                    "growth": real.iloc[-1] ** (1 / years) - 1,
                    "fall": (1 - real / real.cummax()).max(),
                    **row[["growth_p10", "growth_p90", "max_drawdown_p90"]],
                }


def share(happened):
    found = share_estimate(int(happened.sum()), len(happened))
    return "{:.0%} ({:.0%} to {:.0%})".format(*found)


def verdict(table):
    """The ratio's interval is from a bootstrap of the plans."""
    picks = np.random.default_rng(0).integers(len(table), size=(10_000, len(table)))
    figures, falls = table.max_drawdown_p90.to_numpy(), table.fall.to_numpy()
    low, high = np.quantile(figures[picks].mean(axis=1) / falls[picks].mean(axis=1), [0.025, 0.975])
    return {
        "plans": len(table),
        "fall passed": share(table.fall > table.max_drawdown_p90),
        "growth in band": share(table.growth.between(table.growth_p10, table.growth_p90)),
        "below it": f"{(table.growth < table.growth_p10).mean():.0%}",
        "figure / real fall": f"{figures.mean() / falls.mean():.2f} ({low:.2f} to {high:.2f})",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--histories", type=int, default=200)
    parser.add_argument("--alphas", type=float, nargs="+", default=[0.9, 0.8, 0.7])
    parser.add_argument("--first-age", type=int, default=FIRST_AGE)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", ra.RckWarning)
    found = markets(asked.folder)
    for name, method in METHODS.items():
        rows = cases(found, asked.alphas, asked.first_age, histories=asked.histories, **method)
        by_alpha = {alpha: verdict(own) for alpha, own in pd.DataFrame(rows).groupby("alpha")}
        print(f"\n## {name}\n\n{pd.DataFrame(by_alpha).T.to_string()}", flush=True)


if __name__ == "__main__":
    main()
