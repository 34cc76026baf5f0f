"""Tables as CSV that reads back exactly, and that a spreadsheet will not run as formulas."""

from typing import Any

import pandas as pd

# A leading apostrophe is guarded too, so that taking one off always restores the text.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def as_text(value: Any) -> Any:
    """Return the value, behind an apostrophe if a spreadsheet would take it for a formula."""
    active = isinstance(value, str) and (value.startswith(_ACTIVE) or value.lstrip()[:1] == "=")
    return f"'{value}" if active else value


def to_csv(frame: pd.DataFrame) -> str:
    """Return the columns as CSV. The index is left out, so make it a column if it matters."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for place in safe.columns[[dtype.kind == "O" for dtype in safe.dtypes]]:
        safe[place] = safe[place].map(as_text)
    header = [as_text(str(label)) for label in frame.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def column_kinds(frame: pd.DataFrame) -> str:
    """Return each column's NumPy kind, by which `from_csv` keeps `NA` and `0700` as text."""
    return "".join(dtype.kind for dtype in frame.dtypes)


def from_csv(content: bytes, kinds: str) -> pd.DataFrame:
    """Return the table with numbered columns. Arrow reads floats exactly; pandas may not."""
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
