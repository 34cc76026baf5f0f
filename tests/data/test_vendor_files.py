"""Price files as vendors write them. All values are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pytest

import rck_alloc as ra
from rck_alloc.data.prices import checked
from tests.support import ROOT

FILES = ROOT / "tests/fixtures/prices"
MARCH = pd.bdate_range("2024-03-13", periods=3)


def read(text, **options):
    Path("X.csv").write_text(text)
    return ra.read_prices("X.csv", **options)


def days(prices):
    return list(prices.index.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("german_adjusted.csv", {"german_adjusted": [18.0, 18.18, 18.3]}),
        ("coins_named_by_number", {"Alphacoin": [100, 100.1, 100.2], "Betacoin": [5, 5.1, 5.2]}),
        ("klines_no_header.csv", {"klines_no_header": [101, 102, 103]}),
        *(
            (name, {"AAA US Equity": [10.1, 10.2, 10.3], "BBB US Equity": [20.1, 20.2, 20.3]})
            for name in ("ticker_above_each_pair.csv", "total_return_field.csv")
        ),
    ],
)
def test_three_days_of_march(name, expected):
    prices = ra.read_prices(FILES / name)
    assert (prices.to_dict("list"), list(prices.index)) == (expected, list(MARCH))


@pytest.mark.parametrize("load", [ra.read_prices, lambda path: checked(pd.read_csv(path)).prices])
def test_each_asset_keeps_its_own_dates(load):
    prices = load(FILES / "two_date_columns.csv")
    assert prices.loc["2024-03-14"].to_dict() == {"AAA": 10.2, "BBB": 20.2}
    assert prices.count().tolist() == [3, 3]


def test_pairs_of_unequal_length_from_google_sheets():
    prices = read(
        "AAA,,BBB,\nDate,Close,Date,Close\n3/13/2024 16:00:00,1,3/13/2024 16:00:00,5\n"
        "3/14/2024 16:00:00,1.1,3/14/2024 16:00:00,5.1\n,,3/15/2024 16:00:00,5.2\n"
    )
    assert prices.fillna(0).to_dict("list") == {"AAA": [1, 1.1, 0], "BBB": [5, 5.1, 5.2]}


def test_an_ex_date_is_no_second_table():
    prices = read("Date,Close,Ex Date,Dividend\n2024-03-13,10,2024-01-05,1\n2024-03-14,11,,\n")
    assert prices.X.tolist() == [10, 11]


def test_local_midnight_in_utc():
    prices = ra.read_prices(FILES / "local_midnight_in_utc")
    assert list(prices.index) == list(pd.bdate_range("2024-03-04", periods=15))
    assert prices.DE.tolist() == prices.US.tolist()


def test_the_evening_open():
    with pytest.warns(ra.RckWarning, match="dated a day later"):
        prices = ra.read_prices(FILES / "fx_stamped_at_evening_open.csv")
    assert list(prices.index) == list(pd.bdate_range("2024-03-11", periods=len(prices)))


@pytest.mark.parametrize(
    "zone", ["Asia/Tokyo", "Asia/Kolkata", "Australia/Sydney", "Europe/London"]
)
def test_midnight_of_any_zone(zone):
    dates = pd.bdate_range("2024-01-01", periods=250)
    frame = pd.DataFrame({"A": 1.0}, dates.tz_localize(zone).tz_convert("UTC"))
    assert list(checked(frame).prices.index) == list(dates)


@pytest.mark.parametrize(
    ("week", "hour", "zone"),
    [("Mon Tue Wed Thu Fri", 17, "America/New_York"), ("Sun Mon Tue Wed Thu", 15, "Asia/Riyadh")],
)
def test_a_bar_stamped_at_its_close_stays(week, hour, zone):
    dates = pd.bdate_range("2024-01-01", periods=250, freq="C", weekmask=week)
    stamps = (dates + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    assert list(checked(pd.DataFrame({"A": 1.0}, stamps)).prices.index) == list(dates)


def test_a_market_that_never_closes_needs_its_zone():
    dates = pd.date_range("2024-03-01", periods=14)
    text = pd.DataFrame({"A": 1.0}, dates.tz_localize("Asia/Seoul").tz_convert("UTC")).to_csv()
    with pytest.warns(ra.RckWarning, match="a day early.*timezone="):
        read(text)
    assert list(read(text, timezone="Asia/Seoul").index) == list(dates)


def test_an_empty_row_is_no_bar():
    with pytest.warns(ra.RckWarning, match="no value at all, from .* were skipped"):
        assert len(ra.read_prices(FILES / "monthly_with_empty_rows.csv")) == 12


def test_crsp_is_keyed_by_number():
    prices = ra.read_prices(FILES / "crsp_ticker_reused.csv")
    assert list(prices) == ["10001", "20002", "30003"]
    assert prices.pct_change().max().max() == pytest.approx(0.025)


def test_crsp_is_read_from_returns_and_gives_no_orders():
    prices = ra.read_prices(FILES / "crsp_codes.csv")
    assert prices.AAA.pct_change().iloc[1:].tolist() == pytest.approx([0.025, 0.024, 0])
    assert checked(pd.read_csv(FILES / "crsp_codes.csv")).origin.rebased
    assert ra.read_prices(FILES / "crsp_codes.csv", column="PRC").AAA.tolist() == [40, 41, 42, 42]


@pytest.mark.parametrize(
    "names",
    [
        "Clôture,Clôture ajustée",
        "終値,調整後終値",
        "Schluss,Schluss (bereinigt)",
        "Close,Close (adj.)",
    ],
)
def test_an_adjusted_close_wins_in_any_language(names):
    assert read(f"Date,{names}\n2024-03-13,20,18\n2024-03-14,21,19\n").X.tolist() == [18, 19]


@pytest.mark.parametrize("names", [["OPEN", "LOW", "NAV"], ["OPEN", "HIGH", "LOW", "KO"], ["NAV"]])
def test_tickers_that_are_also_fields(sample, names):
    frame = sample.iloc[:50, : len(names)].set_axis(names, axis=1)
    assert list(checked(frame).prices) == names


def test_the_same_names_as_fields():
    text = "DATE,OPEN,HIGH,LOW,NAV\n2024-03-13,10,12,9,11\n2024-03-14,11,12,10,10.5\n"
    assert read(text).to_dict("list") == {"X": [11, 10.5]}


@pytest.mark.parametrize("clock", ["", ",00:00"])
def test_metatrader(clock):
    rows = (f"2024.03.{day}{clock},1.1,1.2,1.0,1.{day},900\n" for day in (13, 14, 15))
    with pytest.warns(ra.RckWarning, match="assumed to be open, high, low, close"):
        assert read("".join(rows)).X.to_dict() == dict(zip(MARCH, [1.13, 1.14, 1.15], strict=True))


def test_five_assets_with_no_header_are_no_bars():
    with pytest.raises(ra.InputError, match="no header"):
        read("2024-03-13,10,20,30,40,50\n2024-03-14,11,21,31,41,51\n")


def test_unix_time_around_1970():
    prices = ra.read_prices(FILES / "unix_time_around_1970.csv")
    assert days(prices) == ["1969-12-29", "1969-12-30", "1969-12-31", "1970-01-02"]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("first", ["1962-01-02", "1969-12-29", "1972-05-01", "2024-03-13"])
def test_unix_time_in_any_unit(unit, first):
    dates = pd.bdate_range(first, periods=8)
    rows = "".join(f"{stamp},1\n" for stamp in dates.as_unit(unit).asi8)
    assert list(read(f"timestamp,close\n{rows}").index) == list(dates)


def test_years_and_months():
    assert days(ra.read_prices(FILES / "yearly.csv")) == [f"{y}-12-31" for y in range(2020, 2024)]
    monthly = ra.read_prices(FILES / "year_and_month.csv")
    assert days(monthly) == ["2023-11-30", "2023-12-31", "2024-01-31"]
    assert monthly.squeeze().tolist() == [10120, 10069, 10271]
    assert days(read("Month,Year,A\nNov,2023,1\nDec,2023,2\n")) == ["2023-11-30", "2023-12-31"]
    assert days(read("Year,Quarter,A\n2023,Q3,1\n2023,Q4,2\n")) == ["2023-09-30", "2023-12-31"]
    assert days(read("year,month,day,A\n2023,1,2,1\n2023,1,3,2\n")) == ["2023-01-02", "2023-01-03"]


def test_another_code_page():
    with pytest.raises(ra.InputError, match="encoding="):
        ra.read_prices(FILES / "korean_cp949.csv")
    prices = ra.read_prices(FILES / "korean_cp949.csv", encoding="cp949")
    assert prices.squeeze().tolist() == [51000, 51500, 51200]


def test_an_arrow_table(sample):
    frame = sample.iloc[:30, :2]
    table = pyarrow.table({"date": frame.index.date, **{k: frame[k].to_numpy() for k in frame}})
    assert np.array_equal(checked(table).prices, frame)


def test_a_change_of_unit_is_told_from_a_split():
    with pytest.warns(ra.RckWarning, match="AAA on 2024-03-14.*1,000-fold.*change of unit"):
        ra.read_prices(FILES / "unit_changes_1000x.csv")


@pytest.mark.parametrize("factor", [70, 100, 200, 1000, 1 / 70, 1 / 1000])
def test_no_order_on_a_price_that_jumped(sample, factor):
    prices = sample.iloc[-300:, :2].copy()
    account = ra.open_account("account", prices[:-1], "equal-weight", cash=10_000)
    prices.iloc[-1, 0] *= factor
    with pytest.warns(ra.RckWarning, match="AAPL.*fold"):
        ra.backtest(prices, "equal-weight")
    with pytest.raises(ra.InputError, match=r"No orders.*AAPL"):
        ra.allocate(prices, "equal-weight", cash=10_000)
    with pytest.raises(ra.InputError, match=r"No orders.*AAPL"):
        account.update(prices)
    assert len(ra.allocate(prices, "equal-weight", cash=10_000, end=prices.index[-2]).orders) == 2


def test_a_pattern_that_no_shell_expanded():
    assert list(ra.read_prices(FILES / "local_midnight_in_utc/*.csv")) == ["DE", "US"]


def test_a_funds_history_is_one_asset():
    text = (
        "Date,NAV,Shares Outstanding,Total Net "
        "Assets\n2024-01-08,100,90,9000\n2024-01-09,101,90,9090"
    )
    assert read(text).to_dict("list") == {"X": [100, 101]}


def test_crsps_delisting_return_is_not_dropped_in_silence():
    with pytest.warns(ra.RckWarning, match="DLRET is not read"):
        read("PERMNO,date,PRC,RET,DLRET\n1,20240131,9,0.01,\n1,20240229,9,0.01,-0.9\n")
