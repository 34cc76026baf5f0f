"""What a table of prices says of its currencies."""

import io
from pathlib import Path

import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.data.reader.binary import parse_frame
from rck_alloc.data.reader.frames import read_all, tables
from rck_alloc.data.reader.numbers import currency_of, one_currency
from rck_alloc.data.reader.options import ReadOptions

OPTIONS = ReadOptions()
BOTH = {"A": "USD", "B": "EUR"}


def of_files(**texts):
    Path("in").mkdir()
    for name, text in texts.items():
        Path(f"in/{name}.csv").write_text(text, encoding="utf-8")
    return read_all(tables("in", OPTIONS, []), OPTIONS, []).currencies


def wide(header, cells):
    return f"{header}\n2021-01-04,{cells}\n2021-01-05,{cells}\n"


def long(header, *rows):
    lines = [f"2021-01-0{day},{row}" for day in (4, 5) for row in rows]
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        *[("$1,200.50", "$"), ("US$5", "USD"), ("$5 CAD", "CAD"), ("1.200,50 €", "EUR")],
        *[("(£3)", "GBP"), ("95.5p", "GBp"), ("95 GBX", "GBp"), ("12 kr.", "kr"), ("￥5", "¥")],
        *[("usd", "USD"), ("gbp", "GBP"), ("GBp", "GBp"), ("THB", "THB"), ("US Dollar", "USD")],
        *[("Close (EUR)", "EUR"), ("price_usd", "USD"), ("Price (p)", "GBp"), ("in €", "EUR")],
        *[("Price in pence", "GBp"), ("BTC-EUR", "EUR"), ("Value ($)", "$")],
        *[("12.5", None), ("1e5", None), ("", None), ("Close", None), ("QTY", None)],
        *[("Kroger (KR)", None), ("S&P", None), ("EUR Hedged Gold", None), ("Market cap", None)],
    ],
)
def test_the_currency_that_a_text_names(text, currency):
    assert currency_of(text) == currency


def test_which_currencies_can_be_one():
    for found in ([], ["$"], ["$", "USD"], ["kr", "SEK"], ["GBX", "GBp"], ["£", "GBP"], ["XY"] * 2):
        assert one_currency(found)
    for found in (["GBp", "GBP"], ["$", "USD", "CAD"], ["$", "EUR"], ["$", "kr"], ["XY", "USD"]):
        assert not one_currency(found)


@pytest.mark.parametrize(
    ("text", "currencies"),
    [
        (long("date,ticker,close,currency", "A,1,USD", "B,2,EUR"), BOTH),
        (long("Datum,Währung,Symbol,Kurs", "usd,A,1", "Euro,B,2"), BOTH),
        (long("date,ticker,close,Fund currency,Price ccy", "A,1,CHF,USD", "B,2,CHF,EUR"), BOTH),
        (long("date,ticker,close,currency", "A,$1,USD", "B,2,EUR", "C,3,", "D,,CHF"), BOTH),
        (long("date,ticker,close,currency", "A,1,usdt", "B,95p,GBP"), {"A": "USDT", "B": "GBp"}),
        (long("date,ticker,close,currency", "A,$1,USD", "B,$2,EUR"), BOTH),
        (long("date,ticker,close", "A,$1", "B,£2"), {"A": "$", "B": "GBP"}),
        (
            long("date,ticker,Close (USD),currency", "A,1,USD", "B,2,EUR"),
            dict.fromkeys("AB", "USD"),
        ),
        (wide("date,A,B,C", "US$1,2 €,3"), BOTH),
        (wide("date,A,B\n,USD,EUR", "1,2"), BOTH),
        (wide("date,A,B\n,(£),(p)", "1,2"), {"A": "GBP", "B": "GBp"}),
        (wide("Name,A,B\nCurrency,U$,E", "1,2"), {"A": "USD", "B": "E"}),
        (wide("date,A (USD),B in €", "1,2"), {"A (USD)": "USD", "B in €": "EUR"}),
        (wide("date,A,currency,B,currency", "1,USD,2,EUR"), BOTH),
        (wide("date,A,B,B_ccy,A_ccy", "1,2,EUR,USD"), BOTH),
        (wide("date,A.Close,A.Currency,B.Close,B.Currency", "1,USD,2,EUR"), BOTH),
        (wide(",A,A,B,B\ndate,Close,Currency,Close,Currency", "1,USD,2,EUR"), BOTH),
        (wide(",A,B\ndate,Close (USD),Close (EUR)", "1,2"), BOTH),
        (wide("Prices in EUR\ndate,A,B", "1,2"), dict.fromkeys("AB", "EUR")),
        (wide("date,NOK,USD,KR,P", "1,2,3,4"), {}),
        (wide("Price,Close,Close\nTicker,NOK,KO\nDate,,", "1,2"), {}),
    ],
)
def test_currencies_of_a_file(text, currencies):
    assert of_files(prices=text) == currencies


def test_currencies_of_a_folder():
    found = of_files(
        A=wide("Date,Open,Close,Currency", "1,1,USD"),
        B=wide("Currency,EUR\nDate,Open,Close", "2,2"),
        C=wide("Date,Close", "3"),
        more="date,A\n2021-01-06,$1\n",
    )
    assert found == BOTH


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_currencies_of_a_frame(dtype):
    text = long("date,ticker,close,currency", "A,1,USD", "B,2,EUR", "C,3,")
    frame = pd.read_csv(io.StringIO(text), dtype={"currency": dtype}, parse_dates=["date"])
    for each in (frame, frame.set_index(["date", "ticker"])):
        assert read_all(parse_frame("prices", each, OPTIONS), OPTIONS, []).currencies == BOTH


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"A": "date,A\n2021-01-04,99p\n2021-01-05,£1.01"}, "lines 2 and 3.*'A'.*GBp and in GBP"),
        ({"A": "date,close,ccy\n2021-01-04,9,USD\n2021-01-05,8,EUR"}, "'A' are in USD and in EUR"),
        (
            {"old": "date,A\n2021-01-04,$9", "new": "date,A\n2021-01-05,€8"},
            r"new.csv and old.csv.*EUR and in \$",
        ),
    ],
)
def test_an_asset_that_changes_currency_is_refused(texts, message):
    with pytest.raises(ra.InputError, match=message):
        of_files(**texts)
