"""The shares traded in each bar: from a table of their own, or from a file of prices."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import checked_by_asset
from rck_alloc.data.reader import binary
from rck_alloc.data.reader.arrange import arrange, merge_columns
from rck_alloc.data.reader.frames import tables
from rck_alloc.data.reader.layout import Layout, find_layout
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import TableFile, as_file, read_file
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.telling import told_how
from rck_alloc.data.reader.vocabulary import VOLUMES, split_label, word
from rck_alloc.data.tables.by_asset import by_date_and_asset, kind_by_asset, refuse_cells
from rck_alloc.errors import InputError

_KIND = kind_by_asset("volume", VOLUMES)
_MAY_NAME_VOLUMES = re.compile("|".join(VOLUMES), re.IGNORECASE)


def checked_volumes(name: str, value: Any) -> object:
    """Return one number, a dict by asset, or a table by date and asset."""
    file = as_file(value)
    value = binary.as_pandas(value)
    is_dated = isinstance(getattr(value, "index", None), pd.DatetimeIndex)
    has_rows = isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values())
    if not (file or is_dated or has_rows or isinstance(value, pd.DataFrame)):
        return checked_by_asset(name, value, 0, strict=True)
    table = None
    if file:
        with told_how(_KIND, file):
            table = read_file(file, lambda each: volumes_in_files(each, each.options))
    elif not has_rows:
        table = volumes_in_frame(pd.DataFrame(value))
    if table is None:
        table = read_table(
            name, value, _KIND, lambda rows: by_date_and_asset(rows, VOLUMES, np.nan)
        )
    values = table.to_numpy()
    refuse_cells(name, table, (values < 0) | np.isinf(values), "Give the shares traded, or none.")
    return table


def volumes_in_files(paths: "TableFile | list[str]", options: ReadOptions) -> pd.DataFrame | None:
    """Return the volumes that stand beside the prices in these files, or None if none do."""
    return _joined(tables(paths, options, []), options)


def volumes_in_frame(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Return the same for a frame in any layout that a file may have."""
    if not any(map(_volume_field, frame.columns)):
        return None
    return _joined(binary.parse_frame("a DataFrame", frame, ReadOptions()), ReadOptions())


def volume_fields(table: Table) -> list[str]:
    """Return the words for volumes in a table's header."""
    labels = dict.fromkeys(str(label) for row in table.header for label in row)
    return [field for label in labels if (field := _volume_field(label))]


def _volume_field(label: object) -> str | None:
    """Return the word for volumes in a label like "Volume", "KO.Volume" or ("Volume", "KO")."""
    if not _MAY_NAME_VOLUMES.search(str(label)):  # A wide table has thousands of labels.
        return None
    parts = label if isinstance(label, tuple) else split_label(label) or [label]
    # VOL in capitals may be a ticker.
    return next((str(part) for part in parts if word(part) in VOLUMES and part != "VOL"), None)


def _joined(found: Iterable[Table], options: ReadOptions) -> pd.DataFrame | None:
    frames = [each for table in found if (each := _volumes(table, options)) is not None]
    if not frames:
        return None
    joined = pd.concat(frames, axis=1, sort=True)
    return merge_columns(joined, lambda asset: f"Two files have volumes of {asset!r}")


def _volumes(table: Table, options: ReadOptions) -> pd.DataFrame | None:
    """Return a table's volumes, in the shares that its prices are for.

    Where those are adjusted and the volumes are not, the money traded stays as it was.
    """
    fields = volume_fields(table)
    if not fields:
        return None
    volumes = _field(table, replace(options, column=fields[0]))
    if volumes is None:
        raise InputError(f"{table.name} has a column {fields[0]!r}, but not for every asset.")
    closes = _field(table, replace(options, column="Close"))
    prices = _field(table, options)
    if closes is None or prices is None or options.kind != "prices":
        return volumes
    return volumes * (closes / prices.where(prices > 0)).reindex_like(volumes).fillna(1.0)


def _field(table: Table, options: ReadOptions) -> pd.DataFrame | None:
    """Return the column of each asset that the options choose, or None if there is none."""
    try:
        layout: Layout = find_layout(table, options)
    except InputError:
        return None
    values, _ = table.numbers(layout.columns, layout.assets)
    frame = arrange(table, layout, values, options)[0]
    pairs = {label: pair[0] for label in frame.columns if (pair := split_label(label))}
    return frame if layout.fields else frame.rename(columns=pairs)
