"""What repeating one bet does to wealth, by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Numbers
from rck_alloc._support.checks import checked_seed, number, whole
from rck_alloc.risk.bound import LEVELS
from rck_alloc.solvers import sampling
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.optimality import Stakes, stakes_of
from rck_alloc.solvers.sampling import Sampler
from rck_alloc.solvers.scenarios import Returns, check_returns, unpack

_DrawLogReturns = Callable[[np.random.Generator, int], Floats]


class Estimate(NamedTuple):
    """A simulated value and its 95% confidence interval.

    The interval allows for the limited number of paths, and not for errors in the returns given.

    Attributes:
        value: The estimate.
        low: The lower end of the interval.
        high: The upper end of the interval.

    Examples:
        >>> import rck_alloc as ra
        >>> simulation = ra.simulate_bet([0.5], [[2.0], [0.0]], [0.6, 0.4], periods=1)
        >>> risk = simulation.risk(0.7)
        >>> round(risk.value, 2), round(risk.low, 2), round(risk.high, 2)
        (0.4, 0.39, 0.41)
    """

    value: float
    low: float
    high: float


def share_estimate(hits: int, trials: int) -> Estimate:
    """Return the share of hits, with the exact interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return Estimate(hits / trials, float(low), float(high))


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate_bet` found, on paths of wealth that start at 1.

    Attributes:
        minimum_wealth: The lowest wealth of each path, the start included.
        growth: The mean log growth per period, with its 95% confidence interval.
        paths: The first `keep` paths in full: `periods` + 1 rows, and a column for each path.

    Examples:
        >>> import rck_alloc as ra
        >>> simulation = ra.simulate_bet([0.2], [[2.0], [0.0]], [0.6, 0.4], paths=2000)
        >>> simulation.paths.shape
        (101, 10)
        >>> simulation.distribution([0.7, 0.5]).value.round(2).to_dict()
        {0.7: 0.6, 0.5: 0.42}
    """

    minimum_wealth: Floats
    growth: Estimate
    paths: Floats

    def risk(self, alpha: float = 0.7) -> Estimate:
        """Return the chance of falling below `alpha` within the simulated periods.

        Args:
            alpha: A share of the starting wealth. 0.7 is 30% down.

        Returns:
            The share of paths that fell below it, with its 95% confidence interval.

        Raises:
            InputError: `alpha` is not between 0 and 1.
        """
        hits = int((self.minimum_wealth < number("alpha", alpha, 0, 1)).sum())
        return share_estimate(hits, len(self.minimum_wealth))

    def distribution(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """Return the chance of falling below each of several levels.

        Args:
            levels: Shares of the starting wealth. 0.7 is 30% down.

        Returns:
            A row for each level, with the `value`, `low` and `high` of its `risk`.

        Raises:
            InputError: A level is not between 0 and 1.
        """
        risks = [self.risk(level) for level in levels]
        return pd.DataFrame(risks, index=pd.Index(levels, name="alpha"))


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
    """Simulate the wealth of someone who places the same bet in every period.

    The periods are independent draws, and trading is free. Apart from the `keep` paths that are
    kept whole, memory holds only a few numbers for each path.

    Args:
        bet: A `Bet`, or risky weights as shares of wealth, in the order of the columns or by asset.
        returns: Gross returns, outcomes by risky assets, as for `solve_rck`. Or a sampler: a
            function `(rng, count)` that gives `count` such rows.
        probabilities: One for each outcome, summing to 1. Equal by default. A sampler takes none.
        periods: The length of each path.
        paths: The number of paths, at least 2.
        keep: The number of paths to return in full.
        seed: The seed of the draws. One seed gives every bet the same draws, so that bets compare
            closely.
        limits: Only their borrowing spread is used. The default is a `Bet`'s own.

    Returns:
        The lowest wealth of each path, the growth per period, and the paths that were kept.

    Raises:
        InputError: An argument is not valid, the weights do not match the assets, or the
            simulation would be too large.

    Examples:
        How often do the Kelly bet and the RCK bet fall 30% within 100 rounds?

        >>> import rck_alloc as ra
        >>> returns, chances = [[2.0], [0.0]], [0.6, 0.4]
        >>> for bet in ra.solve_kelly(returns, chances), ra.solve_rck(returns, chances):
        ...     print(round(ra.simulate_bet(bet, returns, chances).risk(0.7).value, 2))
        0.6
        0.08
    """
    periods = whole("periods", periods, 1, 1e7)
    paths = whole("paths", paths, 2, 5e7)
    keep = min(whole("keep", keep, 0), paths)
    whole("paths times periods", paths * periods, 1, 1e10)
    whole("keep times periods", keep * periods, 0, 2e8)
    rng = np.random.default_rng(checked_seed(seed))
    limits = limits or getattr(bet, "limits", None)
    draw, cells_per_draw = _log_return_sampler(bet, returns, probabilities, limits)
    final, lowest, kept = _walk(draw, cells_per_draw, rng, periods, paths, keep)
    mean = float(final.mean()) / periods
    margin = 0.0
    if mean > -np.inf:  # no path was ruined
        margin = 1.96 * float(final.std(ddof=1)) / periods / paths**0.5
    growth = Estimate(mean, mean - margin, mean + margin)
    with np.errstate(over="ignore"):
        return Simulation(np.exp(lowest), growth, np.exp(kept))


def _walk(
    draw: _DrawLogReturns,
    cells_per_draw: int,
    rng: np.random.Generator,
    periods: int,
    paths: int,
    keep: int,
) -> tuple[Floats, Floats, Floats]:
    """Return each path's last and lowest log wealth, and all of it for the first `keep` paths.

    The table of periods by paths is drawn in blocks, so that it is never in memory at once.
    """
    latest = np.zeros(paths)
    lowest = np.zeros(paths)
    kept = np.zeros((periods + 1, keep))
    draws_per_block = sampling.CHUNK_CELLS // cells_per_draw
    block_paths = min(paths, max(draws_per_block, 1))
    block_periods = max(draws_per_block // block_paths, 1)
    for first_path in range(0, paths, block_paths):
        width = min(block_paths, paths - first_path)
        columns = slice(first_path, first_path + width)
        kept_width = max(keep - first_path, 0)
        for first_period in range(0, periods, block_periods):
            length = min(block_periods, periods - first_period)
            log_returns = draw(rng, length * width).reshape(length, width)
            log_wealth = latest[columns] + log_returns.cumsum(axis=0)
            latest[columns] = log_wealth[-1]
            lowest[columns] = np.minimum(lowest[columns], log_wealth.min(axis=0))
            rows = slice(first_period + 1, first_period + 1 + length)
            kept[rows, columns] = log_wealth[:, :kept_width]
    return latest, lowest, kept


def _log_return_sampler(
    bet: Stakes, returns: Returns | Sampler, probabilities: Numbers | None, limits: Limits | None
) -> tuple[_DrawLogReturns, int]:
    """Return a function that draws the bet's log returns, and how many numbers one draw takes."""
    if callable(returns):
        count, assets = sampling.describe(returns, probabilities)
    else:
        gross, chances, assets = unpack(returns, probabilities)
        check_returns(gross, assets)
        count = gross.shape[1]
    region = region_of(limits, count, assets)
    values, cash = stakes_of(bet, count, assets)

    def log_returns_in(outcomes: Floats) -> Floats:
        with np.errstate(divide="ignore"):  # ruin is -inf, and stays so
            return np.log(region.gross_returns(outcomes, values, cash).clip(0))

    if callable(returns):
        return lambda rng, size: log_returns_in(sampling.draw(returns, rng, size)), count
    by_outcome = log_returns_in(gross)
    return lambda rng, size: rng.choice(by_outcome, size, p=chances), 1
