"""An allocator, an estimator and their settings, ready to run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.given import STATIC_ALLOCATORS
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market, build_market
from rck_alloc.data.time.dates import on_clock_of, show, up_to
from rck_alloc.engine.decisions import Decider, Part, Parts
from rck_alloc.engine.settings import Settings, exchange_of, multipliers
from rck_alloc.errors import InputError

UNCONVERTED = dict.fromkeys(("currency", "currencies", "exchange_rates"))  # for drawn prices


class Heading(TypedDict):
    """What was run, as a record and an account keep it."""

    name: str
    allocator: str
    promises_bound: bool
    settings: Settings
    parameters: dict[str, object]


@dataclass(frozen=True, eq=False)
class Strategy:
    """All that a run needs besides its prices.

    Attributes:
        name, allocator, promises_bound, settings, parameters: As in a `Record`.
        new_allocator, new_estimator: Each run builds its own, so that no state is left over.
        allocator_code, estimator_code: The function, class or object behind each of those.
        unstated: The settings that the user left to their defaults.
        own_schedule: The allocator sets `rebalance`, as a table of weights does.
    """

    name: str
    allocator: str
    promises_bound: bool
    settings: Settings
    parameters: dict[str, object]
    new_allocator: Callable[[], Part]
    new_estimator: Callable[[], Part]
    allocator_code: object
    estimator_code: object
    unstated: frozenset[str] = frozenset()
    own_schedule: bool = False

    @property
    def static_weights(self) -> object:
        """The weights of a fixed mix (a dict) or of a table. None for any other allocator."""
        is_static = any(self.allocator_code is each for each in STATIC_ALLOCATORS)
        return self.parameters["weights"] if is_static else None

    def with_settings(self, **changes: Any) -> "Strategy":
        return replace(self, settings=self.settings.replace(**changes))

    def market(self, prices: pd.DataFrame) -> Market:
        return market_of(prices, self.settings)

    def new_parts(self) -> Parts:
        return Parts(self.new_allocator(), self.new_estimator())

    def decider(self, market: Market, parts: Parts | None = None) -> Decider:
        """Return a decider for one run. Without `parts`, it gets new ones."""
        return Decider(market, self.settings, self.name, parts or self.new_parts())

    def heading(self) -> Heading:
        return Heading(
            name=self.name,
            allocator=self.allocator,
            promises_bound=self.promises_bound,
            settings=self.settings,
            parameters=self.parameters,
        )


def market_of(prices: pd.DataFrame, settings: Settings) -> Market:
    """Return the prices up to `end`, laid out for the engine in the settings' `currency`."""
    market = quoted_market_of(prices, settings)
    rates = rates_of(prices.iloc[: len(market.dates)], settings)
    return market if rates is None else market.converted(*rates)


def rates_of(prices: pd.DataFrame, settings: Settings) -> tuple[Floats, list[Event]] | None:
    """Return what `Exchange.for_prices` does, or None if the settings convert nothing."""
    exchange = exchange_of(settings)
    if exchange is None:
        for name in ("currencies", "exchange_rates"):
            if getattr(settings, name) is not None:
                raise InputError(f"{name} needs currency (--currency): what the account counts in.")
        return None
    for asset in prices.columns[multipliers(settings, prices.columns) > 0]:
        if exchange.of_closes(asset) != exchange.currency:
            raise InputError(
                f"futures must be quoted in the account's currency, {exchange.currency}, and "
                f"{asset} is in {exchange.of_closes(asset)}. Leave it out."
            )
    return exchange.for_prices(prices)


def quoted_market_of(prices: pd.DataFrame, settings: Settings) -> Market:
    """Return the same as `market_of`, with each asset in its own currency."""
    if settings.end is not None:
        if on_clock_of(prices.index, settings.end) < prices.index[0]:
            raise InputError(
                f"end is before the first price, of {show(prices.index[0])}. Give a later end."
            )
        prices = up_to(prices, settings.end)
    futures = multipliers(settings, prices.columns) > 0 if settings.futures else None
    return build_market(
        prices, settings.cash_rate, settings.delist_after, settings.delisting_return, futures
    )
