"""steady-rck beside a 60/40 mix of SPY and IEF, before and after a tax of 20%.

python backtests/tax_study.py FOLDER    (docs/study.md lists the files that it must hold)
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from study import markets

import rck_alloc as ra

MIX = {"weights": {"SPY": 0.6, "IEF": 0.4}}
STRATEGIES = {
    "steady-rck": "steady-rck",
    "60/40, rebalanced": {"allocator": "fixed-mix", **MIX},
    "60/40, left alone": {"allocator": "buy-and-hold", **MIX},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", ra.RckWarning)
    prices, rate = markets(parser.parse_args().folder)["SPY, IEF"]
    untaxed, taxed = (
        ra.compare(prices, STRATEGIES, cash_rate=rate, capital=100_000, tax_rate=tax).summary()
        for tax in (None, 0.2)
    )
    print(f"{untaxed.start.iloc[0].date()} to {untaxed.end.iloc[0].date()}")
    keys = ["growth", "final_balance", "max_drawdown", "turnover"]
    more = ["tax_paid", "balance_after_tax", "return_after_tax"]
    tables = {"no tax": untaxed[keys], "20%": taxed[[*keys, *more]]}
    print(pd.concat(tables, axis=1).astype(float).round(4).T.to_string())


if __name__ == "__main__":
    main()
