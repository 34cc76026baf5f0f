"""Makes an account's tables longer, by what an update gives or its prices bring with them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rck_alloc.data.market_data import MarketData
from rck_alloc.data.tables.exchange_rates import checked_exchange_rates
from rck_alloc.data.tables.volumes import checked_volumes
from rck_alloc.engine.costs.by_bar import RECENT_BARS, has_impact
from rck_alloc.engine.settings import Settings, exchange_of
from rck_alloc.errors import InputError
from rck_alloc.trading.account.replay.timeline import Timeline


def completed_renewals(
    renewals: Mapping[str, Any], timeline: Timeline, data: MarketData
) -> dict[str, Any]:
    """Return an update's new values, with each table that may be given in part made whole."""
    settings = timeline.periods[-1].settings
    renewals = _with_rates(_with_volumes(renewals, settings, data), settings, data)
    exchange = exchange_of(settings)
    if exchange is None:
        return renewals
    exchange = replace(exchange, table=renewals.get("exchange_rates", exchange.table))
    columns = timeline.listings.columns
    marks = {
        timeline.assets[columns[str(asset)]] if str(asset) in columns else asset: mark
        for asset, mark in data.origin.currencies.items()
    }
    currencies = exchange.with_marks(marks)
    return renewals | ({"currencies": currencies} if currencies != exchange.currencies else {})


def _with_rates(renewals: dict[str, Any], settings: Settings, data: MarketData) -> dict[str, Any]:
    """Return the renewals with any new exchange rates laid over those that the account has."""
    if "exchange_rates" not in renewals:
        return renewals
    new = checked_exchange_rates("exchange_rates", renewals["exchange_rates"])
    known = settings.exchange_rates
    if isinstance(known, pd.DataFrame):
        if not isinstance(new, pd.DataFrame):  # These are the rates of the day.
            new = pd.DataFrame(new, data.prices.index[-1:])
        pairs = list(dict.fromkeys([*known.columns, *new.columns]))
        new = data.clock.restated(new).combine_first(known)[pairs]
    elif known and not isinstance(new, pd.DataFrame) and new != known:
        raise InputError(
            "The account's exchange_rates are fixed, so other ones would change its whole record. "
            "Give a table by date."
        )
    return renewals | {"exchange_rates": new}


def _with_volumes(
    renewals: Mapping[str, Any], settings: Settings, data: MarketData
) -> dict[str, Any]:
    """Return the renewals with the account's volumes made longer, by those given or in the prices.

    A bar's volume stays as it was first told, like the price of a share that goes with it.
    """
    known = settings.volumes
    if not (has_impact(settings) and isinstance(known, pd.DataFrame)):
        return dict(renewals)
    new = (
        checked_volumes("volumes", renewals["volumes"]) if "volumes" in renewals else data.volumes()
    )
    if not isinstance(new, pd.DataFrame):
        return dict(renewals)
    new = data.clock.restated(new)[: data.prices.index[-1]]
    is_later = new.index > known.index[-1]
    new_assets = new.loc[~is_later, ~new.columns.isin(known.columns)].iloc[-2 * RECENT_BARS :]
    earlier = known.join(new_assets) if new_assets.shape[1] else known
    return {**renewals, "volumes": pd.concat([earlier, new[is_later]])}
