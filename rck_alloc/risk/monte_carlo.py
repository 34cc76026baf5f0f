"""What repeating one bet does to wealth, by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Numbers
from rck_alloc._support.checks import number, whole
from rck_alloc.risk.bound import LEVELS
from rck_alloc.solvers import sampling
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.optimality import Stakes, stakes_of
from rck_alloc.solvers.sampling import Sampler
from rck_alloc.solvers.scenarios import Returns, check_returns, unpack


class Estimate(NamedTuple):
    """A simulated value and its 95% confidence interval."""

    value: float
    low: float
    high: float


def share_estimate(hits: int, trials: int) -> Estimate:
    """With the exact interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return Estimate(hits / trials, float(low), float(high))


@dataclass(frozen=True, eq=False)
class Simulation:
    """Paths of wealth from 1.

    Attributes:
        minimum_wealth: The lowest point of each path.
        growth: The mean log growth per period.
        paths: The first few paths in full: periods + 1 rows, one column for each.
    """

    minimum_wealth: Floats
    growth: Estimate
    paths: Floats

    def risk(self, alpha: float = 0.7) -> Estimate:
        """The chance of falling below `alpha` within the simulated periods."""
        hits = int((self.minimum_wealth < number("alpha", alpha, 0, 1)).sum())
        return share_estimate(hits, len(self.minimum_wealth))

    def distribution(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """`risk` at each level, as columns `value`, `low` and `high`."""
        return pd.DataFrame([self.risk(level) for level in levels], pd.Index(levels, name="alpha"))


def simulate_bet(
    bet: Stakes,
    returns: Returns | Sampler,
    probabilities: Numbers | None = None,
    *,
    periods: int = 100,
    paths: int = 10_000,
    keep: int = 10,
    seed: int = 0,
    limits: Limits | None = None,
) -> Simulation:
    """Repeat a Bet, or any weights, on independent draws.

    Apart from the `keep` paths kept whole, memory holds a few numbers for each path.

    Args:
        bet: A Bet, or risky weights.
        returns, probabilities: Outcomes as for `solve_rck`, or a sampler in place of both.
        periods, paths, keep: The length of a path, their number, and how many to return.
        seed: One seed gives every bet the same draws, so that bets compare closely.
        limits: Only their borrowing spread is used. By default a Bet's own.

    >>> round(simulate_bet([0.5], [[2.0], [0.0]], [0.6, 0.4], periods=1).risk(0.7).value, 1)
    0.4
    """
    periods, paths = whole("periods", periods, 1, 1e7), whole("paths", paths, 2, 5e7)
    keep = min(whole("keep", keep, 0), paths)
    whole("paths times periods", paths * periods, 1, 1e10)
    whole("keep times periods", keep * periods, 0, 2e8)
    rng = np.random.default_rng(whole("seed", seed, 0))
    draw, width = _gains_of(bet, returns, probabilities, limits or getattr(bet, "limits", None))
    level, lowest, kept = np.zeros(paths), np.zeros(paths), np.zeros((periods + 1, keep))
    across = min(paths, max(sampling.CHUNK_CELLS // width, 1))
    down = max(sampling.CHUNK_CELLS // width // across, 1)
    for first in range(0, paths, across):
        block = slice(first, min(first + across, paths))
        for start in range(0, periods, down):
            shape = (min(down, periods - start), block.stop - first)
            walk = level[block] + draw(rng, shape[0] * shape[1]).reshape(shape).cumsum(axis=0)
            level[block], lowest[block] = walk[-1], np.minimum(lowest[block], walk.min(axis=0))
            kept[start + 1 : start + 1 + down, block] = walk[:, : max(keep - first, 0)]
    mean = float(level.mean()) / periods
    error = 1.96 * float(level.std(ddof=1)) / periods / paths**0.5 if mean > -np.inf else 0.0
    with np.errstate(over="ignore"):
        return Simulation(np.exp(lowest), Estimate(mean, mean - error, mean + error), np.exp(kept))


def _gains_of(
    bet: Any, returns: Returns | Sampler, probabilities: Any, limits: Limits | None
) -> tuple[Callable[[np.random.Generator, int], Floats], int]:
    """A function that draws log returns of the bet, and the numbers that one draw takes."""
    if callable(returns):
        count, assets = sampling.describe(returns)
    else:
        gross, chances, assets = unpack(returns, probabilities)
        check_returns(gross, assets)
        count = gross.shape[1]
    region, (values, cash) = region_of(limits, count, assets), stakes_of(bet, count, assets)

    def gains(outcomes: Floats) -> Floats:
        with np.errstate(divide="ignore"):  # ruin is -inf, and stays so
            return np.log(region.gross_returns(outcomes, values, cash).clip(0))

    if callable(returns):
        return lambda rng, size: gains(sampling.draw(returns, rng, size)), count
    known = gains(gross)
    return lambda rng, size: rng.choice(known, size, p=chances), 1
