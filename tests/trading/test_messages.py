"""What an account's notices say of the money, and that their advice works."""

import pytest

import rck_alloc as ra
from tests.support import constant, prices_of
from tests.trading.test_mistakes import commands_in

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")


@pytest.mark.parametrize("options", [{}, {"max_loss": 0.2}])
def test_a_lock_says_where_a_floor_that_was_never_set_comes_from(sample, options):
    prices = sample.loc["2020":"2022-12-05", ["KO", "XOM"]].copy()
    prices.loc["2022-12-02":] *= 0.1
    account = ra.open_account("a", prices[:"2022-11-30"], "adaptive-rck", cash=1e5, **options)
    told = " ".join(account.update(prices).notices)
    assert "locks the account in cash" in told
    assert ("takes it from alpha: wealth may fall at most 30%" in told) == (not options)


def test_a_withdrawal_of_nearly_everything_says_what_is_left_after_its_costs():
    prices = prices_of(A=[10.0] * 4)
    options = {"window": 1, "commission": 5, "cost_bps": 0}
    account = ra.open_account("a", prices[:2], constant(A=1), cash=1005, **options)
    account.update(prices, {"A": 100, "cash": 0})
    told = " ".join(account.plan_withdrawal(993).notices)
    assert "These orders cost 5.00, out of the 7.00 that the withdrawal leaves" in told
    assert "0.00 is invested and 2.00 is in cash" in told


def test_the_command_for_a_late_decision_makes_the_next_one_timely(sample, cli):
    account = ra.open_account("a", sample[:"2018-03-29"][:-1], "equal-weight", cash=1e5)
    account.update(sample[:"2018-03-29"])  # Good Friday was the month's last weekday.
    (late,) = [each for each in account.update(sample[:"2018-04-02"]).notices if "late:" in each]
    assert cli(*commands_in(late)["set"])[0] == 0
    assert account.update(sample[:"2021-05-28"]).reason == "a rebalance"


def test_capital_is_refused_beside_the_opening_cash(sample):
    with pytest.raises(ra.InputError, match=r"capital is another way.*leave it out"):
        ra.open_account("a", sample, cash=1e4, capital=1e4)
