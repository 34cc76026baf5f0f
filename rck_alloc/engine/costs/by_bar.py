"""Works out, from the past alone, the costs that change from bar to bar."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.by_asset import each_of, for_each_asset
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.time.as_of import closes_known
from rck_alloc.data.time.dates import show
from rck_alloc.engine.costs.commission import as_schedule, has_rates
from rck_alloc.engine.costs.model import NO_BAR_COSTS, BarCosts
from rck_alloc.engine.setting_checks import any_above_zero
from rck_alloc.engine.settings import Settings, multipliers
from rck_alloc.errors import InputError

RECENT_BARS = 63  # Volatility and volume are those of so many bars: a quarter of daily ones.
FEWEST_BARS = 5  # With impact, an asset needs so many returns before it is held.
_GIVE_VOLUMES = (
    "Give the shares traded in each bar with volumes (--volumes), as a file or as a number by "
    "asset. For an asset with no market, such as a fund, set its impact to 0."
)


def has_impact(settings: Settings) -> bool:
    return any_above_zero(settings.impact)


def bar_costs(settings: Settings, market: Market) -> BarCosts:
    """Return the tables for all the market's bars."""
    if not (has_impact(settings) or has_rates(settings.commission)):
        return NO_BAR_COSTS
    assets = market.assets
    schedules = [
        as_schedule(each) for each in each_of("commission", settings.commission, assets, 0)
    ]
    per_share = np.array([each.per_share for each in schedules]) / _share_values(settings, market)
    fee_rates = np.nan_to_num(per_share) + [each.rate for each in schedules]
    impacts, jump_impacts = np.zeros((2, *market.prices.shape))
    if has_impact(settings):
        squares = np.where(market.age > 0, (market.gross_returns - 1) ** 2, np.nan)
        variance, returns = _recent_mean(squares)
        money, _ = _recent_mean(_money_traded(settings, market))
        with np.errstate(divide="ignore", invalid="ignore"):
            per_deviation = np.where(money > 0, _strengths(settings, assets) / np.sqrt(money), 0.0)
        impacts = per_deviation * np.sqrt(np.nan_to_num(variance))
        jump_impacts = per_deviation / np.sqrt(returns + 1)
    return BarCosts(*map(np.ascontiguousarray, (fee_rates, impacts, jump_impacts)))


def _strengths(settings: Settings, assets: pd.Index) -> Floats:
    return for_each_asset("impact", settings.impact or 0.0, list(assets), 0.0)


def _share_values(settings: Settings, market: Market) -> Floats:
    """Return what a share or a contract was worth, or NaN."""
    prices = market.prices if market.share_prices is None else market.share_prices
    multiplier = multipliers(settings, market.assets)
    return np.where(prices > 0, prices, np.nan) * np.where(multiplier > 0, multiplier, 1.0)


def _recent_mean(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the number of the known values in the bars just before each bar."""
    recent = pd.DataFrame(values).shift().rolling(RECENT_BARS, min_periods=0)
    return recent.mean().to_numpy().clip(0.0), recent.count().to_numpy()


def _money_traded(settings: Settings, market: Market) -> Floats:
    return _shares_traded(settings, market) * _share_values(settings, market)


def _shares_traded(settings: Settings, market: Market) -> Floats:
    """Return the volumes by bar and asset, with NaN where there is none."""
    volumes = settings.volumes
    if not isinstance(volumes, pd.DataFrame):
        usual = for_each_asset("volumes", volumes or np.nan, list(market.assets), np.nan)
        return np.where(market.tradable, usual, np.nan)
    table = volumes.rename(columns=str).reindex(columns=market.assets.map(str))
    rows = closes_known(table.index, market.dates)
    is_new = np.diff(rows, prepend=-1) > 0
    return np.where(is_new[:, None] & market.tradable, table.to_numpy()[rows], np.nan)


def usual_volumes(settings: Settings, market: Market) -> Any:
    """Return `volumes` for drawn histories, in which each bar trades today's usual shares."""
    if not isinstance(settings.volumes, pd.DataFrame):
        return settings.volumes
    known = pd.DataFrame(_shares_traded(settings, market), columns=market.assets)
    usual = known.apply(lambda shares: shares.dropna().iloc[-RECENT_BARS:].mean())
    return usual[usual > 0].to_dict()


def volume_events(settings: Settings, market: Market, may_hold: Flags, first: int) -> list[Event]:
    """Return an event for each asset that lacks some volumes, from the bar `first` on.

    Raises InputError if one that may be held has had none for long.
    """
    if settings.volumes is None:
        raise InputError(f"impact needs volumes, and the prices came with none. {_GIVE_VOLUMES}")
    shares = _shares_traded(settings, market)
    matters = (may_hold & market.tradable & (_strengths(settings, market.assets) > 0))[first:]
    has_traded, _ = _recent_mean(np.where(shares > 0, 1.0, np.nan))
    dates = market.dates[first:]
    for row, column in np.argwhere(matters & np.isnan(has_traded[first:]))[:1]:
        raise InputError(
            f"{market.assets[column]} has no volume above 0 in the {RECENT_BARS} bars before "
            f"{show(dates[row])}, so its impact is not known. {_GIVE_VOLUMES}"
        )
    is_missing = matters & np.isnan(shares[first:])
    return [
        Event(
            dates[is_missing[:, column].argmax()],
            "volumes missing",
            str(market.assets[column]),
            f"It has no volume on {is_missing[:, column].sum():,} date(s). Its impact goes by the "
            "dates that have one.",
        )
        for column in np.flatnonzero(is_missing.any(axis=0))
    ]
