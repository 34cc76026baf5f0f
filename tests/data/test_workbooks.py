"""What a workbook's formats and formulas, and a Parquet file's types, do to a value."""

import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.data.reader.frames import read_all, tables
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.tables.positions import read_positions
from rck_alloc.data.tables.weights import checked_table
from tests.support import ROOT

FILES = ROOT / "tests" / "fixtures" / "tables"
DAYS = ["2021-03-01", "2021-03-02", "2021-03-03"]


def workbook(*rows):
    """Save the rows. A cell is a value, or a value with its format."""
    book = openpyxl.Workbook()
    for line, row in enumerate(rows, 1):
        for place, cell in enumerate(row, 1):
            value, number_format = cell if isinstance(cell, tuple) else (cell, "General")
            book.active.cell(line, place, value).number_format = number_format
    book.save("book.xlsx")
    return "book.xlsx"


def with_results(path, result, asks_to_calculate=True):
    """Store a result for each formula, as XlsxWriter does, or else a spreadsheet."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("stored.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for empty in ("<v></v>", "<v/>", "<v />"):
                text = text.replace(empty, f"<v>{result}</v>")
            new.writestr(
                name, text if asks_to_calculate else text.replace('OnLoad="1', 'OnLoad="0')
            )
    return "stored.xlsx"


def positions(path):
    return read_positions(path, ReadOptions())


def test_zeros_that_xlsxwriter_stored_are_refused():
    with pytest.raises(ra.InputError, match=r"line 2.*never calculated\. Open .* save it"):
        positions(FILES / "formulas_never_calculated.xlsx")


@pytest.mark.parametrize("store", [str, lambda path: with_results(path, 0)])
@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (positions, [["asset", "shares"], ["A", 5], ["Cash balance", "=2*3"]]),
        (ra.read_prices, [["Date", "A", "B"], *([day, 5, "=2*3"] for day in DAYS)]),
        (ra.read_prices, [["Date", "A"], [DAYS[0], 5], [DAYS[1], 6], [("=A3+1", "d/m/yy"), 7]]),
    ],
)
def test_a_formula_whose_value_is_needed_is_refused(store, read, rows):
    with pytest.raises(ra.InputError, match="never calculated"):
        read(store(workbook(*rows)))


def test_formulas_that_are_not_needed_or_have_results_are_no_fault():
    unused = workbook(["asset", "shares", "value"], ["A", 5, "=B2*9"], ["Total", None, "=C2"])
    with pytest.warns(ra.RckWarning, match="formulas with no result"):
        assert positions(with_results(unused, 0)) == {"A": 5}
    used = workbook(["asset", "shares"], ["A", "=5-5"])
    assert positions(with_results(used, 0, asks_to_calculate=False)) == {"A": 0}
    assert positions(with_results(used, 7)) == {"A": 7}


@pytest.mark.parametrize("form", ["00", "0000", "0", "0.0_%", '0.0" units"', '"$"#,##0', "0.0,"])
def test_a_format_changes_no_number(form):
    path = workbook(["Date", "A"], [DAYS[0], (7.49, form)], [DAYS[1], (8, form)])
    assert ra.read_prices(path).A.tolist() == [7.49, 8]
    assert positions(workbook(["asset", "shares"], [(700, "0000"), (7.49, form)])) == {"0700": 7.49}


@pytest.mark.parametrize(
    "cell", [(0.25, "0%"), (0.25, "0.0%;[Red](0.0%)"), (25, '0.00"%"'), (25, "0\\%"), (25, '0" %"')]
)
def test_a_percentage_is_read_as_it_is_shown(cell):
    assert checked_table("weights", workbook(["Date", "A"], [DAYS[0], cell])).A.tolist() == [0.25]


def test_returns_of_which_only_some_are_shown_as_percentages():
    path = workbook(["Date", "A"], [DAYS[0], (0.01, "0%")], [DAYS[1], 0.02])
    assert ra.read_prices(path, "returns").A.tolist() == pytest.approx([100, 101, 103.02])


def test_percentages_in_the_old_format():
    weights = checked_table("weights", FILES / "percentages.xls")
    assert weights.loc["2021-03-01"].tolist() == pytest.approx([0.6, 0.125])


def test_a_currency_in_a_format_is_noted():
    cells = [(1.5, '_("$"* #,##0.00_)'), (2, "#,##0.00\\ [$€-407]"), (3, '0"p"'), (4, "[$-409]0")]
    path = workbook(["Date", *"ABCD"], *([day, *cells] for day in DAYS))
    read = read_all(tables(path, ReadOptions(), []), ReadOptions(), [])
    assert read.currencies == {"A": "$", "B": "EUR", "C": "GBp"}
    assert read.prices.iloc[0].tolist() == [1.5, 2, 3, 4]


def test_periods_in_parquet_keep_their_dates_in_a_new_process():
    months = pd.period_range("2021-01", periods=3, freq="M")
    pd.DataFrame({"month": months, "A": [1.0, 2, 3]}).to_parquet("months.parquet")
    program = (
        "import sys, pyarrow.parquet, rck_alloc as ra\n"
        "from rck_alloc.data.prices import checked\n"
        "table = pyarrow.parquet.read_table(sys.argv[1])\n"
        "for prices in (sys.argv[1], table, sys.argv[2]):\n"
        "    print(checked(prices).prices.index[0].date())"
    )
    paths = [FILES / "daily_periods.parquet", Path("months.parquet").resolve()]
    done = subprocess.run(
        [sys.executable, "-c", program, *paths], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2021-01-04", "2021-01-04", "2021-01-31"], done.stderr
