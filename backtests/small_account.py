"""What commissions do to a small adaptive-rck account on nine ETFs, and what helps.

python backtests/small_account.py FOLDER    (it must hold two of the files in docs/study.md)
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import rck_alloc as ra

FEES = {"commission": 5}
FEWER_ORDERS = FEES | {"min_order": 300, "flows_to": "underweight"}
COLUMNS = ["orders_per_year", "costs", "growth", "money_weighted_return", "final_balance"]


def show(title, rows):
    print(f"\n## {title}\n\n{pd.DataFrame(rows).T.astype(float).round(4).to_string()}")


def five_year_accounts(prices, **options):
    """The mean figures of accounts that open at the start of each year."""
    years = range(prices.index[0].year + 2, prices.index[-1].year - 3)
    runs = (ra.backtest(prices, start=year, end=year + 4, **options) for year in years)
    return pd.DataFrame([run.summary()[COLUMNS[:3]] for run in runs]).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", ra.RckWarning)
    prices = ra.read_prices(folder / "etf_total_return.csv")[:"2022"].dropna()
    bills = ra.read_cash_rate(folder / "us_tbills_percent.csv", "per-bar-percent")
    shared = {"allocator": "adaptive-rck", "cash_rate": bills}

    saver = shared | {"capital": 5000, "flows": {"monthly": 100}}
    cases = {"none": {}, "commission": FEES, "all three": FEWER_ORDERS}
    runs = {name: ra.backtest(prices, **saver, **options) for name, options in cases.items()}
    dates = runs["none"].wealth.index
    title = f"5,000 and 100 a month, {dates[0].date()} to {dates[-1].date()}"
    show(title, {name: run.summary()[COLUMNS] for name, run in runs.items()})

    three = prices[["SPY", "TLT", "GLD"]]
    variants = {
        "nine ETFs, monthly": (prices, "monthly"),
        "nine ETFs, quarterly": (prices, "quarterly"),
        "three ETFs, monthly": (three, "monthly"),
    }
    for name, (own, rebalance) in variants.items():
        options = shared | FEWER_ORDERS | {"rebalance": rebalance}
        sizes = (2000, 5000, 10_000, 20_000, 50_000)
        show(name, {size: five_year_accounts(own, capital=size, **options) for size in sizes})


if __name__ == "__main__":
    main()
