"""Writes and reads the manifest's entries for strategies and trades.

Run folders and account folders of format 1 share them.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support import by_asset
from rck_alloc._support.json import plain
from rck_alloc._support.packing import is_table_by_date
from rck_alloc.engine.settings import DECLARED, Settings, is_worth_naming
from rck_alloc.solvers.limits import Limits
from rck_alloc.storage.folder import Writer, read_table

# The names whose values may be given by asset: some settings, and the `weights` of a fixed mix.
_BY_ASSET = {"weights", *(name for name, declaration in DECLARED.items() if declaration.by_asset)}


def write_values(writer: Writer, prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the manifest's entry for settings or parameters.

    Each value that is a table by date is written to a file whose name starts with `prefix`.
    """
    entry = {}
    for number, (name, value) in enumerate(values.items()):
        if is_table_by_date(value):
            stem = name if name.isascii() else number
            table = writer.table(f"{prefix}{stem}.csv", _as_frame(name, value), dated=True)
            entry[name] = table | {"dimensions": value.ndim}
        elif name in _BY_ASSET:
            entry[name] = plain(by_asset.to_json(value))
        else:
            entry[name] = plain(value)
    return entry


def _as_frame(name: str, table: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """Return a table as a frame. The one column of a cash rate is named "rate"."""
    if name == "cash_rate" and table.ndim == 1:
        return table.to_frame("rate")
    return pd.DataFrame(table)


def read_values(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    """Return the settings or parameters that `write_values` saved, with their tables."""
    values = dict(entry)
    for name, value in entry.items():
        if isinstance(value, dict) and {"file", "sha256", "kinds"} <= value.keys():
            table = read_table(folder, value, dated=True)
            is_series = value.get("dimensions", 1) == 1
            values[name] = table.iloc[:, 0] if is_series else table
        elif isinstance(value, dict) and list(value) == ["by_asset"]:
            values[name] = by_asset.from_json(value)
    return values


def write_settings(writer: Writer, prefix: str, settings: Settings) -> dict[str, Any]:
    """Return the manifest's entry for the settings, and write their tables."""
    values = {name: value for name, value in vars(settings).items() if is_worth_naming(name, value)}
    entry = write_values(writer, prefix, values)
    entry["limits"]["max_weight"] = by_asset.to_json(settings.limits.max_weight)
    return entry


def read_settings(folder: Path, entry: dict[str, Any]) -> Settings:
    """Return the settings that `write_settings` saved."""
    values = read_values(folder, entry)
    values["limits"] = Limits(**read_values(folder, entry["limits"]))
    return Settings(**values)


def write_strategy(writer: Writer, prefix: str, heading: Mapping[str, Any]) -> dict[str, Any]:
    """Return the manifest's entry for a strategy's heading, and write its tables."""
    return dict(heading) | {
        "settings": write_settings(writer, prefix, heading["settings"]),
        "parameters": write_values(writer, f"{prefix}parameter-", heading["parameters"]),
    }


def read_strategy(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    """Return the heading that `write_strategy` saved, without the entries of a record's tables."""
    heading = {key: value for key, value in entry.items() if key != "tables"}
    return heading | {
        "settings": read_settings(folder, entry["settings"]),
        "parameters": read_values(folder, entry["parameters"]),
    }


def write_trades(writer: Writer, file: str, trades: pd.DataFrame) -> dict[str, Any]:
    """Write the trades, with the assets' names as text, and return the manifest's entry."""
    return writer.table(file, trades.astype({"asset": str}))


def read_trades(
    folder: Path, entry: dict[str, Any], weights: pd.DataFrame, *, in_one_column: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the value and the cost of each trade, as two tables shaped like `weights`.

    With `in_one_column`, as for bets, those tables have each date's sum.
    """
    trades = read_table(folder, entry)
    rows = weights.index.get_indexer(trades["date"])
    columns = 0 if in_one_column else weights.columns.map(str).get_indexer(trades["asset"])

    def by_date_and_asset(name: str) -> pd.DataFrame:
        values = np.zeros(weights.shape)
        np.add.at(values, (rows, columns), trades[name].to_numpy())
        return pd.DataFrame(values, weights.index, weights.columns)

    return by_date_and_asset("value"), by_date_and_asset("cost")
