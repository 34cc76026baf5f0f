"""The growth and the risk of stakes on a card, with no list of its joint outcomes.

With x the gross return, φ(t) = E exp(-t x) is a product over the independent events, and

    E log x = ∫ (exp(-t) - φ(t)) dt / t,    E x^-λ = ∫ t^λ φ(t) dt / t / Γ(λ).

Both integrands are smooth and die away quickly, so the trapezoid rule is exact to about 1e-10.
"""

import math

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.solvers.cards.card import Card

_LOWEST_NODE = -3.6  # At this s, t is below 1e-17.


def _nodes(lam: float, least: float) -> tuple[Floats, Floats]:
    """Return each t = exp(s - exp(-s)) of evenly spaced s, and the step in log t there.

    They reach far enough for an x as small as `least`.
    """
    step = 0.5 / math.sqrt(max(lam, 6.0))
    reach = (lam + 8 * math.sqrt(lam) + 40) / min(least, 1.0)
    s = np.arange(_LOWEST_NODE, math.log(reach) + step, step)
    return np.exp(s - np.exp(-s)), step * (1 + np.exp(-s))


class Transform:
    """φ at some stakes, which must leave some cash.

    Attributes:
        growth: E log x.
        strain: log(E x^-λ) / λ. The risk constraint keeps it at or below 0. It is 0 if λ is.
    """

    def __init__(self, card: Card, stakes: Floats, lam: float) -> None:
        self._card = card
        self._lam = lam
        payouts = stakes * card.odds
        # What an event pays whatever happens counts as cash, so that no factor can underflow.
        sure = np.minimum.reduceat(payouts, card.starts) * (card.chances_of_none == 0)
        at_risk = stakes.sum() - sure.sum()
        t, steps = _nodes(lam, 1 - at_risk)
        self._t = t
        exponents = -np.outer(t, payouts - np.repeat(sure, card.sizes))
        self._wins = card.chances * np.exp(exponents)
        by_event = card.chances_of_none + np.add.reduceat(self._wins, card.starts, axis=1)
        self._by_event = by_event
        # Small stakes leave each factor so near to 1 that only its distance from 1 is precise.
        below_one = np.add.reduceat(card.chances * np.expm1(exponents), card.starts, axis=1)
        logs = np.where(by_event > 0.5, np.log1p(below_one.clip(-0.6)), np.log(by_event))
        self._log_ratio = t * at_risk + logs.sum(axis=1)  # of φ to exp(-t)

        self._growth_terms, gain = self._integral(np.log(steps))
        self.growth = -gain
        self._risk_terms = np.zeros(len(t))
        self.strain = 0.0
        if lam:
            log_weights = np.log(steps) + lam * np.log(t) - math.lgamma(lam)
            log_risk = float(np.logaddexp.reduce(log_weights - t + self._log_ratio))
            if lam < 2 or abs(log_risk) < 0.5:  # Then the distance from 1 is more precise.
                log_risk = math.log1p(self._integral(log_weights)[1])
            self._risk_terms = np.exp(log_weights - t + self._log_ratio - log_risk) / lam
            self.strain = log_risk / lam

    def _integral(self, log_weights: Floats) -> tuple[Floats, float]:
        """Return φ times each weight, and the weighted sum of φ - exp(-t)."""
        ratio = self._log_ratio
        of_cash = np.exp(log_weights - self._t)
        terms = np.exp(np.minimum(log_weights - self._t + ratio, 500.0))
        excess = np.where(ratio < 1, of_cash * np.expm1(np.minimum(ratio, 1)), terms - of_cash)
        return terms, float(excess.sum())

    def derivatives(self, multiplier: float) -> tuple[Floats, Floats, Floats]:
        """Return the gradients of -growth and of the strain, and the Hessian of their Lagrangian.

        Those of φ are moments of the bets' returns, under chances that exp(-t x) has tilted.
        """
        card, t = self._card, self._t
        gross = card.odds * self._wins / np.repeat(self._by_event, card.sizes, axis=1)
        net = gross - 1
        of_loss = -(t * self._growth_terms) @ net
        of_strain = -(t * self._risk_terms) @ net
        weights = t * t * (self._growth_terms + multiplier * self._risk_terms)
        is_same_event = card.events[:, None] == card.events
        hessian = (net.T * weights) @ net - is_same_event * ((gross.T * weights) @ gross)
        hessian += np.diag(card.odds * (weights @ gross))
        hessian -= multiplier * self._lam * np.outer(of_strain, of_strain)
        return of_loss, of_strain, hessian
