"""The types of the settings, for type checkers and editors."""

import os
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from datetime import date
from typing import Literal, Protocol, TypeAlias, TypedDict

import numpy as np

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.by_asset import ByAsset
from rck_alloc.data.reader.source import Dated
from rck_alloc.engine.costs.commission import Commission
from rck_alloc.solvers.limits import Limits


class DateIndex(Protocol):
    """A pandas DatetimeIndex."""

    def normalize(self) -> object: ...


Schedule: TypeAlias = Literal["daily", "weekly", "monthly", "quarterly", "yearly", "never"]
FlowsTo: TypeAlias = Literal["all", "underweight"]
GuardRule: TypeAlias = Literal["exit", "gradual"]
HistoryRule: TypeAlias = Literal["common", "full"]
WatchPeriod: TypeAlias = Literal["daily", "weekly", "monthly"]
Watch: TypeAlias = int | WatchPeriod
Commissions: TypeAlias = ByAsset | Commission | Mapping[str, Commission | float]
Currencies: TypeAlias = str | Mapping[str, str] | Mapping[Hashable, str] | Labelled
FlowsOrPhases: TypeAlias = Dated | Sequence[object]
Names: TypeAlias = Collection[Hashable]
Moment: TypeAlias = str | int | date | np.datetime64
Span: TypeAlias = int | str  # bars, or a time like "5y"
NameOrCallable: TypeAlias = str | Callable[..., object]
# A list or tuple, since a mistyped word would pass for a sequence of dates.
Rebalance: TypeAlias = int | Schedule | list[str] | list[date] | tuple[Moment, ...] | DateIndex


class SettingValues(TypedDict, total=False):
    """The fields of `Settings` as keywords. A test holds the two equal."""

    alpha: float | None
    beta: float | None
    lam: float | None
    estimator: NameOrCallable
    window: Span | None
    min_window: Span | None
    horizon: int
    rebalance: Rebalance
    lag: int
    cost_bps: ByAsset
    cash_rate: float | Labelled
    guard: bool
    stress: float | Literal["auto"]
    start: Moment | None
    end: Moment | None
    delist_after: int
    delisting_return: float
    seed: int
    limits: Limits | None
    calendar: str | None
    holding_period: Span | None
    band: float | None
    max_turnover: float | None
    capital: float | None
    flows: FlowsOrPhases | None
    benchmark: str | Labelled | os.PathLike[str] | None
    universe: Dated | None
    forecasts: ByAsset | Dated | None
    forecast_weight: float
    guard_years: float | None
    max_loss: float | None
    max_drawdown: float | None
    peak_years: float | None
    commission: Commissions | None
    min_order: float | None
    flows_to: FlowsTo
    guard_rule: GuardRule
    watch: Watch
    history: HistoryRule
    futures: ByAsset | None
    keep: Names | None
    ignore: Names | None
    impact: ByAsset | None
    volumes: ByAsset | Dated | None
    yearly_fee: float | None
    tax_rate: float | None
    currency: str | None
    currencies: Currencies | None
    exchange_rates: Dated | None
    inflation: float | Dated | None


class BetOptions(TypedDict, total=False):
    """The settings that work with bets, and the parameters of the allocators for them."""

    alpha: float | None
    beta: float | None
    lam: float | None
    seed: int
    guard: bool
    max_loss: float | None
    max_drawdown: float | None
    start: Moment | None
    end: Moment | None
    limits: Limits | None
    parameters: Mapping[str, object]
    fraction: float
    stake: float
