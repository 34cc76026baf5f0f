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

REVISED = 1e-3  # a smaller change in a past return is rounding


class Spliced(NamedTuple):
    prices: pd.DataFrame  # at the latest level. New assets come last
    factors: Floats  # by known asset: what turns its known prices into that level
    notices: list[str]


def splice(known: pd.DataFrame, latest: pd.DataFrame) -> Spliced:
    """The known dates stay. Where both have a price, the latest counts."""
    labels = {str(asset): asset for asset in known.columns}
    latest = latest.rename(columns=lambda asset: labels.get(str(asset), asset))
    _check_fit(known, latest)
    new = latest.columns.difference(known.columns, sort=False)
    within = (latest.index >= known.index[0]) & (latest.index <= known.index[-1])
    dates = known.index.union(latest.index[~within]).rename(known.index.name)
    prices = latest.reindex(index=dates, columns=known.columns.append(new))
    ratios = (prices.loc[known.index, known.columns] / known).where(
        lambda r: (r > 0) & (r < np.inf)
    )
    notices = [f"{asset} is new in the prices, and joins the account's assets." for asset in new]
    if len(extra := latest.index[within].difference(known.index)):
        notices.append(
            f"{len(extra)} date(s) that the account has passed, from {show(extra[0])}, are new in "
            "the prices. They are left out, and their moves count on the next bar."
        )
    steps = ratios.ffill().pct_change(fill_method=None).abs() > REVISED
    notices += [
        f"{asset}'s return on {show(steps[asset].idxmax())} has been revised. Decisions use the "
        "new prices, and the account's past stays as it was booked."
        for asset in steps.columns[steps.any()]
    ]
    older = (known * ratios.bfill().ffill().fillna(1.0)).reindex_like(prices)
    factors = np.array([_factor(column[~np.isnan(column)]) for column in ratios.to_numpy().T])
    return Spliced(prices.where(prices.notna(), older), factors, notices)


def _factor(ratios: Floats) -> float:
    """The median of the last three, so that one corrected close does not pass for a dividend."""
    return float(np.median(ratios[-3:]) if len(ratios) > 2 else ratios[0] if len(ratios) else 1.0)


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
    if len(lost := known.columns[known.iloc[-1] > 0].difference(latest.columns)):
        raise InputError(
            f"The prices have no column for {', '.join(map(str, lost))}. Add them, or an empty "
            "column for an asset that no longer trades."
        )
