"""An allocator, an estimator and their settings, ready to run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rck_alloc.allocators.given import ALLOCATORS as GIVEN
from rck_alloc.data.market import Market, build_market
from rck_alloc.data.time.dates import on_clock_of, show, up_to
from rck_alloc.engine.decisions import Decider, Parts
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError


@dataclass(frozen=True, eq=False)
class Strategy:
    """The two factories give each run its own allocator and estimator, with no state left over."""

    name: str
    allocator: str
    promises_bound: bool
    settings: Settings
    parameters: dict[str, Any]
    new_allocator: Callable[[], Any]
    new_estimator: Callable[[], Any]
    allocator_code: Any  # the function, class or object behind each factory
    estimator_code: Any
    unstated: frozenset[str] = frozenset()  # the settings that the user left to their defaults
    own_schedule: bool = False  # the allocator decides `rebalance`

    def market(self, prices: pd.DataFrame) -> Market:
        return market_of(prices, self.settings)

    @property
    def given(self) -> Any:
        """The weights of a fixed mix or a table, if it is one."""
        return (
            self.parameters["weights"]
            if any(self.allocator_code is each for each in GIVEN)
            else None
        )

    def new_parts(self) -> Parts:
        return Parts(self.new_allocator(), self.new_estimator())

    def decider(self, market: Market, parts: Parts | None = None) -> Decider:
        return Decider(market, self.settings, self.name, parts or self.new_parts())

    def heading(self) -> dict[str, Any]:
        """The fields of a record that say what was run."""
        names = ("name", "allocator", "promises_bound", "settings", "parameters")
        return {name: getattr(self, name) for name in names}


def market_of(prices: pd.DataFrame, settings: Settings) -> Market:
    if settings.end is not None:
        if on_clock_of(prices.index, settings.end) < prices.index[0]:
            raise InputError(f"end is before the first price, of {show(prices.index[0])}.")
        prices = up_to(prices, settings.end)
    return build_market(
        prices, settings.cash_rate, settings.delist_after, settings.delisting_return
    )
