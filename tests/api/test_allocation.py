import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rck_alloc as ra
from rck_alloc.engine.orders import whole_share_orders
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
    assert found.orders.shares.to_dict() == {"C": -50, "B": 6, "A": 16}
    assert found.cash_after == 30


def test_a_holdings_file(cli):
    prices_of(A=[30, 30]).to_csv("p.csv")
    Path("h.csv").write_text('My account\nSymbol;Quantity\nA;2\nA;1\nCash;"1.000,50 €"\n')
    arguments = ("weights", "p.csv", "-a", "equal-weight", "--window", 1, "--holdings", "h.csv")
    orders = json.loads(cli(*arguments, "--json")[1])["orders"]
    assert [(each["shares"], each["shares_after"]) for each in orders] == [(33, 36)]
    assert "buy" in cli(*arguments)[1]
    Path("h.csv").write_text("asset,shares\nZZZ,5\ncash,1\n")
    assert "'ZZZ' is held, but has no prices" in cli(*arguments)[2]


@given(
    seed=st.integers(0, 10**6),
    cost=st.sampled_from([0, 5e-4, 0.05]),
    leverage=st.sampled_from([1, 1.5]),
)
def test_orders_never_overspend_or_oversell(seed, cost, leverage):
    rng = np.random.default_rng(seed)
    prices, shares = rng.uniform(1, 900, 5), rng.choice([0, 0.4, 3, 250], 5)
    cash, fresh = rng.choice([0, 77, 1e5]), rng.random(5) < 0.8
    orders = whole_share_orders(
        rng.dirichlet(np.ones(5)) * leverage, shares, prices, fresh, cash, cost
    )
    assert orders @ prices + cost * np.abs(orders) @ prices <= cash + 1e-9
    assert (orders == orders.round()).all()
    assert (shares + orders >= 0).all()
    assert not orders[~fresh].any()


def test_orders_need_real_prices():
    pd.Series([0.01, -0.01], pd.bdate_range("2021", periods=2), name="A").to_csv("r.csv")
    with pytest.raises(ra.InputError, match="rebuilt from returns"):
        ra.allocate(ra.read_prices("r.csv", "returns"), "equal-weight", cash=100, window=1)
