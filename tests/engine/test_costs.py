"""Schedules of commissions, market impact and a yearly fee, against arithmetic and cvxportfolio."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.hosts.bt import WeighRck
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

MIX = {"weights": {"KO": 0.6, "XOM": 0.3}, "cost_bps": 0}


@pytest.fixture
def prices(sample):
    return sample.loc["2021":, ["KO", "XOM"]]


@pytest.fixture
def volumes(prices):
    shares = np.random.default_rng(0).lognormal(14, 0.5, prices.shape).round()
    return pd.DataFrame(shares, prices.index, prices.columns)


def ledger(result, prices, capital, flows=0):
    """Return the balance by date, from the trades and their costs alone."""
    traded = capital * result.traded
    closes = prices.loc[traded.index]
    cash = capital + (flows - traded.sum(axis=1) - capital * result.paid.sum(axis=1)).cumsum()
    return cash + ((traded / closes).cumsum() * closes).sum(axis=1)


@pytest.mark.parametrize(
    ("schedule", "fee"),
    [
        ({"rate": 0.002, "minimum": 5, "maximum": 40}, lambda x, n: np.clip(0.002 * x, 5, 40)),
        ({"per_share": 0.02, "minimum": 1}, lambda x, n: np.maximum(0.02 * n, 1)),
        ({"per_order": 3, "rate": 0.001, "per_share": 0.01}, lambda x, n: 3 + x / 1000 + n / 100),
        ({"rate": -0.0005}, lambda x, n: -0.0005 * x),
    ],
)
@pytest.mark.parametrize("more", [{}, {"min_order": 1000, "lag": 0, "flows_to": "underweight"}])
def test_each_order_pays_its_schedule(prices, schedule, fee, more):
    options = MIX | more | {"capital": 1e5, "flows": {"monthly": 2000}}
    result = ra.backtest(prices, "fixed-mix", commission=ra.Commission(**schedule), **options)
    values = 1e5 * result.traded.abs()
    expected = fee(values, values / prices.loc[values.index]).where(values > 0, 0.0)
    assert (1e5 * result.paid).to_numpy() == pytest.approx(expected.to_numpy())
    assert (1e5 * result.bars.commissions).tolist() == pytest.approx(expected.sum(axis=1).tolist())
    balances = ledger(result, prices, 1e5, result.bars.flow)
    assert result.balance[1:].tolist() == pytest.approx(balances[1:].tolist())


def test_a_rate_is_like_cost_bps_and_needs_no_capital(prices):
    options = {"holding_period": "2mo"}
    ours = ra.backtest(prices, "rck", cost_bps=0, commission=ra.Commission(rate=0.002), **options)
    same = ra.backtest(prices, "rck", cost_bps=20, **options)
    assert ours.wealth.tolist() == pytest.approx(same.wealth.tolist())
    with pytest.raises(ra.InputError, match="capital"):
        ra.backtest(prices, "rck", commission=ra.Commission(rate=0.002, minimum=1))


def test_a_schedule_is_typed_saved_and_changed(prices, cli):
    prices.to_csv("p.csv")
    words = ["p.csv", "-a", "equal-weight", "--commission", "per_share=0.01,minimum=2"]
    assert cli("backtest", *words, "--capital", "1e4", "--out", "run")[0] == 0
    schedule = ra.Commission(per_share=0.01, minimum=2)
    assert ra.load("run").settings.commission == schedule
    by_asset = {"KO": schedule, "*": 5}
    account = ra.open_account("a", prices, "fixed-mix", cash=1e5, commission=by_asset, **MIX)
    orders = account.today.orders
    fees = 0.01 * orders.shares.KO + 5
    assert account.today.cash_after == pytest.approx(1e5 - orders.value.sum() - fees)
    Path("a/cache.bin").unlink()
    assert ra.load_account("a").result().settings.commission == by_asset


@pytest.mark.parametrize(
    "wrong",
    [{"rate": 0.5}, {"minimum": 5, "maximum": 1}, {"per_share": -1}, {"rate": 0.001, "minimun": 1}],
)
def test_a_wrong_schedule_is_refused(wrong):
    with pytest.raises(ra.InputError, match="ommission"):
        ra.Settings(commission=wrong)


def recent(table):
    return table.shift().rolling(63, min_periods=1).mean()


def test_impact_is_what_cvxportfolio_charges(prices, volumes):
    import cvxportfolio as cvx

    options = MIX | {"impact": 0.8, "volumes": volumes, "lag": 0, "start": "2022"}
    result = ra.backtest(prices, "fixed-mix", capital=1e9, **options)
    traded = 1e9 * result.traded
    forward = prices.pct_change().shift(-1).dropna().assign(cash=0.0)
    data = cvx.UserProvidedMarketData(
        forward, recent(volumes * prices).bfill()[:-1], cash_key="cash", min_history=pd.Timedelta(0)
    )
    sigma = recent(prices.pct_change() ** 2).bfill() ** 0.5
    cost = cvx.TransactionCost(a=None, b=0.8, sigma=sigma)

    class Replay(cvx.policies.Policy):
        def values_in_time(self, t, current_weights, current_portfolio_value, **_):
            trades = traded.loc[t] / current_portfolio_value
            return current_weights + pd.concat([trades, pd.Series({"cash": -trades.sum()})])

    simulator = cvx.MarketSimulator(market_data=data, costs=[cost])
    theirs = simulator.backtest(Replay(), traded.index[0], initial_value=1e9)
    charged = theirs.costs["TransactionCost"].dropna()
    assert charged.sum() > 1e7
    assert (1e9 * result.bars.impact)[charged.index].tolist() == pytest.approx(
        charged.tolist(), abs=1
    )


def test_impact_uses_no_later_bar(prices, volumes):
    options = {"impact": 1, "capital": 1e9, "rebalance": "weekly", "holding_period": 40}
    whole = ra.backtest(prices, "rck", volumes=volumes, **options).bars
    last = whole.index[whole.impact > 0][5]
    volumes.loc[last:] *= 100
    early = ra.backtest(prices[:last], "rck", volumes=volumes, **options).bars
    assert early.wealth.tolist() == pytest.approx(whole.wealth[:last].tolist(), rel=1e-12)


def test_a_large_fund_that_weighs_impact_trades_less_and_ends_richer(sample):
    prices = sample.loc["2010":].iloc[:, :8]
    options = {"impact": 1, "volumes": 5e6, "guard": False}
    small, large = (ra.backtest(prices, "steady-rck", capital=c, **options) for c in (1e5, 3e9))
    blind = ra.backtest(prices, "steady-rck", capital=3e9, holding_period=None, **options)
    assert large.summary().turnover < 0.5 * small.summary().turnover
    assert large.balance.iloc[-1] > 1.2 * blind.balance.iloc[-1]


def test_the_solver_stops_near_where_impact_eats_the_gain():
    """With a gain of g a bar for n bars, the best trade x has 1.5 c √x = g n."""
    prices = prices_of(A=100 * np.resize([1.0101, 0.9901], 201).cumprod())
    options = {"impact": 1, "volumes": 1e4, "holding_period": 20, "window": 200, "cost_bps": 0}
    gain = 20 * (prices.A.pct_change().mean())
    for capital in (1e6, 1e7):
        rate = 0.01 * np.sqrt(capital / (1e4 * prices.A[-64:-1].mean()))
        best = (gain / (1.5 * rate)) ** 2
        assert best / 2 < ra.allocate(prices, "kelly", cash=capital, **options).targets.A < 2 * best


def test_studies_show_the_capacity(sample, volumes):
    prices = sample.loc["2019":, ["KO", "XOM"]]
    volumes = volumes.reindex(prices.index).bfill()
    options = MIX | {"impact": 1, "volumes": volumes, "workers": 1}
    cells = ra.sweep(prices, "fixed-mix", grid={"capital": [1e5, 1e9, 1e11]}, **options).cells
    assert (cells.growth.diff().dropna() < -0.005).all()
    options["histories"] = 2
    small, large = (ra.stress(prices, "fixed-mix", capital=c, **options) for c in (1e5, 1e10))
    assert (large.histories.log_growth < small.histories.log_growth - 0.01).all()
    options |= {"years": 1, "alphas": [0.7]}
    small, large = (ra.plan(prices, "fixed-mix", capital=c, **options) for c in (1e5, 1e10))
    assert (large.histories.growth < small.histories.growth - 0.05).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: None, "impact needs volumes"),
        (lambda table: table[["KO"]], "XOM has no volume above 0"),
        (lambda table: table.assign(KO=0), "KO has no volume above 0"),
        (
            lambda table: table[:"2021-12-31"],
            "KO has no volume above 0 in the 63 bars before 2022-04",
        ),
        (lambda table: -table, "Give the shares traded"),
    ],
)
@pytest.mark.parametrize("call", [ra.backtest, ra.sweep, ra.stress, ra.allocate])
def test_bad_volumes_are_refused_before_the_run(prices, volumes, change, message, call):
    message = message if call in (ra.backtest, ra.sweep) else message[:20]
    with pytest.raises(ra.InputError, match=message):
        call(prices, "fixed-mix", impact=1, capital=1e6, volumes=change(volumes), **MIX)


def test_a_few_missing_volumes_are_told_and_a_fund_needs_none(prices, volumes):
    volumes.iloc[100:103, 0] = np.nan
    options = MIX | {"impact": {"KO": 1}, "volumes": volumes[["KO"]], "capital": 1e8}
    result = ra.backtest(prices, "fixed-mix", **options)
    (detail,) = result.events.detail[result.events.kind == "volumes missing"]
    assert "on 3 date(s)" in detail
    assert not result.paid.XOM.any()


def test_a_yearly_fee_takes_its_share_each_year(prices):
    free = ra.backtest(prices, "fixed-mix", cash_rate=0.03, **MIX)
    charged = ra.backtest(prices, "fixed-mix", cash_rate=0.03, yearly_fee=0.02, **MIX)
    years = (free.wealth.index - free.wealth.index[0]).days / 365.25
    assert charged.wealth.tolist() == pytest.approx((free.wealth * 0.98**years).tolist())
    fees = charged.wealth * (0.98 ** -np.diff(years, prepend=0) - 1)
    assert charged.bars.yearly_fee.tolist() == pytest.approx(fees.tolist())


def test_a_fee_that_outlasts_the_guards_room_is_named_as_the_cause():
    options = {"weights": {"A": 1}, "max_loss": 0.03, "yearly_fee": 0.02}
    events = ra.backtest(prices_of(A=[1] * 600), "fixed-mix", **options).events
    (detail,) = events.detail[events.kind == "floor breached"]
    assert "yearly_fee goes on in cash" in detail


@pytest.mark.parametrize("name", ["impact", "volumes", "yearly_fee", "tax_rate", "ignore"])
def test_a_host_refuses_what_it_must_charge_itself(name):
    with pytest.raises(ra.InputError, match=name):
        WeighRck("rck", **{name: 0.1})
