"""Estimators that fit a distribution to the window and draw scenarios from it."""

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import whole
from rck_alloc.estimators.window import Window
from rck_alloc.solvers.mixture import covariance_root
from rck_alloc.solvers.scenarios import Scenarios

EM_STEPS = 20


def lognormal(window: Window, draws: int = 2000) -> Scenarios:
    """Draws from one lognormal, with the covariance shrunk as by Ledoit and Wolf (2004)."""
    logs = np.log(window.returns)
    mean = logs.mean(axis=0)
    covariance, _ = _shrunk_covariance(logs - mean)
    return Scenarios(_draw(mean, covariance, _checked_draws(draws, 2, logs), window.rng))


def lognormal_mixture(window: Window, draws: int = 2000) -> Scenarios:
    """Draws from a mixture of two lognormals, the paper's model, fitted as calm and wild bars."""
    logs = np.log(window.returns)
    count = _checked_draws(draws, 4, logs) // 2
    returns = []
    probabilities = []
    for probability, mean, covariance in _fit_mixture(logs):
        drawn = _draw(mean, covariance, count, window.rng)
        returns.append(drawn)
        probabilities.append(np.full(len(drawn), probability / len(drawn)))
    return Scenarios(np.vstack(returns), np.concatenate(probabilities))


def _checked_draws(draws: int, least: int, logs: Floats) -> int:
    """Return the number of draws. Raises InputError if too few, or too many for the memory."""
    return whole("draws", draws, least, min(1e7, 5e7 // logs.shape[1]))


def _shrunk_covariance(centred: Floats) -> tuple[Floats, Floats]:
    """Return the covariance with correlations pulled toward 0, and the standard deviations."""
    count = len(centred)
    spread = centred.std(axis=0)
    standard = centred / np.where(spread > 0, spread, 1.0)
    sample = standard.T @ standard / count
    target = np.diag(np.diag(sample))
    noise = ((standard**2).sum(axis=1) ** 2).mean() / count - (sample**2).sum() / count
    distance = ((sample - target) ** 2).sum()
    pull = min(noise / distance, 1.0) if distance > 0 else 0.0
    return ((1 - pull) * sample + pull * target) * np.outer(spread, spread), spread


def _draw(mean: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return about `count` lognormal gross returns, whose logs have this mean and covariance.

    They come in mirrored pairs with matched moments. Daily means are far smaller than the noise of
    plain draws, and the solver would bet on that noise.
    """
    half = rng.standard_normal((max(count // 2, len(mean)), len(mean)))
    white = np.linalg.qr(half)[0] * np.sqrt(len(half))
    shocks = white @ covariance_root(covariance).T
    return np.exp(mean + np.vstack([shocks, -shocks]))


def _fit_mixture(logs: Floats) -> list[tuple[float, Floats, Floats]]:
    """Return the probability, mean and covariance of the calm component, and of the wild one.

    They are fitted by expectation-maximisation. `wild` is each bar's chance of being a wild one.
    """
    count, assets = logs.shape
    overall, spread = _shrunk_covariance(logs - logs.mean(axis=0))
    overall = overall + np.diag(1e-6 * spread**2 + 1e-20)
    size = np.abs(logs - logs.mean(axis=0)).sum(axis=1)
    wild = np.where(size > np.quantile(size, 0.75), 0.9, 0.1)
    for _ in range(EM_STEPS):
        parts = []
        likelihoods = []
        for belonging in (1 - wild, wild):
            weight = belonging.sum()
            mean = belonging @ logs / weight
            centred = logs - mean
            # As many imagined bars as assets keep a component from collapsing on a few rows.
            covariance = ((centred.T * belonging) @ centred + assets * overall) / (weight + assets)
            factor = np.linalg.cholesky(covariance)
            distance = ((centred @ np.linalg.inv(factor).T) ** 2).sum(axis=1)
            likelihoods.append(np.log(weight) - np.log(np.diag(factor)).sum() - distance / 2)
            parts.append((weight / count, mean, covariance))
        wild = np.exp(likelihoods[1] - np.logaddexp(*likelihoods)).clip(1e-9, 1 - 1e-9)
    return parts
