"""Splits, renames, corrections and closed days give the right balance, told in true words."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.report.account import holdings_table
from tests.support import prices_of
from tests.trading.broker import assert_same_account, walk
from tests.trading.test_mistakes import MIX, Owner

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

NAN = np.nan
HELD = {"A": 400, "cash": 60_000}


def holding_400(prices, **options):
    """Return an account of 100,000 that holds 400 A at 100, and keeps them."""
    options = {"weights": {"A": 0.4}, "lag": 0, "cost_bps": 0} | options
    return ra.open_account("a", prices, "fixed-mix", holdings=HELD, **options)


@pytest.mark.parametrize("holdings", [None, {"cash": 100_000}])
def test_a_cash_out_counts_a_split_during_the_halt(holdings):
    prices = prices_of(A=[100] * 3 + [NAN] * 4, B=[50] * 7)
    account = holding_400(prices[:3])
    account.update(prices[:5])
    assert account.record_split("A", 0.1).balance == pytest.approx(100_000)
    account.record_cash_out("A", 1000, prices.index[5])
    today = account.update(prices, holdings)
    assert (today.balance, today.questions) == (pytest.approx(100_000), ())


@pytest.mark.parametrize("others", [[NAN] * 6 + [7] * 4, [NAN] * 8 + [7] * 2, [7] * 10])
def test_a_gap_does_not_take_the_price_of_the_company_with_the_old_name(others):
    prices = prices_of(N=[100] * 8 + [NAN, 100], B=[50] * 10, A=others)
    account = holding_400(prices[["N", "B"]][:3].rename(columns={"N": "A"}))
    account.record_rename("A", "N", prices.index[3])
    account.update(prices[["N", "B"]][:6])
    told = []
    for days in (9, 10):
        today = account.update(prices[:days], {"N": 400, "cash": 60_000})
        assert (today.balance, today.questions) == (pytest.approx(100_000), ())
        told += today.notices
    assert "are not those of N" in " ".join(told)
    assert account.result().wealth.to_numpy() == pytest.approx(1)
    with pytest.raises(ra.InputError, match="both the old name of N and that of another"):
        account.record_holdings({"N": 400, "A": 10, "cash": 59_930})


@pytest.mark.parametrize("factor", [0.5, 0.9, 0.99, 1.1, 2])
def test_a_file_that_starts_on_a_wrong_close_corrects_it(factor):
    clean, owner = Owner("clean"), Owner()
    for each in (clean, owner):
        each.live(6)
        each.next_day()
        prices = each.prices()
        prices.iloc[-1, 0] *= factor if each is owner else 1
        each.account.update(prices, each.holdings())
        each.next_day()
        each.account.update(each.prices()[-2:], each.holdings())
    assert_same_account(owner.account, clean.account)


@pytest.mark.parametrize("action", [{"dividend": ("A", 0.02)}, {"split": ("A", 2)}])
def test_a_file_that_starts_on_the_last_close_may_be_adjusted(action):
    owner = Owner(closes=walk(0, 70) * 0 + 100)
    before = owner.live(6).balance
    owner.next_day(**action)
    today = owner.account.update(owner.prices()[-2:])
    assert today.balance == pytest.approx(before)
    assert "counts as a later dividend or split" in " ".join(today.notices)


@pytest.mark.parametrize("is_adjusted", [False, True])
@pytest.mark.parametrize("move", [0.96, 1, 1.03, 1.08])
@pytest.mark.parametrize("ratio", [1.05, 0.95])
def test_a_small_split_counts_whatever_the_day_did(ratio, move, is_adjusted):
    prices = prices_of(A=[100, 100, 100, 100 * move / ratio])
    account = holding_400(prices[:3])
    account.record_split("A", ratio, prices.index[3])
    prices.iloc[:3] /= ratio if is_adjusted else 1
    assert account.update(prices).balance == pytest.approx(60_000 + 40_000 * move)


def test_a_recorded_split_is_not_warned_of_again(cli):
    prices = prices_of(A=[100] * 3 + [25] * 3)
    account = holding_400(prices[:3])
    account.record_split("A", 4, prices.index[3])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for days in (4, 5, 6):
            prices[:days].to_csv("prices.csv")
            assert account.update("prices.csv").balance == pytest.approx(100_000)


@pytest.mark.parametrize("flow", [20_000, -5000])
@pytest.mark.parametrize("shows", [True, False])
@pytest.mark.parametrize("on_monday", [True, False])
def test_a_flow_and_holdings_of_a_saturday_count_once(flow, shows, on_monday):
    prices = prices_of(A=[100] * 7)
    account = holding_400(prices[:3])
    account.update(prices[:5], HELD)
    after = HELD | {"cash": 60_000 + flow}
    account.record_holdings(after if shows else HELD, "2021-01-09")
    account.record_flow(flow, "2021-01-09")
    today = account.update(prices[:6], after if on_monday else None)
    assert (today.balance, today.questions) == (pytest.approx(100_000 + flow), ())
    assert account.result().wealth.to_numpy() == pytest.approx(1)


def test_a_question_says_whether_a_deposit_is_in_the_balance():
    prices = prices_of(A=[100] * 7)
    account = holding_400(prices[:3])
    account.update(prices[:4], HELD | {"cash": 70_000})
    account.update(prices[:5])
    today = account.record_flow(10_000)
    assert today.balance == pytest.approx(120_000)
    assert "has been added to the balance as further money" in today.questions[0]
    today = account.record_holdings(HELD | {"cash": 70_000})
    assert today.balance == pytest.approx(110_000)
    assert "so it is left out" in today.questions[0]


def test_a_planned_withdrawal_leaves_the_cash_as_it_was_given():
    account = holding_400(prices_of(A=[100] * 3))
    account.plan_withdrawal(80_000)
    table = holdings_table(account.result().statement())
    values = {"A": "40,000.00", "(cash)": "60,000.00", "(set aside)": "-80,000.00"}
    assert table["Value"].to_dict() == values


def test_the_weights_after_the_orders_are_those_of_the_orders():
    prices = prices_of(A=[300] * 3, B=[70] * 3)
    options = {"weights": {"A": 0.5, "B": 0.4}, "cost_bps": 0}
    account = ra.open_account("a", prices, "fixed-mix", cash=1000, **options)
    shares = account.today.orders.shares
    expected = [0.3 * shares["A"], 0.07 * shares["B"], 1 - shares[["A", "B"]] @ [0.3, 0.07]]
    table = holdings_table(account.result().statement())
    assert table["After the orders"].tolist() == [f"{each:.1%}" for each in expected]


def test_an_answer_with_no_order_is_not_headed_trade_today():
    prices = prices_of(A=[100] * 3 + [100.01])
    today = holding_400(prices[:3], rebalance=1).update(prices)
    assert today.orders.empty
    assert today.headline.startswith("No trade today: a rebalance, but less than a lot")


def test_a_guard_that_never_acted_gave_up_no_growth():
    owner = Owner(weights={"A": 0.1, "B": 0.1}, max_drawdown=0.5, guard_years=5)
    owner.live(20, slippage=0.01)
    summary = owner.account.result().summary()
    assert (summary.time_cut_back, summary.growth_given_up) == (0, 0)


def test_poor_fills_are_not_blamed_on_the_guard():
    owner, on_paper = (Owner(name, max_drawdown=0.1) for name in "ab")
    owner.live(20, slippage=0.005)
    on_paper.account.update(owner.prices())
    paper = on_paper.account.result().summary()
    assert paper.time_cut_back > 0
    given_up = owner.account.result().summary().growth_given_up
    assert given_up == pytest.approx(paper.growth_given_up)


def test_the_report_in_the_folder_follows_each_write():
    owner = Owner()
    report = owner.account.result().report("a/report.html")

    def shows(today):
        text = report.read_text()
        return today.headline in text and f"Balance: {today.balance:,.2f}" in text

    assert shows(owner.live(1))
    assert shows(owner.account.record_flow(5000, owner.date - pd.Timedelta(days=1)))
    assert shows(owner.account.undo())
    report.write_text("mine")
    owner.live(1)
    assert report.read_text() == "mine"


class Remembers:
    """Its weights depend on all the costs and the prices that it has ever seen."""

    def __init__(self):
        self.costs = 0.0
        self.first_close = None

    def __call__(self, context):
        self.costs += context.cost
        self.first_close = self.first_close or context.prices.A.iloc[-1]
        gain = context.prices.A.iloc[-1] / self.first_close
        return {"A": min(20 * self.costs, 0.5), "B": min(0.3 * gain, 0.4)}


STRATEGIES = {
    "own": (Remembers(), {"commission": 5, "holding_period": 1}),
    "unsure": ("rck", {"confidence": 0.999}),
    "levered": ("rck", {"limits": ra.Limits(max_leverage=2), "confidence": 0.9}),
    "small": ("fixed-mix", MIX | {"commission": 200, "guard": True}),
    "unlisted": ("fixed-mix", {"weights": {"A": 0.5, "D": 0.2}}),
}


@pytest.mark.parametrize("name", STRATEGIES)
def test_neither_the_cache_nor_the_pace_of_updates_changes_an_answer(name):
    allocator, options = STRATEGIES[name]
    prices = walk(1, 50).assign(D=[NAN] * 48 + [10, 10])
    options = options | {"window": 30, "rebalance": 2, "cash": 20_000}
    cached, uncached, seldom = (
        ra.open_account(folder, prices[:40], allocator, **options) for folder in "abc"
    )
    for days in range(41, 48):
        if days == 44 and name == "own":
            prices.iloc[:43, 0] *= 0.9  # a dividend
        Path("b", "cache.bin").unlink()
        texts = [repr(account.update(prices[:days])) for account in (cached, uncached)]
        assert texts[0] == re.sub(r"(account \S+) b\b", r"\1 a", texts[1])
    seldom.update(prices[:47])
    if name != "own":
        events = [account.result().events for account in (cached, seldom)]
        pd.testing.assert_frame_equal(
            *(each[each.kind != "order missed"].reset_index(drop=True) for each in events)
        )
        assert len(events[0])
