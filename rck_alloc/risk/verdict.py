"""Whether a breach share above α^λ is more than bad luck."""

from dataclasses import dataclass

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.risk.bound import breach_counts

WITHIN, CHANCE, BROKEN = "within the bound", "above the bound, within chance", "broken"
TOO_SHORT = "too short to tell"

# The simulated paths are themselves estimated. The margin keeps false alarms under 5% even so.
SIGNIFICANCE = 0.04
PATHS = 999
STRETCH = 63  # bars; returns are redrawn within one, so calm and wild spells stay where they were
FEWEST_BARS, AMPLE_YEARS = 30, 10


@dataclass(frozen=True, eq=False)
class Verdict:
    """A path's breach shares beside those of paths that just satisfy E x^-λ = 1.

    Attributes:
        status: "within the bound", "above the bound, within chance", "broken" or
            "too short to tell".
        p_value: How often such a path is this far above the bound at one of the levels.
        low, high: The 5% and 95% points of their breach shares, by level.
        p_values: How often they reach this path's share, by level.
    """

    status: str
    p_value: float
    low: Floats
    high: Floats
    p_values: Floats


def judge(wealth: Floats, levels: Floats, lam: float, years: float, seed: int) -> Verdict:
    """`wealth` is in units of cash, and ends at its ruin if there is one."""
    ruined, entries = wealth[-1] <= 0, len(wealth) - 1
    gains = np.diff(np.log(wealth[:-1] if ruined else wealth))
    gains = np.append(gains, np.zeros(entries - len(gains)))
    pool, starts, sizes = _just_feasible(gains, lam)
    rng = np.random.default_rng(seed)
    counts = np.array(
        [breach_counts(wealth, levels)]
        + [_simulated_counts(pool, starts, sizes, levels, rng) for _ in range(PATHS)]
    )
    # Rank every path among all, the real one included, and let each plead its most unusual
    # level. That makes one test out of several which are far from independent.
    ordered = np.sort(counts, axis=0)
    below = [np.searchsorted(*pair) for pair in zip(ordered.T, counts.T, strict=True)]
    tails = 1 - np.array(below).T / len(counts)
    above = counts > levels**lam * entries
    oddest = np.where(above, tails, 1.0).min(axis=1)
    p_value = 0.0 if ruined and lam > 0 else float((oddest <= oddest[0]).mean())
    if p_value <= SIGNIFICANCE and (ruined or entries >= FEWEST_BARS):
        status = BROKEN
    elif entries < FEWEST_BARS or (years < AMPLE_YEARS and not _has_power(pool)):
        status = TOO_SHORT
    else:
        status = CHANCE if above[0].any() else WITHIN
    low, high = np.quantile(counts[1:] / entries, [0.05, 0.95], axis=0)
    return Verdict(status, p_value, low, high, tails[0])


def _just_feasible(gains: Floats, lam: float) -> tuple[Floats, Ints, Ints]:
    """The log returns, moved so that mean(x^-λ) = 1 in each stretch, and each bar's stretch."""
    edges = np.linspace(0, len(gains), max(len(gains) // STRETCH, 1) + 1).astype(np.int64)
    starts, sizes = edges[:-1], np.diff(edges)
    above_worst = gains - np.repeat(np.minimum.reduceat(gains, starts), sizes)
    lam = max(lam, 1e-9)
    strain = np.add.reduceat(np.expm1(-lam * above_worst), starts) / sizes
    pool = above_worst + np.repeat(np.log1p(strain) / lam, sizes)
    return pool, np.repeat(starts, sizes), np.repeat(sizes, sizes)


def _simulated_counts(
    pool: Floats, starts: Ints, sizes: Ints, levels: Floats, rng: np.random.Generator
) -> Ints:
    path = np.zeros(len(pool) + 1)
    np.cumsum(pool[starts + (rng.random(len(pool)) * sizes).astype(np.int64)], out=path[1:])
    fall = np.minimum.accumulate(path[:0:-1])[::-1] - path[:-1]  # in logs, which cannot overflow
    return np.array([np.count_nonzero(fall < depth) for depth in np.log(levels)])


def _has_power(pool: Floats) -> bool:
    """Whether the growth that the constraint demands stands out from luck at the 5% level.

    If not, a strategy with no edge at all would escape more often than it is caught.
    """
    return bool(pool.sum() > 1.645 * pool.std() * np.sqrt(len(pool)))
