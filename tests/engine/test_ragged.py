import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.support import FRICTIONLESS, constant, prices_of

NA = np.nan


def kinds(result):
    return list(zip(result.events.kind, result.events.asset, strict=True))


def test_an_asset_is_eligible_once_it_has_the_history():
    prices = prices_of(A=[1] * 7, B=[NA, NA, 1, 1, 1, 1, 1])
    result = ra.backtest(prices, "equal-weight", **FRICTIONLESS | {"window": 2})
    assert result.targets.B.tolist() == [0, 0, 0.5, 0.5, 0.5]
    assert {("listed", "B"), ("eligible", "B")} <= set(kinds(result))


def test_a_gap_carries_the_price_and_delays_the_trade():
    prices = prices_of(A=[10, 10, NA, NA, 12, 15], B=[1] * 6)
    result = ra.backtest(prices, constant(A=1), window=1, rebalance=99, lag=1, cost_bps=0)
    assert result.wealth.tolist() == pytest.approx([1, 1, 1, 1, 15 / 12])
    assert list(result.trades.date) == [prices.index[4]]
    assert kinds(result) == [("gap", "A"), ("trade delayed", "A")]


def test_what_cannot_be_sold_does_not_pay_for_purchases():
    prices = prices_of(A=[1, 1, NA, 1, 1], B=[1] * 5)

    def switch(context):
        return {"A": 0.8} if context.date == prices.index[1] else {"B": 1.0}

    result = ra.backtest(prices, switch, **FRICTIONLESS)
    assert result.weights.to_numpy()[:3] == pytest.approx(np.array([[0.8, 0], [0.8, 0.2], [0, 1]]))


def test_an_asset_that_stops_becomes_cash():
    prices = prices_of(A=[10, 10, 12, NA, NA, NA, NA], B=[1] * 7)
    options = FRICTIONLESS | {"delist_after": 2, "delisting_return": -0.25}
    result = ra.backtest(prices, constant(A=1), **options)
    assert result.wealth.tolist() == pytest.approx([1, 1.2, 1.2, 1.2, 0.9, 0.9])
    assert result.weights.A.tolist() == pytest.approx([1, 1, 1, 1, 0, 0])
    assert ("delisted", "A") in kinds(result)


@pytest.mark.parametrize(
    ("tail", "wealth", "kind"), [([0, 11, 11], 1.05, "zero price"), ([0, 0, 0], 0.5, "delisted")]
)
def test_zero_is_a_total_loss_only_if_it_stays(tail, wealth, kind):
    prices = prices_of(A=[10, 10, *tail], B=[1] * 5)
    result = ra.backtest(prices, constant(A=0.5), **FRICTIONLESS | {"delist_after": 2})
    assert result.wealth.iloc[-1] == pytest.approx(wealth)
    assert (kind, "A") in kinds(result)


def test_calendars_and_zones_line_up_by_local_date(tmp_path):
    for name, zone, freq in (("STOCK", "Asia/Tokyo", "B"), ("COIN", "UTC", "D")):
        dates = pd.date_range("2021-03-01", "2021-03-15", freq=freq, tz=zone)
        pd.DataFrame({"Close": dates.day + 100}, dates).to_csv(tmp_path / f"{name}.csv")
    prices = ra.read_prices(tmp_path)
    assert (prices.STOCK.dropna() == prices.COIN[prices.index.day_of_week < 5]).all()
    trades = ra.backtest(prices, "equal-weight", **FRICTIONLESS).trades
    assert trades.date[trades.asset == "STOCK"].dt.day_of_week.max() < 5


@pytest.mark.parametrize("allocator", ["rck", "guarded-rck"])
def test_cutting_ragged_data_changes_nothing_before_the_cut(sample, allocator):
    rng = np.random.default_rng(0)
    prices = sample.iloc[800:1200, :6].mask(rng.random((400, 6)) < 0.05)
    prices.iloc[:150, 0] = prices.iloc[250:, 1] = prices.iloc[180:210, 2] = NA
    prices.iloc[300:, 3] = prices.iloc[220, 4] = 0
    options = {"window": 60, "min_window": 30, "rebalance": "weekly", "cash_rate": 0.01}
    whole = ra.backtest(prices, allocator, **options)
    for cut in [*range(60, 400, 23), 185, 221, 255, 262, 305]:
        part, last = ra.backtest(prices[: cut + 1], allocator, **options), prices.index[cut - 1]
        for name in ("bars", "targets", "weights", "traded"):
            assert getattr(part, name)[:last].equals(getattr(whole, name)[:last]), (cut, name)
    assert (
        prices.stack()
        .reindex(pd.MultiIndex.from_frame(whole.trades[["date", "asset"]]))
        .gt(0)
        .all()
    )


def test_spikes_and_splits_are_warned_of_recorded_and_reported():
    prices = prices_of(A=[10, 10, 100, 10, 10], B=[80, 80, 80, 20, 20])
    with pytest.warns(ra.RckWarning) as caught:
        result = ra.backtest(prices, "equal-weight", **FRICTIONLESS)
    assert len(caught) == 2
    assert kinds(result) == [("spike", "A"), ("possible split", "B")]
    assert "unadjusted 4:1 split" in result.report("r.html").read_text()
