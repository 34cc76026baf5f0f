"""Commissions, a minimum order, and flows that go to what is furthest from its target."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from rck_alloc.hosts.bt import WeighRck
from tests.support import prices_of
from tests.trading.broker import Broker, walk

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

MIX = {"A": 0.5, "B": 0.3, "C": 0.2}
FREE = {"cost_bps": 0, "lag": 0}


def orders_on(result, bar):
    """In money, by asset."""
    values = result.traded.iloc[bar] * result.settings.capital
    return values[values != 0].round(6).to_dict()


def ledger(prices, result, commissions, rate):
    """The balance and the cash by date, from the trades' values alone."""
    capital = result.settings.capital
    shares, cash, rows = pd.Series(0.0, prices.columns), capital, []
    for date, trades in (result.traded * capital).iterrows():
        shares += trades / prices.loc[date]
        cash += result.bars.flow[date] - trades.sum() - rate * trades.abs().sum()
        cash -= (commissions * (trades != 0)).sum()
        rows.append((cash + shares @ prices.loc[date], cash))
    return pd.DataFrame(rows, result.traded.index, ["balance", "cash"])


def test_a_fixed_fee_equals_a_ledger_that_rebalances_by_itself():
    prices = walk(1, 120)
    fees, weights = np.array([5, 2, 2]), np.array(list(MIX.values()))
    result = ra.backtest(
        prices, "fixed-mix", weights=MIX, capital=5000, commission={"A": 5, "*": 2}, rebalance=10
    )
    shares, cash, balances = np.zeros(3), 5000.0, []
    for bar, closes in enumerate(prices.loc[result.wealth.index].to_numpy()):
        if bar % 10 == 1:
            before = after = cash + shares @ closes
            for _ in range(20):
                after = before - fees.sum() - 5e-4 * np.abs(weights * after - shares * closes).sum()
            shares, cash = weights * after / closes, 0.0
        balances.append(cash + shares @ closes)
    assert result.wealth.to_numpy() == pytest.approx(np.array(balances) / 5000, abs=1e-9)

    summary = result.summary()
    years = (result.wealth.index[-1] - result.wealth.index[0]).days / 365.25
    assert summary.orders_per_year == pytest.approx(36 / years)
    assert summary.commissions == pytest.approx((9 / result.balance[1::10]).sum() / years)
    assert summary.costs > summary.commissions
    page = result.report("r.html").read_text()
    assert "Orders a year" in page
    assert "Of which commissions" in page


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    commission=st.sampled_from([0, 5]),
    min_order=st.sampled_from([0, 100, 600]),
    flows_to=st.sampled_from(["all", "underweight"]),
    lag=st.integers(0, 2),
    invested=st.sampled_from([0.6, 1.0]),
    max_turnover=st.sampled_from([None, 0.3]),
)
def test_the_books_balance_and_nothing_is_bought_on_credit(seed, invested, **options):
    prices = walk(seed, 40, "ABCDEF", volatility=0.03)
    rng = np.random.default_rng(seed)
    flows = pd.Series(rng.choice([20, 100, 2000, -50, -700], 8), prices.index[3::5], float)

    def allocator(context):
        return invested * context.rng.dirichlet(np.full(6, 2.0))

    result = ra.backtest(
        prices, allocator, window=1, rebalance=5, capital=8000, flows=flows, **options
    )
    books = ledger(prices, result, options["commission"], 5e-4)
    assert result.balance[1:].to_numpy() == pytest.approx(books.balance[1:].to_numpy(), rel=1e-9)
    assert books.cash.min() > -1e-6
    assert result.weights.min().min() > -1e-12
    fills = result.trades[result.trades.weight > 0]  # A sale that closes a position may be smaller.
    fills = fills[~fills.date.isin(flows.index) | (options["lag"] == 1)]
    assert (fills.value.abs() * 8000 >= options["min_order"] - 1e-6).all()


def drifted(moves, weights, **options):
    """A mix that is bought, moves by these factors, and is rebalanced at bar 2 and again."""
    prices = prices_of(**{asset: [1, 1, 1] + [move] * 5 for asset, move in moves.items()})
    return ra.backtest(prices, "fixed-mix", weights=weights, rebalance=2, **FREE | options)


def test_a_dropped_sale_leaves_less_to_buy_with():
    moves, weights = {"A": 1.3, "B": 1.05, "C": 0.7}, {"A": 0.4, "B": 0.2, "C": 0.4}
    result = drifted(moves, weights, capital=10_000, min_order=300)
    # Of 10,100, A has 1,160 too much, B 80 too much, and C 1,240 too little.
    assert orders_on(result, 4) == {"A": -1160, "C": 1160}
    assert orders_on(result, 6) == {}


def test_many_small_differences_are_rounded_up_once():
    names = [f"S{number}" for number in range(20)]
    moves = dict(zip(names, [1.25, 0.75] * 10, strict=True))
    result = drifted(moves, dict.fromkeys(names, 0.05), capital=20_000, min_order=300)
    assert {abs(value) for value in orders_on(result, 4).values()} == {300}
    assert (result.weights.iloc[-1] - 0.05).abs().sum() <= 0.07  # It was 0.25.
    assert orders_on(result, 6) == {}


def test_an_account_whose_every_purchase_is_too_small_invests_in_fewer_assets():
    names = [f"S{number}" for number in range(20)]
    mix = dict.fromkeys(names, 1.0), dict.fromkeys(names, 0.05)
    result = drifted(*mix, capital=5000, min_order=300)
    assert list(orders_on(result, 0).values()) == [300] * 16
    assert not result.traded.iloc[1:].any(axis=None)
    assert "Lower min_order" in result.events.detail.iloc[0]
    capped = drifted(*mix, capital=5000, min_order=300, limits=ra.Limits(max_weight=0.05))
    assert capped.trades.empty


def test_a_leaver_is_sold_however_small():
    universe = {"2021-01-01": ["A", "B"], "2021-01-07": ["A"]}
    moves, weights = {"A": 1, "B": 0.1}, {"A": 0.9, "B": 0.05}
    result = drifted(moves, weights, capital=10_000, min_order=450, universe=universe)
    assert result.trades.value.tolist() == pytest.approx([0.9, 0.05, -0.005])


def with_flows(flows, weights=MIX, moves=(1.2, 1, 0.7), **options):
    """10,000 in a mix that then has 6,000, 3,000 and 1,400. The flows come from bar 3 on."""
    prices = prices_of(**{a: [1, 1] + [move] * 6 for a, move in zip("ABC", moves, strict=True)})
    options = FREE | {"flows_to": "underweight", "capital": 10_000} | options
    flows = pd.Series(flows, prices.index[3 : 3 + len(flows)], float)
    return ra.backtest(prices, "buy-and-hold", weights=weights, flows=flows, **options)


@pytest.mark.parametrize(
    ("flow", "orders"),
    [
        (100, {"C": 100}),
        (1000, {"C": 1000}),  # C lacks only 880, but the rest is not worth a second order.
        (2600, {"C": 1200, "B": 900, "A": 500}),
        (-400, {"A": -400}),
        (-3400, {"A": -2500, "B": -900}),
    ],
)
def test_a_flow_trades_what_is_furthest_from_its_target(flow, orders):
    assert orders_on(with_flows([flow]), 3) == orders


def test_the_commission_of_a_flow_comes_out_of_it_and_is_a_loss():
    result = with_flows([105], commission=5)
    assert orders_on(result, 3) == {"C": 100}
    assert result.wealth.iloc[3] == pytest.approx(result.wealth.iloc[2] - 5 / 10_000)


def test_deposits_too_small_for_an_order_wait_and_a_withdrawal_takes_them_first():
    result = with_flows([100, 100, -150, 300], min_order=300)
    assert [orders_on(result, bar) for bar in (3, 4, 5, 6)] == [{}, {}, {}, {"C": 350}]


def test_cash_gets_its_share_of_a_deposit():
    result = with_flows([1000], {"A": 0.6}, (1, 1, 1))
    assert orders_on(result, 3) == {"A": 600}


def test_a_deposit_on_the_day_of_a_rebalance_needs_no_order_of_its_own():
    result = ra.backtest(
        walk(0, 70),
        "fixed-mix",
        weights=MIX,
        capital=5000,
        flows={"monthly": 500},
        flows_to="underweight",
    )
    assert not result.traded[result.bars.flow > 0].any(axis=None)
    assert result.weights.iloc[-1].sum() == pytest.approx(1)


@pytest.mark.parametrize("guard", [{}, {"guard": True, "guard_years": 5}])
def test_a_withdrawal_on_the_day_of_a_rebalance_takes_the_cash_that_is_there(guard):
    options = {"capital": 2000, "flows": {"monthly": -60}, "commission": 5, "min_order": 300}
    options |= guard | {"weights": {"A": 0.5}, "flows_to": "underweight"}
    result = ra.backtest(prices_of(A=[10] * 250), "fixed-mix", **options)
    assert (result.trades.value * 2000).round(-1).tolist() == [1000, -300]


def test_money_runs_out_with_commissions_too():
    result = with_flows([-10_390], commission=10)
    assert result.balance.iloc[-1] == 0
    assert result.bars.flow.iloc[3] == pytest.approx(-(10_400 * 0.997 - 30))
    assert "money ran out" in set(result.events.kind)


@pytest.mark.parametrize("call", [ra.backtest, ra.stress, ra.sweep, ra.allocate])
@pytest.mark.parametrize("name", ["commission", "min_order"])
def test_money_needs_capital(call, name):
    with pytest.raises(ra.InputError, match=f"^{name} is a sum of money.*capital"):
        call(walk(0, 300), "equal-weight", **{name: 5})


def test_what_an_account_is_told_if_it_is_small():
    def told(**options):
        result = ra.backtest(walk(0, 300), "fixed-mix", weights=MIX, commission=5, **options)
        return " ".join(result.events.detail), result

    assert "Set min_order (--min-order): at 500" in told(capital=5000)[0]
    assert told(capital=5000, min_order=300)[0] == told(capital=100_000)[0] == ""
    message, result = told(capital=12)
    assert "12.00 cannot pay the commissions" in message
    assert result.balance.iloc[-1] == 12
    assert "sets aside 30.00 of the account's 200.00" in told(capital=200, guard=True)[0]


def test_an_allocator_that_weighs_costs_weighs_the_commission_against_the_balance():
    seen = []

    def allocator(context):
        seen.append(context.cost)
        return {}

    options = {"window": 1, "rebalance": 2, "holding_period": 10, "commission": 5, "cost_bps": 10}
    flows = {"2021-01-07": 45_000}
    ra.backtest(prices_of(A=[1] * 5), allocator, capital=5000, flows=flows, **options)
    assert seen == pytest.approx([(0.001 + 5 / 500) / 10, (0.001 + 5 / 5000) / 10])


def test_a_flow_told_late_gives_the_same_decisions_as_one_told_on_time(sample):
    prices = sample.loc["2015":"2018-06", ["AAPL", "KO", "XOM"]]
    options = {"commission": 5, "min_order": 300, "flows_to": "underweight"}
    account = ra.open_account("a", prices[:"2018-01"], "adaptive-rck", cash=2000, **options)
    account.update(prices)
    account.record_flow(50_000, "2018-02-15")
    flows = {"2018-02-15": 50_000}
    backtest = ra.backtest(
        prices, "adaptive-rck", start="2018", capital=2000, flows=flows, **options
    )
    assert account.result().balance.to_numpy() == pytest.approx(backtest.balance.to_numpy())


def test_a_stress_test_charges_them_in_money():
    prices = prices_of(A=[1] * 300, B=[1] * 300)
    options = {"weights": {"A": 0.5, "B": 0.5}, "capital": 1000, "commission": 5, "cost_bps": 0}
    done = ra.stress(prices, "buy-and-hold", histories=1, workers=1, **options)
    assert done.histories.min_wealth.item() == pytest.approx(0.99)


@pytest.mark.parametrize("option", [{"commission": 1}, {"min_order": 1}, {"flows_to": "all"}])
def test_a_host_refuses_them(option):
    with pytest.raises(ra.InputError, match="bt decides"):
        WeighRck("rck", **option)


def test_orders_in_shares_reach_the_minimum_and_leave_the_commissions():
    prices = prices_of(A=[140] * 3, B=[10] * 3, C=[10] * 3)
    options = {"weights": MIX, "commission": 5, "min_order": 300, "cost_bps": 0}
    holdings = {"A": 15, "B": 150, "C": 105, "cash": 430}  # A lacks 440, B 24; C is 34 over.
    now = ra.allocate(prices, "fixed-mix", holdings=holdings, **options)
    assert (now.orders.shares.to_dict(), now.cash_after) == ({"A": 3}, 5)
    assert "min_order of 300.00 for: B, C" in " ".join(now.notices)
    now = ra.allocate(prices, "fixed-mix", holdings=holdings | {"cash": 424}, **options)
    assert (now.orders.empty, now.trade_today) == (True, False)  # Two shares are too little.


def test_a_lot_is_not_added_past_max_weight_to_reach_the_minimum():
    options = {"weights": dict.fromkeys("ABC", 0.3), "cash": 1200, "min_order": 300}
    prices = prices_of(**dict.fromkeys("ABC", (290, 290)))
    now = ra.allocate(prices, "fixed-mix", limits=ra.Limits(max_weight=0.3), **options)
    assert now.orders.empty


def test_todays_orders_follow_a_new_commission_and_say_if_it_cannot_be_paid():
    prices = prices_of(**dict.fromkeys("ABC", (10, 10)))
    account = ra.open_account("a", prices, "fixed-mix", weights=MIX, cash=1000, cost_bps=0)
    today = account.change(commission=20)
    assert (today.orders.value.sum(), today.cash_after) == (940, 0)
    assert "cannot pay the commissions" in " ".join(account.change(commission=400).notices)


def test_a_planned_withdrawal_is_seen_to_leave_after_a_late_fill():
    prices = prices_of(A=[10] * 9)
    options = {"weights": {"A": 1.0}, "commission": 5, "lag": 3, "cost_bps": 0}
    account = ra.open_account("a", prices[:2], "fixed-mix", holdings={"A": 240}, cash=0, **options)
    account.update(prices[:5], {"A": 240, "cash": 0})
    assert account.plan_withdrawal(100).orders.shares.A == -11
    account.update(prices[:7], {"A": 240, "cash": 0})
    today = account.update(prices, {"A": 229, "cash": 5})
    assert (today.balance, today.questions) == (2295, ())


@pytest.mark.parametrize("rebalance", ["never", "monthly"])
def test_a_real_account_invests_small_deposits_in_few_whole_orders(rebalance):
    broker = Broker(3 * walk(2, 70), 5, 5000.0)
    options = {"commission": 5, "min_order": 300, "flows_to": "underweight", "rebalance": rebalance}
    account = ra.open_account("a", broker.prices(), "fixed-mix", weights=MIX, cash=5000, **options)
    today, orders = account.today, []
    for day in range(60):
        orders += list(today.orders.value)
        assert today.cash_after >= min(broker.cash, 0)
        broker.place(today)
        broker.cash -= 5 * len(today.orders)
        broker.next_day()
        flow = 100 * (day % 4 == 3)
        broker.cash += flow
        today = account.update(broker.prices(), broker.holdings(), flow)
        assert (today.balance, today.questions) == (pytest.approx(broker.value), ())
    assert min(map(abs, orders)) >= 300
    assert 5 <= len(orders) <= 9  # Three open it, and 1,500 comes in.
    assert broker.cash < 600


def test_the_commands_and_a_saved_run(cli):
    walk(0, 70).to_csv("p.csv")
    options = "-a fixed-mix --weights A=0.5,B=0.5 --commission A=5 --commission 1 --min-order 300"
    options = [*options.split(), "--flows-to", "underweight"]
    assert cli("backtest", "p.csv", *options, "--capital", 5000, "--out", "run")[0] == 0
    saved = ra.load("run")
    assert (saved.settings.commission, saved.settings.min_order) == ({"A": 5, "*": 1}, 300)
    assert saved.bars.commissions.iloc[1] == pytest.approx(6 / 5000)
    cli("account", "open", "a", "p.csv", *options, "--cash", 5000)
    answer = json.loads(cli("account", "set", "a", "--min-order", 6000, "--band", 0, "--json")[1])
    assert "min_order to 6000" in answer["notices"][0]
