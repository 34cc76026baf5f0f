"""Nested values as JSON beside a block of bytes, which reads back exactly and runs no code.

An array's numbers go into the block. Whatever JSON lacks is an object whose key "$" names its type.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.json import plain

_TYPE = "$"
_ARRAY_KINDS = "fibM"  # floats, integers, truth values and dates


class Packed(NamedTuple):
    text: str
    block: bytes


def pack(value: object, classes: Iterable[type] = ()) -> Packed:
    """Return the value as text and bytes. Named tuples and dataclasses of `classes` keep theirs.

    A value of any other type is kept as `plain` describes it.
    """
    packer = _Packer(classes)
    text = json.dumps(packer.encoded(value), separators=(",", ":"), allow_nan=False)
    return Packed(text, b"".join(packer.parts))


def is_table_by_date(value: object) -> bool:
    """Return whether it is a frame or a series of numbers, by dates that have no zone."""
    if not isinstance(getattr(value, "index", None), pd.DatetimeIndex):
        return False
    frame = pd.DataFrame(value)
    is_simple = frame.index.tz is None and frame.columns.nlevels == 1
    return is_simple and all(dtype.kind in "fib" for dtype in set(frame.dtypes))


class _Packer:
    def __init__(self, classes: Iterable[type]) -> None:
        self.classes = set(classes)
        self.parts: list[bytes] = []
        self.size = 0

    def encoded(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {_TYPE: "float", "text": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in self.classes:
            fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
            return {_TYPE: type(value).__name__, "fields": self._mapping(fields)}
        if isinstance(value, list | tuple):
            return [self.encoded(each) for each in value]
        if isinstance(value, Mapping):
            return self._mapping(value)
        if isinstance(value, pd.Timestamp):
            return {_TYPE: "date", "text": value.isoformat()}
        if isinstance(value, bytes):
            return {_TYPE: "bytes", **self._stored(value)}
        if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
            layout = {"dtype": value.dtype.str, "shape": value.shape}
            return {_TYPE: "array", **layout, **self._stored(value.tobytes())}
        if isinstance(value, pd.DatetimeIndex) and value.tz is None:
            return {_TYPE: "dates", "name": plain(value.name), "values": self.encoded(value.values)}
        return self._table(value) if is_table_by_date(value) else plain(value)

    def _mapping(self, mapping: Mapping[Any, Any]) -> dict[str, Any]:
        if all(isinstance(key, str) and key != _TYPE for key in mapping):
            return {key: self.encoded(value) for key, value in mapping.items()}
        return {_TYPE: "pairs", "items": self.encoded(list(mapping.items()))}

    def _table(self, table: Any) -> dict[str, Any]:
        if table.ndim == 1:
            fields = {"name": table.name, "index": table.index, "values": table.to_numpy()}
            return {_TYPE: "series", **self._mapping(fields)}
        is_uniform = len(set(table.dtypes)) < 2
        values = table.to_numpy() if is_uniform else [each.to_numpy() for _, each in table.items()]
        fields = {"columns": list(table.columns), "index": table.index, "values": values}
        return {_TYPE: "frame", **self._mapping(fields)}

    def _stored(self, content: bytes) -> dict[str, int]:
        place = {"start": self.size, "size": len(content)}
        self.parts.append(content)
        self.size += len(content)
        return place


def unpack(packed: Packed, classes: Iterable[type] = ()) -> Any:
    """Return what `pack` was given, with lists in place of plain tuples."""
    by_name = {each.__name__: each for each in classes}
    block = memoryview(packed.block)

    def decoded(fields: dict[str, Any]) -> Any:
        kind = fields.get(_TYPE)
        if kind is None:
            return fields
        if kind in by_name:
            return by_name[kind](**fields["fields"])
        if kind not in ("array", "bytes"):
            return _BUILDERS[kind](fields)
        content = block[fields["start"] : fields["start"] + fields["size"]]
        if kind == "bytes":
            return bytes(content)
        return np.frombuffer(content, fields["dtype"]).reshape(fields["shape"]).copy()

    return json.loads(packed.text, object_hook=decoded)


def _frame(fields: dict[str, Any]) -> pd.DataFrame:
    values = fields["values"]
    if isinstance(values, list):
        values = dict(zip(fields["columns"], values, strict=True))
    return pd.DataFrame(values, fields["index"], fields["columns"], copy=False)


_BUILDERS: dict[str, Any] = {
    "float": lambda fields: float(fields["text"]),
    "date": lambda fields: pd.Timestamp(fields["text"]).as_unit("us"),
    "dates": lambda fields: pd.DatetimeIndex(fields["values"], name=fields["name"]),
    "pairs": lambda fields: dict(fields["items"]),
    "series": lambda fields: pd.Series(fields["values"], fields["index"], name=fields["name"]),
    "frame": _frame,
}
