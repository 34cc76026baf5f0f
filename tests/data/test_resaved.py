"""Each kind of table, as spreadsheets save it again."""

from pathlib import Path

import pytest

import rck_alloc as ra
from rck_alloc.data.bets import read_outcomes
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.positions import read_positions
from rck_alloc.data.tables.weights import checked_table


def bets(path):
    returns, chances, *_ = read_outcomes(as_file(path), None, None)
    return [*returns.to_numpy().ravel(), *chances]


TABLES = {
    "prices": (
        "Date AAA,AAA,Date BBB,BBB\n2024-03-13,1.5,2024-03-14,2.5\n2024-03-14,1.6,2024-03-15,2.6\n",
        lambda path: list(ra.read_prices(path).fillna(0).to_numpy().ravel()),
        [1.5, 0, 1.6, 2.5, 0, 2.6],
    ),
    "holdings": (
        "asset,shares\nKO,1.5\ncash,20.25\n",
        lambda path: list(read_positions(path, ReadOptions()).values()),
        [1.5, 20.25],
    ),
    "bets": ("outcome,probability,coin\nwin,0.6,2.5\nlose,0.4,0\n", bets, [2.5, 0, 0.6, 0.4]),
    "weights": (
        "date,KO\n2024-03-13,0.5\n2024-03-14,0.25\n",
        lambda path: list(checked_table("weights", path).to_numpy().ravel()),
        [0.5, 0.25],
    ),
}
FORMS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"Exported by me\n\n{text}".encode(),
    "padded title": lambda text: f"Exported by me,,\n,,\n{text}".encode(),
    "title with a comma": lambda text: f"Mine, as of March\n\n{text}".encode(),
    "capitals": lambda text: text.upper().encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("table", TABLES)
def test_the_same_numbers(table, form):
    text, read, expected = TABLES[table]
    Path("saved.csv").write_bytes(FORMS[form](text))
    assert read("saved.csv") == expected
