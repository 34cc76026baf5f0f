import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binomtest

import rck_alloc as ra
from backtests.paper.reproduce import mixture, reproduce
from rck_alloc.solvers.stochastic import project
from tests.support import LAM, finite_instance

COIN = [[2.0], [0.0]], [0.6, 0.4]


def coin(rng, count):
    return 2.0 * (rng.random((count, 1)) < 0.6)


def test_the_tables_and_figures_are_rebuilt(tmp_path, monkeypatch):
    coarse = partial(ra.frontier, paths=500, samples=5000, lams=[0, 6], fractions=[0.5])
    monkeypatch.setattr(ra, "frontier", coarse)  # It is used only for two figures.
    rows = reproduce(tmp_path)
    assert len(rows) == 9
    assert np.abs(rows.growth - rows.paper_growth).max() < 0.0015
    # Both are estimates from 10,000 paths.
    error = np.sqrt(2 * rows.paper_risk * (1 - rows.paper_risk) / 10_000)
    assert (np.abs(rows.risk - rows.paper_risk) < 3.5 * error).all()
    assert set(rows.method[rows.table == 3]) == {"stochastic"}
    assert (tmp_path / "paper.html").read_text().count('class="chart"') >= 7


@pytest.mark.parametrize("lam", [0, 0.5, 3, LAM, 1e4])
@pytest.mark.parametrize(
    ("chance", "payoff"), [(0.6, 2), (0.002, 1000), (0.4, 2), (1, 1.1), (0, 5)]
)
def test_the_closed_form_matches_the_general_solver(chance, payoff, lam):
    exact = ra.solve_two_outcomes(chance, payoff, lam=lam)
    general = ra.solve_rck([[payoff], [0.0]], [chance, 1 - chance], lam=lam)
    for name in ("weights", "growth", "risk", "kappa"):
        assert getattr(exact, name) == pytest.approx(getattr(general, name), rel=1e-6, abs=1e-12)
    assert exact.gap < 1e-12


def test_a_race_at_fair_odds_is_bet_in_proportion_to_the_chances():
    odds = np.array([2.0, 4.0, 4.0])
    chances = np.array([0.6, 0.3, 0.1])
    bet = ra.solve_exclusive(odds, chances, lam=0)
    assert bet.growth == pytest.approx(chances @ np.log(chances * odds))


def test_chances_that_leave_a_rest_mean_that_nothing_wins():
    assert ra.solve_exclusive([2.0], [0.6]).weights[0] == pytest.approx(0.0542573, abs=1e-7)


@pytest.mark.parametrize("lam", [0, 2.8, LAM])
def test_qrck_is_a_markowitz_portfolio(lam):
    problem = finite_instance()
    bet = ra.solve_qrck(*problem, lam=lam)
    same = ra.solve_markowitz(*problem, gamma=ra.markowitz_gamma(bet, *problem))
    assert same.weights.to_numpy() == pytest.approx(bet.weights.to_numpy(), abs=1e-9)


def test_the_projection_is_the_nearest_point():
    for point in np.random.default_rng(0).normal(size=(10, 5)):
        nearest = minimize(
            lambda b, z=point: ((b - z) ** 2).sum(),
            np.full(5, 0.2),
            bounds=[(0, 1)] * 4 + [(0.1, 1)],
            constraints={"type": "eq", "fun": lambda b: b.sum() - 1},
            tol=1e-12,
        )
        assert project(point, 0.1) == pytest.approx(nearest.x, abs=1e-5)


@pytest.mark.parametrize("warm_start", [True, False])
def test_the_stochastic_method_finds_the_closed_form(warm_start):
    bet = ra.solve_stochastic(coin, warm_start=warm_start)
    assert bet.weights[0] == pytest.approx(0.0542573, abs=0.002)
    assert bet.kappa == pytest.approx(ra.solve_two_outcomes(0.6, 2).kappa, rel=0.15)
    assert (bet.epsilon_valid, bet.kappa_valid, bet.scaled_by) == (True, True, 1)


def test_the_stochastic_method_says_when_its_guesses_were_wrong():
    assert not ra.solve_stochastic(coin, lam=0, epsilon=0.9, iterations=500).epsilon_valid
    capped = ra.solve_stochastic(coin, max_kappa=0.01, iterations=2000)
    assert not capped.kappa_valid
    assert capped.scaled_by < 1
    assert capped.check.feasible


def peak_bytes(function, *arguments, **options):
    """Return the most memory that the call had allocated at once."""
    tracemalloc.start()
    function(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_does_not_grow_with_the_samples():
    sampler = mixture()
    ra.solve_stochastic(sampler, iterations=10)  # load the compiled solver before measuring
    few = peak_bytes(ra.solve_stochastic, sampler, iterations=600)
    many = peak_bytes(ra.solve_stochastic, sampler, iterations=6000)
    assert many < 1.2 * few
    bet = np.full(19, 0.01)
    few = peak_bytes(ra.simulate_bet, bet, sampler, paths=1000, periods=50)
    many = peak_bytes(ra.simulate_bet, bet, sampler, paths=1000, periods=500)
    assert many < 1.2 * few


def test_the_check_tells_good_bets_from_bad():
    problem = finite_instance()
    best = ra.solve_rck(*problem)
    check = ra.check_bet(best, *problem)
    assert check.optimal
    assert check.kappa == pytest.approx(best.kappa, rel=1e-5)
    assert check.residuals[best.weights > 0].abs().max() < 1e-6
    timid = ra.check_bet(best.weights * 0.8, *problem)
    assert (timid.feasible, timid.optimal) == (True, False)
    assert timid.gap >= best.growth - timid.growth > 0
    assert "above 1" in ra.check_bet(ra.solve_kelly(*problem), *problem, lam=LAM).problem
    assert "lose everything" in ra.check_bet([1.0], *COIN).problem


def test_named_weights_need_named_returns():
    with pytest.raises(ra.InputError, match="returns have no column names"):
        ra.check_bet({"heads": 0.1}, *COIN)


def test_the_check_by_monte_carlo():
    verdicts = [ra.check_bet([stake], coin) for stake in (0.03, 0.0542573, 0.08)]
    assert [(v.feasible, v.optimal) for v in verdicts] == [
        (True, False),
        (True, True),
        (False, False),
    ]


@pytest.mark.parametrize("source", [COIN, (coin,)])
def test_simulation_matches_enumeration(source):
    # Two bets of 20%: only two losses in a row (0.64) go below 0.7.
    simulated = ra.simulate_bet([0.2], *source, periods=2, paths=20_000)
    risk = simulated.risk(0.7)
    assert risk.low < 0.4**2 < risk.high
    interval = binomtest(round(risk.value * 20_000), 20_000).proportion_ci()
    assert (risk.low, risk.high) == pytest.approx(tuple(interval))
    assert simulated.growth.low < 0.6 * np.log(1.2) + 0.4 * np.log(0.8) < simulated.growth.high
    assert simulated.paths.min(axis=0) == pytest.approx(simulated.minimum_wealth[:10])


def test_tuning_finds_the_papers_parameters():
    problem = finite_instance()
    tuned = {f: ra.tune_to_risk(*problem, family=f) for f in ("rck", "qrck", "fractional-kelly")}
    assert [t.parameter for t in tuned.values()] == pytest.approx([5.5, 2.8, 0.42], rel=0.06)
    assert all(0.097 < t.risk.value <= 0.1 and not t.guaranteed for t in tuned.values())


def test_rck_stays_under_its_bound_along_the_frontier():
    rows = ra.frontier(*finite_instance(), paths=2000).query("family == 'rck'")
    assert (rows.risk_low < rows.bound).all()
    assert rows.growth.is_monotonic_decreasing
