"""Draws futures that go on from the last real bar. docs/plan.md gives the reasons for each step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.tables.flows import periods_since
from rck_alloc.data.tables.universe import members
from rck_alloc.data.time.calendar import MONTHS_IN, coming_bars, periods_ended
from rck_alloc.data.time.dates import YEAR, frequency, show, up_to
from rck_alloc.data.time.periods import covered_until
from rck_alloc.data.time.spans import years_in
from rck_alloc.engine.eligibility import rows_needed
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import market_of, quoted_market_of, rates_of
from rck_alloc.errors import InputError
from rck_alloc.estimators.shrunk import shrunk
from rck_alloc.estimators.window import Window
from rck_alloc.studies.resampling import FEWEST_BLOCKS, pool_of_returns, stationary_rows

FEWEST_YEARS = 3.0
CRASH = (0.5, 0.75)  # Between these, a year's loss counts more and more as a crash.


@dataclass(frozen=True, eq=False)
class Futures:
    """The real window with room for the years ahead, and the returns to fill that with.

    Attributes:
        blank: Its prices stand still after the bar `today`.
        pool: Gross returns over cash, bars by the assets at `columns`.
        pool_years: The time that those bars cover.
        block: The mean length of a run of consecutive bars.
        shrinkage: By asset, how far the pool's mean was moved from the history's. If it is None,
            the mean was not moved, and every future has it.
    """

    blank: Market
    today: int
    pool: Floats
    columns: Ints
    pool_years: float
    block: float
    shrinkage: Floats | None

    def draw(self, rng: np.random.Generator) -> Market:
        """Return the market with one future."""
        blank = self.blank
        ahead = slice(self.today + 1, None)
        bars = len(blank.dates) - self.today - 1
        over_cash = self.pool[stationary_rows(rng, len(self.pool), bars, self.block)]
        if self.shrinkage is not None:
            # It is not known how far the means should have been moved, nor what they truly were.
            error = rng.standard_normal() * self.shrinkage + self._sampling_error(rng)
            over_cash = (over_cash + error).clip(0)
        gross_returns = blank.gross_returns.copy()
        gross_returns[ahead, self.columns] = blank.with_cash(over_cash, ahead, self.columns)
        prices = blank.prices.copy()
        prices[ahead] *= gross_returns[ahead].cumprod(axis=0)
        return replace(blank, gross_returns=gross_returns, prices=prices)

    def _sampling_error(self, rng: np.random.Generator) -> Floats:
        """Return a normal draw with the covariance of the pool's mean returns."""
        shocks = rng.standard_normal(len(self.pool))
        return (shocks - shocks.mean()) @ self.pool / len(self.pool)


def futures_of(
    prices: pd.DataFrame,
    settings: Settings,
    years: float,
    block: int | str,
    has_estimation_error: bool,
    others: Sequence[Settings] = (),
) -> tuple[Futures, list[str]]:
    """Return the futures of these prices, and what the user should know of them.

    They also have the assets and the window that the `others` need.
    """
    real = market_of(prices, settings)
    dates = _dates_ahead(real, years)
    everyone = [settings, *others]
    all_dates = real.dates.append(dates)
    wanted = [
        members(each.universe, all_dates, real.assets)[-len(dates) - 1 :] for each in everyone
    ]
    columns = np.flatnonzero((real.age[-1] >= 0) & np.any(wanted, axis=(0, 1)))
    pool_years = _years_with_every_asset(real, columns)
    pool, notices = pool_of_returns(_only(real, columns), 1, 0.0)
    if pool_years < years:
        notices.append(
            f"The history is too short for {years:g} years: the futures are pieced together from "
            f"only {pool_years:.1f} years, which may hold no bad market. Expect worse than the "
            "plan shows, or give longer prices."
        )
    shrinkage = None
    if has_estimation_error:
        means = pool.mean(axis=0)
        pool = _with_modest_means(pool, real.assets[columns], pool_years)
        shrinkage = pool.mean(axis=0) - means
    bars = block if isinstance(block, int) else years_in(block) * len(pool) / pool_years
    bars = max(min(bars, len(pool) / FEWEST_BLOCKS), 1)

    known = up_to(prices, settings.end)
    if rates := rates_of(known, settings):  # The drawn returns have the currencies' moves in them.
        known = known * rates[0]
    window = max((known.iloc[rows_needed(each, real.dates)] for each in everyone), key=len)
    still = pd.DataFrame(np.tile(real.prices[-1], (len(dates), 1)), dates, real.assets)
    rate = settings.cash_rate
    if isinstance(rate, pd.Series):  # A later rate would look ahead.
        rate = rate[: real.dates[-1]]
    blank = quoted_market_of(pd.concat([window, still]), settings.replace(end=None, cash_rate=rate))
    today = len(window) - 1
    return Futures(blank, today, pool, columns, pool_years, bars, shrinkage), notices


def _with_modest_means(pool: Floats, assets: pd.Index, years: float) -> Floats:
    """Return the pool with its means shrunk, but not lifted on account of a crash.

    Shrinking adds one number to all of an asset's returns. After a crash that is large, and turns
    every other year into a boom. So such an asset gets what it would without its worst year.
    """
    moved = np.array(shrunk(Window(pool, assets, years)).returns, order="C")
    lifts = moved.mean(axis=0) - pool.mean(axis=0)
    year = round(len(pool) / years)
    log_returns = np.log(pool.clip(1e-9))
    for asset in np.flatnonzero(lifts > 0):
        yearly = np.convolve(log_returns[:, asset], np.ones(year), "valid")
        worst = int(yearly.argmin())
        severity = np.interp(-np.expm1(yearly[worst]), CRASH, (0.0, 1.0))
        if severity:
            calm = np.delete(pool, slice(worst, worst + year), axis=0)
            calm_lifts = (shrunk(Window(calm, assets, years - 1)).returns - calm).mean(axis=0)
            lift = np.clip(calm_lifts[asset], (1 - 2 * severity) * lifts[asset], lifts[asset])
            moved[:, asset] = (pool[:, asset] + lift).clip(0)
    return moved


def _dates_ahead(real: Market, years: float) -> pd.DatetimeIndex:
    """Return the bars of the coming years. They are as many a year as the last year had."""
    if frequency(real.dates) == "intraday":
        raise InputError("A plan needs daily, weekly or monthly prices. These are intraday.")
    coming = coming_bars(real.dates, int(366 * years) + 2, None)
    coming = coming[: max(np.abs(coming - (real.dates[-1] + years * YEAR)).argmin() + 1, 1)]
    if frequency(real.dates) != "daily":
        return coming.as_unit("us")
    count = round(years * (real.years > real.years[-1] - 1).sum())
    kept = np.linspace(len(coming) - 1, 0, np.clip(count, 1, len(coming))).round().astype(np.int64)
    return coming[kept[::-1]].as_unit("us")  # Those left out stand for holidays.


def periods_ahead(dates: pd.DatetimeIndex, today: int, years: float, period: str) -> Ints:
    """Return, for each bar from `today` on, how many such periods have ended after that one.

    The last bar is only the nearest to the plan's end, so it may fall just short of the end of a
    month, or just reach one more. A plan of whole months has the flows of those months all the
    same: its last bar pays one that is still due, and none that is one too many.
    """
    months = _months_ahead(dates, today, years)
    ended = periods_since(dates, today, None, period)
    if months is not None and period in MONTHS_IN:
        due = np.count_nonzero(months % MONTHS_IN[period] == 0)
        ended = ended.clip(max=due)
        ended[-1] = due
    return ended


def _months_ahead(dates: pd.DatetimeIndex, today: int, years: float) -> Ints | None:
    """Return a number for each month that ends in the plan, with 12 for this year's December.

    It is None if the years are no whole number of months.
    """
    count = round(12 * years)
    if not math.isclose(count, 12 * years):
        return None
    has_ended = periods_ended(dates, "monthly", None)[today] > 0
    return covered_until(dates)[today].month + has_ended + np.arange(count)


def _years_with_every_asset(real: Market, columns: Ints) -> float:
    """Return the time that all these assets were listed. Raises InputError if it is too short."""
    if not len(columns):
        raise InputError(f"No asset can be held on {show(real.dates[-1])}, so nothing is planned.")
    has_return = real.age[:, columns] > 0
    is_usable = has_return.all(axis=1) & np.isfinite(real.cash_returns)
    years = float(np.diff(real.years, prepend=0.0)[is_usable].sum())
    if years >= FEWEST_YEARS - 0.02:  # Three calendar years may start on a holiday.
        return years
    remedy = "Give longer prices"
    if not has_return[1:].all():
        youngest = real.assets[columns[has_return.sum(axis=0).argmin()]]
        remedy += f", or leave out assets with little history, such as {youngest!r}"
    elif not is_usable[1:].all():
        remedy = "Give a cash rate that starts earlier"
    raise InputError(
        f"A plan needs at least {FEWEST_YEARS:g} years in which every asset has prices, and these "
        f"have {years:.1f}. {remedy}."
    )


def _only(market: Market, columns: Ints) -> Market:
    """Return the market with the returns and ages of these assets alone."""
    return replace(
        market,
        assets=market.assets[columns],
        gross_returns=market.gross_returns[:, columns],
        age=market.age[:, columns],
        futures=None if market.futures is None else market.futures[columns],
    )
