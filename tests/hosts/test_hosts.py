import bt
import cvxportfolio as cvx
import numpy as np
import pandas as pd
import pytest
from skfolio import PerfMeasure
from skfolio.metrics import make_scorer
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.pre_selection import SelectKExtremes
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.hosts.bt import WeighRck
from rck_alloc.hosts.cvxportfolio import RckPolicy
from rck_alloc.hosts.exports import to_quantstats, to_vectorbt
from rck_alloc.hosts.skfolio import RckOptimization
from tests.support import prices_of

AT_ONCE = {"lag": 0, "cost_bps": 0}


@pytest.fixture
def prices(sample):
    return sample.loc["2006":"2009-06-15", ["AAPL", "BAC", "KO", "XOM"]]


def assert_same_wealth(theirs, result):
    assert result.weights.to_numpy().any()
    theirs = theirs[result.wealth.index]
    assert (theirs / theirs.iloc[0]).to_numpy() == pytest.approx(result.wealth.to_numpy(), rel=1e-9)


def test_rck_inside_bt(prices):
    theirs = in_bt(prices, bt.algos.RunMonthly(run_on_end_of_period=True), WeighRck("rck"))
    assert_same_wealth(theirs.strategy.prices, ra.backtest(prices, "rck", **AT_ONCE))


@pytest.mark.parametrize("options", [{"rebalance": 15}, {"guard": True, "cost_bps": 0}])
def test_a_registered_allocator_on_its_own_schedule_inside_bt(prices, options):
    ra.allocator("creep")(lambda context: 0.2 + 0.2 * context.held)
    ours = ra.backtest(prices, "creep", **AT_ONCE | options)
    assert "guard" not in options or ours.bars.cut.mean() > 0.2
    assert_same_wealth(in_bt(prices, WeighRck("creep", **options)).strategy.prices, ours)


def test_the_guard_inside_bt_allows_for_costs_in_its_cap(prices):
    first = {}
    for cost_bps in (0, 200):
        options = {"guard": True, "cost_bps": cost_bps}
        held = in_bt(prices, WeighRck("equal-weight", **options)).security_weights.sum(axis=1)
        first[cost_bps] = held[held > 0].iloc[0]
        loss = -np.log(0.8) - 4 * np.log1p(-cost_bps / 1e4)
        assert first[cost_bps] == pytest.approx(0.75 * -np.log(0.9) / loss)
    assert first[200] < 0.8 * first[0]


def test_the_guard_inside_bt_counts_the_cost_of_its_orders():
    prices = prices_of(A=[1.0] * 5)
    algo = WeighRck("equal-weight", guard=True, cost_bps=200, window=1, rebalance=1)
    held = in_bt(prices, algo).security_weights.A.to_numpy()[2:4]
    loss = -np.log(0.8) - 4 * np.log(0.98)
    # On the second day, what a sale would cost has come off the room above the floor of 0.9.
    assert held[1] == pytest.approx(0.75 * np.log((1 - 0.02 * held[0]) / 0.9) / loss)


def test_hold_and_wealth_inside_bt(prices):
    def after_falls(context):
        fallen = len(context.wealth) == 1 or context.wealth.iloc[-1] < 0.9 * context.wealth.max()
        return [0.25] * 4 if fallen else ra.HOLD

    ours = ra.backtest(prices, after_falls, **AT_ONCE)
    assert 1 < len(ours.targets) < 20
    assert_same_wealth(
        in_bt(prices, WeighRck(after_falls, rebalance="monthly")).strategy.prices, ours
    )


def test_bt_refuses_a_guard_that_would_miss_bars(prices):
    with pytest.raises(ra.InputError, match="every bar"):
        in_bt(prices, bt.algos.RunMonthly(), WeighRck("guarded-rck"))
    with pytest.raises(ra.InputError, match="decides 'lag'"):
        WeighRck("rck", lag=1)


def test_skfolio_walks_forward_with_our_weights(prices):
    returns = prices.pct_change().dropna()
    theirs = cross_val_predict(
        RckOptimization(), returns, cv=WalkForward(test_size=21, train_size=252)
    )
    ours = ra.backtest(prices, "rck", rebalance=21).targets.to_numpy()[: len(theirs)]
    assert np.array([each.weights for each in theirs]) == pytest.approx(ours, abs=1e-9)
    assert ours.sum(axis=1).min() < 0.9  # cash is left as cash


def test_skfolio_grid_search_and_pipeline(prices):
    returns, folds = prices.pct_change().dropna(), WalkForward(test_size=100, train_size=252)
    scoring = make_scorer(PerfMeasure.MEAN)  # a fold in cash has no Sharpe ratio
    with config_context(transform_output="pandas"):
        steps = [("select", SelectKExtremes(k=2)), ("rck", RckOptimization())]
        search = GridSearchCV(
            Pipeline(steps), {"rck__lam": [2, 30]}, cv=folds, scoring=scoring
        ).fit(returns)
    fitted = search.best_estimator_["rck"]
    expected = ra.solve_rck(1 + returns[fitted.feature_names_in_], lam=fitted.lam)
    assert fitted.weights_ == pytest.approx(expected.weights.to_numpy(), abs=1e-9)
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0


def test_skfolio_refuses_the_guard_and_gross_returns(prices):
    returns = prices.pct_change().dropna()
    with pytest.raises(ra.InputError, match="wealth path"):
        RckOptimization("guarded-rck").fit(returns)
    with pytest.raises(ra.InputError, match="gross returns"):
        RckOptimization().fit(1 + returns)
    assert RckOptimization("guarded-rck", guard=False).fit(returns).weights_.sum() > 0


@pytest.mark.parametrize(
    ("allocator", "options"), [("rck", {"rebalance": "monthly"}), ("guarded-rck", {"cost_bps": 0})]
)
def test_cvxportfolio(prices, tmp_path, allocator, options):
    ours = ra.backtest(prices, allocator, cash_rate=0.03, **AT_ONCE | options)
    returns = prices.pct_change().shift(-1)[:-1]
    returns["cash"] = 1.03 ** (np.diff(prices.index) / pd.Timedelta(days=365.25)) - 1
    data = cvx.UserProvidedMarketData(
        returns, cash_key="cash", min_history=pd.Timedelta(0), base_location=tmp_path
    )
    simulator = cvx.MarketSimulator(market_data=data, base_location=tmp_path)
    theirs = simulator.backtest(RckPolicy(allocator, **options), start_time=ours.wealth.index[0])
    weights = theirs.w_plus.dropna()[prices.columns]
    assert weights.to_numpy() == pytest.approx(ours.weights.loc[weights.index].to_numpy(), abs=1e-8)
    assert theirs.v.iloc[-1] / theirs.v.iloc[0] == pytest.approx(ours.wealth.iloc[-2], rel=1e-8)


def test_quantstats_agrees(prices):
    import quantstats

    result = ra.backtest(prices)
    returns, summary = to_quantstats(result), result.summary()
    assert 1 + quantstats.stats.comp(returns) == pytest.approx(summary.final_wealth)
    assert -quantstats.stats.max_drawdown(returns) == pytest.approx(summary.max_drawdown)
    assert quantstats.stats.sharpe(returns) == pytest.approx(summary.sharpe, rel=0.01)


def test_vectorbt_agrees(prices):
    import vectorbt

    result = ra.backtest(prices, "guarded-rck", cost_bps=0)
    size = to_vectorbt(result)
    theirs = vectorbt.Portfolio.from_orders(
        prices.loc[size.index],
        size,
        "targetpercent",
        group_by=True,
        cash_sharing=True,
        call_seq="auto",
    )
    assert_same_wealth(theirs.value(), result)


def test_skfolio_sorts_its_rows(prices):
    returns = prices.pct_change().dropna()
    expected = ra.solve_rck(1 + returns).weights.to_numpy()
    assert RckOptimization().fit(returns[::-1]).weights_ == pytest.approx(expected, abs=1e-9)


def test_limits_may_name_an_asset_that_is_not_selected(prices):
    algo = WeighRck("equal-weight", limits=ra.Limits(max_weight={"AAPL": 0.1, "KO": 0.2}))
    with pytest.warns(ra.RckWarning, match="does not offer now"):
        theirs = in_bt(prices, bt.algos.RunYearly(), bt.algos.SelectThese(["KO", "XOM"]), algo)
    assert theirs.security_weights.loc["2009-01-02"].tolist() == pytest.approx([0.2, 0.5])
