"""Holds the prices, the values and the currency in a file of positions against the closes."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from rck_alloc.data.holdings import asset_finder
from rck_alloc.data.moves import MOST_ORDINARY, factor_between, ordinary_factor
from rck_alloc.data.reader.numbers import one_currency
from rck_alloc.data.tables.positions import PositionsFile, StatedPrice
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError


def confirmed_assets(
    holdings: object, closes: pd.DataFrame, currency: str | None, *, is_later: bool = False
) -> set[Hashable]:
    """Return the assets whose last close the holdings confirm.

    Args:
        closes: Those up to the date of the holdings, in `currency` if that is known.
        is_later: The holdings are of a later date than the last of the closes.

    Raises:
        InputError: The holdings give another price or currency.
    """
    if not isinstance(holdings, PositionsFile):
        return set()
    if holdings.currency and currency and not one_currency([holdings.currency, currency]):
        raise InputError(
            f"No orders: the holdings are in {holdings.currency}, and the prices in {currency}. "
            "Give both in one currency."
        )
    confirmed = set()
    for asset, stated, series in _with_closes(holdings, closes):
        most = MOST_ORDINARY if is_later else ordinary_factor(series[:-1])
        if factor_between(stated.price, series[-1]) > most:
            raise InputError(
                f"No orders: the holdings put {asset} at {stated.price:,.6g} a share "
                f"({stated.source}), but its close of {show(closes.index[-1])} is "
                f"{series[-1]:,.6g}. Give the closes of real shares, and no index, in the currency "
                "and the unit of the holdings: not pence beside pounds. For a contract, give its "
                "multiplier in futures (--futures). If the holdings are of another day, "
                "give that day's, or only their shares and cash."
            )
        confirmed.add(asset)
    return confirmed


def _with_closes(
    holdings: PositionsFile, closes: pd.DataFrame
) -> Iterator[tuple[Hashable, StatedPrice, np.ndarray]]:
    """Yield each stated price with its asset's closes. A halted asset's may be anything."""
    find_asset = asset_finder(closes.columns)
    table = closes.to_numpy()
    for stated in holdings.prices:
        asset = find_asset(stated.asset)
        if asset is not None:
            series = table[:, closes.columns.get_loc(asset)]
            if series[-1] > 0:
                yield asset, stated, series
