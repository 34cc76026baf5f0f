"""Currencies as the user names them, and a table of the rates between them."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import OTHERS, checked_by_asset
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.numbers import currency_of
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind
from rck_alloc.data.tables.by_asset import by_date_and_asset, refuse_cells
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

LARGE_MOVE = 1.15  # From one rate to the next, a currency seldom moves by more.
WRONG_MOVE = 1.9  # One that moves so far, and does not stay there, is a typo.
_VALUES = frozenset(["rate", "close", "price", "value"])  # of a long table
_KIND = Kind(("date", "EURUSD"), ("asset", "rate"), has_assets=True)
_PAIR = re.compile(r"([A-Z]{3})[ /_.:-]?([A-Z]{3})(=X| CURNCY| RATE)?")
_EXAMPLE = "EURUSD, the dollars that a euro buys"


def checked_currency(name: str, value: object) -> str:
    """Return a currency's code: three capitals, or one like GBp for a hundredth."""
    text = value.strip() if isinstance(value, str) else ""
    code = currency_of(text) or text.upper()
    if not re.fullmatch("[A-Za-z]{3}", code):
        raise InputError(f"{name} must be a code such as USD, or GBp for pence, not {value!r}.")
    return code


def checked_currencies(name: str, value: Any) -> dict[Hashable, str]:
    """Return a currency by asset, in which "*" stands for the others."""
    if isinstance(value, str):
        pairs = (item.strip().rpartition("=") for item in value.split(","))
        value = {asset or OTHERS: code for asset, _, code in pairs}
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{name} must be like {{'VUSA': 'GBp', '*': 'USD'}}, not {value!r}.")
    return {asset: checked_currency(f"{name} of {asset!r}", each) for asset, each in value.items()}


def checked_exchange_rates(name: str, value: Any) -> "pd.DataFrame | dict[str, float]":
    """Return a table by date with columns like EURUSD, or one fixed rate for each such pair."""
    is_dated = isinstance(getattr(as_pandas(value), "index", None), pd.DatetimeIndex)
    has_rows = isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values())
    if not (as_file(value) or is_dated or has_rows or isinstance(as_pandas(value), pd.DataFrame)):
        return _fixed(name, value)
    table = read_table(name, value, _KIND, _rates_in, example="date,EURUSD")
    refuse_cells(name, table, table.to_numpy() <= 0, "Give a rate above 0, or leave it empty.")
    for pair, rates in table.items():
        _check_moves(f"{name}: {pair}", rates.dropna())
    return table


def _pair_of(label: object) -> str | None:
    """Return "EURUSD" for a label like "EUR/USD" or "EURUSD=X"."""
    match = _PAIR.fullmatch(str(label).upper())
    return match[1] + match[2] if match and match[1] != match[2] else None


def _fixed(name: str, value: Any) -> dict[str, float]:
    form = f"{name} must be a table or a file with columns like {_EXAMPLE}, or one rate for each."
    if not isinstance(value, Mapping | pd.Series) and "=" not in str(value):
        raise InputError(f"{form} It is {value!r}.")
    rates = checked_by_asset(name, value, 0, strict=True)
    for label in (label for label in rates if not _pair_of(label)):
        raise InputError(f"{form} {label!r} is no pair of currencies.")
    return {str(_pair_of(label)): rate for label, rate in rates.items()}


def _rates_in(records: Records) -> pd.DataFrame:
    table = by_date_and_asset(records, _VALUES, np.nan, allow_not_available=True)
    pairs = {label: pair for label in table.columns if (pair := _pair_of(label))}
    if not pairs:
        raise UnclearError(f"{records.name} has no column that is named like {_EXAMPLE}.")
    if len(set(pairs.values())) < len(pairs):
        raise InputError(f"{records.name} has two columns for one pair of currencies. Keep one.")
    if len(pairs) < table.shape[1] and not records.has_stated_columns:
        others = ", ".join(repr(label) for label in table.columns if label not in pairs)
        records.tell(f"these name no pair of currencies, and were not read: {others}.")
    return table[list(pairs)].rename(columns=pairs).dropna(how="all")


def _check_moves(name: str, rates: pd.Series) -> None:
    """Refuse a rate that looks like a typo, and warn of the largest move if that is unusual."""
    values = rates.to_numpy()
    moves = np.abs(np.diff(np.log(values)))
    for row in np.flatnonzero(moves > np.log(WRONG_MOVE)) + 1:
        is_last = row == len(values) - 1
        if is_last or abs(np.log(values[row + 1] / values[row - 1])) < moves[row - 1] / 2:
            raise InputError(
                f"{name} is {values[row]:g} on {show(rates.index[row])}, after "
                f"{values[row - 1]:g}, which looks like a typo. Correct it. If it is real, add the "
                "rate that follows it."
            )
    is_daily = np.diff(rates.index.values) <= np.timedelta64(4, "D")
    if (moves * is_daily > np.log(LARGE_MOVE)).any():
        last = int((moves * is_daily).argmax())
        move = f"from {values[last]:g} to {values[last + 1]:g} on {show(rates.index[last + 1])}"
        warn([f"{name} moves {move}. Check that it is quoted the same way round throughout."])
