"""Turns settings and a market into the numbers and arrays that the driver hands to the step."""

from functools import lru_cache

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.tables.cash_rate import late_cash_rate
from rck_alloc.data.tables.universe import members
from rck_alloc.data.time.calendar import LONGEST_CLOSURE
from rck_alloc.data.time.dates import YEAR
from rck_alloc.engine.costs.by_bar import bar_costs, has_impact
from rck_alloc.engine.costs.model import BarCosts, CostModel, cost_model
from rck_alloc.engine.costs.order_limits import kept_among, order_limits
from rck_alloc.engine.kernel.state import NO_BAND, Moves, Rules, StressHistory
from rck_alloc.engine.schedule import bars_between_looks
from rck_alloc.engine.setting_checks import AUTO, GRADUAL
from rck_alloc.engine.settings import FEE_YEARS, STRESS_YEARS, Settings, multipliers

# The recent volatility has a half-life of this share of the stress's history, or of so many bars.
HALF_LIFE_SHARE = 0.01
SHORTEST_HALF_LIFE = 6.0

# Long spans have thinner tails than short ones. docs/guard-proofs.md has the falls behind these.
MOST_DEVIATIONS = 8.0  # Two days fall so far about once in decades.
_SPANS = (2 / 240, 6 / 240, 24 / 240, 0.5)  # in years
_DEVIATIONS = (MOST_DEVIATIONS, 7.0, 6.0, 5.0)


def rules(settings: Settings, assets: pd.Index, bars_a_year: float) -> Rules:
    """Return the step's rules. There may be no assets yet."""
    is_fitted = settings.stress == AUTO
    # An allocator that weighs costs often answers with what it holds, and that is no order.
    default_band = NO_BAND if settings.holding_period is None else 1e-9
    watch = bars_between_looks(settings.watch, bars_a_year) if settings.guard else 1
    span = watch + settings.lag
    is_gradual = settings.guard_rule == GRADUAL
    span_years = span / bars_a_year
    return Rules(
        costs=costs_of(settings, assets) if len(assets) else cost_model(assets, 0.0),
        orders=order_limits(settings, assets),
        lag=settings.lag,
        band=settings.band or default_band,
        max_turnover=settings.max_turnover or 0.0,
        attended=True,
        futures=multipliers(settings, assets) > 0 if len(assets) else np.zeros(0, bool),
        tax_rate=settings.tax_rate or 0.0,
        guarded=settings.guard,
        gradual=is_gradual,
        may_short=settings.limits.allow_short,
        watch=watch,
        span=span,
        span_fee=settings.limits.borrow_spread * (span_years + LONGEST_CLOSURE / YEAR),
        fee_reserve=1 - (1 - (settings.yearly_fee or 0.0)) ** (FEE_YEARS + span_years),
        deviations=deviations(span_years) if is_gradual else MOST_DEVIATIONS,
        stress=0.0 if is_fitted else float(settings.stress),
        stress_bars=round(STRESS_YEARS * bars_a_year) if is_fitted else 0,
        advance_bars=int((settings.guard_years or 0) * bars_a_year),
        max_loss=settings.max_loss or 1.0,
        max_drawdown=settings.max_drawdown or 1.0,
    )


def deviations(span_years: float) -> float:
    """Return the standard deviations that a fitted stress allows for, in a span of this length."""
    return float(np.interp(np.log(span_years), np.log(_SPANS), _DEVIATIONS))


def costs_of(settings: Settings, assets: pd.Index) -> CostModel:
    """Return the settings' cost model for these assets."""
    return cost_model(assets, settings.cost_bps, settings.commission, has_impact(settings))


def cash_returns(settings: Settings, market: Market, bars: slice, is_opening: bool) -> Floats:
    """Return the gross return of cash over each bar. It is 1 on an account's first."""
    returns = market.cash_returns[bars].copy()
    if is_opening:
        returns[0] = 1.0
    if np.isnan(returns).any():
        raise late_cash_rate(settings.cash_rate, market.dates[bars][0])
    return returns


def market_moves(
    settings: Settings, market: Market, bars: slice, cash_before: float | None, oldest_peak: Ints
) -> Moves:
    """Return the moves of these bars, with no flows yet.

    `cash_before` is the cash index at the bar before them, or None if the account opens with them.
    """
    cash = cash_returns(settings, market, bars, is_opening=cash_before is None)
    bar_lengths = np.diff(market.years, prepend=0.0)[bars]
    return Moves(
        gross_returns=market.gross_returns[bars],
        tradable=market.tradable[bars],
        retired=market.retired[bars],
        members=_members(settings, market.dates, market.assets)[bars],
        costs=bar_costs(settings, market).of(bars),
        watched=np.ones(len(cash), bool),
        cash_returns=cash,
        cash_index=np.cumprod(np.append(cash_before or 1.0, cash))[1:],
        borrow_fee=settings.limits.borrow_spread * bar_lengths,
        after_fee=(1 - (settings.yearly_fee or 0.0)) ** bar_lengths,
        flows=np.zeros(len(cash)),
        flow_shares=np.zeros(len(cash)),
        pays_tax=np.zeros(len(cash), bool),
        opening_sum=np.full(len(cash), settings.capital or 1.0),
        oldest_peak=oldest_peak,
    )


def still_moves(
    settings: Settings,
    recent: pd.DatetimeIndex,
    assets: pd.Index,
    costs: BarCosts,
    oldest_peak: Ints,
) -> Moves:
    """Return the moves of the last of the `recent` bars, as if nothing earned, cost or stopped."""
    shape = 1, len(assets)
    return Moves(
        gross_returns=np.ones(shape),
        tradable=np.ones(shape, bool),
        retired=np.zeros(shape, bool),
        members=_members(settings, recent, assets)[-1:],
        costs=costs,
        watched=np.ones(1, bool),
        cash_returns=np.ones(1),
        cash_index=np.ones(1),
        borrow_fee=np.zeros(1),
        after_fee=np.ones(1),
        flows=np.zeros(1),
        flow_shares=np.zeros(1),
        pays_tax=np.zeros(1, bool),
        opening_sum=np.ones(1),
        oldest_peak=oldest_peak,
    )


def _members(settings: Settings, dates: pd.DatetimeIndex, assets: pd.Index) -> Flags:
    """Return by bar which assets need not be sold. `keep` comes before the universe."""
    in_universe = members(settings.universe, dates, assets)
    return in_universe | kept_among(settings, assets) if settings.keep else in_universe


def stress_history(rules: Rules, market: Market | None, bars: slice) -> StressHistory:
    """Return the returns that stress is fitted to during these bars, if it is fitted.

    Without a market every asset counts as new, so a fit would give the cautious default.
    """
    if not (rules.guarded and rules.stress_bars) or market is None:
        no_ages = np.zeros((1, len(rules.futures)), np.int64)
        return StressHistory(np.empty((0, 0)), 0, no_ages, np.empty(0), np.empty(0), np.empty(0))
    first = bars.indices(len(market.dates))[0]
    recency = _recency(rules.stress_bars)
    room = np.empty((2, len(recency)))
    return StressHistory(market.returns_by_asset, first, market.age[bars], recency, *room)


@lru_cache(maxsize=4)
def _recency(bars: int) -> Floats:
    half_life = max(HALF_LIFE_SHARE * bars, SHORTEST_HALF_LIFE)
    return 0.5 ** (np.arange(bars)[::-1] / half_life)
