"""Files of holdings. All values are invented."""

from pathlib import Path

import pytest

import rck_alloc as ra
from rck_alloc.data.holdings import checked_holdings
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.tables.positions import read_positions
from tests.support import ROOT

FILES = ROOT / "tests/fixtures/holdings"
SCHWAB = """"Positions for account Individual ...000 as of 09:00 PM ET, 2024/03/01"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"
"AAPL","EXAMPLE ONE","10","$120.00","$1,200.00","Equity"
"Cash & Cash Investments","--","--","--","$2,500.00","Cash and Money Market"
"Account Total","--","--","--","$3,700.00","--"
"""
VANGUARD = """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1,EXAMPLE ONE,AAPL,10,120,1200,
1,FEDERAL MONEY MARKET,VMFXX,2500,1,2500,


Account Number,Trade Date,Transaction Type,Symbol,Shares,Share Price,
1,2024-03-01,Buy,AAPL,10,100,
"""
STATEMENT = """Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity
Trades,Data,Order,Stocks,USD,AAPL,4
Cash Report,Header,Currency Summary,Currency,Total
Cash Report,Data,Ending Cash,Base Currency Summary,2500
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult
Open Positions,Data,Summary,Stocks,USD,AAPL,10,1
Open Positions,Data,Lot,Stocks,USD,AAPL,6,
Open Positions,Data,Lot,Stocks,USD,AAPL,4,
Open Positions,Total,,Stocks,USD,,,
"""


def read(text):
    Path("held.csv").write_text(text)
    return read_positions("held.csv", ReadOptions())


@pytest.mark.parametrize(
    ("name", "cash", "expected"),
    [
        ("broker_money_market.csv", None, (10, 2500)),
        ("broker_sections.csv", 0, (30, 0)),
        ("lower_case.csv", None, (10, 500)),
    ],
)
def test_the_fixtures(sample, name, cash, expected):
    held = checked_holdings(FILES / name, cash, sample.columns, None, sample.index, short=False)
    shares, money, _ = held
    assert (shares.AAPL, money, shares.sum()) == (*expected, expected[0])


@pytest.mark.parametrize(
    ("name", "cause"),
    [("money", "is money"), ("percent", "is a percentage"), ("first_row_blank", "line 2")],
)
def test_the_fixtures_that_are_refused(name, cause):
    with pytest.raises(ra.InputError, match=cause):
        read_positions(FILES / f"{name}.csv", ReadOptions())


@pytest.mark.parametrize(
    "text",
    [
        SCHWAB,
        VANGUARD,
        STATEMENT,
        "Position,Symbol,Shares\n1,AAPL,10\n2,cash,2500\n",
        "asset,shares\nAAPL,6\nAAPL,4\nAAPL Total,10\ncash,$2500\nTotal,2510\n",
        "asset,lot,shares\nAAPL,a,6\nAAPL,b,4\nAAPL,Total,10\ncash,,2500\n",
        "My account, March\nholding;shares\nAAPL;10,0\ncash;2.500,00\nPrinted today, by me\n",
    ],
)
def test_ten_shares_and_cash(text):
    assert read(text) == {"AAPL": 10, "cash": 2500}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,value\nAAPL,4000\n", "no column of shares"),
        ("asset,holding (USD)\nAAPL,4000\n", "is money"),
        ("position,asset,value\n1,AAPL,4000\n2,KO,3500\n", "row numbers"),
        ("asset,position\nAAPL,40\nKO,35\ncash,25\n", "percentages"),
        ("asset,shares\nAAPL,30\nAAPL,10\nAAPL,20\n", "line 2 may be the total"),
        ("asset,shares\nAAPL,30\n,10\n,20\n", "line 3 names no asset"),
        ("asset,shares,side\nAAPL,1,Long\nKO,1,Short\n", "sales or shorts"),
        ("date,asset,shares\n2024-02-22,KO,1\n2024-02-23,KO,1\n", "several dates"),
    ],
)
def test_what_is_no_share_count(text, cause):
    with pytest.raises(ra.InputError, match=cause):
        read(text)


@pytest.mark.parametrize("row", ["KO,1,EUR", "cash,1,JPY"])
def test_several_currencies_give_no_orders_without_rates(sample, row):
    Path("held.csv").write_text(f"asset,shares,currency\nAAPL,1,USD\n{row}\n")
    with pytest.raises(ra.InputError, match=f"{row[-3:]} and USD"):
        ra.allocate(
            sample, "equal-weight", holdings="held.csv", **{"cash": 5} if "KO" in row else {}
        )


def test_a_footnote_does_not_make_shares_cash():
    assert read("asset,shares\nAAPL**,10\n") == {"AAPL**": 10}
