"""The cells of a workbook's sheets, with what their formats say of them."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import time
from functools import lru_cache
from typing import Any, NamedTuple

from rck_alloc.data.reader.numbers import UNCALCULATED, has_currency

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Rows = Iterator[list[Any]]

# The end of a formula whose stored result is absent, empty or 0.
_DOUBTFUL_RESULT = re.compile(rb"(?:f>|<f [^>]*/>)\s*(?:<v ?/>|<v>0?</v>)?\s*</c>")
# A program that cannot calculate asks the next spreadsheet to. That one drops the request.
_ASKS_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# In a number format: text in quotes or after a backslash, and a currency as in [$€-407].
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]')
# A colour or a condition, and the character that gives a space its width or fills the cell.
_UNSHOWN = re.compile(r"\[[^]]*\]|[_*].")


class Signed(NamedTuple):
    """A number that its sheet shows with a percent sign or a currency."""

    value: float
    sign: str


def sheets_of(raw: bytes) -> dict[str, Rows]:
    """Return each sheet's rows by its title. A formula that has no result is UNCALCULATED."""
    return _xls_sheets(raw) if raw.startswith(XLS) else _xlsx_sheets(raw)


def _shown(value: Any, number_format: str) -> Any:
    """Return a cell as it is shown, where the format changes its meaning. It is never rounded."""
    if type(value) not in (int, float):
        return value
    sign, scale = _sign_and_scale(number_format)
    if sign:
        return Signed(value * scale, sign)
    if len(number_format) > 1 and set(number_format) == {"0"} and float(value).is_integer():
        return f"{value:0{len(number_format)}.0f}"  # a ticker like 0700
    return value


@lru_cache(maxsize=256)
def _sign_and_scale(number_format: str) -> tuple[str, int]:
    """Return the sign that a format shows, and its factor: 0% has 100, but 0"%" has 1."""
    codes = _UNSHOWN.sub("", _LITERAL.sub("", number_format))
    if "%" in codes:
        return "%", 100
    for_positive = number_format.split(";")[0]
    shown = _UNSHOWN.sub("", _LITERAL.sub(r"\1\2\3", for_positive))
    text = re.sub(r"General|[-+0#?,.() ]", "", shown)
    if "%" in text:
        return "%", 1
    return text if has_currency(f"1 {text}") and has_currency(text) else "", 1


def _xlsx_sheets(raw: bytes) -> dict[str, Rows]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = archive.namelist()
    parts = (archive.read(name) for name in names if name.startswith("xl/worksheets/"))
    results = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    if not any(map(_DOUBTFUL_RESULT.search, parts)):
        return {sheet.title: _results(sheet) for sheet in results.worksheets}
    # openpyxl gives a cell's formula or its result, so it takes two readings to have both.
    formulas = load_workbook(io.BytesIO(raw), read_only=True)
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    doubts_zeros = bool(_ASKS_TO_CALCULATE.search(settings))
    return {
        sheet.title: _checked_results(sheet, formulas[sheet.title], doubts_zeros)
        for sheet in results.worksheets
    }


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    return sheet.iter_rows()


def _results(sheet: Any) -> Rows:
    return ([_shown(cell.value, cell.number_format) for cell in row] for row in _cells(sheet))


def _checked_results(results: Any, formulas: Any, doubts_zeros: bool) -> Rows:
    """Yield the rows. In place of a result, openpyxl stores nothing, and XlsxWriter stores 0."""

    def value(cell: Any, source: Any) -> Any:
        is_absent = cell.value is None and cell.data_type != "str"  # That is an empty text.
        is_zero = cell.value in (0, time(0)) and cell.data_type != "b"
        if source.data_type == "f" and (is_absent or (is_zero and doubts_zeros)):
            return UNCALCULATED
        return _shown(cell.value, cell.number_format)

    for cells, sources in zip(_cells(results), _cells(formulas), strict=True):
        yield list(map(value, cells, sources))


def _xls_sheets(raw: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
    formats = {key: each.format_str or "" for key, each in book.format_map.items()}

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype != xlrd.XL_CELL_NUMBER:
            return cell.value
        number = int(cell.value) if cell.value.is_integer() else cell.value
        return _shown(number, formats.get(book.xf_list[cell.xf_index].format_key, ""))

    def rows(sheet: Any) -> Rows:
        return (list(map(value, row)) for row in sheet.get_rows())

    return {sheet.name: rows(sheet) for sheet in book.sheets()}
