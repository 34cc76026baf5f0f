"""Real prices for examples. See README.md in this folder for their source and licence."""

from importlib.resources import files

import pandas as pd

from rck_alloc.data.anomalies import find_anomalies
from rck_alloc.data.prices import SOURCE, WARNED, digest_of


def sample_prices() -> pd.DataFrame:
    """Daily adjusted closes of 20 US stocks, 1990 to 2022, from the skfolio package.

    All 20 survived to 2022, which flatters every strategy. Use them for examples only.

    >>> sample_prices().shape
    (8313, 20)
    """
    with (files(__name__) / "prices.csv.gz").open("rb") as file:
        prices = pd.read_csv(file, compression="gzip", index_col=0, parse_dates=True)
    prices.index = prices.index.as_unit("us")
    prices.attrs[SOURCE] = "the sample (survivors only, which flatters every strategy)"
    # Its one jump, of RRC as a penny stock in 1990, is known. It stays in a run's events.
    prices.attrs[WARNED] = digest_of([event.detail for event in find_anomalies(prices)])
    return prices
