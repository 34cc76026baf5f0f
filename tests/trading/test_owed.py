"""A dividend or a spin-off that the broker has yet to pay is no loss, and is never spent."""

import pytest

from rck_alloc.report.account import holdings_table
from tests.trading.broker import walk
from tests.trading.test_mistakes import Owner

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

FLAT = walk(0, 70) * 0 + 100
ALL_IN = {"weights": {"A": 0.8, "B": 0.1, "C": 0.1}, "cost_bps": 5}


def after_ex_date(share=0.04, closes=FLAT, **options):
    """Return an owner whose A has just gone ex-dividend, and the sum that is not paid yet."""
    owner = Owner(closes=closes, **ALL_IN | options)
    owner.live(9)
    cash = owner.cash
    owner.next_day(dividend=("A", share))
    owed, owner.cash = owner.cash - cash, cash
    return owner, owed


@pytest.mark.parametrize("withheld", [0, 0.15])
def test_a_late_dividend_is_no_fall_and_no_question(withheld):
    owner, owed = after_ex_date()
    for _ in range(10):  # A rebalance comes on the way, and `update` checks what it spends.
        today = owner.update()
        assert today.balance == pytest.approx(owner.value + owed)
        assert not today.questions
        assert f"about {owed:,.2f} counts in the balance as owed" in " ".join(today.notices)
        owner.next_day()
    owner.cash += owed * (1 - withheld)
    today = owner.update()
    assert (today.balance, today.questions) == (pytest.approx(owner.value), ())
    assert "owed" not in " ".join(today.notices)
    wealth = owner.account.result().wealth
    assert wealth.iloc[:-1].min() > 0.999
    assert wealth.iloc[-1] == pytest.approx(owner.value / 1e5)


def test_the_statement_shows_the_cash_as_given_and_what_is_owed():
    owner, owed = after_ex_date()
    today = owner.update()
    values = holdings_table(owner.account.result().statement())["Value"]
    assert (values["(cash)"], values["(owed)"]) == (f"{owner.cash:,.2f}", f"{owed:,.2f}")
    assert (today.cash_after, today.owed) == pytest.approx((owner.cash, owed))
    assert f"with {1 - (owner.cash + owed) / today.balance:.1%} invested" in repr(today)


def test_a_late_spin_off_leaves_no_drawdown_and_the_guard_calm():
    closes = FLAT.assign(S=float("nan"))
    closes.loc[closes.index[15] :, "S"] = 25.0
    owner, owed = after_ex_date(0.25, closes, max_drawdown=0.15, stress=0.05)
    for _ in range(2):
        today = owner.update()
        assert (today.trade_today, today.questions) == (False, ())
        owner.next_day()
    owner.shares["S"] = owed / 25
    today = owner.update()
    assert (today.balance, today.questions) == (pytest.approx(owner.value), ())
    assert owner.account.result().wealth.min() > 0.999


def test_a_large_spin_off_is_not_taken_for_a_split():
    owner, owed = after_ex_date(0.4)
    today = owner.update()
    assert (today.balance, today.questions) == (pytest.approx(owner.value + owed), ())


@pytest.mark.parametrize("comes", [False, True])
def test_a_payout_that_does_not_come_is_asked_about(comes):
    owner, owed = after_ex_date()
    owner.update()
    assert not owner.live(32).questions
    (question,) = owner.live(2).questions
    assert f"of about {owed:,.2f}" in question
    owner.cash += comes * owed
    today = owner.live(1) if comes else owner.account.accept()
    assert (today.balance, today.questions) == (pytest.approx(owner.value), ())
    assert owner.account.result().wealth.iloc[-1] == pytest.approx(owner.value / 1e5)


@pytest.mark.parametrize("is_paid", [False, True])
@pytest.mark.parametrize(("flow", "shows"), [(8000, True), (8000, False), (-2000, True)])
def test_a_flow_on_the_ex_date_is_told_apart_from_the_dividend(is_paid, flow, shows):
    owner, owed = after_ex_date()
    owner.cash += is_paid * owed + shows * flow
    today = owner.account.update(owner.prices(), owner.holdings(), flow)
    assert today.balance == pytest.approx(owner.value + (not is_paid) * owed)
    assert owner.account.result().wealth.min() > 0.999
    assert today.orders.value.sum() <= max(owner.cash, 0)


def test_a_withdrawal_is_not_paid_from_what_is_owed():
    owner, _ = after_ex_date()
    owner.update()
    owner.place(owner.account.plan_withdrawal(50_000))
    owner.next_day()
    assert owner.cash >= 50_000


def test_it_makes_no_difference_whether_the_ex_date_had_an_update():
    owner, owed = after_ex_date()
    owner.stay_away(2)
    assert owner.update().balance == pytest.approx(owner.value + owed)
    assert owner.account.result().wealth.min() > 0.999
