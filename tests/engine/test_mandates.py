"""Position limits hold after every rule that shortens a rebalance, and what is kept stays."""

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.support import constant, prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

NAMES = list("ABCDEFGHIJKL")
GROUP = NAMES[:4]
FREE = {"window": 1, "cost_bps": 0}


def random_prices(rng, bars=120):
    moves = np.exp(rng.normal(0, 0.02, (bars, len(NAMES))).cumsum(axis=0))
    return prices_of(**dict(zip(NAMES, 100 * moves.T, strict=True)))


def four_names(context):
    """Up to four names of 10% to 25% each, with at most 30% in the group."""
    weights = pd.Series(context.rng.uniform(0.1, 0.25, 4), context.rng.choice(NAMES, 4, False))
    return weights.drop(weights.index.intersection(GROUP)[1:])


def draw_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    limits = ra.Limits(
        max_assets=pick(4, 5, None),
        min_weight=pick(0.1, 0.05, None),
        max_weight=0.25,
        groups={"first": (GROUP, 0.3)},
    )
    options = {
        "limits": limits,
        "max_turnover": pick(0.2, 0.4, None),
        "band": pick(None, None, 0.1),
        "min_order": pick(None, 3000),
        "commission": pick(None, 10, ra.Commission(per_share=0.05, minimum=5)),
        "cost_bps": pick(0, 30),
        "lag": pick(0, 1, 2),
        "rebalance": pick(1, 5),
    }
    options |= pick({}, {}, {"guard": True}, {"guard_rule": "gradual", "stress": 0.15})
    return random_prices(rng), options | {"capital": 1e5, "window": 1, "seed": seed}


@pytest.mark.parametrize("seed", range(60))
def test_the_limits_hold_just_after_every_trade(seed):
    prices, options = draw_case(seed)
    limits = options["limits"]
    result = ra.backtest(prices, four_names, **options)
    after = result.weights[result.traded.any(axis=1)]
    assert len(after) > 0
    assert (after.sum(axis=1) <= 1 + 1e-9).all()
    assert (after >= 0).all(axis=None)
    assert after.max(axis=None) <= 0.25 + 1e-8
    assert after[GROUP].sum(axis=1).max() <= 0.3 + 1e-8
    assert (after > 0).sum(axis=1).max() <= (limits.max_assets or 12)
    assert after[after > 0].min(axis=None) >= (limits.min_weight or 0) - 1e-8
    if options["max_turnover"] and not result.settings.guard:
        turnover = result.traded.abs().sum(axis=1) / result.wealth
        told = result.events.date[result.events.kind == "limits come first"]
        for date in turnover.index[turnover > options["max_turnover"] + 0.005]:
            assert told.between(date - pd.Timedelta(days=4), date).any()


def test_names_are_replaced_one_at_a_time_within_the_turnover():
    prices = prices_of(**{name: [1] * 8 for name in NAMES})

    def rotate(context):
        return dict.fromkeys(NAMES[5:10] if context.date > prices.index[1] else NAMES[:5], 0.2)

    options = FREE | {"max_turnover": 0.4, "rebalance": 1, "limits": ra.Limits(max_assets=5)}
    opening = dict.fromkeys(NAMES[:5], 200) | {"cash": 0}
    account = ra.open_account("a", prices[:3], rotate, holdings=opening, **options)
    assert account.today.orders.shares.to_dict() == {"A": -200, "F": 200}
    account.update(prices)
    weights = account.result().weights
    assert weights.sum(axis=1).tolist() == pytest.approx([1] * 6)
    assert weights[NAMES[5:]].sum(axis=1).tolist() == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1])


def test_a_cap_wins_over_the_turnover_and_says_so():
    prices = prices_of(A=[1, 1, 1, 1, 1, 1, 3, 3], B=[1] * 8)
    limits = ra.Limits(groups={"one": (["A"], 0.2)})
    options = FREE | {"lag": 0, "rebalance": 1, "max_turnover": 0.1, "limits": limits}
    result = ra.backtest(prices, constant(A=0.2, B=0.1), **options)
    assert result.weights.A.iloc[-3:].tolist() == pytest.approx([0.2] * 3)
    assert result.events.date[result.events.kind == "limits come first"].tolist() == [
        prices.index[6]
    ]


def test_the_band_excuses_drift_past_a_cap_but_not_a_wrong_number_of_assets():
    prices = prices_of(A=[100] * 3, B=[100] * 3, C=[100] * 3)
    options = {"weights": {"A": 0.4, "B": 0.4}, "band": 0.1, "cost_bps": 0}
    options["holdings"] = {"A": 42, "B": 40, "C": 2, "cash": 1600}
    capped = ra.allocate(prices, "fixed-mix", limits=ra.Limits(max_weight=0.4), **options)
    assert capped.orders.empty
    assert "A is at 42.00%, above its max_weight of 40.0%" in " ".join(capped.notices)
    few = ra.allocate(prices, "fixed-mix", limits=ra.Limits(max_assets=2), **options)
    assert few.orders.shares.to_dict() == {"A": -2, "C": -2}


def test_a_position_too_large_for_the_turnover_is_told():
    options = FREE | {"rebalance": 1, "max_turnover": 0.05, "limits": ra.Limits(min_weight=0.1)}
    result = ra.backtest(prices_of(A=[1] * 4), constant(A=0.5), **options)
    assert not result.traded.any(axis=None)
    assert "rebalance stalled" in set(result.events.kind)


@pytest.mark.parametrize(
    ("allocator", "message"),
    [("equal-weight", "above the max_assets of 2"), (constant(A=0.05), "below the min_weight")],
)
def test_any_other_allocator_is_checked(allocator, message):
    limits = ra.Limits(max_assets=2, min_weight=0.1)
    with pytest.raises(ra.AllocatorError, match=message):
        ra.backtest(random_prices(np.random.default_rng(0)), allocator, limits=limits, **FREE)


def test_the_guard_cuts_the_large_positions_first_and_then_drops_the_small():
    prices = prices_of(A=[1] * 3, B=[1] * 3, C=[1] * 3)
    options = {"weights": {"A": 0.6, "B": 0.22, "C": 0.18}, "limits": ra.Limits(min_weight=0.15)}
    options |= {"guard_rule": "gradual", "guard_years": 100, "stress": 0.3, "cost_bps": 0}
    for max_loss, weights in [(0.2, [0.2, 0.15, 0.15]), (0.16, [0.25, 0.15, 0])]:
        now = ra.allocate(prices, "fixed-mix", max_loss=max_loss, **options)
        assert now.weights.tolist() == pytest.approx(weights)  # 75% of max_loss / stress in all


HOLDINGS = {"A": 300, "cash": 70_000}
FLAT = prices_of(A=[100] * 4, B=[100] * 4, C=[100] * 4)
MIX = {"weights": {"B": 0.6, "C": 0.2}, "keep": ["A"], "cost_bps": 0}


def test_the_rest_is_sized_around_what_is_kept():
    now = ra.allocate(FLAT, "fixed-mix", holdings=HOLDINGS, **MIX)
    assert now.orders.shares.to_dict() == {"B": 420, "C": 140}
    limits = ra.Limits(groups={"two": (["A", "B"], 0.6)}, max_assets=2)
    now = ra.allocate(FLAT, "fixed-mix", holdings=HOLDINGS, limits=limits, **MIX)
    assert now.orders.shares.to_dict() == {"B": 300}


def test_a_solver_counts_the_risk_of_what_is_kept(sample):
    prices = sample.loc["2019":, ["AAPL", "KO", "MSFT", "XOM"]]
    shares = 15_000 / prices.AAPL.iloc[-1]
    now = ra.allocate(prices, "rck", holdings={"AAPL": shares, "cash": 85_000}, keep="AAPL", lam=15)
    assert "AAPL" not in now.orders.index
    assert pytest.approx(0.15) == now.weights.AAPL
    assert now.risk == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_no_rebalance_sells_what_is_kept(seed):
    prices, options = draw_case(seed)
    options |= {"guard": False, "guard_rule": "exit", "keep": ["A", "E"]}
    flows = pd.Series([5e3, -5e3, -3e3], prices.index[[40, 60, 90]])
    result = ra.backtest(prices, four_names, flows=flows, **options)
    assert (result.traded[["A", "E"]] >= 0).all(axis=None)
    assert (result.weights.sum(axis=1) <= 1 + 1e-9).all()
    assert (result.weights > 0).sum(axis=1).max() <= (options["limits"].max_assets or 12)


def test_a_kept_asset_that_is_not_wanted_is_never_traded():
    prices = random_prices(np.random.default_rng(1), 30)
    account = ra.open_account("a", prices[:2], "fixed-mix", holdings=HOLDINGS, rebalance=2, **MIX)
    account.update(prices[:20], flow=10_000)
    assert "A" not in account.update(prices, flow=-10_000).orders.index
    assert not account.result().traded.A.any()


@pytest.mark.parametrize(("max_loss", "left"), [(0.2, 300), (0.08, 200)])
def test_the_guard_sells_what_is_kept_last_and_says_so(max_loss, left):
    options = {"guard_rule": "gradual", "guard_years": 100, "stress": 0.3, "max_loss": max_loss}
    account = ra.open_account("a", FLAT[:3], "fixed-mix", holdings=HOLDINGS, **MIX, **options)
    assert 300 + account.today.orders.shares.get("A", 0) == left
    assert ("in spite of keep" in " ".join(account.today.notices)) == (left < 300)
    account.update(FLAT)
    assert ("kept asset sold" in set(account.result().events.kind)) == (left < 300)


def test_a_withdrawal_sells_what_is_kept_last():
    holdings = {"A": 300, "B": 700, "cash": 0}
    options = MIX | {"weights": {"B": 1}, "holdings": holdings}
    account = ra.open_account("a", FLAT[:2], "fixed-mix", **options)
    account.update(FLAT, holdings)
    today = account.plan_withdrawal(80_000)
    assert today.orders.shares.to_dict() == {"B": -700, "A": -100}
    assert "not enough for the withdrawal" in " ".join(today.notices)


def test_keep_follows_a_new_ticker_and_comes_before_the_universe():
    options = MIX | {"universe": {"2000-01-01": ["B", "C"]}, "rebalance": 1}
    account = ra.open_account("a", FLAT[:2], "fixed-mix", holdings=HOLDINGS, **options)
    account.record_rename("A", "Z")
    account.update(FLAT.rename(columns={"A": "Z"}))
    assert account.result().weights.Z.iloc[-1] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["Q"]}, "asset in keep"),
        ({"keep": ["A", "B"], "limits": ra.Limits(max_assets=1)}, "more assets than max_assets"),
        ({"keep": "A", "ignore": "A"}, "both keep and ignore"),
        ({"keep": {"A": 0.2}}, "a list of assets"),
    ],
)
def test_what_cannot_be_kept_is_refused(options, message):
    with pytest.raises(ra.InputError, match=message):
        ra.backtest(FLAT, constant(A=0.5), window=1, rebalance=1, **options)


@pytest.mark.parametrize("holdings", [{"A": 500, "B": 500, "cash": 0}, {"A": 1000, "cash": 0}])
def test_a_withdrawal_is_raised_from_what_is_kept_while_an_order_is_open(holdings):
    options = MIX | {"weights": {"A": 0.4, "B": 0.3, "C": 0.25}, "holdings": holdings}
    account = ra.open_account("a", FLAT[:2], "fixed-mix", **options)
    today = account.plan_withdrawal(70_000)
    assert today.orders.shares_after.A == 300
    assert today.cash_after == pytest.approx(0)
    unsold = account.update(FLAT[:3], {"A": 500, "cash": 50_000})
    assert unsold.orders.shares.to_dict() == {"A": -200}


def test_an_account_cannot_start_to_ignore_what_it_holds():
    account = ra.open_account("a", FLAT[:2], "equal-weight", holdings=HOLDINGS, window=1)
    with pytest.raises(ra.InputError, match="holds A, so with ignore"):
        account.change(ignore=["A"])
    account.update(FLAT[:3], {"cash": 70_000}, flow=-30_000)
    assert "A" not in account.change(ignore=["A"]).orders.index
    assert account.result().wealth.iloc[-1] == pytest.approx(1, abs=1e-3)


def test_room_for_what_is_kept_drops_only_as_many_as_min_weight_needs():
    prices = prices_of(**{name: [100] * 3 for name in "ABCDE"})
    options = {"keep": ["A"], "limits": ra.Limits(min_weight=0.11), "cost_bps": 0, "window": 1}
    now = ra.allocate(prices, "equal-weight", holdings={"A": 610, "cash": 39_000}, **options)
    assert sorted(now.weights) == pytest.approx([0, 0.13, 0.13, 0.13, 0.61])


def test_a_kept_asset_that_breaks_a_limit_or_the_promise_is_named(sample):
    prices = sample.loc["2019":, ["AAPL", "KO", "XOM"]]
    holdings = {"AAPL": 80_000 / prices.AAPL.iloc[-1], "cash": 20_000}
    limits = ra.Limits(max_weight=0.3, min_weight=0.2)
    now = ra.allocate(prices, "rck", holdings=holdings, keep="AAPL", limits=limits, lam=15)
    told = " ".join(now.notices)
    assert "'AAPL' is 0.8, beyond its max_weight of 0.3" in told
    assert "With AAPL kept, these weights take more risk than the promise allows" in told


def test_a_solver_may_cut_a_kept_asset_below_min_weight_in_a_crash(sample):
    prices = sample.loc["2016":"2020-06", ["AAPL", "AMD", "KO", "XOM", "GE", "MRK", "UNH"]]
    limits = ra.Limits(max_assets=3, min_weight=0.05)
    result = ra.backtest(prices, "steady-rck", alpha=0.9, keep=["KO"], limits=limits, start="2020")
    assert result.targets.KO["2020-03-31"] < 0.05 < result.weights.KO["2020-03-31"]


@pytest.mark.parametrize("more", [{"max_turnover": 0.1, "keep": ["AMD", "KO"]}, {"keep": ["AAPL"]}])
def test_keep_excuses_no_purchase_that_breaks_a_limit(sample, more):
    prices = sample.loc["2017":, ["AAPL", "AMD", "MSFT", "KO", "XOM", "JNJ", "UNH", "GE"]]
    tech = ["AAPL", "AMD", "MSFT"]
    limits = ra.Limits(max_assets=3, min_weight=0.08, max_weight=0.3, groups={"t": (tech, 0.25)})
    result = ra.backtest(prices, "steady-rck", limits=limits, start="2019", **more)
    is_opened = (result.weights > 0) & (result.weights.shift() == 0)
    assert result.weights[is_opened].min(axis=None) >= 0.08 - 1e-6
    free = [name for name in tech if name not in more["keep"]]
    could_sell = result.traded.any(axis=1) & (result.weights[free] > 0).any(axis=1)
    assert (result.weights[tech][could_sell].sum(axis=1) <= 0.25 + 1e-6).all()
    assert not result.events.detail.str.contains("band").any()
