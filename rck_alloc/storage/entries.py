"""The parts that run folders and account folders of format 1 share: strategies and trades."""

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

# With the parameter of a fixed mix.
_BY_ASSET = {"weights", *(name for name, declaration in DECLARED.items() if declaration.by_asset)}


def write_values(writer: Writer, place: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings or parameters. Each that is a table by date gets a file."""
    entry = {}
    for number, (name, value) in enumerate(values.items()):
        if is_table_by_date(value):
            file = f"{place}{name if name.isascii() else number}.csv"
            frame = (
                value.to_frame("rate")
                if name == "cash_rate" and value.ndim == 1
                else pd.DataFrame(value)
            )
            entry[name] = writer.table(file, frame, dated=True) | {"dimensions": value.ndim}
        else:
            entry[name] = plain(by_asset.to_json(value) if name in _BY_ASSET else value)
    return entry


def read_values(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    values = dict(entry)
    for name, value in entry.items():
        if isinstance(value, dict) and {"file", "sha256", "kinds"} <= value.keys():
            table = read_table(folder, value, dated=True)
            values[name] = table.iloc[:, 0] if value.get("dimensions", 1) == 1 else table
        elif isinstance(value, dict) and list(value) == ["by_asset"]:
            values[name] = by_asset.from_json(value)
    return values


def write_settings(writer: Writer, place: str, settings: Settings) -> dict[str, Any]:
    values = {k: v for k, v in vars(settings).items() if is_worth_naming(k, v)}
    entry = write_values(writer, place, values)
    entry["limits"]["max_weight"] = by_asset.to_json(settings.limits.max_weight)
    return entry


def read_settings(folder: Path, entry: dict[str, Any]) -> Settings:
    values = read_values(folder, entry)
    values["limits"] = Limits(**read_values(folder, entry["limits"]))
    return Settings(**values)


def write_strategy(writer: Writer, place: str, heading: Mapping[str, Any]) -> dict[str, Any]:
    return dict(heading) | {
        "settings": write_settings(writer, place, heading["settings"]),
        "parameters": write_values(writer, f"{place}parameter-", heading["parameters"]),
    }


def read_strategy(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key != "tables"} | {
        "settings": read_settings(folder, entry["settings"]),
        "parameters": read_values(folder, entry["parameters"]),
    }


def write_trades(writer: Writer, file: str, trades: pd.DataFrame) -> dict[str, Any]:
    return writer.table(file, trades.astype({"asset": str}))


def read_trades(
    folder: Path, entry: dict[str, Any], weights: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the value and the cost of each trade, as two tables like `weights`."""
    trades = read_table(folder, entry)
    rows = weights.index.get_indexer(trades["date"])
    columns = weights.columns.map(str).get_indexer(trades["asset"])

    def by_date_and_asset(name: str) -> pd.DataFrame:
        values = np.zeros(weights.shape)
        values[rows, columns] = trades[name]
        return pd.DataFrame(values, weights.index, weights.columns)

    return by_date_and_asset("value"), by_date_and_asset("cost")
