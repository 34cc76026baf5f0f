"""What an old account costs: its daily update against a young one's, and a correction at its start
against its backtest. Each account is updated every day, with the holdings of a broker."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rck_alloc as ra
from benchmarks.peers import timed

ROUNDS = 15
DEPOSIT = 5_000  # It comes on the second day, and is recorded only as the correction.
BARS = {"one month": 21, "ten years": 2520}


def follow(folder, prices, bars, allocator, every):
    """Keep an account up to the last bar but one. Return the holdings at the last.

    The broker makes each order at the next close. Holdings are given at every so many bars.
    """
    first = len(prices) - bars - 1
    account = ra.open_account(folder, prices[:first], allocator, cash=1e6)
    today, shares, cash = account.today, pd.Series(0.0, prices.columns), 1e6
    for stop in range(first + 1, len(prices) + 1):
        orders = today.orders.shares.reindex(prices.columns, fill_value=0)
        values = orders * prices.iloc[stop - 1]
        shares, cash = shares + orders, cash - values.sum() - 5e-4 * values.abs().sum()
        cash += DEPOSIT * (stop == first + 2)
        holdings = {**shares, "cash": cash} if every and (len(prices) - stop) % every == 0 else None
        if stop < len(prices):
            today = account.update(prices[stop - 5 : stop], holdings)
    return holdings


def on_a_copy(folder, call):
    """Return the seconds that a call takes on a copy of the account."""
    copy = shutil.copytree(folder, folder.with_name("copy"))
    seconds = timed(call, ra.Account(copy))[0]
    shutil.rmtree(copy)
    return seconds


def measure(root, prices, allocator, every):
    folders = {age: root / age for age in BARS}
    holdings = {age: follow(folders[age], prices, BARS[age], allocator, every) for age in BARS}
    old, start = folders["ten years"], prices.index[-BARS["ten years"] - 2]
    second = prices.index[-BARS["ten years"]]
    corrected = prices[:-1].copy()
    corrected.loc[second] *= 1.001
    cases = {
        age: lambda age=age: on_a_copy(folders[age], lambda a: a.update(prices, holdings[age]))
        for age in BARS
    }
    cases["backtest"] = lambda: timed(lambda: ra.backtest(prices, allocator, start=start).bars)[0]
    cases["flow"] = lambda: on_a_copy(old, lambda a: a.record_flow(DEPOSIT, second))
    cases["close"] = lambda: on_a_copy(old, lambda a: a.update(corrected))
    rounds = [{name: case() for name, case in cases.items()} for _ in range(ROUNDS)]
    return {name: np.median([each[name] for each in rounds]) for name in cases}


def main():
    warnings.simplefilter("ignore", ra.RckWarning)
    prices = ra.sample_prices()["2007":]
    for allocator, every, label in (
        ("guarded-rck", 0, "on paper"),
        ("guarded-rck", 1, "daily holdings"),
        ("adaptive-rck", 1, "daily holdings"),
    ):
        with tempfile.TemporaryDirectory() as root:
            took = measure(Path(root), prices, allocator, every)
            size = Path(root, "ten years", "journal.sqlite").stat().st_size
        print(
            f"{allocator}, {label}: a daily update takes {took['one month'] * 1e3:.0f} ms at one "
            f"month and {took['ten years'] / took['one month']:.2f}x that at ten years. The "
            f"backtest takes {took['backtest'] * 1e3:.0f} ms; a flow at the start "
            f"{took['flow'] / took['backtest']:.2f}x that, and a corrected close "
            f"{took['close'] / took['backtest']:.2f}x. The journal has {size / 1e6:.0f} MB."
        )


if __name__ == "__main__":
    main()
