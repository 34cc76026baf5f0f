from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from benchmarks.hard_problems import KINDS, Case, audit, faults, make_case, outside_limits
from benchmarks.peers import month_end_windows, paper_cvxpy, random_returns
from rck_alloc.solvers import backends
from tests.support import LAM, finite_instance

CONIC = ["cvxpy-clarabel", "cvxpy-ecos"] if find_spec("ecos") else ["cvxpy-clarabel"]
COIN = [[2.0], [0.0]], [0.6, 0.4]


@pytest.mark.parametrize("method", ["native", *CONIC])
@pytest.mark.parametrize(
    ("solve", "options", "growth"),
    [
        (ra.solve_kelly, {}, 0.061691),
        (ra.solve_rck, {}, 0.043020),
        (ra.solve_rck, {"lam": 5.5}, 0.047351),
        (ra.solve_qrck, {"lam": 0}, 0.053863),
        (ra.solve_qrck, {"lam": LAM}, 0.026627),
        (ra.solve_qrck, {"lam": 2.8}, 0.043707),
    ],
)
def test_the_papers_finite_instance(solve, options, growth, method):
    returns, probabilities = finite_instance()
    bet = solve(returns, probabilities, method=method, **options)
    x = returns @ bet.weights + bet.cash
    assert bet.growth == pytest.approx(growth, abs=1e-6)
    assert bet.growth == pytest.approx(probabilities @ np.log(x), abs=1e-14)
    assert bet.risk == pytest.approx(probabilities @ x**-bet.lam, abs=1e-13)
    assert bet.method == method


def test_every_month_end_window_is_certified_by_an_independent_gap():
    windows = month_end_windows()
    assert len(windows) == 384
    for window in windows:
        bet = ra.solve_rck(window)
        case = Case("", window, np.full(252, 1 / 252), LAM, ra.Limits(), *np.zeros((2, 20)))
        risk, gap = audit(case, bet)
        assert not outside_limits(case, bet)
        assert risk <= 1 + 1e-12
        assert max(gap, bet.gap) <= 1e-9


@pytest.mark.parametrize("method", CONIC)
def test_cvxpy_copes_with_daily_returns(method):
    for window in month_end_windows()[::24]:
        for solve in (ra.solve_rck, ra.solve_qrck):
            assert solve(window, method=method).weights == pytest.approx(
                solve(window).weights, abs=2e-3
            )


@pytest.mark.parametrize("kind", range(len(KINDS)), ids=KINDS)
def test_hard_problems(kind):
    for seed in range(kind, 40 * len(KINDS), len(KINDS)):
        assert faults(make_case(seed))[0] == [], seed


def test_hard_problems_against_the_papers_form():
    compared = 0
    for case in map(make_case, range(160)):
        keep = case.probabilities > 0
        returns = case.returns[keep]
        p = case.probabilities[keep]
        lam = np.clip(case.lam, 0.5, 30)
        theirs = paper_cvxpy(returns, p, lam, "CLARABEL")
        if theirs is None:
            continue
        long_only = theirs.clip(0)
        x = 1 + (returns - 1) @ (long_only / max(long_only.sum(), 1))
        if x.min() > 0 and p @ x**-lam <= 1 + 1e-9:
            compared += 1
            assert ra.solve_rck(returns, p, lam=lam).growth >= p @ np.log(x) - 1e-7
    assert compared > 100


def test_near_ruin_with_borrowing_matches_arithmetic():
    # Kelly for a gain g and a loss l is p / l - (1 - p) / g.
    bet = ra.solve_kelly([[1.1], [0.5]], [1 - 1e-12, 1e-12], limits=ra.Limits(max_leverage=5))
    assert bet.weights[0] == pytest.approx((1 - 1e-12) / 0.5 - 1e-12 / 0.1, abs=1e-13)


def test_a_tiny_edge_is_bet_to_full_precision():
    bet = ra.solve_kelly([[2.0], [0.0]], [0.5 + 5e-8, 0.5 - 5e-8])
    assert bet.weights[0] == pytest.approx(1e-7, rel=1e-6)


def test_the_quadratic_guess_changes_no_answer():
    few = random_returns(20_000, 8)[:60]
    # Repeating the rows changes nothing, but makes them enough for a guess.
    many = np.tile(few, (40, 1))
    for limits in (None, ra.Limits(max_weight=0.3, max_leverage=2, borrow_spread=1e-4)):
        for lam in (0, 3, 30):
            warm = ra.solve_rck(many, lam=lam, limits=limits)
            cold = ra.solve_rck(few, lam=lam, limits=limits)
            assert warm.weights == pytest.approx(cold.weights, abs=1e-8)


def test_an_answer_that_fails_its_check_is_not_returned(monkeypatch):
    monkeypatch.setattr(backends, "GAP_TOLERANCE", -1.0)
    with pytest.raises(ra.SolverError, match="failed its check"):
        ra.solve_rck(*COIN)


def test_fractional_kelly_scales_the_kelly_bet():
    bet = ra.solve_fractional_kelly(*COIN, fraction=0.25)
    assert (bet.weights[0], bet.cash) == pytest.approx((0.05, 0.95))
    assert bet.growth == pytest.approx(0.6 * np.log(1.05) + 0.4 * np.log(0.95))


def test_probabilities_follow_their_labels():
    returns = pd.DataFrame({"coin": [2.0, 0.0]}, index=["heads", "tails"])
    chances = pd.Series({"tails": 0.4, "heads": 0.6})
    assert ra.solve_kelly(returns, chances).weights["coin"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (([[1.1], [np.nan]],), {}, "row 1 of asset 0 is NaN"),
        (([[1.1], [np.inf]],), {}, "infinite"),
        (([[0.01], [-0.02]],), {}, "Negative return.*add 1"),
        (([[0.01], [0.02]],), {}, "look like net returns"),
        (([[1.1], [np.nan]], [1, 0]), {}, "NaN"),
        (([[1.1], [0.9]], [0.5, 0.4]), {}, "sum to 0.9. Add the missing"),
        (([[1.1], [0.9]], [0.5, 0.6]), {}, "sum to 1.1. Lower them"),
        (([[1.1], [0.9]], [1.5, -0.5]), {}, "negative"),
        (([[1.1], [0.9]], [1.0]), {}, "2 outcomes"),
        (([],), {}, "at least one"),
        (([["a"]],), {}, "numbers only"),
        (COIN, {"alpha": 1.0}, "alpha.*strictly between"),
        (COIN, {"beta": 10}, "not a percentage"),
        (COIN, {"lam": 3, "alpha": 0.7}, "either lam"),
        (COIN, {"lam": -1}, "at least 0"),
        (COIN, {"method": "cvxp"}, "Did you mean 'cvxpy'"),
        (COIN, {"cost": -0.01}, "cost must be a finite number between 0 and 1"),
        (COIN, {"cost": {}}, "cost has no value for 0"),
        (COIN, {"held": {"KO": 0.5}, "cost": 0.01}, "Unknown asset in held 'KO'"),
        (COIN, {"held": [0.1, 0.2]}, "each of the 1 risky assets"),
        (COIN, {"held": [40], "cost": 0.01}, "0.4 means 40%"),
        (COIN[:1], {"confidence": 0.4}, "between 0.5 and 1"),
        (COIN[:1], {"confidence": 1}, "strictly between"),
        (COIN[:1], {"confidence": 90}, "not a percentage"),
        (COIN, {"confidence": 0.9}, "are a distribution"),
        (COIN, {"limits": ra.Limits(max_weight={"X": 0.1})}, "Unknown asset"),
    ],
)
def test_refusals(arguments, options, cause):
    with pytest.raises(ra.RckError, match=cause) as caught:
        ra.solve_rck(*arguments, **options)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("call", [ra.check_bet, ra.simulate_bet])
def test_probabilities_beside_a_sampler_are_not_ignored_in_silence(call):
    def coin(rng, count):
        return rng.choice([0.9, 1.2], size=(count, 1))

    with pytest.warns(ra.RckWarning, match="probabilities are not used"):
        call([0.5], coin, [0.5, 0.5])
