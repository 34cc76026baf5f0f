import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import ledoit_wolf

import rck_alloc as ra
from benchmarks.peers import random_returns
from rck_alloc.estimators import historical, lognormal, shrunk
from rck_alloc.extension.registry import ESTIMATOR, registry

RETURNS = random_returns(1000, 4)


def window(returns=RETURNS, horizon=1):
    return ra.Window(returns.copy(), pd.Index(list("ABCD")), len(returns) / 250, horizon)


def test_shrunk_and_blended_means_follow_their_formulas():
    market = RETURNS.mean(axis=1)
    betas = np.array([np.polyfit(market, column, 1)[0] for column in RETURNS.T])
    prior = 1 + betas * market.std() * 0.3 / 250**0.5
    expected = 4 / 24 * RETURNS.mean(axis=0) + 20 / 24 * prior
    found = shrunk.shrunk(window()).returns
    assert found.mean(axis=0) == pytest.approx(expected, abs=1e-14)
    assert np.cov(found.T) == pytest.approx(np.cov(RETURNS.T))
    blend = 0.9 * expected + 0.1 * RETURNS[-250:].mean(axis=0)
    assert shrunk.blended(window()).returns.mean(axis=0) == pytest.approx(blend, abs=1e-14)


def test_exponential_probabilities_halve():
    chances = historical.exponential(window(), half_life=0.4).probabilities
    assert chances[-1] / chances[-101] == pytest.approx(2)


def test_filtered_scenarios_have_the_current_volatility():
    calm_then_wild = 1 + (RETURNS - 1) * np.where(np.arange(1000) < 850, 1, 3)[:, None]
    found = historical.volatility_filtered(window(calm_then_wild)).returns
    assert found.std(axis=0) == pytest.approx(3 * RETURNS.std(axis=0), rel=0.3)
    assert found.mean(axis=0) == pytest.approx(calm_then_wild.mean(axis=0))


def test_lognormal_draws_have_the_moments_of_ledoit_and_wolf():
    logs = np.log(RETURNS[:60])
    drawn = np.log(lognormal.lognormal(window(RETURNS[:60])).returns)
    correlation, pull = ledoit_wolf((logs - logs.mean(axis=0)) / logs.std(axis=0))
    assert pull > 0.1
    assert drawn.mean(axis=0) == pytest.approx(logs.mean(axis=0))
    assert drawn.std(axis=0) == pytest.approx(logs.std(axis=0))
    assert np.corrcoef(drawn.T) == pytest.approx(correlation, abs=1e-9)


def test_the_mixture_recovers_a_wild_regime():
    truth = ra.LognormalMixture([0.8, 0.2], np.zeros((2, 4)), [1e-4 * np.eye(4), 16e-4 * np.eye(4)])
    found = lognormal.lognormal_mixture(window(truth(np.random.default_rng(0), 4000)))
    assert found.probabilities[1000:].sum() == pytest.approx(0.2, abs=0.03)
    spreads = np.log(found.returns).reshape(2, -1).std(axis=1)
    assert spreads == pytest.approx([0.01, 0.04], rel=0.1)


def test_a_horizon_gives_returns_over_that_many_bars(sample):
    seen = []
    ra.backtest(sample, lambda c: seen.append(c) or {}, horizon=5, start="2022-11")
    prices = seen[0].prices
    assert seen[0].scenarios.returns == pytest.approx((prices / prices.shift(5))[5:].to_numpy())


@pytest.mark.parametrize("name", [part.name for part in registry().parts(ESTIMATOR)])
def test_each_works_with_awkward_assets_and_repeats(sample, name):
    prices = sample.iloc[-330:, :3].assign(flat=1.0, twin=sample.AAPL)
    for allocator, horizon in (("rck", 1), ("markowitz", 10)):
        one, other = (
            ra.backtest(prices, allocator, estimator=name, horizon=horizon) for _ in range(2)
        )
        assert one.targets.equals(other.targets)
