"""Tables as CSV that reads back exactly, and that a spreadsheet will not run as formulas."""

from typing import Any

import pandas as pd

# A leading apostrophe is guarded too, so that taking one off always restores the text.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def as_text(value: Any) -> Any:
    active = isinstance(value, str) and (value.startswith(_ACTIVE) or value.lstrip()[:1] == "=")
    return f"'{value}" if active else value


def to_csv(frame: pd.DataFrame) -> str:
    """The columns only: make the index one of them if it matters."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for place in safe.columns[[dtype.kind == "O" for dtype in safe.dtypes]]:
        safe[place] = safe[place].map(as_text)
    header = [as_text(str(label)) for label in frame.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def column_kinds(frame: pd.DataFrame) -> str:
    """One NumPy kind for each column. `from_csv` needs them, so that `NA` and `0700` stay text."""
    return "".join(dtype.kind for dtype in frame.dtypes)


def from_csv(content: bytes, kinds: str) -> pd.DataFrame:
    """The columns are numbered. Arrow reads floats exactly, which not every pandas does."""
    import pyarrow
    from pyarrow import csv

    types = {"f": "float64", "i": "int64", "b": "bool", "M": "timestamp[us]"}
    columns = {str(n): pyarrow.type_for_alias(types.get(k, "string")) for n, k in enumerate(kinds)}
    table = csv.read_csv(
        pyarrow.BufferReader(content),
        csv.ReadOptions(column_names=list(columns), skip_rows_after_names=1, block_size=2**26),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types=columns),
    )
    frame = table.to_pandas().set_axis(range(len(kinds)), axis=1)
    for place, kind in enumerate(kinds):
        if kind == "O":
            frame[place] = frame[place].str.removeprefix("'")
    return frame
