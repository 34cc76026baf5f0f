"""How often the last check stops an order on clean prices, on the nine markets of the study.

python backtests/last_check_study.py FOLDER    (docs/study.md lists the files that it must hold)

On each market, `allocate` is asked on the days of its largest moves, and an account with holdings
is updated daily through the weeks around the very largest.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from study import markets

import rck_alloc as ra

WILDEST_DAYS = 40
DAYS_AROUND = 30
OPTIONS = {"window": 60, "lot_size": 0.001}


def as_closes(prices):
    """Return the prices as a user's own. Those that were built from returns give no orders."""
    return pd.DataFrame(
        prices.to_numpy() * 37.3 * (1 + np.arange(prices.shape[1]) / 7), *prices.axes
    )


def stopped_rebalances(prices, rows):
    for row in rows:
        try:
            ra.allocate(prices[: row + 1], "equal-weight", cash=1e6, **OPTIONS)
        except ra.InputError as error:
            yield str(error)


def stopped_updates(prices, rows):
    with tempfile.TemporaryDirectory() as folder:
        options = OPTIONS | {"rebalance": "daily", "guard": True, "cash": 1e6}
        account = ra.open_account(folder, prices[: rows[0]], "equal-weight", **options)
        today = account.today
        shares = pd.Series(0.0, prices.columns)
        cash = 1e6
        for row in rows:
            orders = today.orders.shares.reindex(prices.columns, fill_value=0)
            shares += orders
            cash -= orders @ prices[: row + 1].ffill().iloc[-1]
            today = account.update(prices[: row + 1], {**shares.clip(lower=0), "cash": cash})
            yield from (notice for notice in today.notices if notice.startswith("No orders"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", ra.RckWarning)
    for name, (prices, _) in markets(parser.parse_args().folder).items():
        prices = as_closes(prices)
        moves = np.log(prices.ffill()).diff().abs().max(axis=1).to_numpy()
        first = OPTIONS["window"] + DAYS_AROUND + 1
        wildest = first + np.argsort(-moves[first:])[:WILDEST_DAYS]
        around = range(wildest[0] - DAYS_AROUND, min(wildest[0] + DAYS_AROUND, len(prices)))
        stopped = [*stopped_rebalances(prices, wildest), *stopped_updates(prices, around)]
        asked = len(wildest) + len(around)
        largest = np.exp(moves[wildest[0]])
        print(f"{name}: {len(stopped)} of {asked} stopped. Largest move: {largest:.2f}-fold.")
        for message in stopped:
            print(f"  {message}")


if __name__ == "__main__":
    main()
