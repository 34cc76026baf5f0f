"""The parts that run and account folders share: settings and trades."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support import by_asset
from rck_alloc._support.json import plain
from rck_alloc.engine.settings import ADDED, Settings
from rck_alloc.solvers.limits import Limits
from rck_alloc.storage.folder import Writer, read_table


def write_settings(writer: Writer, place: str, settings: Settings) -> dict[str, Any]:
    entry = {k: v for k, v in plain(settings).items() if k not in ADDED or v is not None}
    if isinstance(rate := settings.cash_rate, pd.Series):
        file = f"{place}cash_rate.csv"
        entry["cash_rate"] = writer.table(file, rate.to_frame("rate"), dated=True)
    entry["limits"]["max_weight"] = by_asset.to_json(settings.limits.max_weight)
    return entry


def read_settings(folder: Path, entry: dict[str, Any]) -> Settings:
    values, limits = dict(entry), dict(entry["limits"])
    if isinstance(entry["cash_rate"], dict):
        values["cash_rate"] = read_table(folder, entry["cash_rate"], dated=True)["rate"]
    limits["max_weight"] = by_asset.from_json(limits["max_weight"])
    values["limits"] = Limits(**limits)
    return Settings(**values)


def write_trades(writer: Writer, file: str, trades: pd.DataFrame) -> dict[str, Any]:
    return writer.table(file, trades.astype({"asset": str}))


def read_traded(folder: Path, entry: dict[str, Any], weights: pd.DataFrame) -> pd.DataFrame:
    """The list of trades as a table like `weights`."""
    trades, traded = read_table(folder, entry), np.zeros(weights.shape)
    columns = weights.columns.map(str).get_indexer(trades["asset"])
    traded[weights.index.get_indexer(trades["date"]), columns] = trades["value"]
    return pd.DataFrame(traded, weights.index, weights.columns)
