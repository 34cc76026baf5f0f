"""Values as strict JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd


def plain(value: Any) -> Any:
    """Return the value in JSON's types. NaN and infinities become None, other objects text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NaT:
        return None
    if isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, pd.Timestamp):
        return (
            str(value.date())
            if value.tz is None and value == value.normalize()
            else value.isoformat()
        )
    if isinstance(value, Mapping | pd.Series):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, pd.DataFrame):
        numbered = value.index.dtype.kind == "i" and value.index.name is None
        rows = value if numbered else value.reset_index(allow_duplicates=True)
        return plain(rows.to_dict("records"))
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return str(value) if isinstance(value, PurePath) else getattr(value, "__name__", repr(value))


def dumps(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


def is_same(one: Any, other: Any) -> bool:
    """Return whether two values are equal. They may be tables, or dicts that hold some."""
    if isinstance(one, pd.DataFrame | pd.Series | pd.Index):
        return type(one) is type(other) and one.equals(other)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(is_same(one[k], other[k]) for k in one)
    return bool(plain(one) == plain(other))
