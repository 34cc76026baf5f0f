import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import rck_alloc as ra
from benchmarks.false_alarms import MARKETS, verdicts
from tests.support import LAM


def judged(log_returns):
    """Return the result of assessing a daily path with these log returns."""
    dates = pd.bdate_range("1990", periods=len(log_returns) + 1)
    curve = pd.Series(np.exp(np.cumsum([0, *log_returns])), dates)
    return ra.assess(curve)["asset"]


@pytest.mark.parametrize("market", MARKETS)
def test_false_alarms_are_rare(market):
    found = verdicts(market, bars=500, runs=50)
    assert found.count("broken") <= binom.ppf(0.99, 50, 0.05)


def test_a_strategy_with_no_edge_is_caught():
    rng = np.random.default_rng(0)
    found = [judged(rng.normal(0, 0.025, 4000)).verdict.status for _ in range(10)]
    assert found.count("broken") >= 8


def test_the_band_holds_the_shares_of_paths_that_just_meet_the_constraint():
    rng = np.random.default_rng(0)
    paths = rng.normal(LAM * 0.015**2 / 2, 0.015, (2000, 1500))
    log_wealth = np.c_[np.zeros(2000), paths.cumsum(axis=1)]
    lowest_later = np.minimum.accumulate(log_wealth[:, :0:-1], axis=1)[:, ::-1]
    fell = lowest_later - log_wealth[:, :-1] < np.log(0.9)
    truth = np.quantile(fell.mean(axis=1), [0.05, 0.95])
    band = judged(paths[0]).bound_table().loc[0.9, ["band_low", "band_high"]]
    assert band.tolist() == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize(
    ("log_returns", "status"),
    [
        ([0.01, -0.008] * 150, "too short to tell"),
        ([-0.05] * 10, "too short to tell"),
        ([0.01, -0.008] * 1500, "within the bound"),
        ([0.012, -0.011] * 1400 + [0.008, -0.0135] * 100, "above the bound, within chance"),
    ],
)
def test_each_kind_of_path_gets_its_status(log_returns, status):
    assert judged(log_returns).summary().verdict == status
