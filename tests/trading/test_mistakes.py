"""What happens to the owner of a real account, and how each mistake is put right."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.trading.broker import Broker, assert_same_account, spends_only_what_is_there, walk

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

MIX = {"weights": {"A": 0.3, "B": 0.3, "C": 0.3}}


class Owner(Broker):
    """Opens an account of 100,000 on 11 January. Its next rebalance is on bar 19."""

    def __init__(self, folder="a", closes=None, **options):
        super().__init__(walk(0, 70) if closes is None else closes, 5, 1e5)
        self.account = ra.open_account(
            folder, self.prices(), "fixed-mix", cash=self.cash, **MIX | options
        )
        self.place(self.account.today)

    def update(self, flow=0.0):
        today = self.account.update(self.prices(), self.holdings(), flow)
        assert spends_only_what_is_there(today, self.cash)
        self.place(today)
        return today

    def live(self, days, **market):
        """Update and trade on so many days, and return the last answer."""
        for _ in range(days):
            self.next_day(**market)
            today = self.update()
        return today

    def stay_away(self, days):
        for _ in range(days):
            self.next_day()


def commands_in(text):
    return {line.split()[2]: shlex.split(line)[1:] for line in re.findall("rck-alloc .*", text)}


@pytest.mark.parametrize("flow", [500, -500])
def test_a_small_flow_on_a_day_of_poor_or_good_fills_counts_once(flow):
    owner = Owner()
    owner.next_day(slippage=0.8 * flow / 90_000)
    owner.cash += flow
    assert owner.update(flow).balance == pytest.approx(owner.value)
    assert owner.live(3).balance == pytest.approx(owner.value)
    assert owner.account.result().bars.flow.sum() == pytest.approx(flow)


def test_a_deposit_is_not_spent_before_it_has_come():
    owner = Owner()
    owner.live(2)
    owner.next_day()
    today = owner.update(flow=20_000)
    assert (today.trade_today, today.balance) == (False, pytest.approx(owner.value))
    assert "20,000.00 of the deposit" in today.questions[0]
    owner.next_day()
    assert owner.account.update(owner.prices()).orders.empty  # nor on paper
    owner.cash += 20_000
    today = owner.live(1)
    assert (today.reason, today.questions) == ("money to invest", ())
    assert today.orders.value.sum() == pytest.approx(18_000, rel=0.02)


@pytest.mark.parametrize("real", [True, False])
def test_a_doubled_close_leaves_no_false_peak_once_it_is_corrected(real):
    clean, owner = (Owner(name, max_drawdown=0.2) for name in ("clean", "a"))
    for each in (clean, owner):
        for day in range(5):
            each.next_day()
            prices = each.prices()
            if each is owner and day == 2:
                prices.iloc[-1, 0] *= 2
            today = each.account.update(prices, each.holdings() if real else None)
            if day != 2:
                each.place(today)
    assert_same_account(owner.account, clean.account)
    assert "possible split" not in set(owner.account.result().events.kind)


def test_a_share_count_ten_times_too_large_is_asked_about_and_sells_nothing():
    clean, owner = (Owner(name, max_drawdown=0.2) for name in ("clean", "a"))
    clean.live(6)
    owner.live(2)
    owner.next_day()
    right, date = owner.holdings(), owner.date
    with pytest.warns(ra.RckWarning, match="more than expected"):
        today = owner.account.update(owner.prices(), right | {"B": 10 * right["B"]})
    assert repr(today).startswith("Open question: The holdings of 2021-01-14 are worth")
    today = owner.live(3)
    assert "mostly in B. They are left out" in today.questions[0]
    assert today.floor == pytest.approx(clean.account.today.floor, rel=1e-3)
    owner.account.record_holdings(right, date)
    assert_same_account(owner.account, clean.account)


@pytest.mark.parametrize("told", ["as a flow", "as a plan", "as a plan, and each part too"])
def test_a_withdrawal_may_leave_in_two_transfers(told):
    flat = pd.DataFrame(50.0, pd.bdate_range("2021-01-04", periods=20), list("ABC"))
    owner = Owner(closes=flat, max_drawdown=0.3)
    invested = owner.live(2).weights.sum()
    today = owner.update(-50_000) if told == "as a flow" else owner.account.plan_withdrawal(50_000)
    assert today.orders.value.sum() == pytest.approx(-50_000 * invested, rel=0.01)
    owner.place(today)
    for part in (0, 30_000, 0, 20_000, 0):
        owner.next_day()
        owner.cash -= part
        today = owner.update(-part if "each part" in told else 0)
        assert (today.trade_today, today.questions) == (False, ())
        assert today.balance == pytest.approx(50_000, rel=2e-3)
    assert today.balance == pytest.approx(owner.value)
    assert "set aside" not in " ".join(today.notices)
    assert owner.account.result().wealth.to_numpy() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("days_unsold", [0, 2])
def test_the_shares_of_a_large_withdrawal_do_not_lever_what_stays(days_unsold):
    closes = walk(0, 70) * 0 + 50
    closes.iloc[8:] *= np.minimum.accumulate(0.97 ** np.arange(1, 63).clip(max=3))[:, None]
    wealth = []
    for amount in (1, 90_000):
        owner = Owner(f"a{amount}", closes, max_drawdown=0.3, guard_years=9)
        owner.live(2)
        owner.place(owner.account.plan_withdrawal(amount))
        for day in range(3):
            today = owner.live(1, filled=float(day >= days_unsold))
            assert (today.balance, today.questions) == (pytest.approx(owner.value - amount), ())
        assert today.cash_after >= 0  # Its orders raise what the fall has left lacking.
        wealth.append(owner.account.result().wealth.iloc[-1])
    assert wealth[0] == pytest.approx(1 - 0.9 * (1 - 0.97**3), abs=2e-3)
    assert wealth[1] == pytest.approx(wealth[0], abs=0.015)


def test_missing_shares_are_not_taken_for_a_withdrawal_that_has_left():
    owner = Owner()
    owner.live(2)
    owner.place(owner.account.plan_withdrawal(40_000))
    owner.live(1)
    owner.next_day()
    today = owner.account.update(owner.prices(), owner.holdings() | {"B": 0})
    assert "less than expected" in today.questions[0]
    assert "40,000.00 is set aside" in " ".join(today.notices)


def test_a_deposit_on_the_day_that_a_planned_withdrawal_leaves():
    owner = Owner()
    owner.live(2)
    owner.place(owner.account.plan_withdrawal(20_000))
    owner.live(1)
    owner.next_day()
    owner.cash += 3000 - 20_000
    owner.update(3000)
    assert owner.account.record_flow(-20_000).balance == pytest.approx(owner.value)


def paste_first_cause(cli, today):
    (question,) = today.questions
    for line in re.findall("rck-alloc (.*)", question.split("  If ")[1]):
        assert cli(*shlex.split(line))[0] == 0


@pytest.mark.parametrize(
    ("planned", "moved", "told", "days_late"),
    [(True, -20_000, -20_000, 2), (False, -4000, -4000, 2), (False, 5000, 50_000, 0)],
)
def test_a_flow_with_a_wrong_date_or_sum_is_put_right_by_its_question(
    cli, planned, moved, told, days_late
):
    owner = Owner()
    owner.live(2)
    if planned:
        owner.place(owner.account.plan_withdrawal(-moved))
    owner.live(1)
    owner.cash += moved
    owner.live(1 + days_late)
    paste_first_cause(cli, owner.account.record_flow(told))
    today = owner.account.today
    assert (today.balance, today.questions) == (pytest.approx(owner.value), ())
    assert owner.account.result().bars.flow.sum() == pytest.approx(moved, abs=0.01)


def test_a_close_that_looks_wrong_is_asked_about_even_on_paper(cli):
    closes = walk(0, 12)
    account = ra.open_account("a", closes[:6], "fixed-mix", cash=1e5, **MIX)
    unadjusted = closes.assign(B=closes.B / np.where(np.arange(12) < 9, 1, 4))
    paste_first_cause(cli, account.update(unadjusted))
    clean = ra.open_account("b", closes[:6], "fixed-mix", cash=1e5, **MIX).update(closes)
    assert (account.today.balance, account.today.questions) == (pytest.approx(clean.balance), ())

    typo = ra.open_account("c", closes[:6], "fixed-mix", cash=1e5, **MIX)
    closes.iloc[9, 0] *= 10
    assert "A's close of 2021-01-15 moves +" in typo.update(closes).questions[0]
    assert typo.accept().questions == ()


def test_a_cash_out_that_the_broker_contradicts_is_asked_about(cli):
    owner = Owner()
    owner.live(3)
    paste_first_cause(cli, owner.account.record_cash_out("B", 30))
    assert owner.account.today.balance == pytest.approx(owner.value)


def test_a_part_of_a_planned_withdrawal_that_is_told_late_is_not_raised_again():
    owner = Owner()
    owner.live(2)
    owner.place(owner.account.plan_withdrawal(20_000))
    owner.live(1)
    owner.cash -= 20_000
    owner.live(2)
    owner.next_day()
    today = owner.update(-20_000)
    assert (today.trade_today, today.balance) == (False, pytest.approx(owner.value))


@pytest.mark.parametrize("flow", [50_000, -8_000])
def test_a_flow_that_is_declared_two_updates_late_counts_once(flow):
    clean, owner = Owner("clean"), Owner()
    for each in (clean, owner):
        each.live(2)
        each.cash += flow
        for day in range(3):
            each.next_day()
            is_told = day == (0 if each is clean else 2)
            each.account.update(each.prices(), each.holdings(), flow * is_told)
    assert_same_account(owner.account, clean.account)
    assert spends_only_what_is_there(owner.account.today, owner.cash)
    assert owner.account.today.balance == pytest.approx(owner.value)


@pytest.mark.parametrize("has_come", [True, False])
def test_a_deposit_near_the_size_of_a_dividend_is_not_put_on_its_date(has_come):
    owner = Owner()
    owner.live(2)
    owner.cash += 1_500
    owner.live(1)
    owner.next_day()
    owner.cash += 1_400 * has_come
    assert "1,500.00 (1.5%) more" in owner.update(1_400).questions[0]
    flow = owner.account.journal().iloc[-1]
    assert (flow.kind, flow.date) == ("flow", owner.date)


def test_a_flow_is_taken_back_and_two_equal_ones_both_count():
    owner = Owner()
    account = owner.account
    assert account.record_flow(5_000).balance == 105_000
    wrong = account.journal().id.iloc[-1]
    with pytest.warns(ra.RckWarning, match="Both count"):
        assert account.record_flow(5_000).balance == 110_000
    assert [account.undo(wrong).balance, account.undo().balance] == [105_000, 100_000]
    assert account.undo(account.journal().id.iloc[-1]).balance == 105_000
    assert account.journal().undone.tolist() == [False, False, True, False, False, True, False]


@pytest.mark.parametrize("recorded", ["never", "before", "after"])
def test_a_split_loses_neither_an_unfilled_order_nor_the_missed_days(recorded):
    clean, owner = Owner("clean"), Owner()
    for each in (clean, owner):
        each.live(14)
        assert each.account.today.reason == "a rebalance"
        each.next_day(filled=0)
        each.next_day(split=("A", 4) if each is owner else None)
        date = each.date
        each.stay_away(3)
    clean.update()
    if recorded == "before":
        owner.account.record_split("A", 4, date)
    today = owner.update()
    if recorded == "after":
        today = owner.account.record_split("A", 4, date)
    assert (today.reason, today.questions) == ("a missed order to catch up on", ())
    assert owner.account.result().wealth.to_numpy() == pytest.approx(clean.account.result().wealth)


def test_holdings_from_before_a_split_are_valued_at_the_price_of_their_day():
    owner = Owner()
    owner.live(2)
    owner.stay_away(2)
    held, date, value = owner.holdings(), owner.date, owner.value
    owner.next_day(split=("A", 4))
    owner.account.record_split("A", 4, owner.date)
    owner.update()
    assert owner.account.record_holdings(held, date).questions == ()
    assert owner.account.result().balance[date] == pytest.approx(value)


def test_a_split_in_unadjusted_prices_is_asked_about_with_its_command(cli):
    clean, owner = Owner("clean"), Owner()
    clean.live(4)
    owner.live(2)
    for split in (("B", 3), None):
        owner.next_day(split=split)
        today = owner.account.update(owner.closes[: owner.bar + 1], owner.holdings())
    command = commands_in(today.questions[0])["split"]
    assert command == ["account", "split", "a", "B", "3:1", "--date", "2021-01-14"]
    assert cli(*command)[0] == 0
    assert_same_account(owner.account, clean.account)


@pytest.mark.parametrize("recorded", ["before", "after"])
def test_a_new_ticker_is_the_same_asset(cli, recorded):
    clean, owner = (Owner(name, cost_bps={"A": 20}) for name in ("clean", "a"))
    clean.live(15)
    owner.live(12)
    with_old_column = owner.prices()[["A"]]
    owner.rename("A", "Z")
    owner.next_day()
    with pytest.raises(ra.InputError, match=r"no column for A(.|\n)*rename a A NEW"):
        owner.update()
    if recorded == "before":
        owner.account.record_rename("A", "Z", owner.date)
    else:
        today = owner.account.update(
            with_old_column.join(owner.prices(), how="right"), owner.holdings()
        )
        assert cli(*commands_in(today.questions[0])["rename"])[0] == 0
    owner.update()
    owner.live(2)
    ours, theirs = owner.account.result(), clean.account.result()
    assert list(ours.weights) == ["Z", "B", "C"]
    assert ours.weights.to_numpy() == pytest.approx(theirs.weights.to_numpy())
    assert ours.wealth.to_numpy() == pytest.approx(theirs.wealth.to_numpy())


def test_a_halted_holding_keeps_its_last_price_and_is_no_cash():
    closes = walk(0, 70)
    closes.iloc[8:24, 0] = np.nan
    owner = Owner(closes=closes)
    owner.live(13)
    assert "A is held, but has no price" in " ".join(owner.account.today.notices)
    owner.next_day()
    on_paper = owner.account.update(owner.prices())  # the rebalance
    assert "A" not in on_paper.orders.index
    assert spends_only_what_is_there(on_paper, owner.cash)
    today = owner.live(6)
    assert (today.balance, today.questions) == (pytest.approx(owner.value), ())
    assert "delisted" not in set(owner.account.result().events.kind)


@pytest.mark.parametrize("price", [80, 0])
def test_a_takeover_or_a_liquidation(cli, price):
    closes = walk(0, 70)
    closes.iloc[9:, 0] = np.nan
    owner = Owner(closes=closes)
    owner.live(3)
    owner.cash += price * owner.shares.A
    owner.shares["A"] = 0
    today = owner.live(1)
    command = commands_in(today.questions[0])["cash-out"]
    assert command[3:] == ["A", f"{price:.2f}", "--date", "2021-01-15"]
    cli(*command)
    owner.place(owner.account.today)
    owner.stay_away(12)
    today = owner.account.update(owner.prices().drop(columns="A"), owner.holdings())
    assert (today.questions, today.balance) == ((), pytest.approx(owner.value))
    assert today.targets.A == 0


@pytest.mark.parametrize("filled", [1, 0.99])
def test_an_update_without_holdings_does_not_lose_the_missed_rebalance(filled):
    direct, owner = Owner("direct"), Owner()
    for each in (direct, owner):
        each.next_day(filled=filled)
        each.stay_away(25)
    owner.account.update(owner.prices())
    assert owner.update().reason == direct.update().reason == "a missed order to catch up on"
    assert_same_account(owner.account, direct.account)


def test_a_deposit_during_an_absence_waits_in_cash():
    owner = Owner()
    owner.live(2)
    owner.stay_away(2)
    owner.cash += 50_000
    owner.account.record_flow(50_000, owner.date)
    owner.stay_away(5)
    today = owner.update()
    assert (today.reason, today.questions) == ("a missed order to catch up on", ())
    held = owner.cash + owner.closes.iloc[9:15] @ owner.shares
    assert owner.account.result().balance[4:].tolist() == pytest.approx(held.tolist())


def test_a_question_leads_every_answer_until_it_is_explained_or_accepted(cli):
    owner = Owner("my savings")
    owner.live(2)
    owner.cash += 3_000
    owner.live(1)
    today = owner.live(3)
    assert today.notices[0] == today.questions[0]
    assert cli("account", "status", "my savings")[1].startswith("Open question: ")
    commands = commands_in(today.questions[0])
    assert commands["flow"][2:] == ["my savings", "3000.00", "--date", "2021-01-14"]
    gain = owner.account.result().wealth.iloc[-1]
    for name, wealth in (("flow", gain / 1.03), ("accept", gain)):
        assert "Open question" not in cli(*commands[name])[1]
        assert owner.account.result().wealth.iloc[-1] == pytest.approx(wealth, rel=1e-3)
        assert len(owner.account.undo().questions) == 1
    owner.account.accept()
    typo = owner.holdings() | {"cash": owner.cash + 9_000}
    assert len(owner.account.record_holdings(typo, "2021-01-14").questions) > 0


def test_earlier_sales_pay_for_nothing_until_the_broker_shows_their_cash():
    closes = pd.DataFrame(50.0, pd.bdate_range("2021-01-04", periods=5), ["A", "B"])
    table = pd.DataFrame({"A": [0.0, 0.0], "B": [0.0, 1.0]}, closes.index[1:3])
    held = {"A": 2_000, "cash": 0}
    account = ra.open_account("a", closes[:2], table, holdings=held, lag=2)
    assert account.today.orders.shares.A == -2_000
    assert account.update(closes[:3], held).orders.empty
    assert account.update(closes[:4], {"cash": 99_950}).orders.empty
    assert account.update(closes, {"cash": 99_950}).orders.shares.B > 1_990


@pytest.mark.parametrize("digits", [2, 10])
def test_a_file_that_only_rescales_the_history_changes_nothing(digits):
    prices = walk(1, 40).round(digits)
    account = ra.open_account("a", prices[:20], "rck", cash=1e5, window=15, rebalance=5)
    account.update(prices[:30])
    before = account.result()
    today = account.update((prices * [0.9873, 0.25, 1]).round(digits))
    assert "revised" not in " ".join(today.notices)
    assert account.result().wealth[:11].equals(before.wealth)
    assert account.result().targets[:3].equals(before.targets)


def test_a_dividend_that_the_vendor_adjusts_for_late_keeps_the_real_closes():
    owner = Owner()
    owner.live(3)
    values = owner.account.result().balance
    for dividend in (("A", 0.02), None):
        owner.next_day(dividend=dividend)
        owner.account.update(owner.closes[: owner.bar + 1], owner.holdings())
    assert "Its return was revised by +2.04%" in " ".join(owner.live(1).notices)
    assert owner.account.result().balance[:4].tolist() == pytest.approx(values.tolist())


def test_a_corrected_close_is_decided_on_anew_and_a_missing_date_is_put_in():
    prices, options = walk(2, 40), {"window": 15, "rebalance": "weekly"}
    wrong = prices.drop(prices.index[22])
    wrong.loc[prices.index[24], "A"] *= 1.2
    account = ra.open_account("a", prices[:20], "rck", cash=1e5, **options)
    account.update(wrong[:-3])
    account.update(prices * 0.99)
    backtest = ra.backtest(prices, "rck", start=prices.index[19], **options)
    assert account.result().wealth.to_numpy() == pytest.approx(backtest.wealth.to_numpy())


def test_an_update_with_a_wrong_date_is_taken_back():
    prices = walk(0, 10)
    account = ra.open_account("a", prices[:5], "equal-weight", cash=1e5, window=1)
    account.update(prices[:6].rename({prices.index[5]: pd.Timestamp("2031-01-11")}))
    assert account.undo().date == prices.index[4]
    assert account.update(prices).date == prices.index[-1]


def test_a_dry_run_gives_the_answer_and_saves_nothing():
    owner = Owner()
    owner.stay_away(14)
    files = {path: path.read_bytes() for path in Path("a").iterdir()}
    dry = owner.account.update(owner.prices(), owner.holdings(), dry_run=True)
    owner.account.journal(), owner.account.result(), owner.account.today
    assert {path: path.read_bytes() for path in Path("a").iterdir()} == files
    real = owner.update()
    assert dry.orders.equals(real.orders)
    assert [dry.repeat, real.repeat, owner.update().repeat] == [False, False, True]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: a.record_flow(5, "2020-01-01"), "before the account was opened"),
        (lambda a: a.record_flow(5, "03/04/2021"), "date must be"),
        (lambda a: a.record_flow(0), "changes nothing"),
        (lambda a: a.record_flow(-2e5), "would leave nothing"),
        (lambda a: a.plan_withdrawal(-5), "above 0"),
        (lambda a: a.record_holdings({"Z": 1, "cash": 5}), "rename a OLD NEW"),
        (lambda a: a.record_holdings({"cash": 0}), "worth nothing"),
        (lambda a: a.record_split("Z", 2), "Unknown asset"),
        (lambda a: a.record_split("A", 0), "above 0"),
        (lambda a: a.record_rename("A", "B"), "two assets"),
        (lambda a: a.record_cash_out("A", -1), "at least 0"),
        (lambda a: a.accept(), "No question is open"),
        (lambda a: a.undo(1), "opens the account"),
        (lambda a: a.undo(99), "no entry 99"),
        (lambda a: a.change(), "Nothing would change"),
        (lambda a: a.change(alhpa=0.8), "Did you mean 'alpha'"),
        (lambda a: a.change(alpha=80), "fraction"),
        (lambda a: a.change(capital=5), "fixed when an account opens"),
        (lambda a: a.change(universe=["Z"]), "first update the account"),
        (lambda a: a.change(limits=ra.Limits(max_weight=0.1)), "In the weights"),
    ],
)
def test_a_wrong_entry_is_refused_and_adds_nothing(call, cause):
    owner = Owner()
    owner.live(1)
    entries = len(owner.account.journal())
    with pytest.raises(ra.InputError, match=cause):
        call(owner.account)
    assert len(owner.account.journal()) == entries
