"""Reading a large file of prices against pandas.read_csv, and how reading flows scales."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rck_alloc as ra
from benchmarks.peers import median_time, random_prices


def read_large_prices():
    prices = random_prices(10_000, 5000).clip(lower=0.01).round(4)
    late = np.arange(10_000)[:, None] < np.random.default_rng(0).integers(-5000, 5000, 5000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        prices.mask(late).add_prefix("S").to_csv(path, index_label="Date")
        theirs = median_time(pd.read_csv, path, repeats=3)
        ours = median_time(ra.read_prices, path, repeats=3)
        size = path.stat().st_size / 1e6
    print(
        f"{size:.0f} MB: read_csv {theirs:.1f} s, read_prices {ours:.1f} s ({ours / theirs:.2f}x)"
    )


def time_to_read_flows(rows):
    """Return the seconds to read a statement with so many rows, in no order, over 30 years."""
    rng = np.random.default_rng(0)
    days = pd.Timestamp("1990") + pd.to_timedelta(rng.integers(11_000, size=rows), "D")
    amounts = rng.normal(0, 1000, rows).round(2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flows.csv"
        pd.DataFrame({"date": days, "amount": amounts, "note": "transfer"}).to_csv(
            path, index=False
        )
        return median_time(lambda: ra.Settings(capital=1, flows=path), repeats=3)


def main():
    read_large_prices()
    small, large = time_to_read_flows(100_000), time_to_read_flows(1_000_000)
    print(f"Flows: 100,000 rows {small:.2f} s, 1,000,000 rows {large:.2f} s ({large / small:.1f}x)")


if __name__ == "__main__":
    main()
