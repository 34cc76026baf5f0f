"""One rule puts a dated row on a bar: the first that closes at or after it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.hosts.bt import WeighRck
from tests.support import prices_of

AT_ONCE = {"lag": 0, "cost_bps": 0}


def stamped(time, zone=None, shown_in=None):
    def restamp(dates):
        stamps = (dates + pd.Timedelta(time)).tz_localize(zone)
        return stamps.tz_convert(shown_in) if shown_in else stamps

    return restamp


def edge(period, which):
    return lambda dates: getattr(dates.to_period(period), which).normalize()


def as_it_is(dates):
    return dates


CLOSE = stamped("16h", "America/New_York")
TOKYO_IN_UTC = stamped("0h", "Asia/Tokyo", "UTC")
SYDNEY = stamped("10h", "Australia/Sydney")
# The length of the bars, and how the prices and the tables are stamped.
STAMPS = [
    ("D", stamped("16h"), stamped("16h")),
    ("D", as_it_is, stamped("9h")),
    ("D", CLOSE, stamped("16h", "America/New_York", "Asia/Tokyo")),
    ("D", stamped("16h", "America/New_York", "UTC"), CLOSE),
    ("D", SYDNEY, stamped("10h", "Australia/Sydney", "UTC")),
    ("D", TOKYO_IN_UTC, TOKYO_IN_UTC),
    ("D", as_it_is, stamped("0h", "Europe/Berlin", "UTC")),
    ("D", stamped("0h", "America/New_York"), stamped("0h", "UTC")),
    ("W", edge("W", "start_time"), as_it_is),
    ("W", as_it_is, edge("W", "start_time")),
    ("W", as_it_is, edge("W", "end_time")),
    ("M", as_it_is, edge("M", "end_time")),
    ("M", edge("M", "start_time"), edge("M", "end_time")),
    ("M", edge("M", "end_time"), edge("M", "start_time")),
]


def history(sample, period, seed):
    """Prices on the last session of each period, and each kind of table on some of their dates."""
    rng = np.random.default_rng(seed)
    prices = sample.iloc[:, :3]
    prices = prices[~prices.index.to_period(period).duplicated("last")][rng.integers(50) :][:90]
    dates = prices.index[np.union1d([0], rng.choice(80, 25))]
    tables = {
        "allocator": pd.DataFrame(rng.random((len(dates), 3)) / 3, dates, prices.columns),
        "universe": pd.DataFrame(rng.random((len(dates), 3)) < 0.8, dates, prices.columns),
        "flows": pd.Series(rng.normal(0, 20, len(dates)), dates),
        "benchmark": prices.iloc[:, 0],
        "cash_rate": pd.Series(rng.random(len(dates)) / 20, dates),
    }
    tables["universe"].iloc[0] = True
    return prices, tables


def run(prices, tables):
    return ra.backtest(prices, capital=1000, **AT_ONCE, **tables)


@pytest.mark.parametrize(("period", "of_prices", "of_tables"), STAMPS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_other_stamps_give_the_same_run(sample, period, of_prices, of_tables, seed):
    prices, tables = history(sample, period, seed)
    if period != "D" and of_prices is not as_it_is:
        del tables["cash_rate"]  # Interest runs by the calendar between the dates as written.
    restamped = {name: table.set_axis(of_tables(table.index)) for name, table in tables.items()}
    one, other = run(prices, tables), run(prices.set_axis(of_prices(prices.index)), restamped)
    for name in ("bars", "targets", "weights"):
        # The last bar may be unfinished, so a row dated at its period's end is not yet known.
        found, expected = (getattr(each, name).to_numpy()[:89] for each in (other, one))
        assert found == pytest.approx(expected), name


@settings(max_examples=25)
@given(stamps=st.sampled_from(STAMPS), seed=st.integers(0, 10**6), cut=st.integers(10, 70))
def test_no_later_row_changes_an_earlier_bar(sample, stamps, seed, cut):
    period, of_prices, of_tables = stamps
    prices, tables = history(sample, period, seed)
    changed = {}
    for name, table in tables.items():
        later = table[table.index > prices.index[cut]]
        other = later.set_axis(later.index).iloc[::-1].set_axis(later.index)
        changed[name] = pd.concat([table[: prices.index[cut]], other[:-1]])
    prices = prices.set_axis(of_prices(prices.index))
    one, other = (
        run(prices, {name: table.set_axis(of_tables(table.index)) for name, table in each.items()})
        for each in (tables, changed)
    )
    assert one.bars[: cut + 1].equals(other.bars[: cut + 1])
    assert not one.bars.equals(other.bars)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(("time", "day"), [("16:00", 7), ("17:00", 8)])
def test_in_bt_a_row_waits_for_the_first_close_after_it(zone, time, day):
    prices = prices_of(A=[1] * 8).shift(freq="16h").tz_localize(zone)
    table = pd.DataFrame({"A": 0.5}, [pd.Timestamp(f"2021-01-07 {time}", tz=zone)])
    held = in_bt(prices, WeighRck(table)).positions.A
    assert held.index[held > 0][0].day == day


@pytest.mark.parametrize(
    ("of_prices", "of_table", "told"),
    [("America/New_York", None, "the table has"), (None, "Asia/Tokyo", "the prices have")],
)
def test_a_zone_on_one_side_only_is_told(of_prices, of_table, told):
    bars = pd.date_range("2021-03-10", periods=40, freq="h", tz=of_prices)
    table = pd.DataFrame({"A": 0.5}, [pd.Timestamp("2021-03-10 15:30", tz=of_table)])
    with pytest.warns(ra.RckWarning, match=f"{told} no time zone"):
        ra.backtest(pd.DataFrame({"A": 1.0}, bars), table)


def test_a_table_that_slips_by_a_day_is_told(sample):
    prices = sample.iloc[:30, :1].shift(freq="16h")
    with pytest.warns(ra.RckWarning, match="16:15:00 is stamped after its day's close"):
        ra.backtest(prices, "equal-weight", window=5, benchmark=prices.shift(freq="15min"))


@pytest.mark.parametrize(("time", "day"), [("15:59", 7), ("16:00", 7), ("16:01", 8)])
@pytest.mark.parametrize("month", ["2021-01", "2021-07"])
def test_a_row_after_the_close_waits_for_the_next_bar(time, day, month):
    prices = prices_of(A=np.ones(200))
    prices.set_axis(CLOSE(prices.index)).to_csv("p.csv")
    table = pd.DataFrame({"A": 0.5}, [pd.Timestamp(f"{month}-07 {time}", tz="America/New_York")])
    assert ra.backtest(ra.read_prices("p.csv"), table).targets.index[0].day == day


def test_month_ends_on_daily_bars_and_on_bars_in_the_middle_of_a_month(sample):
    table = pd.DataFrame({"KO": 0.5}, pd.to_datetime(["2020-05-31"]))
    assert str(ra.backtest(sample, table).targets.index[0].date()) == "2020-06-01"
    mid_month = sample[sample.index.day <= 15].pipe(
        lambda p: p.groupby(p.index.to_period("M")).tail(1)
    )
    assert str(ra.backtest(mid_month, table).targets.index[0].date()) == "2020-06-15"


def test_a_close_is_not_known_before_its_period_has_ended(sample):
    prices = sample.loc["2020", ["KO"]]
    monthly = sample.KO["2019":].resample("MS").last()
    theirs = ra.backtest(prices, "buy-and-hold", weights=1, benchmark=monthly).bars.benchmark
    assert theirs["2020-03-30"] / theirs.iloc[0] == monthly["2020-02-01"] / monthly["2019-12-01"]
    hours = pd.DatetimeIndex(
        [d + pd.Timedelta(hours=h) for d in prices.index[:3] for h in (10, 12, 16)]
    )
    intraday = pd.DataFrame({"KO": 1.0}, hours)
    daily = pd.Series([1.0, 2, 4, 8], sample.index[sample.index.get_loc(prices.index[0]) - 1 :][:4])
    theirs = ra.backtest(intraday, "buy-and-hold", weights=1, benchmark=daily).bars.benchmark
    assert theirs.tolist() == [1, 1, 2, 2, 2, 4, 4, 4, 4]


def test_a_rate_with_a_zone_is_earned_from_when_it_was_set():
    hours = pd.date_range("2021-01-04 09:00", periods=8, freq="h", tz="America/New_York")
    rate = pd.Series([0.0, 0.1], hours[[0, 5]])
    result = ra.backtest(pd.DataFrame({"A": 1.0}, hours), "buy-and-hold", weights=0, cash_rate=rate)
    assert (result.bars.cash > 1).tolist() == [False] * 6 + [True] * 2
    assert ra.load(result.save("run")).settings.cash_rate.equals(result.settings.cash_rate)


@pytest.mark.parametrize(("bars", "months"), [("BME", 1), ("BQE", 3), ("QS", 3), ("YE", 12)])
def test_a_monthly_flow_is_paid_for_each_month_of_a_bar(bars, months):
    prices = prices_of("2001-01-01", bars, A=np.ones(9))
    result = ra.backtest(prices, "buy-and-hold", weights=0, capital=1e6, flows={"monthly": -1000})
    assert result.bars.flow.tolist() == pytest.approx([0] + [-1000 * months] * 8)


def test_a_statement_counts_a_flow_from_its_own_date(cli, recwarn):
    dates = pd.to_datetime(["2019-12-31", "2020-07-01", "2020-12-31", "2021-12-31"])
    grown = 1.08 ** ((dates - dates[0]).days.to_numpy() / 365.25)
    values = pd.Series(1000 * grown + 1000 * grown / grown[1] * [0, 1, 1, 1], dates).drop(dates[1])
    result = ra.assess(values, flows={dates[1]: 1000}).results[0]
    assert result.summary().money_weighted_return == pytest.approx(0.08)
    assert result.wealth.iloc[1] - 1 == pytest.approx((values.iloc[1] - 2000) / (1000 + 1000 / 2))
    pd.Series([100, 101, 202, 203], pd.bdate_range("2021-01-04", periods=4)).to_csv("v.csv")
    pd.Series([101], pd.to_datetime(["2021-01-06"]), name="amount").to_csv("f.csv")
    assert "split" not in cli("report", "v.csv", "--flows", "f.csv")[2]
    assert "split" in cli("report", "v.csv")[2]


def test_a_benchmark_that_ends_early_is_warned_of(sample):
    with pytest.warns(ra.RckWarning, match="ends on 2022-09-30, and counts as flat"):
        ra.backtest(sample, "equal-weight", benchmark=sample.KO[:"2022-09"])
