"""Where a host's habits differ from the engine's."""

import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import bt
import cvxportfolio as cvx
import cvxpy
import numpy as np
import pandas as pd
import pytest
from skfolio.model_selection import CombinatorialPurgedCV, WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.hosts.bt import WeighRck
from rck_alloc.hosts.cvxportfolio import RckPolicy
from rck_alloc.hosts.exports import to_vectorbt
from rck_alloc.hosts.skfolio import RckOptimization
from tests.support import constant, prices_of

FLAT = prices_of(A=np.ones(30), B=np.ones(30))


@pytest.fixture
def prices(sample):
    return sample.loc["2019":"2020", ["AAPL", "KO", "XOM"]]


def data_of(prices):
    forward = prices.pct_change().shift(-1)[:-1].assign(cash=0.0)
    return cvx.UserProvidedMarketData(
        forward, cash_key="cash", min_history=pd.Timedelta(0), base_location=Path()
    )


def in_cvx(prices, policy, **options):
    simulator = cvx.MarketSimulator(market_data=data_of(prices), base_location=Path())
    return simulator.backtest(policy, **options)


@pytest.mark.parametrize("later", [[], ["B"]])
@pytest.mark.parametrize("guard", [{}, {"guard": True, "stress": "auto", "rebalance": 1}])
def test_bt_goes_to_cash_with_nothing_to_choose_from(later, guard):
    prices = FLAT.assign(B=[np.nan] * 28 + [1, 1])

    def select(target):
        target.temp["selected"] = ["A"] if target.now < prices.index[20] else later
        return True

    held = in_bt(prices, select, WeighRck("equal-weight", window=5, **guard)).security_weights.A
    assert held[prices.index[19]] > 0
    assert not held[prices.index[20] :].any()


def test_bt_with_a_missing_price_on_a_decision_date():
    prices = FLAT.copy()
    prices.iloc[10, 1] = np.nan
    once = bt.algos.RunOnDate(prices.index[10])
    with pytest.warns(ra.RckWarning, match="No price for B"):
        run = in_bt(prices, once, WeighRck("equal-weight", window=5))
    assert run.security_weights.iloc[-1].to_dict() == {"A": 0.5}


def test_bt_can_limit_a_single_winner():
    run = in_bt(FLAT, WeighRck(constant(A=1), window=5), bt.algos.LimitWeights(0.6))
    assert run.security_weights.iloc[-1].to_dict() == pytest.approx({"A": 0.6, "B": 0.4})


def test_a_flow_in_bt_is_no_gain(prices):
    def deposit(target):
        if target.now == pd.Timestamp("2020-02-20"):
            target.adjust(1e6)
        return True

    options = {"window": 5, "guard": True, "rebalance": 1, "cost_bps": 0}
    crash = prices["2020-01":"2020-04"]
    alone, paid = (
        in_bt(crash, *more, WeighRck(constant(XOM=1), **options)) for more in ([], [deposit])
    )
    assert paid.strategy.prices.iloc[-1] == pytest.approx(alone.strategy.prices.iloc[-1], rel=0.01)


@pytest.mark.parametrize("name", ["equity", "value", "NAV", "Close", "Adj Close", "Volume"])
def test_a_lone_asset_keeps_its_name(prices, name):
    lone = prices.KO[:30].to_frame(name)
    assert in_bt(lone, WeighRck("equal-weight", window=5)).security_weights[name].iloc[
        -1
    ] == pytest.approx(1)
    assert in_cvx(lone, RckPolicy("equal-weight", window=5)).w_plus[name].dropna().iloc[-1] == 1
    assert RckOptimization("equal-weight").fit(lone.pct_change()[1:]).weights_.tolist() == [1]


@pytest.mark.parametrize("names", [["Open", "Close"], ["PRICE", "KO"], ["KO Open", "KO Close"]])
def test_each_of_a_hosts_columns_is_an_asset(prices, names):
    pair = prices.iloc[:30, :2].set_axis(names, axis=1)
    held = in_bt(pair, WeighRck("equal-weight", window=5)).security_weights
    assert held[names].iloc[-1].tolist() == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    "before",
    [
        [bt.algos.RunOnDate("2020-01-31")],
        [bt.algos.RunAfterDate("2020-01-30"), bt.AlgoStack(bt.algos.RunOnce())],
    ],
)
def test_the_guard_refuses_to_run_once_in_bt(prices, before):
    with pytest.raises(ra.InputError, match="every bar"):
        in_bt(prices, *before, WeighRck("equal-weight", max_loss=0.1))
    assert in_bt(prices, *before, WeighRck("equal-weight")).strategy.prices.iloc[-1] != 100


def test_a_selection_that_bt_has_no_prices_for():
    with pytest.raises(ra.InputError, match="selected asset 'ZZ'"):
        in_bt(FLAT, lambda target: not target.temp.update(selected=["ZZ"]), WeighRck(window=5))


def test_a_host_does_not_charge_the_borrow_spread():
    with pytest.warns(ra.RckWarning, match="cost of borrowing in bt"):
        WeighRck(limits=ra.Limits(max_leverage=2, borrow_spread=0.03))


def test_execute_says_when_no_decision_is_due(prices, recwarn):
    cash = pd.Series({"AAPL": 0, "KO": 0, "XOM": 0, "cash": 1e6})
    for day, is_due in (("2020-07-31", True), ("2020-07-28", False)):
        policy = RckPolicy("equal-weight", rebalance="monthly")
        assert policy.execute(cash, data_of(prices), t=pd.Timestamp(day))[0].any() == is_due
        assert any("no decision date" in str(w.message) for w in recwarn) != is_due


@pytest.mark.parametrize(("name", "cause"), [("rkc", "Unknown"), ("adaptive-rck", "The guard")])
def test_a_fallback_does_not_hide_a_wrong_setting(prices, name, cause):
    with pytest.warns(ra.RckWarning, match=f"fallback can answer: {cause}"):
        RckOptimization(name, fallback=EqualWeighted()).fit(prices.pct_change()[1:])


def test_cvxportfolio_guards_its_opening_holdings(prices):
    held = pd.Series({"AAPL": 0, "KO": 0, "XOM": 1e6, "cash": 0})
    policy = RckPolicy("equal-weight", guard=True)
    run = in_cvx(prices[:"2020-04"], policy, start_time="2020-03-02", h=held)
    assert run.v.min() > 0.8e6 > 1e6 * prices.XOM["2020-03-23"] / prices.XOM["2020-03-02"]
    levered = held + pd.Series([0, 0, 1e6, -1e6], held.index)
    trades = policy.execute(levered, data_of(prices), pd.Timestamp("2020-06-15"))[0]
    assert trades.XOM < -1e6


def test_each_cvxportfolio_backtest_starts_afresh(prices):
    used, new = (RckPolicy("equal-weight", guard=True, rebalance=1, window=5) for _ in range(2))
    in_cvx(prices, used, start_time="2020-01-02", end_time="2020-03-23")
    later = {"start_time": "2020-03-23", "end_time": "2020-05-01"}
    assert in_cvx(prices, used, **later).v.equals(in_cvx(prices, new, **later).v)


def test_cvxportfolio_tells_of_too_little_history(prices):
    with pytest.warns(ra.RckWarning, match="Too little history"):
        in_cvx(prices[:20], RckPolicy("rck"))


def test_a_flow_in_cvxportfolio_is_no_gain():
    def wealth_after(deposit):
        seen = []
        policy = RckPolicy(
            lambda context: seen.append(context.wealth.iloc[-1]) or {"A": 0.5}, window=2
        )
        for day, cash in ((10, 50.0), (11, 50 + deposit)):
            policy.execute(
                pd.Series({"A": 50, "B": 0, "cash": cash}), data_of(FLAT), FLAT.index[day]
            )
        return seen[-1]

    with pytest.warns(ra.RckWarning, match="taken as a flow"):
        assert [wealth_after(100), wealth_after(-40)] == pytest.approx([1, 1])
    assert wealth_after(-0.1) == pytest.approx(0.999)


@pytest.mark.parametrize(
    "options",
    [
        {"allocator": "adaptive-rck", "max_drawdown": 0.2, "peak_years": 1, "calendar": "XNYS"},
        {"allocator": "rck", "window": "6mo", "holding_period": 60, "cost_bps": {"*": 0}},
        {"allocator": "kelly", "window": 60, "band": 0.1, "max_turnover": 0.3},
        {
            "allocator": "rck",
            "window": 60,
            "forecasts": {"KO": 0.1},
            "universe": {"2019": ["KO", "XOM"]},
        },
    ],
)
def test_the_newer_settings_in_both_hosts(prices, options):
    options = options | {"rebalance": "monthly"}
    prices = prices["2019" if options["allocator"] == "adaptive-rck" else "2019-08" : "2020-04-15"]
    ours = ra.backtest(prices, **options | {"lag": 0, "cost_bps": 0})
    options |= {"cost_bps": 0} if options["allocator"] == "adaptive-rck" else {}
    assert in_bt(prices, WeighRck(**options)).strategy.prices.iloc[-1] == pytest.approx(
        100 * ours.wealth.iloc[-1]
    )
    value = in_cvx(prices, RckPolicy(**options)).v
    assert value.iloc[-1] / value.iloc[0] == pytest.approx(ours.wealth.iloc[-2])


def test_skfolio_falls_back(prices):
    model = RckOptimization(lambda context: 1 / 0, fallback=EqualWeighted())
    assert model.fit(prices.pct_change()[1:]).weights_ == pytest.approx([1 / 3] * 3)


def test_skfolio_hands_on_the_holdings(prices):
    model = RckOptimization(lambda context: {"KO": context.held["KO"] + 0.1})
    returns = prices.pct_change()[1:]
    folds = cross_val_predict(model, returns, cv=WalkForward(train_size=200, test_size=100))
    assert [fold.weights[1] for fold in folds] == pytest.approx([0.1, 0.2, 0.3])
    assert len(cross_val_predict(model, returns, cv=CombinatorialPurgedCV(3, 2))) == 2


def test_the_skfolio_extra_leaves_one_cvxpy():
    assert version("cvxpy") == version("cvxpy-base") == cvxpy.__version__


def test_the_cvxpy_on_record_is_the_one_that_runs():
    Path("cvxpy-0.1.dist-info").mkdir()  # what is left of a release whose files were overlaid
    Path("cvxpy-0.1.dist-info/METADATA").write_text("Name: cvxpy\nVersion: 0.1\n")
    command = "-m rck_alloc backtest -a equal-weight --start 2022-06 --out run"
    subprocess.run([sys.executable, *command.split()], check=True, capture_output=True)
    record = json.dumps(json.loads(Path("run/run.json").read_text()))
    assert f'"cvxpy": "{cvxpy.__version__}"' in record


@pytest.mark.parametrize(
    ("weight", "options", "cause"),
    [
        (0.5, {"cash_rate": 0.03}, "interest"),
        (1.5, {"limits": ra.Limits(max_leverage=2)}, "borrowing"),
        (0.5, {"delist_after": 2}, "delisting"),
    ],
)
def test_vectorbt_is_not_given_what_it_cannot_replay(weight, options, cause):
    prices = FLAT.assign(A=[1.0] * 25 + [np.nan] * 5)
    result = ra.backtest(prices, constant(A=weight), window=1, rebalance=1, **options)
    with pytest.raises(ra.InputError, match=cause):
        to_vectorbt(result)


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize(
    ("zone", "hour"), [(None, 0), ("America/New_York", 0), ("Asia/Tokyo", 0), ("US/Hawaii", 16)]
)
def test_bt_on_prices_that_start_on_a_monday_and_have_a_zone(prices, calendar, zone, hour):
    prices = prices["2020-01-27":"2020-05-15"]
    stamped = prices.set_axis(prices.index + pd.Timedelta(hours=hour)).tz_localize(zone)
    options = {"window": 3, "rebalance": "monthly", "calendar": calendar, "cost_bps": 0}
    options |= {"max_drawdown": 0.2, "peak_years": 0.1, "guard_years": 1, "stress": "auto"}
    ours = ra.backtest(prices, "equal-weight", lag=0, **options).wealth
    theirs = in_bt(stamped, WeighRck("equal-weight", **options)).strategy.prices
    assert theirs.iloc[-len(ours) :].tolist() == pytest.approx(list(100 * ours))
