"""The user's own weights: one mix, or a table of them by date."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import OTHERS, checked_by_asset, for_each_asset
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.reader.vocabulary import SYMBOL_RANK, TOTALS, names_dates, tokens, word
from rck_alloc.data.tables.by_asset import (
    asset_columns,
    by_date_and_asset,
    kind_by_asset,
    refuse_unsigned_shorts,
    symbol_column,
    symbols,
    value_column,
)
from rck_alloc.errors import InputError

WEIGHT_NAMES = frozenset(["weight", "weights", "allocation", "target", "percent", "gewicht"])
_BY_DATE = kind_by_asset("weight", WEIGHT_NAMES)
_ONE_MIX = _BY_DATE._replace(needs=("asset", "weight"), others=("date",))
# A sum may miss 100% by the first. One above 100% may by the second, if its decimals explain that.
ROUNDING = 0.001
COARSE_ROUNDING = 0.005


def checked_table(name: str, value: object) -> pd.DataFrame:
    """Return weights by date and asset, oldest first, with no empty cell."""
    table = read_table(name, value, _BY_DATE, _table, _is_list_of_weights)
    is_empty = table.isna().to_numpy()
    if is_empty.any():
        notice = f"{name}: empty cells count as 0."
        if empty_rows := int(is_empty.all(axis=1).sum()):
            notice += f" {empty_rows} empty row(s) were skipped, so the weights before them stay."
        warn([notice])
        table = table.dropna(how="all").fillna(0.0)
    if table.empty:
        raise InputError(f"{name} is empty. Give at least one row.")
    values = _summing_to_one(name, table.to_numpy(), table.columns)
    return pd.DataFrame(values, table.index, table.columns, copy=False)


def checked_mix(name: str, value: object) -> dict[Hashable, float]:
    """Return one weight for each asset. "*" stands for the assets that are not named."""
    if as_file(value) or isinstance(as_pandas(value), pd.DataFrame):
        value = read_table(name, value, _ONE_MIX, _mix, _has_no_dates, example="ticker,weight")
    mix = checked_by_asset(name, value)
    if not isinstance(mix, dict):
        return {OTHERS: mix}
    if OTHERS in mix or not mix:
        return mix
    values = _summing_to_one(name, np.array([list(mix.values())]), pd.Index(list(mix)))
    return dict(zip(mix, values[0].tolist(), strict=True))


def without_cash(weights: Any, assets: pd.Index) -> Any:
    """Return the weights without one named cash, unless an asset has that name.

    Cash is what the others leave.
    """
    names = set(assets.map(str))
    kept = [name for name in weights if not _is_cash(name) or str(name) in names]
    if isinstance(weights, pd.DataFrame):
        return weights[kept]
    return {name: weights[name] for name in kept}


def mix_for(mix: Mapping[Hashable, float], assets: pd.Index) -> Floats:
    """Return a mix's weight for each of the assets. A file names the asset 7203 as "7203"."""
    by_text = {str(asset): asset for asset in assets}
    named = {by_text.get(str(name), name): mix[name] for name in without_cash(mix, assets)}
    return for_each_asset("the weights", named, list(assets), 0.0)


def _is_cash(name: Hashable) -> bool:
    return word(str(name).strip("()")) == "cash"


def _is_list_of_weights(labels: list[Hashable]) -> bool:
    has_weights = any(WEIGHT_NAMES & tokens(label) for label in labels)
    return has_weights and _has_no_dates(labels) and any(word(x) in SYMBOL_RANK for x in labels)


def _has_no_dates(labels: list[Hashable]) -> bool:
    """Return whether these could be the labels of a table without dates."""
    named = [str(label) for label in labels if label != ""]
    has_dates = any(map(names_dates, named))
    is_title = any(" " in label for label in named) and not any(
        word(label) in SYMBOL_RANK or WEIGHT_NAMES & tokens(label) for label in named
    )
    return len(named) > 1 and not (has_dates or is_title or any(map(is_number, named[1:])))


def _table(records: Records) -> pd.DataFrame:
    if not records.is_dated:
        raise InputError(
            f"{records.name} has no dates, so it is one mix. Give it as the weights of a fixed "
            f'mix: the allocator "fixed-mix" with weights= (-a fixed-mix --weights {records.name}).'
        )
    return by_date_and_asset(records, WEIGHT_NAMES, absent=0.0)


def _mix(records: Records) -> pd.Series:
    if records.is_dated:
        table = by_date_and_asset(records, WEIGHT_NAMES, absent=0.0)
        if len(table) > 1:
            raise InputError(
                f"{records.name} has weights for {len(table)} dates, and a mix has one set. "
                f"Give the table itself as the allocator (-a {records.name})."
            )
        return table.iloc[0].fillna(0.0)
    symbol = symbol_column(records)
    if symbol is None and (len(records) > 1 or records.named(WEIGHT_NAMES)):
        symbol = next(iter(records.labels))
    if symbol is None:  # The assets run across.
        places = asset_columns(records, [p for p in records.labels if not records.is_text(p)])
        return pd.Series(records.numbers(places)[0], [records.labels[p] for p in places]).fillna(
            0.0
        )
    names = symbols(records, symbol)
    weights = records.numbers([value_column(records, WEIGHT_NAMES, symbol)])[:, 0]
    refuse_unsigned_shorts(records, symbol, weights)
    is_total = np.array([word(name) in TOTALS and name != "SUM" for name in names])
    if is_total.any():
        records.tell("the row that sums up the others was not read.")
    for row in np.flatnonzero(~is_total).tolist():
        if np.isnan(weights[row]):
            raise InputError(f"{records.where(row)} has no weight. Fill it in, or delete the row.")
        if names[row] in names[:row] and names[row] != "cash":
            raise InputError(f"{records.where(row)} names {names[row]!r} again. Give it once.")
    return pd.Series(weights, names)[~is_total].groupby(level=0, sort=False).sum()


def _summing_to_one(name: str, rows: Floats, assets: pd.Index) -> Floats:
    """Return the rows, with those that miss 100% only by rounding scaled to it."""
    sums = rows.sum(axis=1)
    states_cash = any(map(_is_cash, assets))
    is_near = (np.abs(sums - 1) > 1e-9) & (np.abs(sums - 1) <= COARSE_ROUNDING + 1e-12)
    rounded = [row for row in np.flatnonzero(is_near) if _is_rounded(rows[row], states_cash)]
    visible = [row for row in rounded if abs(sums[row] - 1) > 1e-6]  # 32-bit floats miss by less.
    if visible:
        notice = (
            f"{name}: {len(visible)} set(s) of weights miss 100% by rounding, such as "
            f"{sums[visible[0]]:.3%}, and were scaled to it."
        )
        warn([notice])
    if rounded:
        rows = rows.copy()
        rows[rounded] /= sums[rounded, None]
    if states_cash and (np.abs(rows.sum(axis=1) - 1) > COARSE_ROUNDING).any():
        notice = (
            f"{name}: with cash, the weights do not sum to 100%. The weight given for cash is "
            "ignored, and cash is what the assets leave over. Check the weights."
        )
        warn([notice])
    return rows


def _is_rounded(weights: Floats, states_cash: bool) -> bool:
    """Return whether the weights were meant to sum to 1. Less may be meant to leave some cash."""
    if (weights < 0).any():
        return False
    miss = weights.sum() - 1
    decimals = next((n for n in range(1, 9) if np.allclose(weights, weights.round(n), 0, 1e-12)), 9)
    is_explained = abs(miss) < np.count_nonzero(weights) * 0.5 * 10.0**-decimals - 1e-12
    is_small = abs(miss) <= ROUNDING + 1e-12
    if miss > 0 or states_cash:
        return bool(is_small or is_explained)
    return bool(is_small and is_explained)
