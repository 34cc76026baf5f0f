"""`assess` on the statements of accounts that open, close or stand empty for a time."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra

MONTH_ENDS = pd.date_range("2020-12-31", periods=8, freq="ME")


def assessed(values, flows, dates=MONTH_ENDS):
    """Return the result for these balances and flows by date, and the warnings that came."""
    balances = pd.Series(values, dates[: len(values)], float, name="mine")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ra.RckWarning)
        result = ra.assess(balances, flows=pd.Series(flows, dtype=float))["mine"]
    return result, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("day", ["2021-03-01", "2021-03-15", "2021-03-30", "2021-03-31"])
@pytest.mark.parametrize("taken", [10_000, 10_200, 10_400, 12_500, 7000])
def test_a_closed_account_made_what_was_taken_out(day, taken):
    result, told = assessed([10_000, 10_100, 10_200, 0], {day: -taken})
    assert result.wealth.tolist() == pytest.approx([1, 1.01, 1.02, taken / 10_000])
    assert result.summary().max_drawdown == pytest.approx(max(1 - taken / 10_200, 0))
    assert not result.ruined
    assert "may have been" not in told


def test_a_remainder_does_not_scale_up_the_last_loss():
    result, _ = assessed([10_200, 50], {"2021-01-01": -9950})
    assert result.wealth.iloc[-1] == pytest.approx(10_000 / 10_200)


def test_an_account_may_open_at_zero(tmp_path):
    values, flows = tmp_path / "values.csv", tmp_path / "flows.csv"
    values.write_text(
        "date,value\n2021-06-24,0\n2021-06-25,50000\n2021-06-28,50500\n2021-06-29,51000\n"
    )
    flows.write_text("date,amount\n2021-06-25,50000\n")
    summary = ra.assess(values, flows=flows).results[0].summary()
    assert summary.final_wealth == pytest.approx(1.02)
    assert summary.max_drawdown == 0
    assert summary.money_weighted_return == pytest.approx(1.02 ** (365.25 / 4) - 1, rel=1e-3)


@pytest.mark.parametrize("day", ["2021-01-02", "2021-01-30", "2021-01-31"])
def test_the_first_gain_is_that_of_the_opening_deposit(day):
    result, told = assessed([0, 990, 1089], {day: 1000})
    assert result.wealth.tolist() == pytest.approx([1, 0.99, 1.089])
    assert not told


def test_the_months_before_the_opening_and_after_the_closing_are_left_out():
    flows = {"2021-03-10": 1000, "2021-05-04": -1100}
    result, told = assessed([0, 0, 0, 1010, 1050, 0, 0, 0], flows)
    assert result.wealth.index.tolist() == MONTH_ENDS[2:6].tolist()
    assert result.wealth.tolist() == pytest.approx([1, 1.01, 1.05, 1.1])
    assert "in use from 2021-02-28 to 2021-05-31" in told
    years = (pd.Timestamp("2021-05-04") - pd.Timestamp("2021-03-10")).days / 365.25
    assert result.summary().money_weighted_return == pytest.approx(1.1 ** (1 / years) - 1, rel=1e-3)


def test_an_account_may_be_emptied_and_filled_again():
    result, _ = assessed([1000, 0, 0, 5500], {"2021-01-02": -900, "2021-03-29": 5000})
    assert result.wealth.tolist() == pytest.approx([1, 0.9, 0.9, 0.99])


def test_an_ordinary_flow_is_weighted_by_its_time_in_the_account():
    result, told = assessed([1000, 1530], {"2021-01-21": 500})
    assert result.wealth.iloc[-1] == pytest.approx(1 + 30 / (1000 + 500 * 10 / 31))
    assert not told


def test_a_return_that_large_flows_leave_in_doubt_is_told():
    _, told = assessed([10_000, 1500], {"2021-01-01": -8000})
    assert "counts as -22.1%" in told
    assert "may have been -5.0%" in told


def test_interest_that_comes_after_the_closing_is_told_and_is_no_gain():
    result, told = assessed([1000, 0, 1.25], {"2021-01-20": -1020})
    assert result.wealth.tolist() == pytest.approx([1, 1.02, 1.02])
    assert "1.25 came into the empty account" in told


def test_zero_with_no_withdrawal_is_still_ruin():
    result, _ = assessed([1000, 1100, 0, 0], {"2021-01-31": 100})
    assert result.ruined


def test_an_empty_start_needs_its_deposit():
    with pytest.raises(ra.InputError, match="give its deposits as flows"):
        ra.assess(pd.Series([0.0, 100, 101], MONTH_ENDS[:3]))
    result, told = assessed([0, 100, 101], {"2021-02-28": 1})
    assert "100.00 came into the empty account" in told
    assert result.wealth.iloc[-1] == 1


@pytest.mark.parametrize("seed", range(20))
def test_monthly_statements_give_the_true_return_of_a_whole_life(seed):
    rng = np.random.default_rng(seed)
    days = pd.date_range(MONTH_ENDS[0], MONTH_ENDS[-1])
    price = pd.Series(np.exp(rng.normal(0, 0.01, len(days)).cumsum()), days)
    opened, closed = days[rng.integers(1, 70)], days[rng.integers(130, len(days))]
    balance = (100 * price).where((opened <= days) & (days < closed), 0)
    flows = {opened: 100 * price[opened], closed: -100 * price[closed]}
    result, _ = assessed(balance[MONTH_ENDS].tolist(), flows)
    assert result.wealth.iloc[-1] == pytest.approx(price[closed] / price[opened])
