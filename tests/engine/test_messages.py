"""Events give amounts in money, and say where a setting that the user never gave comes from."""

import numpy as np
import pytest

import rck_alloc as ra
from tests.support import FRICTIONLESS, constant, prices_of


def first_detail(result, kind):
    return result.events.detail[result.events.kind == kind].iloc[0]


def test_a_debt_is_in_money_and_counts_the_deposits():
    prices = prices_of(A=[1, 1, 1, 0.5, 0.5])
    options = FRICTIONLESS | {"limits": ra.Limits(max_leverage=3), "capital": 1000}
    result = ra.backtest(prices, constant(A=3), flows={prices.index[2]: 500}, **options)
    assert "a debt of 750.00." in first_detail(result, "ruin")


def test_high_fees_are_in_money():
    prices = prices_of(A=[1.0, 1.1] * 10, B=[1.0] * 20)
    options = FRICTIONLESS | {"capital": 1000, "commission": 1}
    result = ra.backtest(prices, constant(A=0.5, B=0.4), **options)
    assert "have taken 6.00, or 0.6% of the account," in first_detail(result, "fees high")


def test_the_floor_of_adaptive_rck_is_explained_and_its_breach_gives_the_balance():
    prices = prices_of(A=np.cumprod([*[1.004, 0.998] * 200, 0.2, 1, 1]))
    with pytest.warns(ra.RckWarning, match="loss larger than the guard allows for: .*fitted"):
        result = ra.backtest(prices, "adaptive-rck", capital=1000)
    told = first_detail(result, "floor breached")
    assert "adaptive-rck sets it to 1 - alpha" in told
    assert f"The balance is {result.balance.iloc[-3]:,.2f}." in told
    own_floor = ra.backtest(prices, "adaptive-rck", max_loss=0.2)
    assert "adaptive-rck" not in first_detail(own_floor, "floor breached")


@pytest.mark.parametrize("allocator", ["rck", "guarded-rck", "adaptive-rck"])
def test_the_advice_for_a_short_history_works(sample, allocator):
    prices = sample.iloc[-200:, :3]
    with pytest.raises(ra.InputError, match="set min_window lower"):
        ra.backtest(prices, allocator)
    assert len(ra.backtest(prices, allocator, min_window=100).wealth) > 50


def test_the_advice_for_short_positions_under_an_allocators_guard_works(sample):
    options = {"limits": ra.Limits(allow_short=True), "start": "2022-06"}
    with pytest.raises(ra.InputError, match=r"guard=False\. adaptive-rck"):
        ra.backtest(sample.iloc[:, :3], "adaptive-rck", **options)
    assert not ra.backtest(sample.iloc[:, :3], "adaptive-rck", guard=False, **options).ruined
