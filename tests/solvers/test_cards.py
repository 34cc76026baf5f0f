"""Stakes on independent events, against a list of their joint outcomes."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom

import rck_alloc as ra
from rck_alloc.solvers.cards import solve
from rck_alloc.solvers.cards.card import Card
from rck_alloc.solvers.limits import region_of

LAM = np.log(0.1) / np.log(0.7)


def random_card(seed, events, noise, margin):
    """Events of two to four outcomes. Of every third, only the first outcome is on offer."""
    rng = np.random.default_rng(seed)
    rows = []
    for event in range(events):
        implied = rng.dirichlet(np.full(rng.integers(2, 5), 3.0))
        own = implied * np.exp(rng.normal(0, noise, len(implied)))
        odds = np.maximum(1 / implied / (1 + margin), 1.001)
        bets = list(zip([event] * 4, odds, own / own.sum(), strict=False))
        rows += bets if event % 3 else bets[:1]
    return Card(*map(np.array, zip(*rows, strict=True)))


def listed(card):
    """Every joint outcome, worked out apart from the package."""
    choices = []
    for event in np.unique(card.events):
        bets = np.flatnonzero(card.events == event)
        none = 1 - card.chances[bets].sum()
        choices.append([(b, card.chances[b]) for b in bets] + [(-1, none)] * int(none > 1e-9))
    joint = list(itertools.product(*choices))
    returns = [card.odds * np.isin(range(len(card)), [b for b, _ in each]) for each in joint]
    return np.array(returns), np.array([np.prod([p for _, p in each]) for each in joint])


def solved(card, lam, quadratic=False, **limits):
    region = region_of(ra.Limits(**limits), len(card), None)
    return solve.solve_card(card, lam, quadratic, region, "auto")


@pytest.mark.parametrize("most_enumerated", [0, 8192])
@pytest.mark.parametrize("lam", [0, 0.5, LAM, 300])
@pytest.mark.parametrize(
    ("noise", "margin", "limits"),
    [
        (0.001, 0, {}),
        (0.2, 0.02, {}),
        (1.5, 0.02, {}),
        (0.1, -0.01, {}),
        (0.3, 0.02, {"max_weight": 0.01}),
        (0.5, 0.02, {"groups": {"first": ([0, 1, 2], 0.02), "barred": ([3], 0)}}),
    ],
)
def test_small_cards_agree_with_the_exact_solver(
    monkeypatch, most_enumerated, lam, noise, margin, limits
):
    monkeypatch.setattr(solve, "MOST_ENUMERATED", most_enumerated)
    card = random_card(int(lam), 5, noise, margin)
    limits = limits | {"min_cash": solve.LEAST_CASH}
    returns, chances = listed(card)
    exact = ra.solve_rck(returns, chances, lam=lam, limits=ra.Limits(**limits))
    bet = solved(card, lam, **limits)
    x = returns @ bet.values + bet.cash
    assert chances @ np.log(x) == pytest.approx(exact.growth, abs=2e-9)
    assert chances @ x**-lam <= 1 + 1e-9
    assert (bet.growth, bet.risk) == pytest.approx(
        (chances @ np.log(x), chances @ x**-lam), abs=1e-9
    )
    if margin > 0:  # Otherwise several stakes are the best.
        assert bet.values == pytest.approx(exact.values, abs=1e-5)


def test_qrck_needs_only_the_moments(monkeypatch):
    monkeypatch.setattr(solve, "MOST_ENUMERATED", 0)
    card = random_card(1, 5, 0.2, 0.02)
    exact = ra.solve_qrck(*listed(card), lam=LAM)
    assert solved(card, LAM, quadratic=True).values == pytest.approx(exact.values, abs=1e-7)


@pytest.mark.parametrize("chance", [0.505, 0.52, 0.6])
def test_200_like_coins_agree_with_the_binomial_distribution(chance):
    wins = np.arange(201)

    def excess_risk(stake):
        return binom.pmf(wins, 200, chance) @ (1 + stake * (2 * wins - 200)) ** -LAM - 1

    most = (1 - solve.LEAST_CASH) / 200
    stake = brentq(excess_risk, 1e-4, most) if excess_risk(most) > 0 else most
    bet = solved(Card(np.arange(200), np.full(200, 2.0), np.full(200, chance)), LAM)
    assert bet.values == pytest.approx(stake, rel=1e-6)
    assert excess_risk(bet.values.max()) <= 1e-8


def test_200_unlike_events_meet_the_constraint_in_a_simulation():
    card = random_card(0, 200, 0.03, 0.01)
    bet = solved(card, LAM)
    rng = np.random.default_rng(0)
    x = np.full(200_000, bet.cash)
    for event in range(200):
        own = card.events == event
        winners = np.searchsorted(card.chances[own].cumsum(), rng.random(len(x)))
        x += np.append((bet.values * card.odds)[own], 0.0)[winners]
    strain = x**-LAM
    assert bet.risk == pytest.approx(1, abs=1e-8)
    assert abs(strain.mean() - 1) < 3 * strain.std() / np.sqrt(len(x)) < 0.1 * LAM * bet.growth


def test_draws_have_each_bets_chance_and_the_worst_case():
    card = random_card(0, 30, 0.1, 0.02)
    returns, chances = card.drawn(1000, np.random.default_rng(0))
    assert chances @ (returns > 0) == pytest.approx(card.chances, abs=1.1e-3)
    assert not returns[-1].any()
