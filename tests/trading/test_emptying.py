"""An account can be emptied, stand empty, and be filled again."""

import pytest

import rck_alloc as ra
from tests.support import prices_of
from tests.trading.test_mistakes import Owner

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

OPTIONS = [{}, {"lag": 0}, {"lag": 2}, {"commission": 5, "max_drawdown": 0.3}, {"min_order": 500}]


def sold_out(owner):
    owner.next_day()
    taken = owner.value
    owner.shares[:] = 0.0
    owner.cash = 0.0
    return owner.update(-taken), taken


def planned_out(owner):
    today = owner.account.plan_withdrawal(round(owner.account.today.balance, 2))
    assert today.orders.shares.to_dict() == (-owner.shares).to_dict()
    assert today.balance == 0
    owner.place(today)
    today = owner.live(1)
    assert (today.balance, today.orders.empty) == (0, True)
    assert f"{owner.cash:,.2f} is set aside" in " ".join(today.notices)
    taken, owner.cash = owner.cash, 0.0
    owner.next_day()
    return owner.update(-taken), taken


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("empty", [sold_out, planned_out])
def test_an_account_is_emptied_and_filled_again(empty, options, cli):
    owner = Owner(**options)
    owner.live(5)
    today, _ = empty(owner)
    assert (today.balance, today.reason, today.questions) == (0, "the account is empty", ())
    wealth = owner.account.result().wealth.iloc[-1]
    assert wealth == pytest.approx(1, abs=0.05)

    today = owner.live(12)  # A rebalance passes.
    assert (today.balance, today.trade_today, today.questions) == (0, False, ())
    assert "Missed" not in " ".join(today.notices)
    result = owner.account.result()
    assert (result.wealth.iloc[-1], result.ruined) == (pytest.approx(wealth), False)
    assert "nan" not in repr(today).lower()
    assert "All has been withdrawn" in result.report("empty.html").read_text()

    owner.next_day()
    owner.cash = 20_000
    assert owner.update(20_000).balance == pytest.approx(20_000)
    today = owner.live(4)
    assert (today.balance, today.questions) == (pytest.approx(owner.value), ())
    assert owner.cash < (14_000 if "max_drawdown" in options else 4000)
    growth = owner.account.result().wealth.iloc[-1] / wealth
    assert growth == pytest.approx(owner.value / 20_000, rel=2e-3)


def test_the_gain_of_an_emptied_account_is_what_was_taken_out():
    owner = Owner()
    owner.live(5)
    _, taken = sold_out(owner)
    result = owner.account.result()
    assert result.wealth.iloc[-1] == pytest.approx(taken / 1e5)
    assert (result.bars.flow.sum(), result.balance.iloc[-1]) == (pytest.approx(-taken), 0)


def test_the_whole_balance_can_be_taken_on_paper_but_no_more():
    owner = Owner()
    owner.stay_away(3)
    balance = owner.account.update(owner.prices()).balance
    with pytest.raises(ra.InputError, match="Take out at most that"):
        owner.account.record_flow(-1.02 * balance)
    today = owner.account.record_flow(-balance)
    assert (today.balance, today.orders.shares_after.abs().max()) == (0, 0)
    owner.next_day()
    with pytest.raises(ra.InputError, match=r"nothing of the account's 0\.00"):
        owner.account.update(owner.prices(), flow=-10)
    assert owner.account.undo().balance == pytest.approx(balance)


def test_empty_holdings_with_no_withdrawal_are_refused():
    owner = Owner()
    owner.live(2)
    owner.next_day()
    with pytest.raises(ra.InputError, match="worth nothing"):
        owner.account.update(owner.prices(), {"cash": 0})


def test_a_deposit_after_a_total_loss_does_not_vanish():
    prices = prices_of(A=[100] * 6)
    options = {"weights": {"A": 1}, "lag": 0, "cost_bps": 0}
    account = ra.open_account("a", prices[:2], "fixed-mix", cash=1000, **options)
    account.update(prices[:4])
    account.record_cash_out("A", 0, prices.index[2])
    for deposit in (lambda: account.record_flow(500), lambda: account.update(prices, flow=500)):
        with pytest.raises(ra.InputError, match=r"cannot take the deposit of 500.*new account"):
            deposit()
    account.undo()
    account.record_flow(500)
    (question,) = account.record_cash_out("A", 0, prices.index[2]).questions
    assert "cannot take the deposit of 500.00" in question
