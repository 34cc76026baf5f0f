"""The commissions of deposits and withdrawals are a loss, which the guard allows for."""

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.engine.test_guard import LEVELS, SPELLS, hostile
from tests.engine.test_small_accounts import FREE, MIX, ledger
from tests.support import LAM, breaches_by_date, prices_of
from tests.trading.broker import walk

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")


def time_weighted(balance, flows):
    return ((balance - flows) / balance.shift()).fillna(1.0).cumprod()


def erratic(context):
    return context.rng.choice([0, 0.3, 1, 1, 1]) * context.rng.dirichlet(np.ones(3))


def pick(rng, options):
    return options[rng.integers(len(options))]


def held_flat(flows, weights=MIX, **options):
    """1,000 in three assets whose prices never move. The flows come from bar 3 on."""
    prices = prices_of(**dict.fromkeys("ABC", [1] * 8))
    flows = pd.Series(flows, prices.index[3 : 3 + len(flows)], float)
    options = FREE | {"capital": 1000, "commission": 5, "flows": flows} | options
    return ra.backtest(prices, "buy-and-hold", weights=weights, **options)


@pytest.mark.parametrize("guard", [{}, {"max_loss": 0.2, "guard_years": 5}])
@pytest.mark.parametrize("lag", [0, 1, 2])
@pytest.mark.parametrize("rules", [{}, {"min_order": 200}, {"flows_to": "underweight"}])
def test_wealth_is_the_time_weighted_return_of_a_ledger(guard, lag, rules):
    prices = walk(lag, 90)
    rng = np.random.default_rng(lag)
    flows = pd.Series(rng.choice([10, 300, 6000, -40, -900], 29), prices.index[3::3], float)
    options = {"capital": 8000, "commission": 7, "cost_bps": 0, "lag": lag} | guard | rules
    result = ra.backtest(prices, erratic, window=1, rebalance=4, flows=flows, **options)
    balance = ledger(prices, result, 7, 0).balance
    balance.iloc[0] = 8000  # The first bar's costs show on the second.
    expected = time_weighted(balance, flows.reindex(balance.index, fill_value=0))
    assert result.wealth.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9)
    assessed = ra.assess(result.balance, flows=flows).results[0]
    assert assessed.summary().growth == pytest.approx(result.summary().growth)


def test_costs_in_proportion_stay_with_the_flow():
    plain = held_flat([9000], commission=None, cost_bps=100)
    assert plain.wealth.iloc[3] == plain.wealth.iloc[2]
    result = held_flat([9000], cost_bps=100)
    assert result.wealth.iloc[3] == pytest.approx(result.wealth.iloc[2] - 15 / 1000)


@pytest.mark.parametrize("left", [0, 20])
def test_a_deposit_that_opens_the_account_anew_bears_its_commissions(left):
    result = held_flat([left - 970, 5000])
    assert result.balance.iloc[3:5].tolist() == pytest.approx([left, left + 4985])
    assert result.wealth.iloc[4] / result.wealth.iloc[3] == pytest.approx(1 - 15 / (left + 5000))


@pytest.mark.parametrize("rules", [{}, {"min_order": 50}, {"flows_to": "underweight"}])
def test_a_last_withdrawal_pays_no_commissions_that_it_cannot_afford(rules):
    prices = prices_of(**dict.fromkeys("ABC", [100] * 3 + [1] * 4))
    flows = pd.Series(-500.0, prices.index[4:6])
    options = FREE | {"capital": 1015, "commission": 5, "flows": flows} | rules
    weights = dict.fromkeys("ABC", 0.999 / 3)
    result = ra.backtest(prices, "buy-and-hold", weights=weights, **options)
    shares_worth = result.traded.iloc[0].sum() * 1015 / 100
    cash = result.balance.iloc[3] - shares_worth
    assert result.bars.costs.iloc[1:].sum() == 0
    assert result.bars.flow.iloc[4:6].tolist() == pytest.approx([-cash, 0])
    assert result.balance.iloc[-1] == pytest.approx(shares_worth)
    assert not result.ruined
    told = result.events.detail[result.events.kind == "money ran out"].item()
    assert f"Only {cash:.2f} of this withdrawal of 500.00" in told


def test_a_stress_test_counts_a_withdrawal_that_was_not_paid():
    prices = prices_of(**dict.fromkeys("ABC", [1] * 300))
    flows = pd.Series([-960.0, -100.0], prices.index[[280, 290]])
    options = FREE | {"weights": MIX, "capital": 1000, "commission": 5, "flows": flows}
    done = ra.stress(prices, "buy-and-hold", histories=1, workers=1, **options)
    assert done.histories.ran_out.item() == 1


def test_commissions_on_deposits_cannot_wear_through_a_floor():
    result = ra.backtest(
        prices_of(**dict.fromkeys("ABC", [1] * 200)),
        "buy-and-hold",
        weights=MIX,
        capital=2000,
        commission=5,
        flows={"daily": 20},
        max_loss=0.1,
        guard_years=5,
    )
    assert 0.9 <= time_weighted(result.balance, result.bars.flow).min() < 0.95


def hostile_case(seed):
    """Prices that fall as fast as the guard allows for, with flows and commissions of any size."""
    rng = np.random.default_rng(seed)
    lag, stress = pick(rng, [0, 1, 1, 2, 3]), pick(rng, [0.01, 0.03, 0.2, 0.5])
    spells = [pick(rng, SPELLS) for _ in range(8)]
    floor = pick(rng, ["max_loss", "max_drawdown", None])
    if floor == "max_drawdown":  # It also needs the gains within the lag to be bounded.
        spells = [np.minimum(spell, 1 / max(lag, 1)) for spell in spells]
    closes = hostile(spells, stress, lag).A
    sizes = pick(rng, [[70], [-30], [70, -60], [4000, -3500], [-4500, 100, 4000], [-900, 30_000]])
    is_due = rng.random(len(closes)) < pick(rng, [0.1, 0.5, 1])
    options = {
        "lag": lag,
        "stress": stress,
        "flows": pd.Series(rng.choice(sizes, len(closes)), closes.index, float)[is_due],
        "commission": pick(rng, [2, 20, {"A": 60, "*": 0}]),
        "cost_bps": pick(rng, [0, 0, 100]),
        "min_order": pick(rng, [None, None, 10, 500]),
        "flows_to": pick(rng, ["all", "all", "underweight"]),
        "rebalance": pick(rng, [1, 5, 60]),
    }
    options |= {"window": 1, "capital": 5000, "guard_years": 4, "seed": seed}
    return pd.DataFrame(dict.fromkeys("ABC", closes)), options | ({floor: 0.15} if floor else {})


@pytest.mark.parametrize("seeds", np.arange(80).reshape(2, -1).tolist(), ids=range(2))
def test_the_limit_and_the_floors_hold_with_any_flows(seeds):
    for seed in seeds:
        prices, options = hostile_case(seed)
        result = ra.backtest(prices, erratic, **options)
        wealth = result.wealth
        assert "loss beyond stress" not in set(result.events.kind), seed
        assert wealth.min() >= 1 - options.get("max_loss", 1), seed
        assert (wealth / wealth.cummax()).min() >= 1 - options.get("max_drawdown", 1), seed
        for alpha in LEVELS:
            assert breaches_by_date(wealth, alpha).max() <= alpha**LAM * 960, seed
        rate = options["cost_bps"] / 1e4
        commissions = pd.Series(options["commission"], ["A", "B", "C"]).fillna(0)
        assert ledger(prices, result, commissions, rate).cash.min() > -1e-6, seed


@pytest.mark.parametrize("seed", range(10))
def test_the_guard_knows_no_flow_before_its_date(seed):
    prices, options = hostile_case(seed)
    cut = prices.index[len(prices) // 2]
    whole = ra.backtest(prices, erratic, **options)
    so_far = ra.backtest(prices, erratic, **options | {"flows": options["flows"][:cut]})
    assert whole.traded[:cut].equals(so_far.traded[:cut])
    assert whole.wealth[:cut].equals(so_far.wealth[:cut])
