"""Some calendars are recorded only up to a certain year."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.support import prices_of


def prices_around_the_end(calendar):
    end = exchange_calendars.get_calendar(calendar).bound_max()
    prices = prices_of(end - pd.Timedelta(days=20), A=1 + np.arange(50) / 100, B=[1] * 50)
    return end, prices.drop(prices[end:].index[5])  # A holiday that no calendar has.


@pytest.mark.parametrize("calendar", ["XSHG", "XBOM", "XSES"])
def test_an_account_goes_on_past_the_end_of_its_calendar(calendar):
    end, prices = prices_around_the_end(calendar)
    options = {"window": 2, "calendar": calendar, "cash": 1e4}
    account = ra.open_account("a", prices[:5], "equal-weight", **options)
    assert "calendar" not in " ".join(account.today.notices)
    month_end = end + pd.Timedelta(days=1) + pd.offsets.BMonthEnd()
    on_the_day = account.update(prices[:end])
    assert on_the_day.next_decision == month_end
    for today in (on_the_day, account.update(prices[:month_end])):
        assert today.reason == "a rebalance"
        assert f"{calendar} ends on {end.date()}" in " ".join(today.notices)
    assert "bars missing" not in set(account.result().events.kind)


def test_a_backtest_tells_of_it():
    end, prices = prices_around_the_end("XSHG")
    with pytest.warns(ra.RckWarning, match=f"XSHG ends on {end.date()}"):
        result = ra.backtest(prices, "equal-weight", window=2, calendar="XSHG")
    assert result.wealth.equals(ra.backtest(prices, "equal-weight", window=2).wealth)


def test_prices_with_a_day_that_has_no_midnight():
    days = pd.date_range("2026-04-20", periods=8)
    zoned = days.tz_localize("Africa/Cairo", nonexistent="shift_forward")
    prices = pd.DataFrame({"A": 1.0, "B": 2.0}, zoned)
    result = ra.backtest(prices, "equal-weight", window=1, rebalance=1, end=zoned[4])
    assert result.wealth.index.tolist() == days[1:5].tolist()


def test_the_calendar_knows_the_closure_of_9_january_2025():
    prices = prices_of("2025-01-02", A=1 + np.arange(8) / 100).drop(pd.Timestamp("2025-01-09"))
    account = ra.open_account("a", prices[:4], "equal-weight", window=2, calendar="XNYS", cash=1e4)
    account.update(prices)
    assert "bars missing" not in set(account.result().events.kind)
