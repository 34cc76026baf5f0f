import bz2
import gzip
import lzma
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.data.reader import files
from tests.support import FRICTIONLESS, INPUTS

CLEAN = pd.read_csv(INPUTS / "clean.csv", index_col=0, parse_dates=True)
CLEAN.index = CLEAN.index.as_unit("us")
TEXT = (INPUTS / "clean.csv").read_text()
LONG = CLEAN.stack().rename_axis(["Date", "Ticker"]).rename("Close").reset_index()


@pytest.fixture
def read(tmp_path):
    def run(content, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ra.read_prices(tmp_path / name, **options)

    return run


def assert_clean(prices, expected=CLEAN):
    pd.testing.assert_frame_equal(prices, expected, check_freq=False, check_names=False, rtol=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        "clean.csv",
        "yfinance_download.csv",
        "yfinance_download_by_ticker.csv",
        "long_unsorted.csv",
        "spreadsheet_german.csv",
        "workbook_with_title.xlsx",
        "one_file_per_asset",
        "../clean.xls",
    ],
)
def test_ordinary_files_read_like_the_clean_one_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_clean(ra.read_prices(INPUTS / name))


def test_a_data_sites_export_is_named_after_its_file(caplog):
    caplog.set_level("INFO", "rck_alloc")
    assert_clean(ra.read_prices([INPUTS / "INDEX.csv"]), (100 * CLEAN.AAPL).to_frame("INDEX"))
    assert caplog.messages == [
        "Read 1 asset (INDEX), 20 daily bars from 2021-03-01 to 2021-03-26, in INDEX.csv "
        "(column 'Price')."
    ]


def test_percent_returns_are_all_kept():
    with pytest.warns(ra.RckWarning) as caught:
        prices = ra.read_prices(INPUTS / "percent_returns_two_tables.csv", kind="percent")
    assert "second table" in str(caught[0].message)
    returns = (prices / prices.shift())[1:]
    assert returns[CLEAN.columns].to_numpy() == pytest.approx((CLEAN / CLEAN.shift())[1:], abs=1e-8)
    assert returns.Late.isna().tolist() == [True] * 5 + [False] * 14


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("refuse_ambiguous_dates.csv", "day and month.*--date-order"),
        ("refuse_conflicting_rows.csv", "lines 3 and 4.*2021-03-02"),
        ("refuse_returns_as_prices.csv", "look like returns.*--kind returns"),
    ],
)
def test_ambiguous_files_are_refused(name, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.read_prices(INPUTS / name)


def test_the_named_options_settle_them():
    dates = ra.read_prices(INPUTS / "refuse_ambiguous_dates.csv", date_order="dmy").index
    assert dates[1] == pd.Timestamp("2021-02-01")
    prices = ra.read_prices(INPUTS / "refuse_returns_as_prices.csv", kind="returns")
    assert (prices * CLEAN.iloc[0] / 100).to_numpy() == pytest.approx(CLEAN, rel=1e-4)


def test_a_split_is_read_as_written_with_a_warning():
    with pytest.warns(ra.RckWarning, match="AAPL on 2021-03-15.*4:1 split"):
        prices = ra.read_prices(INPUTS / "warn_unadjusted_split.csv")
    assert prices.AAPL["2021-03-15"] < 31


def grouped(value, group, mark):
    return f"{value * 100:,.2f}".replace(",", "_").replace(".", mark).replace("_", group)


HEAD, *ROWS = TEXT.splitlines(keepends=True)
BODY = "".join(ROWS)
FORMS = {
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "old Mac lines": TEXT.replace("\n", "\r"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "pipes": TEXT.replace(",", " | "),
    "spaces": TEXT.replace(",", "   "),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "a title with a date": "Prices\nAs of,2021-03-29\n2021-03-29,3\n\n" + TEXT,
    "a units row": HEAD + ",USD,USD,($)\n" + BODY,
    "blank rows": TEXT.replace("\n", "\n\n,,,\n"),
    "a footer": TEXT + "\nAverage,1,2,3\nSource: us, them, others, and more, 2021\n",
    "a repeated header": HEAD + "".join(ROWS[:5]) + HEAD + "".join(ROWS[4:]),
    "trailing separators": HEAD + BODY.replace("\n", ",\n"),
    "row numbers": CLEAN.reset_index().to_csv(),
    "a weekday column": CLEAN.assign(Weekday=CLEAN.index.day_name()).to_csv(),
    "dates across": CLEAN.T.to_csv(),
    "long": LONG[["Ticker", "Close", "Date"]].to_csv(index=False),
    "quantmod": pd.concat(
        [CLEAN.add_suffix(".Close") * 2, CLEAN.add_suffix(".Adjusted")], axis=1
    ).to_csv(),
    "unix time": CLEAN.set_axis(CLEAN.index.as_unit("ms").asi8).to_csv(index_label="timestamp"),
    "day numbers": CLEAN.set_axis((CLEAN.index - pd.Timestamp("1899-12-30")).days).to_csv(
        index_label="Date"
    ),
    "Bloomberg": ",AAPL,KO,XOM\n" + ",Last Price" * 3 + "\nDates" + ",PX_LAST" * 3 + "\n" + BODY,
    "pandas-datareader": pd.concat(
        {"Adj Close": CLEAN, "Close": 2 * CLEAN}, axis=1, names=["Attributes", "Symbols"]
    ).to_csv(),
    "Datastream": HEAD.replace("Date", "Name") + "CURRENCY,U$,U$,U$\n" + BODY,
    "R": HEAD.replace("Date,", "").replace(",", " ") + BODY.replace(",", " "),
    "calendar columns": CLEAN.assign(Year=2021, Period=CLEAN.index.strftime("%d %b %Y")).to_csv(),
    "equal dates side by side": pd.concat([CLEAN[[c]].reset_index() for c in CLEAN], axis=1).to_csv(
        index=False
    ),
    "parquet": CLEAN.to_parquet(),
    "long parquet": LONG.to_parquet(),
    **{
        shape: CLEAN.to_csv(date_format=shape)
        for shape in (
            *("%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y", "%A, %B %d, %Y"),
            *("%d. März %Y", "%Y年%m月%d日", "%Y-%m-%dT16:00:00+09:00", "%m/%d/%Y 4:00 PM"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("shape", "group", "mark"),
    [("${}", ",", "."), ("{} €", ".", ","), ("CHF {}", "'", "."), ("{}", "\xa0", ",")],
)
def test_currency_signs_and_grouping(read, shape, group, mark):
    text = CLEAN.map(lambda value: shape.format(grouped(value, group, mark))).to_csv(sep=";")
    assert_clean(read(text), CLEAN * 100)


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A", "-", "null", ".", "-999"])
def test_marks_for_missing_values(read, mark):
    assert read(TEXT.replace("123.46", mark)).isna().sum().tolist() == [1, 0, 0]


def test_tickers_stay_as_written(read):
    names = ["0700", "LOW", "NA"]
    assert list(read(CLEAN.set_axis(names, axis=1).to_csv())) == names
    for wanted in (names, ["0005", "0700", "9988"]):
        renamed = LONG.replace({"Ticker": dict(zip(CLEAN, wanted, strict=True))})
        assert list(read(renamed.to_csv(index=False))) == wanted


@pytest.mark.parametrize("freq", ["5min", "W-FRI", "ME"])
def test_other_frequencies(read, freq):
    prices = CLEAN.set_axis(pd.date_range("2021-03-01", periods=20, freq=freq, unit="us"))
    assert_clean(read(prices.to_csv()), prices)


def test_intraday_bars_in_several_zones_line_up_in_utc(read):
    text = (
        "Date,Time,A\n2021-03-01,09:30-05:00,10\n2021-03-01,15:35+01:00,11\n2021-03-01,14:40Z,12\n"
    )
    assert list(read(text).index.strftime("%H:%M")) == ["14:30", "14:35", "14:40"]


@pytest.mark.parametrize(
    "header",
    [
        "Date,series,OPEN,close\n{},EQ,9,{}",
        "As Of,NAV per Share,Shares Outstanding\n{},{},900",
        "Date,NAV (USD),Daily NAV Change,Daily NAV Change %\n{},{},0.5,0.2",
        "Datum,Laatste,Open,Hoog,Vol.\n{},{},9,9,1.2M",
        "Security,KO\nStart Date,2020-01-01\nPeriod,D\nCurrency,USD\n\nDate,PX_LAST\n{},{}",
    ],
)
def test_one_assets_file_with_other_columns(read, header):
    head, _, row = header.rpartition("\n")
    rows = [row.format(date.date(), price) for date, price in CLEAN.KO.items()]
    assert_clean(read("\n".join([head, *rows]), "KO.csv"), CLEAN[["KO"]])


def test_monthly_files_line_up_or_are_refused(tmp_path):
    for name, freq in (("A", "ME"), ("B", "BME"), ("C", "MS")):
        pd.Series(1.0, pd.date_range("2021", periods=12, freq=freq), name=name).to_csv(
            f"{name}.csv"
        )
    assert ra.read_prices(["A.csv", "B.csv"]).notna().sum().tolist() == [12, 12]
    assert len(ra.read_prices(["A.csv", "B.csv"])) == 12
    with pytest.raises(ra.InputError, match="date their bars differently"):
        ra.read_prices(["A.csv", "C.csv"])


def test_a_time_without_colons(read):
    text = "<TICKER>,<DATE>,<TIME>,<CLOSE>\nA,20240112,093500,1\nA,20240112,154000,2\n"
    assert list(read(text).index.strftime("%H:%M")) == ["09:35", "15:40"]


def test_a_zip_is_read_like_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in (INPUTS / "one_file_per_asset").iterdir():
            archive.write(path, path.name)
    assert_clean(ra.read_prices(tmp_path / "all.zip"))


def test_a_workbooks_first_sheet_with_a_table_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame(["notes"]).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="One", startrow=2, startcol=1)
        (CLEAN * 2).to_excel(book, sheet_name="Two")
    with pytest.warns(ra.RckWarning, match="read sheet 'One', and not 'About', 'Two'"):
        assert_clean(ra.read_prices(tmp_path / "book.xlsx"))
    assert_clean(ra.read_prices(tmp_path / "book.xlsx", sheet="Two"), CLEAN * 2)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (TEXT.replace("123.46", "12x.46"), {}, "line 3, 'AAPL': '12x.46' is not a number"),
        (TEXT.replace("123.46", "1,123.46"), {}, "line 3 has more cells"),
        (TEXT.replace("2021-03-03", "2021-02-30"), {}, "line 4: '2021-02-30' is not a date"),
        (TEXT.replace("2021-03-03", ""), {}, "line 4: '' is not a date"),
        (TEXT.replace("2021-03-26", "2021-0x-26"), {}, "line 21"),
        (TEXT.replace("123.46", "-123.46"), {}, "cannot be negative"),
        (TEXT.replace("XOM", "KO"), {}, "two columns named 'KO'"),
        (BODY, {}, "no header"),
        ("Date,Close,Close,Close\n" + BODY, {}, "several columns named 'Close'"),
        ("Date,A\n2024-12-01,1\n15/01/2024,1\n16/01/2024,1\n", {}, "spelled in two ways"),
        ("", {}, "no row with a date"),
        ("Date;A\n2021-03-01;1.234\n2021-03-02;1.250\n", {}, "either decimal mark.*--decimal"),
        ("Date,Open,High\n2021-03-01,1,2\n2021-03-02,1,2\n", {}, "--column"),
        (TEXT, {"kind": "returns"}, "look like prices"),
        ((CLEAN.pct_change() * 100).to_csv(), {"kind": "returns"}, "--kind percent"),
        (gzip.compress(TEXT.encode())[:-20], {}, "whole"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), {}, "not a CSV"),
    ],
)
def test_faults_are_named(read, content, options, cause):
    with pytest.raises(ra.InputError, match=cause):
        read(content, **options)


def test_a_file_cut_short_gets_a_warning(read):
    with pytest.warns(ra.RckWarning, match="line 21.*end early"):
        read(TEXT[:-12])


def test_size_limits(read, monkeypatch):
    with pytest.raises(ra.InputError, match="unpacks to more than 64 MiB"):
        read(gzip.compress(bytes(2**24)) * 16)
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save("sparse.xlsx")
    with pytest.raises(ra.InputError, match="more cells than the limit"):
        ra.read_prices("sparse.xlsx")
    monkeypatch.setattr(files, "MAX_CELLS", 50)
    for content in (TEXT, CLEAN.to_parquet()):
        with pytest.raises(ra.InputError, match="more cells than the limit"):
            read(content)
    monkeypatch.setattr(files, "MAX_BYTES", 100)
    with pytest.raises(ra.InputError, match="too large"):
        read(TEXT)


def test_dataframes_get_the_same_treatment():
    raw = pd.read_csv(
        INPUTS / "yfinance_download.csv", header=[0, 1], index_col=0, parse_dates=True
    )
    expected = ra.backtest(CLEAN, "equal-weight", **FRICTIONLESS).wealth
    forms = (raw, raw.swaplevel(axis=1), raw.reset_index(), CLEAN[::-1].tz_localize("Asia/Tokyo"))
    for frame in (*forms, LONG, LONG.set_index(["Date", "Ticker"]), CLEAN.astype(str)):
        assert ra.backtest(frame, "equal-weight", **FRICTIONLESS).wealth.equals(expected)
    for frame, cause in (
        (CLEAN.pct_change(), "look like returns"),
        (CLEAN.reset_index(drop=True), "no dates"),
        (pd.concat([CLEAN, CLEAN[:1] * 2]), "two values"),
        (CLEAN.replace(123.46, np.inf), "is inf on 2021-03-02"),
    ):
        with pytest.raises(ra.InputError, match=cause):
            ra.backtest(frame, "equal-weight", **FRICTIONLESS)


def test_a_cash_rate_per_bar_compounds_as_written(tmp_path):
    pd.DataFrame({"X": 1.0, "RF": 0.01}, CLEAN.index).to_csv(tmp_path / "rate.csv")
    rate = ra.read_cash_rate(tmp_path / "rate.csv", "per-bar-percent", column="RF")
    result = ra.backtest(CLEAN, lambda context: {}, cash_rate=rate, **FRICTIONLESS)
    assert result.wealth.to_numpy() == pytest.approx(1.0001 ** np.arange(19), rel=1e-12)
    with pytest.raises(ra.InputError, match="Check the unit"):
        ra.read_cash_rate(tmp_path / "rate.csv", "per-bar", column="RF")


@pytest.mark.parametrize("date", ["2021-02-30", "TBC", ""])
def test_a_wrong_date_in_the_first_row_does_not_make_it_the_header(date):
    Path("p.csv").write_text(f"Date,KO\n{date},51\n2021-03-01,52\n2021-03-02,53\n")
    with pytest.raises(ra.InputError, match=f"line 2: '{date}' is not a date"):
        ra.read_prices("p.csv")


@pytest.mark.parametrize("label", ["Ticker", ""])
def test_a_second_header_row_may_have_tickers_that_are_numbers(label):
    Path("p.csv").write_text(
        f"Date,Close,Close\n{label},7203,6758\n2021-03-01,5,6\n2021-03-02,5,7\n"
    )
    assert list(ra.read_prices("p.csv")) == ["7203", "6758"]
