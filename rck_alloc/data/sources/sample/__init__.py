"""Real prices and invented bets, for examples. README.md in this folder has their sources."""

from importlib.resources import files

import pandas as pd

from rck_alloc.data.anomalies import find_anomalies
from rck_alloc.data.market_data import Origin
from rck_alloc.data.prices import digest_of

SAMPLE_MARK = "rck_alloc.sample_bets"  # in the `attrs` of the invented log


def sample_prices() -> pd.DataFrame:
    """Return daily adjusted closes of 20 US stocks, from 1990 to 2022.

    They come from the skfolio package and need no network. All 20 stocks survived to 2022, which
    flatters every strategy, so use them for examples only.

    Returns:
        A new DataFrame of prices in US dollars, 8,313 dates by 20 tickers, with no missing value.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices()
        >>> prices.shape
        (8313, 20)
        >>> prices.loc["2022-12-28", ["AAPL", "KO"]].round(2).to_dict()
        {'AAPL': 125.67, 'KO': 62.61}
    """
    with (files(__name__) / "prices.csv.gz").open("rb") as file:
        prices = pd.read_csv(file, compression="gzip", index_col=0, parse_dates=True)
    prices.index = prices.index.as_unit("us")
    # Its one jump, of RRC as a penny stock in 1990, is known. It stays in a run's events.
    warned = digest_of([event.detail for event in find_anomalies(prices)])
    source = "the sample (survivors only, which flatters every strategy)"
    return Origin(source, warned=warned).put_on(prices)


def sample_bets() -> pd.DataFrame:
    """Return an invented log of 1,560 matches over three years, for `backtest_bets`.

    The bettor has a real edge, and overrates it.

    Returns:
        A new DataFrame with a row for each side of each match, and the columns `date`, `event`,
            `outcome`, `odds`, `probability` and `won`.

    Examples:
        >>> import rck_alloc as ra
        >>> ra.sample_bets().shape
        (3120, 6)
    """
    with (files(__name__) / "bets.csv.gz").open("rb") as file:
        log = pd.read_csv(file, compression="gzip", parse_dates=["date"])
    log.attrs[SAMPLE_MARK] = True
    return log
