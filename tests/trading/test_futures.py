"""Futures use no cash, pay no spread, and are ordered whole."""

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.hosts.bt import WeighRck
from rck_alloc.report.account import holdings_table
from tests.support import prices_of
from tests.trading.broker import walk

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

MULTIPLIERS = {"ES": 50, "ZN": 1000}
LEVERED = ra.Limits(max_leverage=4, borrow_spread=0.05, allow_short=True)
BOOK = {"weights": {"ES": 0.8, "ZN": -1.5, "KO": 0.5}, "futures": MULTIPLIERS, "limits": LEVERED}
PRICES = walk(2, 40, ["ES", "ZN", "KO"]) * [80, 2.2, 1]


def test_a_backtest_earns_the_contracts_gains_on_top_of_the_interest():
    options = BOOK | {"lag": 0, "cost_bps": 0, "cash_rate": 0.04}
    result = ra.backtest(PRICES, "buy-and-hold", **options)
    counts = pd.Series(BOOK["weights"]) / PRICES.iloc[0]
    cash = 0.5
    for bar in range(1, len(PRICES)):
        cash *= 1.04 ** ((PRICES.index[bar] - PRICES.index[bar - 1]).days / 365.25)
        cash += (counts * PRICES.diff().iloc[bar])[["ES", "ZN"]].sum()
    assert result.wealth.iloc[-1] == pytest.approx(cash + counts.KO * PRICES.KO.iloc[-1])
    assert result.summary().borrowing_costs == 0


def test_the_solver_takes_their_returns_as_over_cash_and_charges_no_spread(sample):
    prices = sample.loc["2020":, ["KO", "XOM"]]
    free = ra.allocate(prices, "rck", limits=ra.Limits(max_leverage=4), alpha=0.3).targets
    dear = ra.Limits(max_leverage=4, borrow_spread=0.1)
    futures = ra.allocate(prices, "rck", limits=dear, alpha=0.3, futures=1, cash_rate=0.05).targets
    assert free.sum() > 1.5
    assert futures.tolist() == pytest.approx(free.tolist(), rel=1e-2)


def test_contracts_add_nothing_to_the_balance_and_are_ordered_whole():
    prices = prices_of(ES=[4000] * 3, ZN=[110] * 3, KO=[60] * 3)
    holdings = {"ES": 4, "ZN": 13, "cash": 1e6}
    weights = {"ES": 1.25, "ZN": 1.7, "KO": 0.1}
    options = BOOK | {"weights": weights, "holdings": holdings, "lot_size": 0.001, "cost_bps": 0}
    account = ra.open_account("a", prices, "fixed-mix", **options)
    for today in (ra.allocate(prices, "fixed-mix", **options), account.today):
        assert (today.balance, today.cash) == pytest.approx((1e6, 0.9))
        assert today.orders.shares.to_dict() == pytest.approx({"ES": 2, "ZN": 2, "KO": 1666.667})
        assert today.orders.loc["ES", ["price", "value"]].tolist() == [4000, 400_000]
        assert today.cash_after == pytest.approx(900_000, abs=0.1)
    values = holdings_table(account.result().statement())["Value"]
    assert (values["ES"], values["(cash)"]) == ("800,000.00", "1,000,000.00")


@pytest.mark.parametrize("guard", [{}, {"guard_rule": "gradual", "stress": 0.05, "watch": 2}])
def test_an_account_agrees_with_a_ledger_through_a_roll_and_a_deposit(guard):
    units = pd.Series(MULTIPLIERS).reindex(PRICES.columns, fill_value=1)
    closes = PRICES.copy()
    closes.loc[closes.index[20] :, "ES"] *= 0.97  # The next contract trades lower.
    options = BOOK | guard | {"rebalance": 5, "cash": 5e6}
    account = ra.open_account("a", PRICES[:5], "fixed-mix", **options)
    held, cash = pd.Series(0.0, PRICES.columns), 5e6
    for bar in range(5, len(PRICES)):
        adjusted = PRICES[: bar + 1] * closes.iloc[bar] / PRICES.iloc[bar]
        cash += (held * units * adjusted.diff().iloc[-1])[["ES", "ZN"]].sum()
        orders = account.today.orders.shares.reindex(held.index, fill_value=0)
        values = orders * units * closes.iloc[bar]
        flow = 1e6 * (bar == 12)
        cash += flow - values.KO - 5e-4 * values.abs().sum()
        held += orders
        today = account.update(adjusted, {**held, "cash": cash}, flow)
        assert today.balance == pytest.approx(cash + held.KO * closes.KO.iloc[bar])
        assert (today.questions, today.owed) == ((), 0)
        assert "No orders" not in " ".join(today.notices)
    assert held.ZN < -20
    assert account.result().report("a/report.html").exists()
    with pytest.raises(ra.InputError, match="futures is fixed when an account opens"):
        account.change(futures={"ES": 5})


def test_allocate_borrows_only_if_a_setting_says_so():
    prices = prices_of(A=[100] * 3)
    options = {"weights": {"A": 1.5}, "limits": ra.Limits(max_leverage=2), "cost_bps": 0}
    plain = ra.allocate(prices, "fixed-mix", cash=1e4, **options)
    assert plain.orders.shares.A == 100
    assert "fall short of the weights by 50.0% (5,000.00)" in " ".join(plain.notices)
    options |= {"guard_rule": "gradual", "stress": 0.02, "cash": 1e4}
    account = ra.open_account("a", prices, "fixed-mix", **options)
    for today in (ra.allocate(prices, "fixed-mix", **options), account.today):
        assert (today.orders.shares.A, today.cash_after) == (150, -5000)


def test_studies_draw_the_returns_of_contracts_as_over_cash():
    prices = prices_of(ES=np.full(900, 4000))
    options = {"weights": {"ES": 2}, "futures": 50, "limits": LEVERED, "cash_rate": 0.05}
    options |= {"cost_bps": 0, "histories": 2, "workers": 1}
    stressed = ra.stress(prices, "fixed-mix", **options)
    assert stressed.histories.log_growth.tolist() == pytest.approx([0, 0], abs=1e-9)
    plan = ra.plan(prices, "fixed-mix", years=1, alphas=[0.7], estimation_error=False, **options)
    assert plan.summary().growth_p50.iloc[0] == pytest.approx(0.05, abs=1e-3)


def test_what_cannot_go_with_futures_is_refused_by_name():
    with pytest.raises(ra.InputError, match="must be ratio-adjusted"):
        ra.backtest(prices_of(CL=[20, 10, -37, 10] * 5), "rck", futures={"CL": 1000})
    with pytest.raises(ra.InputError, match="asset in futures"):
        ra.backtest(PRICES, "equal-weight", window=2, futures={"NQ": 20})
    with pytest.raises(ra.InputError, match="min_cash cannot go with futures"):
        ra.Settings(futures=50, limits=ra.Limits(min_cash=0.1))
    with pytest.raises(ra.InputError, match="futures"):
        WeighRck("rck", futures={"ES": 50})


FLAT = prices_of(ES=[4000] * 5, ZN=[110] * 5, KO=[60] * 5)
HELD = {"ES": 4, "ZN": -14, "KO": 8333, "cash": 500_020}


@pytest.mark.parametrize("typo", [{"ES": 40}, {"ZN": 0}, {"ZN": 14}])
def test_a_count_that_no_order_explains_is_asked_about_and_gives_no_orders(typo):
    account = ra.open_account("a", FLAT[:2], "fixed-mix", holdings=HELD, **BOOK)
    today = account.update(FLAT[:3], HELD | typo)
    assert f"contracts of {next(iter(typo))}" in today.questions[0]
    assert today.orders.empty
    assert account.accept().orders.shares[next(iter(typo))] != 0
    account.undo()
    assert not account.update(FLAT[:3], HELD).questions


@pytest.mark.parametrize(
    ("held", "message"),
    [({"ES": 2.5}, "whole contracts"), ({"ZN": 14_000}, "without the multiplier")],
)
def test_what_cannot_be_a_count_of_contracts_is_refused(held, message):
    with pytest.raises(ra.InputError, match=message):
        ra.allocate(FLAT, "fixed-mix", holdings=HELD | held, **BOOK)


def test_the_whole_exposure_is_told():
    account = ra.open_account("a", FLAT[:2], "fixed-mix", holdings=HELD, **BOOK)
    today = account.update(FLAT[:3], HELD)
    assert "The positions come to 284.0% (2,839,980.00)" in " ".join(today.notices)
    page = account.result().report("report.html").read_text()
    assert "284.0%" in page.partition("Invested")[2][:100]


@pytest.mark.parametrize("options", [BOOK, {"weights": {"KO": 0.9}}])
def test_all_can_be_withdrawn_on_the_day_of_a_fill_and_contracts_stay_whole(options):
    account = ra.open_account("a", FLAT[:2], "fixed-mix", cash=1e6, **options)
    amount = account.update(FLAT[:3]).balance + 4
    today = account.plan_withdrawal(amount)
    assert today.balance == 0
    assert account.result().bars.flow.sum() == pytest.approx(-amount)
    assert "All has been withdrawn" in " ".join(today.notices)
    assert not (today.orders.shares.drop("KO") % 1).any()
