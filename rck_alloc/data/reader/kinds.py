"""Checks that numbers are the kind they are said to be, and turns returns into prices."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.options import option
from rck_alloc.data.time.dates import frequency, show
from rck_alloc.errors import InputError

MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
IN_MEMORY = "prices"  # Messages give this name to a DataFrame, which takes no reading options.
_AS_RETURNS = f"Read returns with {option('kind', 'returns')}, or {option('kind', 'percent')}."
_COMPOUND = (
    'Turn returns (0.01 is 1%) into prices with read_prices(returns, "returns"), or with '
    "(1 + returns).cumprod()."
)
_IF_FUTURES = "The prices of futures must be ratio-adjusted, and not adjusted by differences."


def without_codes(name: str, values: Floats, notices: list[str]) -> Floats:
    """Return the values with NaN for each code, such as -999, that stands for a missing one."""
    if not (values <= MISSING_CODES[0]).any():
        return values
    coded = np.isin(values, MISSING_CODES)
    if coded.any():
        codes = " and ".join(f"{code:g}" for code in np.unique(values[coded]))
        notices.append(f"{name}: {coded.sum()} cell(s) of {codes} were read as missing.")
    return np.where(coded, np.nan, values)


def _first(frame: pd.DataFrame, mask: np.ndarray) -> str:
    """Return the asset, the value and the date of the first cell in the mask, in words."""
    row, column = np.argwhere(mask)[0]
    return f"{frame.columns[column]!r} is {frame.iat[row, column]:g} on {show(frame.index[row])}"


def check_finite(name: str, frame: pd.DataFrame) -> None:
    """Raise InputError if any value is infinite, or if all are missing."""
    values = frame.to_numpy()
    if np.isinf(values).any():
        raise InputError(f"{name}: {_first(frame, np.isinf(values))}. Correct it, or leave it out.")
    if np.isnan(values[-1]).all() and np.isnan(values).all():
        raise InputError(f"{name} has dates, but every value is missing. Fill in the numbers.")


def check_prices(name: str, frame: pd.DataFrame, notices: list[str]) -> None:
    """Raise InputError for a negative price, and note numbers that look like gross returns."""
    values = frame.to_numpy()
    negative = values < 0
    if negative.any():
        where = _first(frame, negative)
        advice = _COMPOUND if name == IN_MEMORY else _AS_RETURNS
        advice = f"{advice} {_IF_FUTURES}"
        if negative.sum() > 0.1 * np.isfinite(values).sum():
            raise InputError(f"{name}: these look like returns, not prices: {where}. {advice}")
        raise InputError(f"{name}: {where}, but a price cannot be negative. Correct it. {advice}")
    head = frame.iloc[:500, :50]
    # Prices wander. Gross returns scatter around 1, so their steps are as large as their spread.
    scattered = (head.diff().std() > 1.2 * head.std()) & ((head.median() - 1).abs() < 0.02)
    if len(head) >= 15 and scattered.all():
        advice = f"subtract 1 and pass {option('kind', 'returns')}"
        if name == IN_MEMORY:
            advice = "turn them into prices with .cumprod()"
        notices.append(
            f"{name}: these look like gross returns, but were read as prices. If they are "
            f"returns, {advice}."
        )


def prices_from_returns(name: str, frame: pd.DataFrame, *, in_memory: bool = False) -> pd.DataFrame:
    """Return prices from net returns. Each asset starts at 100, one bar before its first return.

    With `in_memory`, an error advises changing the table, and not an option for reading a file.
    """
    if in_memory:
        for_prices = "Turn prices into returns with .pct_change().dropna()"
        for_percentages = "divide them by 100"
    else:
        for_prices = f"Read prices with {option('kind', 'prices')}"
        for_percentages = f"pass {option('kind', 'percent')}"
    values = frame.to_numpy()
    present = ~np.isnan(values)
    typical = np.median(np.abs(values[present]))
    if typical > 0.2 and values[present].min() > 0:
        raise InputError(
            f"{name}: these look like prices or gross returns, not net returns. "
            f"{for_prices}; subtract 1 from gross returns."
        )
    is_impossible = values < -1
    is_too_wild = typical > 0.2 and frequency(frame.index) == "daily"
    if is_impossible.any() or is_too_wild:
        is_wrong = is_impossible if is_impossible.any() else np.abs(values) > 0.2
        where = _first(frame * 100, is_wrong)
        raise InputError(
            f"{name}: as a return in percent, {where}, which cannot be right. If 1 stands for "
            f"1%, {for_percentages}."
        )
    dates = frame.index.insert(0, bar_before(frame.index))
    return pd.DataFrame(compounded(values), dates, frame.columns)


def compounded(returns: Floats) -> Floats:
    """Return prices, with one more row than the net returns. A missing return has no price."""
    present = ~np.isnan(returns)
    assets = returns.shape[1]
    prices = np.vstack([np.ones(assets), np.nancumprod(1 + returns, axis=0)]) * 100
    known = np.vstack([np.zeros_like(present[:1]), present])
    known[present.argmax(axis=0), np.arange(assets)] = present.any(axis=0)
    return np.where(known, prices, np.nan)


def warn_if_tiny(name: str, frame: pd.DataFrame, notices: list[str]) -> None:
    """Note numbers that were read as percentages, but are calm enough to be fractions."""
    if len(frame) > 2 and frequency(frame.index) != "intraday" and frame.std().max() < 5e-4:
        notices.append(
            f"{name}: these are very small for returns in percent. If 0.01 stands for 1%, "
            f"pass {option('kind', 'returns')}."
        )


def bar_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Return the date that a bar before the first would have had."""
    first = dates[0]
    usual = frequency(dates)
    months = {"monthly": 1, "quarterly": 3, "yearly": 12}.get(usual)
    if months:
        earlier = first - pd.DateOffset(months=months)
        return earlier + pd.offsets.MonthEnd(0) if first.is_month_end else earlier
    if usual == "daily":
        weekends = (dates[:14].day_of_week >= 5).any()
        return first - (pd.Timedelta(days=1) if weekends else pd.offsets.BDay())
    return first - pd.Series(dates[:30]).diff().median()
