"""Joins the latest prices to those that an account knows already.

Each dividend or split scales all of an adjusted history, so levels from two downloads cannot be
compared until that factor is known.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.errors import InputError

REVISED = 1e-3  # A smaller change in a past return is rounding.


class Spliced(NamedTuple):
    prices: pd.DataFrame  # at the latest level, with new assets last
    factors: Floats  # by known asset: what turns its known prices into that level
    notices: list[str]


def splice(known: pd.DataFrame, latest: pd.DataFrame) -> Spliced:
    """Return one history on the known dates and the new ones. The latest price counts."""
    labels = {str(asset): asset for asset in known.columns}
    latest = latest.rename(columns=lambda asset: labels.get(str(asset), asset))
    _check_fit(known, latest)
    new_assets = latest.columns.difference(known.columns, sort=False)
    is_within = (latest.index >= known.index[0]) & (latest.index <= known.index[-1])
    dates = known.index.union(latest.index[~is_within]).rename(known.index.name)
    prices = latest.reindex(index=dates, columns=known.columns.append(new_assets))

    ratios = prices.loc[known.index, known.columns] / known
    ratios = ratios.where((ratios > 0) & (ratios < np.inf))
    rescaled = known * ratios.bfill().ffill().fillna(1.0)
    prices = prices.where(prices.notna(), rescaled.reindex_like(prices))
    factors = np.array([_factor(column[~np.isnan(column)]) for column in ratios.to_numpy().T])
    passed_dates = latest.index[is_within].difference(known.index)
    return Spliced(prices, factors, _notices(new_assets, passed_dates, ratios))


def _factor(ratios: Floats) -> float:
    """Return the median of the last three, so one corrected close is not seen as a dividend."""
    if len(ratios) > 2:
        return float(np.median(ratios[-3:]))
    return float(ratios[0]) if len(ratios) else 1.0


def _notices(new_assets: pd.Index, passed_dates: pd.Index, ratios: pd.DataFrame) -> list[str]:
    """Return what is new in the latest prices. `ratios` are theirs to the known ones."""
    notices = [
        f"{name} is new in the prices, and joins the account's assets." for name in new_assets
    ]
    if len(passed_dates):
        notices.append(
            f"{len(passed_dates)} date(s) that the account has passed, from "
            f"{show(passed_dates[0])}, are new in the prices. They are left out, and their moves "
            "count on the next bar."
        )
    is_revised = ratios.ffill().pct_change(fill_method=None).abs() > REVISED
    for asset in is_revised.columns[is_revised.any()]:
        notices.append(
            f"{asset}'s return on {show(is_revised[asset].idxmax())} has been revised. Decisions "
            "use the new prices, and the account's past stays as it was booked."
        )
    return notices


def _check_fit(known: pd.DataFrame, latest: pd.DataFrame) -> None:
    last = known.index[-1]
    if latest.index[-1] < last:
        raise InputError(
            f"The prices end on {show(latest.index[-1])}, but the account is at {show(last)} "
            "already. Give the latest prices."
        )
    if latest.index[0] > last:
        raise InputError(
            f"The prices start on {show(latest.index[0])}. They must reach back to the account's "
            f"last date, {show(last)}, or a dividend or split could pass for a loss."
        )
    if len(latest) > 5 and (theirs := frequency(latest.index)) != frequency(known.index):
        raise InputError(
            f"The prices are {theirs}, but the account runs on {frequency(known.index)} bars."
        )
    lost = known.columns[known.iloc[-1] > 0].difference(latest.columns)
    if len(lost):
        raise InputError(
            f"The prices have no column for {', '.join(map(str, lost))}. Add them, or an empty "
            "column for an asset that no longer trades."
        )
