"""Zones, sessions and weeks; and rates by date."""

import pandas as pd
import pytest

import rck_alloc as ra

HOLD = {"allocator": "equal-weight", "window": 1, "lag": 0}


def hourly(zone):
    days = pd.bdate_range("2024-01-08", periods=60)
    stamps = [day + pd.Timedelta(hours=hour) for day in days for hour in range(10, 17)]
    return pd.DataFrame({"A": 1.0}, pd.DatetimeIndex(stamps).tz_localize(zone))


@pytest.mark.parametrize("spell", [pd.Timestamp, str])
def test_start_and_end_keep_their_zone(spell):
    start, end = spell("2024-01-10 11:00+09:00"), spell("2024-02-01 10:00+09:00")
    result = ra.backtest(hourly("Asia/Tokyo"), **HOLD, rebalance=1, start=start, end=end)
    assert list(result.wealth.index[[0, -1]].astype(str)) == [
        "2024-01-10 02:00:00",
        "2024-02-01 01:00:00",
    ]
    result.save("run")
    assert ra.load("run").settings.end == pd.Timestamp(end)


@pytest.mark.parametrize("zone", ["Australia/Sydney", "Pacific/Auckland", "America/Los_Angeles"])
def test_days_are_the_markets_own(zone):
    result = ra.backtest(hourly(zone), **HOLD, rebalance="daily", end="2024-03-01")
    local = result.wealth.index.tz_localize("UTC").tz_convert(zone)
    assert str(local[-1].tz_localize(None)) == "2024-03-01 16:00:00"
    decided = result.targets.index.tz_localize("UTC").tz_convert(zone)
    assert (set(decided.hour), len(decided) in (39, 40)) == ({16}, True)


def test_a_week_from_sunday_to_thursday():
    dates = pd.bdate_range("2024-01-07", periods=40, freq="C", weekmask="Sun Mon Tue Wed Thu")
    prices = pd.DataFrame({"A": 1.0}, dates)
    decided = ra.backtest(prices, **HOLD, rebalance="weekly").targets.index
    assert set(decided.day_name()) == {"Thursday"}
    account = ra.open_account("account", prices[:-1], **HOLD, rebalance="weekly", cash=100)
    assert account.today.next_decision == dates[-1]


def test_a_rate_meant_as_a_percentage(sample):
    with pytest.warns(ra.RckWarning, match=r"earns 50% a year.*0\.005"):
        ra.backtest(sample["2021":], "equal-weight", cash_rate=0.5)
    assert "earns 50%" in str(ra.allocate(sample, "equal-weight", cash_rate=0.5).notices)


def test_a_rate_by_period(sample):
    rates = pd.Series([0.01, 0.01, 0.04], pd.period_range("2020", periods=3, freq="Y"))
    cash = ra.backtest(sample["2020":], "equal-weight", cash_rate=rates).bars.cash
    assert cash["2022-12-28"] / cash["2022-01-03"] == pytest.approx(1.04 ** (359 / 365.25))
