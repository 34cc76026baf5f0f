"""Estimators that keep the window's own returns as the scenarios."""

import numpy as np

from rck_alloc._support.checks import number
from rck_alloc.estimators.window import Window, compound
from rck_alloc.solvers.scenarios import Scenarios


def empirical(window: Window) -> Scenarios:
    """The window's returns as they were, all equally likely."""
    return Scenarios(window.returns)


def exponential(window: Window, half_life: float = 0.5) -> Scenarios:
    """The window's returns, with probabilities that halve every `half_life` years back."""
    bars = number("half_life", half_life, 0, strict=True) * window.bars_per_year
    ages = np.arange(len(window.returns))[::-1]
    weights = 0.5 ** (ages / bars)
    return Scenarios(window.returns, weights / weights.sum())


def volatility_filtered(window: Window, half_life: float = 0.08) -> Scenarios:
    """The window's returns, with each asset's deviations rescaled to its current volatility.

    Volatility is a moving average of squares with a half-life of `half_life` years. The default,
    a month, is 20 daily bars. It is never shorter than 6 bars.
    """
    from scipy.signal import lfilter

    bars = max(number("half_life", half_life, 0, strict=True) * window.bars_per_year, 6)
    decay = 0.5 ** (1 / bars)
    mean = window.bar_returns.mean(axis=0)
    deviations = window.bar_returns - mean
    overall = deviations.var(axis=0, keepdims=True)
    # The moving variance after each bar, which starts from that of the whole window.
    after = lfilter([1 - decay], [1, -decay], deviations**2, axis=0, zi=decay * overall)[0]
    # A spell of unchanged prices must not make the next move look boundless.
    variance = np.maximum(np.vstack([overall, after]), 0.04 * overall + 1e-300)
    rescaled = deviations * np.sqrt(variance[-1] / variance[:-1])
    rescaled += mean - rescaled.mean(axis=0)
    return Scenarios(compound(np.maximum(rescaled, 0.0), window.horizon))
