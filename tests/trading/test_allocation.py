import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rck_alloc as ra
from tests.extension.test_plugins import Creeping
from tests.support import constant, prices_of


@pytest.mark.parametrize("allocator", ["rck", "guarded-rck"])
def test_weights_on_cut_data_are_that_dates_targets(sample, cli, allocator):
    sample[:"2015-06-30"].to_csv("cut.csv")
    code, out, err = cli("weights", "cut.csv", "-a", allocator, "--json")
    expected = ra.backtest(sample, allocator, start="2015", end="2015").targets.loc["2015-06-30"]
    assert (code, json.loads(out)["targets"]) == (0, expected.to_dict())
    assert "days old" in err
    assert ("new account" in out) == (allocator == "guarded-rck")


def test_an_allocator_with_state_lives_through_the_history(sample):
    found = ra.allocate(sample[:"2006-06-30"], Creeping)
    assert ra.backtest(sample, Creeping, end="2006").targets.KO["2006-06-30"] == found.targets.KO


def test_expected_growth_and_the_constraint(sample):
    found, window = ra.allocate(sample, "rck", lam=30), sample.tail(253)
    bet = ra.solve_rck((window / window.shift())[1:], lam=30)
    assert found.growth == pytest.approx(np.expm1(252 * bet.growth), rel=0.01)
    assert found.binds
    assert ra.allocate(sample, "rck", lam=1).binds is False


def test_with_its_equity_history_the_guard_orders_what_the_backtest_did(sample):
    options = {"guard": True, "lag": 0, "cost_bps": 0, "end": "2009-01-30"}
    run = ra.backtest(sample, "equal-weight", **options)
    found = ra.allocate(sample, "equal-weight", equity=run.wealth * 5e4, **options)
    assert 0 < found.weights.sum() < 0.5
    assert found.weights.to_numpy() == pytest.approx(run.weights.iloc[-1].to_numpy())
    with pytest.raises(ra.InputError, match="needs the current value"):
        ra.allocate(sample, "equal-weight", equity=run.wealth[:-5], **options)


def test_orders_by_hand():
    prices = prices_of(A=[30, 30], B=[70, 70], C=[10, 10])
    holdings = {"C": 50, "B": 1, "cash": 430}
    found = ra.allocate(prices, constant(A=0.5, B=0.5), holdings=holdings, window=1, cost_bps=0)
    assert found.orders.shares.to_dict() == {"C": -50, "B": 6, "A": 17}
    assert found.cash_after == 0


def test_a_holdings_file(cli):
    prices_of(A=[30, 30]).to_csv("p.csv")
    Path("h.csv").write_text('My account\nSymbol;Quantity\nA;2\nA;1\nCash;"1.000,50 €"\n')
    arguments = ("weights", "p.csv", "-a", "equal-weight", "--window", 1, "--holdings", "h.csv")
    orders = json.loads(cli(*arguments, "--json")[1])["orders"]
    assert [(each["shares"], each["shares_after"]) for each in orders] == [(33, 36)]
    assert "buy" in cli(*arguments)[1]
    Path("h.csv").write_text("asset,shares\nZZZ,5\ncash,1\n")
    assert "'ZZZ' is held, but has no prices" in cli(*arguments)[2]


def orders(prices, weights, holdings, **options):
    prices = prices_of(**{name: [price, price] for name, price in prices.items()})
    return ra.allocate(prices, constant(**weights), holdings=holdings, window=1, **options)


def test_a_sliver_over_the_target_does_not_sell_a_whole_coin():
    coins, held = {"BTC": 60_000, "ETH": 3_000}, {"BTC": 1, "ETH": 20, "cash": 0}
    weights = {"BTC": 0.9995 / 2, "ETH": 1.0005 / 2}
    found = orders(coins, weights, held)
    assert (len(found.orders), found.trade_today) == (0, False)
    found = orders(coins, weights, held, lot_size={"BTC": 1e-4, "*": 0.01}, cost_bps=0)
    assert found.orders.shares.to_dict() == {"BTC": -0.0005, "ETH": 0.01}


def test_a_target_of_zero_sells_the_fraction_too():
    found = orders({"BTC": 60_000}, {}, {"BTC": 0.9, "cash": 0})
    assert found.orders.loc["BTC", ["shares", "shares_after"]].tolist() == [-0.9, 0]
    assert found.cash_after == pytest.approx(54_000 * (1 - 5e-4))


def test_rounding_far_from_the_target_is_told():
    def told(**options):
        return " ".join(orders({"A": 700}, {"A": 0.5}, {"cash": 1000}, **options).notices)

    assert "A at 70.0% in place of 50.0%" in told()
    assert "Rounding" not in told(lot_size=0.01)
    assert "A at 0.0% in place of 50.0%" in told(limits=ra.Limits(min_cash=0.4))


def test_an_overdraft_is_covered_by_the_sale_that_misses_least():
    held = {"BTC": 1, "ETH": 20, "cash": -50}
    found = orders({"BTC": 60_000, "ETH": 3_000}, {"BTC": 0.5, "ETH": 0.5}, held)
    assert found.orders.shares.to_dict() == {"ETH": -1}


@given(
    seed=st.integers(0, 10**6),
    cost_bps=st.sampled_from([0, 5, 500]),
    leverage=st.sampled_from([0.5, 1, 1.5]),
    lot=st.sampled_from([1, 0.001, 10]),
)
def test_orders_are_whole_lots_that_never_overspend_or_oversell(seed, cost_bps, leverage, lot):
    rng, names = np.random.default_rng(seed), list("ABCDE")
    prices, shares = (
        pd.Series(v, names) for v in (rng.uniform(1, 900, 5), rng.choice([0, 0.4, 3, 250], 5))
    )
    weights, cash = pd.Series(rng.dirichlet(np.ones(5)) * leverage, names), rng.choice([1, 77, 1e5])
    options = {"cost_bps": cost_bps, "lot_size": lot, "limits": ra.Limits(max_leverage=2)}
    table = orders(prices, weights, {**shares, "cash": cash}, **options).orders
    bought = table.shares.reindex(names, fill_value=0)
    assert bought @ prices + cost_bps / 1e4 * bought.abs() @ prices <= cash + 1e-6
    assert (shares + bought >= 0).all()
    lots = table.shares[table.shares_after != 0] / lot
    assert lots.to_numpy() == pytest.approx(lots.round().to_numpy(), abs=1e-6)
    exact = weights * (cash + shares @ prices) / prices - shares
    if not cost_bps and leverage < 1 and cash > 1e4:  # cash is no object: the nearest lot
        assert ((bought - exact).abs() <= lot / 2 + 1e-9).all()


def test_a_closure_with_state_lives_through_the_history_too(sample):
    def creeping():
        share = 0.0

        def allocator(context):
            nonlocal share
            share += 0.01
            return {"KO": share}

        return allocator

    assert pytest.approx(0.30) == ra.allocate(sample[:"2008-06-30"], creeping()).targets.KO


def test_a_function_that_has_only_todays_answer_is_not_held_to_the_past(sample):
    table = {sample.index[-1]: {"KO": 0.4}}
    assert ra.allocate(sample, lambda context: table[context.date]).targets.KO == 0.4


def test_it_says_that_it_rebalances_now_and_holds_if_told_to(sample, cli):
    assert "rck-alloc account open" in cli("weights", "-a", "rck")[1]
    found = ra.allocate(sample, lambda context: ra.HOLD, holdings={"KO": 10, "cash": 5})
    assert (found.trade_today, len(found.orders), found.cash_after) == (False, 0, 5)


def test_orders_need_real_prices():
    pd.Series([0.01, -0.01], pd.bdate_range("2021", periods=2), name="A").to_csv("r.csv")
    with pytest.raises(ra.InputError, match="rebuilt from returns"):
        ra.allocate(ra.read_prices("r.csv", "returns"), "equal-weight", cash=100, window=1)
