import numpy as np
import pytest
from scipy import stats

import rck_alloc as ra
from benchmarks.confidence import coins, skewed, trial
from rck_alloc.solvers.confidence import normal_margin
from tests.support import LAM


def test_the_true_constraint_holds_nine_times_in_ten_for_one_bet():
    assert trial(skewed(1), 200, None, 300)[0] < 0.6
    holds, kept = trial(skewed(1), 200, 0.9, 600)
    assert holds >= 0.85
    assert kept >= 0.55


@pytest.mark.parametrize("edge", [1, 0.25, -0.02])
def test_the_true_constraint_holds_for_the_best_of_ten_bets(edge):
    holds, kept = trial(skewed(10, edge), 200, 0.9, 150)
    assert holds >= 0.85
    if edge == 1:
        assert kept > 0.6


def test_the_true_constraint_holds_for_bets_whose_joint_loss_the_sample_never_shows():
    assert trial(coins, 100, 0.9, 60)[0] >= 0.85


def test_the_margin_is_students_for_one_bet_and_grows_with_their_number():
    assert normal_margin(0.9, 50, 1, False) == pytest.approx(stats.t.ppf(0.9, 49))
    best = np.random.default_rng(0).normal(size=(200_000, 10)).clip(0)
    quantile = np.quantile(np.linalg.norm(best, axis=1), 0.9)
    assert normal_margin(0.9, 1e7, 10, False) == pytest.approx(quantile, rel=0.005)
    assert normal_margin(0.9, 1e7, 10, True) ** 2 == pytest.approx(
        stats.chi2.ppf(0.9, 10), rel=1e-4
    )


def test_the_bet_just_meets_its_margin():
    trades = skewed(1)(np.random.default_rng(1), 400)
    bet = ra.solve_rck(trades, confidence=0.9)
    z = stats.t.ppf(0.9, 399)
    strain = (trades @ bet.weights + bet.cash) ** -LAM - 1
    wanted = z + stats.skew(strain) * (2 * z * z + 1) / (6 * 20)
    assert -strain.mean() / stats.sem(strain) == pytest.approx(wanted)
    assert (bet.lam, bet.risk) == pytest.approx((LAM, 1 + strain.mean()))


@pytest.mark.parametrize(
    ("trades", "why"),
    [
        ([1.5, 1.5, 0.9] * 3, "9 observations are too few"),
        ([1.11, 0.9] * 20, "too few to show an edge"),
        ([1.1, 1.2] * 20, "lost in none of 40"),
    ],
)
def test_too_little_to_go_on_gives_cash_and_the_reason(trades, why):
    with pytest.warns(ra.RckWarning, match=why):
        bet = ra.solve_rck(trades, confidence=0.9)
    assert (bet.cash, bet.weights[0]) == (1, 0)
    assert why in repr(bet)


def test_the_allocator_counts_the_windows_bars_and_not_the_draws(sample):
    options = {"confidence": 0.9, "start": "2020", "end": "2021"}
    sure = ra.backtest(sample[["AAPL"]], **options)
    plain = ra.backtest(sample[["AAPL"]], start="2020")
    assert 0 < sure.targets.AAPL.mean() < 0.7 * plain.targets.AAPL.mean()
    drawn = ra.backtest(sample[["AAPL"]], estimator="lognormal", **options)
    assert "252 observations" in drawn.events.detail[drawn.events.kind == "no confidence"].iloc[0]
