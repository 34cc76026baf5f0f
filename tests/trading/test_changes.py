"""Settings that change during an account's life."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.storage import accounts
from tests.extension.test_plugins import Creeping
from tests.support import constant, prices_of
from tests.trading.broker import assert_same_account, walk
from tests.trading.test_mistakes import commands_in

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")


def test_a_new_alpha_decides_at_once_and_keeps_the_record(sample):
    prices = sample[:"2012-06-15"]
    account = ra.open_account("a", prices[:"2012-01"], "rck", cash=1e5)
    account.update(prices)
    before = account.result()
    today = account.change(alpha=0.9)
    assert today.reason == "a rebalance"
    assert today.targets.tolist() == pytest.approx(
        list(ra.allocate(prices, "rck", alpha=0.9).targets)
    )
    assert account.result().wealth.equals(before.wealth)
    account.update(sample[:"2012-07"])
    later = ra.backtest(sample[:"2012-07"], "rck", alpha=0.9, start="2012-06")
    assert account.result().targets[-2:].to_numpy() == pytest.approx(later.targets.to_numpy())
    assert account.result().targets[:-3].equals(before.targets)
    assert "Set alpha to 0.9." in set(account.result().events.detail)


def test_a_default_that_follows_alpha_follows_the_new_one_and_a_stated_one_stays(sample):
    for folder, options, expected in (("a", {}, 0.2), ("b", {"max_loss": 0.25}, 0.25)):
        account = ra.open_account(folder, sample[:"2012"], "adaptive-rck", cash=1e5, **options)
        account.change(alpha=0.8)
        assert account.result().settings.max_loss == pytest.approx(expected)


def test_the_stated_command_is_the_way_out_of_a_lock_in_cash(cli):
    prices = prices_of(A=[1, 1, 1, 1.5, 0.9, 0.9, 0.9, 0.9])
    options = {"max_drawdown": 0.1, "alpha": 0.5, "beta": 0.9, "guard_years": 50, "window": 1}
    account = ra.open_account("a", prices[:2], constant(A=1), cash=1e5, **options)
    today = account.update(prices[:7])
    assert today.weights.A == 0
    today = json.loads(cli(*commands_in(today.notices[-1])["set"], "--json")[1])
    assert today["weights"]["A"] > 0.3
    account.update(prices)
    assert account.result().events.kind.tolist().count("floor breached") == 1
    cli("account", "set", "a", "--max-drawdown", "none")
    assert account.result().settings.max_drawdown is None


def test_the_assets_and_the_limits(cli):
    prices = walk(0, 30)
    account = ra.open_account("a", prices[:5], "equal-weight", cash=1e5, window=2)
    account.update(prices[:8])
    assert account.change(universe=["A", "C"]).orders.shares_after.B == 0
    account.update(prices[:9])
    assert account.update(prices.drop(columns="B")).targets.tolist() == [0.5, 0, 0.5]
    cli("account", "set", "a", "--min-cash", 0.1, "--max-weight", "A=0.6")
    cli("account", "set", "a", "--max-weight", "C=0.7", "--universe", "A")
    limits = account.result().settings.limits
    assert (limits.min_cash, limits.max_weight) == (0.1, {"A": 0.6, "C": 0.7})
    assert account.today.targets.tolist() == pytest.approx([0.6, 0, 0])


def test_costs_the_lag_and_the_cash_rate_count_from_the_next_bar():
    prices = prices_of(A=[10] * 6)
    table = pd.DataFrame({"A": [1.0, 0.0]}, prices.index[[1, 3]])
    account = ra.open_account("a", prices[:2], table, cash=1000, cost_bps=0)
    account.update(prices[:3])
    assert account.change(cost_bps=100, lag=0, cash_rate=0.5).balance == pytest.approx(1000)
    account.update(prices)
    day = 1.5 ** (1 / 365.25)
    assert account.result().balance.tolist() == pytest.approx(
        [1000, 1000, 990, 990 * day, 990 * day**4]
    )


def test_the_guard_can_be_turned_on_and_the_change_taken_back():
    prices = walk(3, 30, volatility=0.03)
    clean, account = (
        ra.open_account(name, prices[:5], "equal-weight", cash=1e5, window=2, rebalance=5)
        for name in "ab"
    )
    account.update(prices[:10])
    assert account.change(max_loss=0.05).weights.sum() < 0.9
    entry = account.journal().id.iloc[-1]
    for each in (clean, account):
        each.update(prices)
    bars = account.result().bars
    assert (bars.floor[:5] == 0).all()
    assert bars.unguarded.tolist() == pytest.approx(clean.result().wealth.tolist())
    account.undo(entry)
    assert_same_account(account, clean)


def test_a_parameter_of_the_users_own_allocator():
    prices = walk(0, 6, ["KO"])
    account = ra.open_account("a", prices[:2], Creeping, cash=1e4, window=1, rebalance=1)
    account.update(prices[:4])
    with pytest.raises(ra.InputError, match="Register it"):
        account.change(step=0.1)
    ra.allocator(Creeping)
    account.change(step=0.1)
    account.update(prices[:5])
    assert account.result().targets.KO.tolist() == pytest.approx([0.01, 0.02, 0.3, 0.4])


def test_a_table_that_grows_every_day_adds_only_its_new_rows():
    prices = walk(0, 12)
    table = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 12), prices.index, list("ABC"))
    rates = pd.Series(np.linspace(0.01, 0.1, 12), prices.index)
    account = ra.open_account("a", prices[:2], table[:2], cash=1e5, cash_rate=rates[:2])
    assert "has no later row" in account.today.notices[-1]
    for bars in range(3, 13):
        account.update(prices[:bars], weights=table[:bars], cash_rate=rates[:bars])
    backtest = ra.backtest(prices, table, cash_rate=rates, start=prices.index[1])
    Path("a/cache.bin").unlink()
    assert account.result().wealth.to_numpy() == pytest.approx(backtest.wealth.to_numpy())
    assert len(accounts.load(account.folder).timeline.periods_from(0)) == 1
