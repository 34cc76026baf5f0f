"""The verdict: whether more start dates fell than α^λ allows, beyond what bad luck explains."""

from dataclasses import dataclass

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.risk.bound import breach_counts

# The values of `Verdict.status`, which programs read.
WITHIN = "within the bound"
CHANCE = "above the bound, within chance"
BROKEN = "broken"
TOO_SHORT = "too short to tell"

# The simulated paths are themselves estimated. The margin keeps false alarms under 5% even so.
SIGNIFICANCE = 0.04
PATHS = 999
STRETCH = 63  # bars; returns are redrawn within one, so calm and wild spells stay where they were
FEWEST_BARS = 30  # a shorter path is too short to tell, unless it was ruined
AMPLE_YEARS = 10  # a path this long is judged even if the test has little power


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether a run kept its promise, allowing for luck.

    Start dates overlap, so one bad spell counts many times. The share of start dates that fell is
    therefore compared with that of 999 simulated paths, which have the run's length and just meet
    E x^-λ = 1. The arrays have one entry for each row of the result's `bound_table()`.

    Attributes:
        status: "within the bound" if no share is over its limit, α^λ. "above the bound, within
            chance" if one is, but luck may explain it. "broken" if `p_value` is 0.04 or less.
            "too short to tell" if the run is too short for a verdict.
        p_value: How often a simulated path is as unusually far over the limit as the run, each at
            its own worst level. It is 0 if the run was ruined and λ is above 0.
        low: The 5% point of the simulated paths' shares, by level.
        high: The 95% point of those shares, by level.
        p_values: How often a simulated path's share reaches the run's, by level.

    Examples:
        Holding one stock through 2007 to 2009 does not keep the default promise:

        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2007":"2009", "BAC"]
        >>> verdict = ra.assess(prices)["BAC"].verdict
        >>> verdict.status, verdict.p_value < 0.04
        ('broken', True)
    """

    status: str
    p_value: float
    low: Floats
    high: Floats
    p_values: Floats


def judge(wealth: Floats, levels: Floats, lam: float, years: float, seed: int) -> Verdict:
    """Return the verdict on a path.

    `wealth` is in units of cash, and ends at its ruin if there is one.
    """
    is_ruined = wealth[-1] <= 0
    start_dates = len(wealth) - 1
    if is_ruined:  # the last return has no logarithm, so 0 stands in for it
        log_returns = np.append(np.diff(np.log(wealth[:-1])), 0.0)
    else:
        log_returns = np.diff(np.log(wealth))
    pool, starts, sizes = _just_feasible_returns(log_returns, lam)
    rng = np.random.default_rng(seed)
    simulated = [_simulated_counts(pool, starts, sizes, levels, rng) for _ in range(PATHS)]
    counts = np.array([breach_counts(wealth, levels), *simulated])  # the real path is row 0

    # Rank every path among all, the real one included, and score each by its most unusual level
    # over the limit. That makes one test out of several which are far from independent.
    tails = _tail_shares(counts)
    is_over = counts > levels**lam * start_dates
    scores = np.where(is_over, tails, 1.0).min(axis=1)
    p_value = 0.0 if is_ruined and lam > 0 else float((scores <= scores[0]).mean())

    if p_value <= SIGNIFICANCE and (is_ruined or start_dates >= FEWEST_BARS):
        status = BROKEN
    elif start_dates < FEWEST_BARS or (years < AMPLE_YEARS and not _has_power(pool)):
        status = TOO_SHORT
    elif is_over[0].any():
        status = CHANCE
    else:
        status = WITHIN
    low, high = np.quantile(counts[1:] / start_dates, [0.05, 0.95], axis=0)
    return Verdict(status, p_value, low, high, tails[0])


def _tail_shares(counts: Ints) -> Floats:
    """Return, for each path (row) and level (column), the share of paths with as many or more."""
    paths_below = [np.searchsorted(np.sort(column), column) for column in counts.T]
    return 1 - np.array(paths_below).T / len(counts)


def _just_feasible_returns(log_returns: Floats, lam: float) -> tuple[Floats, Ints, Ints]:
    """Return the log returns, shifted so that mean(x^-λ) = 1 in each stretch.

    The other two arrays give, for each bar, the start and the size of its stretch.
    """
    stretches = max(len(log_returns) // STRETCH, 1)
    edges = np.linspace(0, len(log_returns), stretches + 1).astype(np.int64)
    starts = edges[:-1]
    sizes = np.diff(edges)
    # Measured from the worst return of its stretch, no x^-λ can overflow.
    above_worst = log_returns - np.repeat(np.minimum.reduceat(log_returns, starts), sizes)
    lam = max(lam, 1e-9)
    strain = np.add.reduceat(np.expm1(-lam * above_worst), starts) / sizes
    pool = above_worst + np.repeat(np.log1p(strain) / lam, sizes)
    return pool, np.repeat(starts, sizes), np.repeat(sizes, sizes)


def _simulated_counts(
    pool: Floats, starts: Ints, sizes: Ints, levels: Floats, rng: np.random.Generator
) -> Ints:
    """Return the `breach_counts` of one path, whose returns are redrawn within their stretches."""
    drawn_bars = starts + (rng.random(len(pool)) * sizes).astype(np.int64)
    log_wealth = np.zeros(len(pool) + 1)  # in logs, which cannot overflow
    np.cumsum(pool[drawn_bars], out=log_wealth[1:])
    lowest_later = np.minimum.accumulate(log_wealth[:0:-1])[::-1]
    falls = lowest_later - log_wealth[:-1]
    return np.array([np.count_nonzero(falls < depth) for depth in np.log(levels)])


def _has_power(pool: Floats) -> bool:
    """Return whether the growth that the constraint demands stands out from luck at the 5% level.

    If not, a strategy with no edge at all would escape more often than it is caught.
    """
    return bool(pool.sum() > 1.645 * pool.std() * np.sqrt(len(pool)))
