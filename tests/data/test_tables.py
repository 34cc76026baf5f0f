"""Flows, weights, universes, holdings and bets, in the forms that people keep them in."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.data.bets import read_outcomes
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.positions import read_positions
from tests.support import ROOT

FILES = ROOT / "tests" / "fixtures" / "tables"
MIX = {"allocator": "fixed-mix", "weights": {"KO": 0.5}, "capital": 1e4}


@pytest.fixture
def prices(sample):
    return sample.loc["2019":"2020", ["AAPL", "KO", "XOM"]]


def source(text):
    """A fixture by its name, or a new file with this text."""
    if text.endswith(".csv"):
        return FILES / text
    Path("t.csv").write_text(text)
    return Path("t.csv")


def by_day(series):
    return {str(date.date()): value for date, value in series[series != 0].items()}


def flows_of(prices, table):
    return by_day(ra.backtest(prices, flows=table, **MIX).bars.flow.round(6))


def targets_of(prices, table):
    targets = ra.backtest(prices, table).targets
    return {str(date.date()): row[row != 0].round(9).to_dict() for date, row in targets.iterrows()}


def members_of(prices, table):
    targets = ra.backtest(prices, "equal-weight", window=5, universe=table).targets
    changes = targets[(targets != targets.shift()).any(axis=1)]
    return {str(date.date()): list(row.index[row > 0]) for date, row in changes.iterrows()}


MARCH, APRIL = "2020-03-02", "2020-04-01"
FLOWS = {
    "flows/bank_list.csv": {MARCH: 500, APRIL: 700, "2020-06-01": -300},
    "flows/withdrawal_column.csv": {MARCH: -400, APRIL: -400},
    "flows/two_columns.csv": {MARCH: 1000, APRIL: -250},
    "flows/with_times.csv": {MARCH: 5000, APRIL: 200},
    "Date,Withdrawals\n2020-03-02,-400\n": {MARCH: -400},
    "Date,Amount in USD\n2020-03-02,-400\n": {MARCH: -400},
    "Date,Deposit/Withdrawal\n2020-03-02,-400\n2020-04-01,5\n": {MARCH: -400, APRIL: 5},
    "Date,Paid out,Paid in,Balance\n2020-03-02,40,,960\n2020-04-01,,5,965\n": {
        MARCH: -40,
        APRIL: 5,
    },
    "Date,Amount,Balance\n2020-03-02,(40.00),960\n": {MARCH: -40},
    "Date,Type,Amount\n2020-03-02,Deposit,9\n2020-04-01,Withdrawal,5\n": {MARCH: 9, APRIL: -5},
    "Date,Débit,Crédit\n2020-03-02,,9\n2020-04-01,5,\n": {MARCH: 9, APRIL: -5},
    "Datum,Af Bij,Bedrag\n2020-03-02,Bij,9\n2020-04-01,Af,5\n": {MARCH: 9, APRIL: -5},
    "Date,Type,Sum\n2020-03-02,Direct Debit,9\n2020-04-01,Debit,-5\n": {MARCH: 9, APRIL: -5},
    "Date,Category,Amount\n2020-03-02,pay,9\n2020-04-01,gift,5\n": {MARCH: 9, APRIL: 5},
    "Date,Time,Amount,Note\n2020-03-02,09:15,9,2020\n2020-03-02,11:00,1,x\n": {MARCH: 10},
}
WEIGHTS = {"2019-01-31": {"KO": 0.6, "XOM": 0.3}, "2020-01-31": {"KO": 0.2}}
WEIGHT_FILES = [
    "weights/long.csv",
    "Date,KO,XOM,Cash,Why\n2020-01-31,20%,0%,80%,fear\n2019-01-31,60%,30%,10%,start\n",
    "Symbol,Date,Weight (%),Sector\nKO,2020-01-31,20,a\nKO,2019-01-31,60,a\nXOM,2019-01-31,30,b\n",
]
MEMBERS = {"2019-01-31": ["KO", "XOM"], "2020-01-31": ["AAPL", "KO"]}
UNIVERSE_FILES = [
    "universe/lists.csv",
    "universe/spans.csv",
    "universe/changes.csv",
    "date,ticker\n2020-01-02,AAPL\n2020-01-02,KO\n2015-01-02,KO\n2015-01-02,XOM\n",
    "date,members\n2015-01-02,KO XOM\n2020-01-02,AAPL KO\n",
    "Symbol,From,To\nKO,,\nXOM,,2020-01-02\nAAPL,2020-01-02,present\n",
    "date,ticker,change\n2015-01-02,KO,add\n2015-01-02,XOM,add\n2020-01-02,XOM,remove\n"
    "2020-01-02,AAPL,add\n",
    "date,ticker,what\n2015-01-02,KO,+\n2015-01-02,XOM,+\n2020-01-02,XOM,-\n2020-01-02,AAPL,+\n",
    "date,AAPL,KO,XOM,why\n2015-01-02,no,yes,x,a start\n2020-01-02,TRUE,1,,a change\n",
]
CASES = [
    *((flows_of, text, right) for text, right in FLOWS.items()),
    *((targets_of, text, WEIGHTS) for text in WEIGHT_FILES),
    *((members_of, text, MEMBERS) for text in UNIVERSE_FILES),
]


@pytest.mark.parametrize(("read", "text", "right"), CASES)
def test_a_file_and_its_frame_give_the_right_result(prices, read, text, right):
    assert read(prices, source(text)) == right
    assert read(prices, pd.read_csv(source(text))) == right


def workbook(text):
    rows = pd.read_csv(io.StringIO(text), keep_default_na=False)
    rows.to_excel("saved.xlsx", index=False, startrow=2)
    return "saved.xlsx"


def saved(content):
    Path("saved.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "saved.csv"


def separated(text, separator):
    rows = pd.read_csv(io.StringIO(text), dtype=str)
    return rows.to_csv(sep=separator, index=False)


def dates_as(text, spelling):
    return pd.Series([text]).str.replace(
        r"\d{4}-\d\d-\d\d", lambda match: pd.Timestamp(match[0]).strftime(spelling), regex=True
    )[0]


FORMS = {
    "utf-16 with tabs": lambda text: saved(separated(text, "\t").encode("utf-16")),
    "german": lambda text: saved(dates_as(separated(text, ";").replace(".", ","), "%d.%m.%Y")),
    "month names": lambda text: saved(dates_as(text, "%d %b %Y")),
    "title": lambda text: saved(f"My list, as of 2024-03-01\n\n{text}".encode("utf-8-sig")),
    "blank rows": lambda text: saved(text.replace("\n", "\r\n\r\n")),
    "workbook": workbook,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("read", "text", "right"), [c for c in CASES if c[1].endswith(".csv")])
def test_a_file_that_is_saved_again_reads_the_same(prices, read, text, right, form):
    assert read(prices, FORMS[form](source(text).read_text())) == right


def test_dicts_take_what_files_take(prices):
    assert flows_of(prices, {APRIL: 5, MARCH: 9}) == {MARCH: 9, APRIL: 5}
    assert flows_of(prices, {"date": [MARCH, MARCH], "withdrawal": [1, 2]}) == {MARCH: -3}
    assert members_of(prices, {"2020-01-02": "AAPL,KO", "2015": "KO,XOM"}) == MEMBERS
    day_first = {"file": FILES / "flows/day_first.csv", "date_order": "dmy"}
    assert flows_of(prices, day_first) == {MARCH: 500, APRIL: 500}


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (flows_of, "flows/typo_in_first_amount.csv", "line 2, 'Amount': '5OO' is not a number"),
        (flows_of, "flows/spreadsheet_error.csv", "line 3, 'Amount': #REF! is a spreadsheet"),
        (flows_of, "flows/day_first.csv", "--date-order"),
        (flows_of, "Date,Amount\n2020-03-02,5\n2020-04-01,#N/A\n", "line 3"),
        (flows_of, "Date,Amount\n2020-03-02,five\n", "line 2"),
        (flows_of, "Date,Amount\n2020-13-45,5\n2020-04-01,5\n2020-05-01,5\n", "line 2"),
        (flows_of, "Date,Withdrawal\n2020-03-02,5\n2020-04-01,-5\n", "lines 2 and 3.*differ in"),
        (flows_of, "Date,Type,Amount\n2020-03-02,Deposit,5\n2020-04-01,Dividend,1\n", "line 3"),
        (flows_of, "Date,Amount,Currency\n2020-03-02,5,USD\n2020-04-01,5,EUR\n", "mixes EUR"),
        (flows_of, "Date,Balance\n2020-03-02,5\n", "has balances"),
        *(
            (flows_of, f"Date,Withdrawal\n2020-03-02,9\n{date},5\n2020-04-01,5\n", "line 3")
            for date in ("", "TBC", "2020-02-30")
        ),
        *(
            (flows_of, f"Date,Memo,Amount\n2020-03-02,rent,-9\n2020-04-01,{memo},5\n", "line 3")
            for memo in ("Closing balance", "Dividend", "Cancelled")
        ),
        (flows_of, "Datum;Betrag;Soll/Haben\n02.03.2020;9,5;H\n01.04.2020;5,5;S\n", "unclear"),
        (flows_of, "Date,Type,Amount\n2020-03-02,Direct Debit,9\n", "unclear whether 'Direct"),
        (flows_of, "Amount\n5\n", "a header like date,amount"),
        (targets_of, "date,asset,weight\n2019-01-31,KO,.6\n,XOM,.3\n2019-02-28,KO,1\n", "line 3"),
        (targets_of, "date,ticker,side,weight\n2019-01-31,KO,Short,0.6\n", "line 2.*minus sign"),
        (targets_of, "As of,Published,KO\n2019-01-31,2019-02-15,0.6\n", "both 'As of' and 'Publ"),
        (members_of, "date,ticker,change\n2015-01-02,KO,1\n2020-01-02,KO,-1\n", "add or remove"),
        (members_of, "Announced,Effective,Added\n2015-01-02,2015-01-09,KO\n", "'Effective'"),
        (targets_of, "date,KO,XOM\n2019-01-31,O.6,#REF!\n", "line 2"),
        (targets_of, "date,ticker,weight\n2019-01-31,KO,0.6\n2019-01-31,KO,0.5\n", "lines 2 and 3"),
        (targets_of, "weights/one_mix.csv", "-a fixed-mix --weights"),
        (members_of, "date,add,remove\n2015-01-02,KO,XOM\n", "line 2 removes 'XOM'"),
        (members_of, "ticker,start,end\nKO,2020-01-02,2019-01-02\n", "line 2 ends before"),
    ],
)
def test_a_fault_is_refused_with_its_place(prices, read, text, cause):
    with pytest.raises(ra.InputError, match=cause):
        read(prices, source(text))


@pytest.mark.parametrize("form", [Path, pd.read_csv, lambda path: workbook(path.read_text())])
def test_a_mix_from_a_file_is_scaled_to_a_whole(prices, form):
    with pytest.warns(ra.RckWarning, match=r"rounding, such as 100\.010%"):
        result = ra.backtest(prices, "fixed-mix", weights=form(FILES / "weights/one_mix.csv"))
    assert result.targets.iloc[0].tolist() == pytest.approx(np.array([3334, 3333, 2334]) / 10_001)


@pytest.mark.parametrize(
    ("mix", "invested"),
    [
        ({"KO": 0.6, "cash": 0.4}, 0.6),
        ({"KO": 0.6001, "XOM": 0.4}, 1),
        ({"*": 0.333}, 0.999),
        ({"AAPL": 0.333, "KO": 0.333, "XOM": 0.333}, 1),
        ({"KO": 0.6, "XOM": 0.399}, 0.999),
    ],
)
def test_only_rounding_is_scaled_away(prices, mix, invested):
    targets = ra.backtest(prices, "buy-and-hold", weights=mix).targets
    assert targets.iloc[0].sum() == pytest.approx(invested)


def test_the_options_reach_every_table_from_the_command_line_and_a_spec(cli, prices):
    def net_flows(*arguments):
        code, out, err = cli("backtest", *arguments, "--json")
        assert code == 0, err
        (found,) = json.loads(out)["strategies"].values()
        return by_day(ra.load("rck-run").bars.flow.round(6)), found["net_flows"]

    prices.to_csv("p.csv")
    Path("w.csv").write_text("Date,KO\n02/01/2020,0.5\n")
    flows, right = FILES / "flows/day_first.csv", ({MARCH: 500, APRIL: 500}, pytest.approx(1000))
    options = ["-a", "w.csv", "--capital", 1e4, "--flows", flows, "--date-order", "dmy"]
    assert net_flows(*options) == net_flows("p.csv", *options) == right
    assert str(ra.load("rck-run").wealth.index[0].date()) == "2020-01-02"
    spec = "[data]\nfiles = 'p.csv'\ndate_order = '{}'\n[settings]\ncapital = 1e4\nflows = {}\n"
    own = f"{{file = '{flows}', date_order = 'dmy'}}"
    for text in (spec.format("dmy", f"'{flows}'"), spec.format("mdy", own)):
        Path("s.toml").write_text(text)
        assert net_flows("s.toml", "-a", "w.csv") == right


def test_an_option_for_the_prices_does_not_spoil_another_file(cli, prices):
    prices.to_csv("p.csv", sep=";", decimal=",")
    arguments = ["-a", "equal-weight", "--capital", 1e4, "--flows", FILES / "flows/bank_list.csv"]
    code, _, err = cli("backtest", "p.csv", "--decimal", ",", *arguments)
    assert (code, "read without the options" in err) == (0, True)
    assert ra.load("rck-run").summary().net_flows == pytest.approx(900)


def test_monthly_bars_stamped_at_their_evening_open():
    prices = ra.read_prices(FILES / "prices/monthly_stamped_at_evening_open.csv")
    assert list(prices.index.strftime("%Y-%m")) == [f"2023-0{month}" for month in range(1, 7)]


def test_an_unfinished_month_counts_once_and_ends_no_period():
    with pytest.warns(ra.RckWarning, match="counts once: as an unfinished bar"):
        prices = ra.read_prices(FILES / "prices/monthly_with_unfinished_bar.csv")
    assert prices.iloc[:, 0].tolist() == [100, 103, 101, 104, 105.2]
    result = ra.backtest(prices, "fixed-mix", weights=0.5, capital=100, flows={"monthly": 1})
    assert (result.targets.index[-1].month, result.bars.flow.tolist()) == (11, [0, 1, 1, 1, 0])


@pytest.mark.parametrize("second", ["2021-02-30,51", "TBC,51", ",51"])
def test_a_bad_date_in_the_second_row_does_not_start_a_table(second):
    with pytest.raises(ra.InputError, match="line 3"):
        ra.read_prices(source(f"Date,KO\n2021-02-01,50\n{second}\n2021-03-02,52\n2021-03-03,53\n"))


def test_a_heading_between_rows_is_no_header():
    text = "Date,KO\n2021-01-29,50\nFebruary,\n2021-02-01,52\n2021-02-02,53\n"
    with pytest.warns(ra.RckWarning, match="skipped, on line 3"):
        assert ra.read_prices(source(text)).KO.tolist() == [50, 52, 53]


def test_a_dated_title_is_no_row():
    text = "Date,Rows\n2024-05-01,2\nMy prices\nDate,7203\n2021-02-01,52\n2021-02-02,53\n"
    assert ra.read_prices(source(text))["7203"].tolist() == [52, 53]


def test_an_unknown_kind_of_flow_is_told(prices):
    table = source("Date,Type,Amount\n2020-03-02,Deposit,9\n2020-04-01,Employer match,5\n")
    with pytest.warns(ra.RckWarning, match="all count as deposits, 'Employer match' too"):
        assert flows_of(prices, table) == {MARCH: 9, APRIL: 5}


def test_lists_of_members_in_parquet(prices):
    lists = pd.DataFrame({"date": ["2015-01-02", "2020-01-02"], "tickers": MEMBERS.values()})
    lists.to_parquet("u.parquet")
    assert members_of(prices, "u.parquet") == members_of(prices, lists) == MEMBERS


def test_a_formula_that_was_never_calculated_is_refused(prices):
    with pytest.raises(ra.InputError, match="row 5, 'Amount': its formula was never calculated"):
        flows_of(prices, workbook("Date,Amount\n2020-03-02,9\n2020-04-01,=-250*2\n"))


def test_a_typo_in_the_first_price():
    with pytest.raises(ra.InputError, match=r"line 2, 'typo_in_first_price': '1O1\.5'"):
        ra.read_prices(FILES / "prices/typo_in_first_price.csv")


@pytest.mark.parametrize("form", [Path, pd.read_csv])
def test_holdings(prices, form):
    table = form(FILES / "holdings/number_of_shares.csv")
    assert read_positions(table, ReadOptions()) == {"AAPL": 10, "KO": 20.5}
    balance = ra.allocate(prices, "equal-weight", holdings=table, cash=0).balance
    assert balance == pytest.approx(prices.iloc[-1] @ [10, 20.5, 0])


@pytest.mark.parametrize(
    "text",
    [
        "holdings/trade_history.csv",
        "Symbol,Type,Quantity\nKO,Buy,10\n",
        "Trade Date,Symbol,Quantity,Price\n2024-03-14,KO,10,60\n",
    ],
)
def test_trades_are_never_holdings(text):
    with pytest.raises(ra.InputError, match="list of trades"):
        read_positions(source(text), ReadOptions())


def bets(text, *columns):
    return read_outcomes(as_file(source(text)), None, list(columns) or None)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("bets/entry_and_exit_rows.csv", ["Profit %"]),
        ("bets/entry_and_exit_rows.csv", []),
        ("bets/trade_log.csv", []),
        ("Trade #,Price,P&L %\n1,9,\n1,10,6\n2,9,-4\n2,8,-4\n3,7,5\n4,7,-3\n", []),
    ],
)
def test_a_log_gives_one_return_for_each_trade(text, columns):
    returns = bets(text, *columns).returns.to_numpy()
    assert returns.ravel().tolist() == pytest.approx([1.06, 0.96, 1.05, 0.97])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,open_rate,close_rate\n2024-01-02,1.02,1.08\n2024-01-08,0.99,0.95\n", "--column"),
        ("date,AAPL\n2024-01-02,170\n2024-01-03,172.5\n", "--column"),
        ("bets/lay_with_commission.csv", "'side' is 'lay'"),
        ("horse,odds,probability,each way\nAsh,3,0.4,yes\n", "'each way' is 'yes'"),
        ("horse,course,odds,probability\nAsh,York,3,0.4\nOak,Bath,4,0.3\n", "differ in 'course'"),
    ],
)
def test_a_bet_that_cannot_be_read_as_given_is_refused(text, cause):
    with pytest.raises(ra.InputError, match=cause):
        bets(text)


def test_events_and_commission_are_used():
    returns, chances, *_ = bets("bets/two_races.csv")
    both_win = (returns["First: Ash"] > 0) & (returns["Second: Oak"] > 0)
    assert (len(returns), chances[both_win].sum()) == (9, pytest.approx(0.4 * 0.3))
    net = bets("selection,side,odds,probability,commission\nHome,back,3.0,0.4,5%\n").returns
    assert net.Home.tolist() == pytest.approx([2.9, 0])
