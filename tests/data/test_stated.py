"""`columns` and `only` say what a table means, and a refusal shows how."""

import json
import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.data.holdings import read_holdings
from tests.support import ROOT, prices_of

TABLES = ROOT / "tests" / "fixtures" / "tables"
FLAT = prices_of(AAA=[100] * 128, BBB=[50] * 128)
HUNGARIAN = """Számlakivonat 2021
Számla;Könyvelve;Értéknap;Tranzakció;Darab;Összeg;Egyenleg
TBSZ;02/03/2021;03/03/2021;Befizetés;;1.500,00;1.500,00
TBSZ;15/03/2021;17/03/2021;Vétel;10;-1.000,00;500,00
TBSZ;05/05/2021;05/05/2021;Kifizetés;;-400,00;100,00
NYESZ;06/05/2021;06/05/2021;Befizetés;;70,00;70,00

Minden jog fenntartva, 2021 bank
"""
STATED = {
    "columns": {"date": "Könyvelve", "amount": "Összeg"},
    "only": {"Tranzakció": ["Befizetés", "Kifizetés"], "Számla": "TBSZ"},
}


def written(text, name="table.csv"):
    Path(name).write_text(text, "utf-8")
    return name


def flows_of(source):
    flows = ra.Settings(capital=1, flows=source).flows
    return {str(date.date()): amount for date, amount in flows.items()}


def advice_in(message):
    """The form for Python and the options for the command."""
    python, flags = re.search(r"with (\{.*\}) \((--columns.*)\)\. ", message).groups()
    return json.loads(python), shlex.split(flags)


@pytest.fixture
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ra.RckWarning)
        yield


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", ["as_of_date", "empty_distribution_columns", "swedish"])
def test_ordinary_flows_need_no_telling(name):
    assert sum(flows_of(TABLES / "flows" / f"{name}.csv").values()) == 1100


def test_of_two_dates_the_one_on_which_it_was_booked_counts():
    assert flows_of(TABLES / "flows" / "as_of_date.csv")["2021-05-21"] == -400


@pytest.mark.parametrize(
    ("name", "net", "words"),
    [
        ("french_activity", 2000, "'COTISATION', 'ACHAT', 'DIVIDENDE', 'FRAIS', 'VENTE'"),
        ("uk_cash_report", 3000, "'Regular Deposit', 'Bought 25"),
        ("unnamed_amount", 1100, "'Terugstorting', 'iDEAL Deposit'"),
    ],
)
def test_the_advice_of_a_refusal_reads_the_file(name, net, words, cli):
    path = TABLES / "flows" / f"{name}.csv"
    with pytest.raises(ra.InputError, match="Its columns are") as refusal:
        flows_of(path)
    assert words in str(refusal.value)
    python, flags = advice_in(str(refusal.value))
    assert sum(flows_of(python).values()) == net
    FLAT.to_csv("prices.csv")
    run = "backtest prices.csv -a fixed-mix --weights AAA=1 --capital 1000 --json --flows".split()
    summary = json.loads(cli(*run, path, *flags)[1])["strategies"]["fixed-mix"]
    assert summary["net_flows"] == pytest.approx(net)


def test_advice_that_we_cannot_fill_in_reads_nothing_as_it_stands():
    with pytest.raises(ra.InputError, match="Fill in") as refusal:
        flows_of(written(HUNGARIAN))
    with pytest.raises(ra.InputError, match=r"no column 'COLUMN'|no row has 'WORD'"):
        flows_of(advice_in(str(refusal.value))[0])


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_a_file_in_any_language_is_read_as_stated(form):
    """The picked rows alone would leave the order of day and month open."""
    name = written(HUNGARIAN)
    table = pd.read_csv(name, sep=";", header=1, dtype=str)[:4]
    if form != "csv":
        name = f"table.{form}"
        table.to_parquet(name) if form == "parquet" else table.to_excel(name, index=False)
    assert flows_of({"file": name, **STATED}) == {"2021-03-02": 1500, "2021-05-05": -400}


def test_a_spec_and_the_command_take_them_too(cli):
    FLAT.to_csv("prices.csv")
    spec = """[data]
files = "prices.csv"
[settings]
capital = 1000
[settings.flows]
file = "table.csv"
columns = {date = "Könyvelve", amount = "Összeg"}
only = {"Tranzakció" = ["Befizetés", "Kifizetés"], "Számla" = "TBSZ"}
"""
    typed = "prices.csv --capital 1000 --flows table.csv --columns flows:date=Könyvelve,amount=6"
    typed += " --only flows:Tranzakció=befizetes,Kifiz* --only flows:Számla=TBSZ"
    written(HUNGARIAN)
    for arguments in ([written(spec, "run.toml")], typed.split()):
        out = cli("backtest", *arguments, "-a", "fixed-mix", "--weights", "AAA=1", "--json")[1]
        assert json.loads(out)["strategies"]["fixed-mix"]["net_flows"] == pytest.approx(1100)


def test_the_command_asks_which_file_is_meant(cli):
    FLAT.rename_axis("Day").to_csv("prices.csv")
    written("Day,Sum\n2021-02-01,5\n")
    code, _, err = cli(
        *"backtest prices.csv --capital 9 --flows table.csv --columns date=Day".split()
    )
    assert code == 2
    assert "--columns flows:date=" in " ".join(err.split())


def test_unsigned_sums_take_their_direction_from_what_the_words_are_said_to_mean():
    name = written("Nap,Fajta,Forint\n2021-03-02,Be,1500\n2021-04-02,Ki,400\n2021-04-05,Díj,9\n")
    with pytest.warns(ra.RckWarning, match="no sum has a minus.*say which each word is"):
        flows_of({"file": name, "only": {"Fajta": ["Be", "Ki"]}})
    only = {"Fajta": {"Be": "deposit", "Ki": "withdrawal"}}
    assert list(flows_of({"file": name, "only": only}).values()) == [1500, -400]


@pytest.mark.parametrize(
    "only", [{"Account": "ISA"}, {"Számla": "ISA"}, {"Type": "Deposit"}], ids=str
)
def test_picking_rows_excuses_no_trade_and_no_cancelled_flow(only):
    label = next(iter(only.keys() - {"Type"}), "Account")
    text = f"Date,{label},Type,Symbol,Status,Amount\n2021-03-01,ISA,Deposit,,Cancelled,500\n"
    with pytest.raises(ra.InputError, match="line 2: 'Cancelled'"):
        flows_of({"file": written(text), "only": only})
    if "Type" not in only:
        text = f"Date,{label},Symbol,Amount\n2021-03-01,ISA,,500\n2021-03-02,ISA,AAA,-100\n"
        with pytest.raises(ra.InputError, match="line 3: 'AAA' under 'Symbol'"):
            flows_of({"file": written(text), "only": only})


def test_a_word_that_was_forgotten_or_mistyped_is_told():
    name = written("Date,Type,Amount\n2021-03-01,Deposit,5\n2021-03-02,Withdrawal,-2\n")
    with pytest.warns(ra.RckWarning, match="leaves out the rows with 'Withdrawal'"):
        flows_of({"file": name, "only": {"Type": "Deposit"}})
    with pytest.warns(ra.RckWarning, match="only has 'Kifiztés', so rows with 'Kifizetés'"):
        flows_of({"file": written(HUNGARIAN), **STATED, "only": {"4": ["Befizetés", "Kifiztés"]}})


def test_a_file_with_no_header_goes_by_numbers_and_keeps_its_lines():
    text = '"01/25/2021","*","-400.00"\n"02/01/2021","*","{}"\n'
    stated = {"columns": {"date": 1, "amount": 3}}
    assert list(flows_of({"file": written(text.format(70)), **stated}).values()) == [-400, 70]
    with pytest.raises(ra.InputError, match="line 2"):
        flows_of({"file": written(text.format("7O")), **stated})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"date": "Kelt"}}, "no column 'Kelt'. Its columns are 'Számla', 'Könyvelve'"),
        ({"columns": {"amout": "Összeg"}}, "Did you mean 'amount'"),
        ({"columns": {"date": 9}}, "no column 9"),
        ({"columns": {"date": 2, "amount": 2}}, "two names to one column"),
        ({"columns": ["date"]}, "columns must map our names"),
        ({"only": {"Tranzakció": "Betét"}}, "no row has 'Betét'.*It has 'Befizetés', 'Vétel'"),
        ({"only": {"Tranzakció": []}}, "only must give the words"),
    ],
)
def test_what_does_not_fit_the_file_is_refused(options, message):
    with pytest.raises(ra.InputError, match=message):
        flows_of({"file": written(HUNGARIAN), **options})


@pytest.mark.parametrize("row", [2, 3])
def test_a_picked_row_with_a_bad_date_is_not_skipped(row):
    lines = ["Nap,Fajta,Forint", *(f"2021-03-0{day},Be,5" for day in (1, 2, 3))]
    lines[row - 1] = "2021-02-30,Be,5"
    stated = {"columns": {"date": "Nap", "amount": "Forint"}, "only": {"Fajta": "Be"}}
    with pytest.raises(ra.InputError, match=f"line {row}"):
        flows_of({"file": written("\n".join(lines)), **stated})


@pytest.mark.usefixtures("quiet")
def test_prices_are_read_as_stated_from_a_file_or_a_frame():
    rows = [(day, code, 7, 10.0 + day.day, "EUR") for day in FLAT.index[:3] for code in (1, 2, 3)]
    table = pd.DataFrame(rows, columns=["Nap", "Kód", "Close", "Záró", "Deviza"])
    table.to_csv("long.csv", index=False)
    columns = {"date": "Nap", "asset": "Kód", "price": "Záró", "currency": "Deviza"}
    for source in ("long.csv", table):
        prices = ra.read_prices(source, columns=columns, only={"Kód": [1, 3]})
        assert prices.to_dict("list") == {"1": [14, 15, 16], "3": [14, 15, 16]}
    stated = {"file": "long.csv", "columns": columns}
    run = ra.backtest(stated, "fixed-mix", weights={"2": 1}, lag=0, rebalance=1, cost_bps=0)
    assert run.wealth.iloc[-1] == pytest.approx(16 / 14)


def test_a_unit_in_the_files_label_still_counts():
    long = {"file": written("Papír,Súly %\nAAA,60\n"), "columns": {"asset": 1, "weight": "Súly %"}}
    wide = written("Date,Alpha (%)\n2021-01-05,60\n", "wide.csv")
    for weights in (long, {"file": wide, "columns": {"AAA": "Alpha (%)"}}):
        assert ra.allocate(FLAT, "fixed-mix", weights=weights).targets.tolist() == [0.6, 0]


def test_the_other_tables_take_them():
    name = written("Nap,Papír,Szám,Más\n2021-01-04,AAA,0.04,9\n2021-01-04,BBB,0.02,9\n")
    base = {"date": "Nap", "asset": "Papír"}
    settings = ra.Settings(
        forecasts={"file": name, "columns": base | {"forecast": "Szám"}},
        volumes={"file": name, "columns": base | {"volume": "Más"}},
        universe={"file": name, "columns": base, "only": {"Papír": "BBB"}},
        cash_rate={"file": name, "unit": "yearly", "columns": {"rate": 3}, "only": {2: "AAA"}},
    )
    assert settings.forecasts.iloc[0].tolist() == [0.04, 0.02]
    assert settings.volumes.iloc[0].tolist() == [9, 9]
    assert list(settings.universe) == ["BBB"]
    assert settings.cash_rate.tolist() == [0.04]


def test_holdings_are_read_as_stated_and_their_refusal_shows_how():
    name = written("Konto;Namn;Kod;Antal\nISK;Alpha;AAA;10\nKF;Alpha;AAA;7\nISK;Kassa;cash;500\n")
    with pytest.raises(ra.InputError, match="Its columns are 'Konto'") as refusal:
        read_holdings(name)
    python = advice_in(str(refusal.value))[0]
    assert python["columns"] == {"asset": "COLUMN", "shares": "Antal"}
    python["columns"]["asset"] = "Kod"
    assert read_holdings(python | {"only": {"Konto": "ISK"}}) == {"AAA": 10, "cash": 500}


@pytest.mark.parametrize("name", ["titles_above", "cash_fund_no_ticker"])
def test_a_funds_list_of_holdings_is_a_mix(name):
    text = (TABLES / "weights" / f"{name}.csv").read_text()
    for each in (text, f'{text}\n"Holdings are subject to change, at any time."\n'):
        assert ra.allocate(FLAT, "fixed-mix", weights=written(each)).targets.AAA == 0.6


def test_a_row_with_no_ticker_is_cash_only_if_it_says_so():
    text = "Name,Ticker,Shares,Value\nAlpha,AAA,10,1000\n{},,20,200\n"
    assert read_holdings(written(text.format("Govt Money Market"))) == {"AAA": 10, "cash": 200}
    with pytest.raises(ra.InputError, match="line 3 names no asset"):
        read_holdings(written(text.format("Beta")))


def test_lots_beside_todays_price_are_holdings_unless_one_is_a_sale():
    assert read_holdings(TABLES / "holdings" / "row_for_each_lot.csv") == {"AAA": 100, "BBB": 200}
    text = "Symbol,Current Price,Quantity,Transaction Type\nAAA,100,60,BUY\nAAA,100,40,{}\n"
    assert read_holdings(written(text.format("BUY"))) == {"AAA": 100}
    with pytest.raises(ra.InputError, match="list of trades"):
        read_holdings(written(text.format("SELL")))


def test_only_a_member_that_left_before_the_first_price_needs_none():
    universe = TABLES / "universe" / "old_member.csv"
    now = ra.allocate(FLAT, "equal-weight", universe=universe, window=1)
    assert now.targets.tolist() == [0.5, 0.5]
    later = written(universe.read_text().replace("1999-06-30", "2021-02-01"))
    with pytest.raises(ra.InputError, match="GONE"):
        ra.allocate(FLAT, "equal-weight", universe=later, window=1)


@pytest.mark.parametrize(
    "arguments",
    ["pipes_in_description.csv", "log_with_odds.csv --column profit_units --kind net"],
)
def test_a_log_of_even_bets_that_win_six_in_ten(arguments, cli):
    name, *options = arguments.split()
    stakes = json.loads(cli("bet", TABLES / "bets" / name, *options, "--json")[1])["weights"]
    assert list(stakes.values()) == pytest.approx([0.0543], abs=5e-5)


def test_a_line_break_in_a_quoted_cell_loses_no_row():
    text = (
        'Date,Note,Type,Amount\n2021-02-01,a,Deposit,1500\n2021-05-03,"Wire\nout",Withdrawal,-400\n'
    )
    assert ra.Settings(capital=1, flows=written(text)).flows.tolist() == [1500, -400]
    with pytest.raises(ra.InputError, match="line 5"):
        ra.Settings(capital=1, flows=written(text + "2021-06-01,a,Deposit,4OO\n"))


def test_the_advice_leaves_out_what_failed_and_names_what_else_it_leaves_out():
    rows = ["Deposit,1500,Done", "Deposit,900,Failed", "Buy,-900,Done", "Withdrawal,400,Done"]
    path = written("\n".join(["Date,Type,Amount,Status", *(f"2021-02-15,{row}" for row in rows)]))
    with pytest.raises(ra.InputError, match="It leaves out 'Buy'") as refused:
        ra.Settings(capital=1, flows=path)
    advice = json.loads(re.search(r"with (\{.*\}) \(", str(refused.value))[1])
    assert ra.Settings(capital=1, flows=advice).flows.sum() == 1100


@pytest.mark.parametrize(
    ("columns", "outcome"),
    [("flows:date=Nap,amount=Sum", '"net_flows": 7.0'), ("date=Nap,amount=Sun", "no column 'Sun'")],
)
def test_an_option_with_no_table_finds_its_file(cli, columns, outcome):
    FLAT.to_csv("p.csv")
    path = written("Nap,Fajta,Sum\n2021-03-01,Be,7\n2021-03-02,Vétel,-5\n")
    options = ("--flows", path, "--capital", 10, "--columns", columns, "--only", "Fajta=Be")
    _, out, err = cli("backtest", "p.csv", "-a", "equal-weight", "--window", 2, "--json", *options)
    assert outcome in out + err


def test_a_value_with_no_asset_is_not_left_out_in_silence():
    path = written("Name,Symbol,Quantity,Value\nAlpha,AAA,100,10000\nCash,,,1000\nBond,,,5000\n")
    now = ra.allocate(FLAT, "fixed-mix", weights={"AAA": 1}, holdings=path)
    assert "line 4 has a value of 5000 but names no asset" in " ".join(now.notices)
