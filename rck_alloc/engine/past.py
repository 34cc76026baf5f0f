"""Cuts the market into what each decision may see: nothing after its own bar."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.tables.cash_rate import late_cash_rate
from rck_alloc.data.time.spans import years_in
from rck_alloc.engine.backfill import backfill
from rck_alloc.engine.costs.by_bar import bar_costs
from rck_alloc.engine.costs.model import (
    BarCosts,
    CostModel,
    at_bar,
    impact_steps,
    typical_rates,
)
from rck_alloc.engine.costs.order_limits import kept_among
from rck_alloc.engine.eligibility import eligible, longest_windows
from rck_alloc.engine.forecasts import Forecasts
from rck_alloc.engine.setting_checks import FULL
from rck_alloc.engine.settings import Settings, sums_of_money
from rck_alloc.engine.step_inputs import costs_of
from rck_alloc.errors import InputError
from rck_alloc.estimators.window import Window
from rck_alloc.solvers.limits import Limits, narrowed
from rck_alloc.solvers.scenarios import Scenarios, as_floats
from rck_alloc.solvers.slots import Costs, Hinges

Estimator = Callable[[Window], object]

# Holding on only puts a tax off. So it is spread over at least this long, where a cost that is
# saved for good is spread over `holding_period`.
LEAST_TAX_YEARS = 1.0


class AccountView(Protocol):
    """The account as a decision finds it."""

    def held(self) -> Floats:
        """Return the weight of each of the market's assets."""

    def wealth(self) -> pd.Series:
        """Return the value of one unit by date, up to the decision."""

    def balance(self) -> float:
        """Return the money in the account. If that is not known, it is infinite."""

    def taxable(self) -> Floats | None:
        """Return the share of each position that a sale would be taxed on, if that is known."""


class KnownAccount:
    """An `AccountView` whose answers are at hand."""

    # These are for one that an earlier release has stored.
    _balance = math.inf
    _taxable: Floats | None = None

    def __init__(
        self,
        held: Floats,
        wealth: "pd.Series | Mapping[pd.Timestamp, float]",
        balance: float = math.inf,
        taxable: Floats | None = None,
    ) -> None:
        self._taxable = taxable
        self._balance = balance
        self._held = held
        self._wealth = wealth

    def held(self) -> Floats:
        return self._held

    def wealth(self) -> pd.Series:
        return pd.Series(self._wealth, copy=True)

    def balance(self) -> float:
        return self._balance

    def taxable(self) -> Floats | None:
        return self._taxable


class History:
    """One market under one run's settings, from which each decision's `Past` is cut.

    Attributes:
        eligible: For each bar and asset, whether it may be held.
        first_bars: For each bar, where its window starts. The youngest eligible asset can cut it.
        full_rows, common_rows: For each bar, the returns of the window's oldest and youngest asset.
        showed_window: The latest bar whose decision has read its window.
        showed_account: Some decision has read the holdings or the wealth, and may depend on them.
        shared_scenarios: By bar, those that several runs have in common, if any do.
    """

    def __init__(self, market: Market, settings: Settings, estimator: Estimator) -> None:
        self.market = market
        self.settings = settings
        self.estimator = estimator
        self.eligible = eligible(market, settings)
        bars = np.arange(len(market.dates))
        youngest = np.where(self.eligible, market.age, bars[:, None]).min(axis=1)
        oldest = np.where(self.eligible, market.age, 0).max(axis=1)
        full = np.minimum(longest_windows(market, settings), oldest)
        common = np.minimum(longest_windows(market, settings), youngest)
        self.first_bars: list[int] = (
            bars - (full if settings.history == FULL else common)
        ).tolist()
        self.full_rows: list[int] = full.tolist()
        self.common_rows: list[int] = common.tolist()
        self.showed_window = -1
        self.stamps = market.dates.values
        self.costs = costs_of(settings, market.assets)
        self.costs_need_balance = bool(set(sums_of_money(settings)) - {"min_order"})
        self.keep = kept_among(settings, market.assets)
        self.forecasts = None
        if settings.forecasts is not None:
            self.forecasts = Forecasts(settings.forecasts, settings.forecast_weight, market)
        self.showed_account = False
        self.shared_scenarios: dict[int, Scenarios] | None = None
        self._choices: dict[bytes, tuple[Ints, pd.Index, Limits]] = {}

    @cached_property
    def bar_costs(self) -> BarCosts:
        return bar_costs(self.settings, self.market)

    @cached_property
    def seconds(self) -> Ints:
        """The date of each bar, in seconds since 1970."""
        return self.stamps.astype("datetime64[s]").astype(np.int64)

    def at(self, bar: int, account: AccountView) -> "Past":
        """Return what the decision at this bar may see."""
        key = self.eligible[bar].tobytes()
        if key not in self._choices:  # It seldom changes, so only the latest is kept.
            columns = np.flatnonzero(self.eligible[bar])
            assets = self.market.assets.take(columns)
            limits = self.settings.limits
            futures = self.market.futures
            spread = 0.0 if futures is not None and futures[columns].all() else limits.borrow_spread
            limits = narrowed(limits, self.market.assets, assets, spread)
            self._choices = {key: (columns, assets, limits)}
        return Past(self, bar, account, *self._choices[key])


class Past:
    """What one `Context` is made from. Each method returns a fresh copy that ends at its bar.

    Attributes:
        columns: The places of the eligible assets among the market's.
        assets: Their names.
    """

    def __init__(
        self,
        history: History,
        bar: int,
        account: AccountView,
        columns: Ints,
        assets: pd.Index,
        limits: Limits,
    ) -> None:
        self.columns = columns
        self.assets = assets
        self.lam = history.settings.lam
        self._history = history
        self._bar = bar
        self._account = account
        self._limits = limits
        self._first_bar = history.first_bars[bar]

    @property
    def _years(self) -> float:
        """The time that the window spans."""
        years = self._history.market.years
        return float(years[self._bar] - years[self._first_bar])

    @property
    def _ages(self) -> Ints:
        return self._history.market.age[self._bar, self.columns]

    @property
    def _has_young_assets(self) -> bool:
        """Whether the window goes back before some asset's first price."""
        return self._history.common_rows[self._bar] < self._bar - self._first_bar

    def __reduce__(self) -> tuple[type["SavedPast"], tuple[object, ...]]:
        """An allocator may keep its context, and an account then stores that."""
        history = self._history
        taxable = self._account.taxable() if history.settings.tax_rate else None
        held = self._account.held().copy()
        account = KnownAccount(held, self.wealth(), self._account.balance(), taxable)
        return SavedPast, (history.market, history.settings, history.estimator, self._bar, account)

    def date(self) -> pd.Timestamp:
        return pd.Timestamp(self._history.stamps[self._bar])

    def seed(self) -> tuple[int, ...]:
        return self._history.settings.seed, int(self._history.seconds[self._bar]) % 2**63

    def held(self) -> Floats:
        self._history.showed_account = True
        return self._account.held()[self.columns]

    def wealth(self) -> pd.Series:
        self._history.showed_account = True
        return self._account.wealth()

    def prices(self) -> pd.DataFrame:
        market = self._history.market
        dates = market.dates[self._first_bar : self._bar + 1].copy(deep=True)
        values = self._rows(market.prices, self._first_bar)
        if self._has_young_assets:  # One that has listed anew has prices from its earlier life.
            values[np.arange(len(values))[::-1, None] > self._ages] = np.nan
        self._history.showed_window = self._bar
        return pd.DataFrame(values, index=dates, columns=self.assets.copy(deep=True), copy=False)

    def cost(self) -> float | Floats:
        """Return the cost of trading for one scenario: one rate, or one for each asset.

        A rate falls on purchases and sales alike, so it has half of the tax on a sale.
        """
        settings = self._history.settings
        if settings.holding_period is None:
            return 0.0
        rates = typical_rates(self._model, self._balance, settings.min_order or 0.0, True)
        rates = rates[self.columns] * self._share_of_holding_period
        taxes = self._taxes()
        if taxes is not None:
            rates = rates + taxes / 2
        is_by_asset = isinstance(settings.cost_bps, dict) or isinstance(settings.commission, dict)
        is_alike = self._model.is_plain and not settings.tax_rate
        return float(rates[0]) if is_alike and not is_by_asset else rates

    def solver_costs(self) -> Costs | None:
        """Return the holdings, what it costs to leave them, and which must be kept.

        It is None if none of that matters. The holdings are then not read, which would make the
        engine stop at each decision.
        """
        settings = self._history.settings
        floors = None
        if settings.keep:
            floors = self.held() * self._history.keep[self.columns]
            floors = floors if floors.any() else None
        rates = np.zeros(len(self.columns))
        hinges = []
        if settings.holding_period is not None:
            share = self._share_of_holding_period
            balance = self._balance
            rates = typical_rates(self._model, balance, settings.min_order or 0.0, False)
            rates = rates[self.columns] * share
            if not self._model.is_plain or settings.tax_rate:
                hinges = list(self._hinges(balance, share))
        if floors is None and not hinges and not rates.any():
            return None
        return Costs(self.held(), rates, Hinges.joined(hinges) if hinges else None, floors)

    def _hinges(self, balance: float, share: float) -> Iterator[Hinges]:
        """Yield the costs that are not in proportion: this share of impact, and tax."""
        steps = impact_steps(self._model, self.columns, balance)
        if steps is not None:
            sizes, rates = steps
            for side in (1.0, -1.0):
                at = self.held() + side * sizes[:, None]
                yield Hinges(at, share * rates, np.full(at.shape, side))
        taxes = self._taxes()
        if taxes is not None and taxes.any():
            held = self.held()
            yield Hinges(held, taxes, np.where(held < 0, 1.0, -1.0))

    @property
    def _share_of_holding_period(self) -> float:
        """The share of a trade's cost that one scenario bears."""
        settings = self._history.settings
        period = settings.holding_period
        assert period is not None
        bars_held: float
        if isinstance(period, str):
            bars_held = years_in(period) * (self._bar - self._first_bar) / self._years
        else:
            bars_held = period
        return min(settings.horizon / bars_held, 1.0)

    @property
    def _model(self) -> CostModel:
        return at_bar(self._history.costs, self._history.bar_costs, self._bar)

    @property
    def _balance(self) -> float:
        """The money in the account. Reading it runs the step, so that is done only if needed."""
        if not self._history.costs_need_balance:
            return math.inf
        self._history.showed_account = True
        return self._account.balance()

    def _taxes(self) -> Floats | None:
        """Return one scenario's part of the tax on selling a unit of each holding, if any."""
        settings = self._history.settings
        rate = settings.tax_rate
        if not rate:
            return None
        self._history.showed_account = True
        taxable = self._account.taxable()
        if taxable is None:
            return None
        years = self._years / (self._bar - self._first_bar) * settings.horizon
        share = min(self._share_of_holding_period, years / LEAST_TAX_YEARS)
        return share * rate * taxable[self.columns]

    def limits(self) -> Limits:
        """Return the limits, with the yearly borrowing spread restated for one scenario."""
        if not self._limits.borrow_spread:
            return self._limits
        years = self._years / (self._bar - self._first_bar) * self._history.settings.horizon
        return narrowed(self._limits, self.assets, self.assets, self._limits.borrow_spread * years)

    def scenarios(self) -> Scenarios:
        self._history.showed_window = self._bar
        shared = self._history.shared_scenarios
        if shared is None:
            return self._estimated()
        if self._bar not in shared:
            shared[self._bar] = self._estimated()
        return shared[self._bar]

    def _estimated(self) -> Scenarios:
        history = self._history
        horizon = history.settings.horizon
        returns = self._returns_over_cash()
        observed = history.common_rows[self._bar]
        if observed < horizon:
            raise InputError(
                "the history so far has too few returns for a scenario. Set min_window to at "
                f"least {horizon}"
            )
        if self._has_young_assets:
            backfill(returns, self._ages)
        window = Window(returns, self.assets, self._years, horizon, self.seed(), self.date())
        scenarios = _as_scenarios(history.estimator(window), self.assets, observed / horizon)
        if history.forecasts is None:
            return scenarios
        years = horizon / window.bars_per_year
        moved = history.forecasts.applied(scenarios, self._bar, self.columns, years)
        return replace(scenarios, returns=moved)

    def _returns_over_cash(self) -> Floats:
        market = self._history.market
        returns = self._rows(market.returns_by_asset.T, self._first_bar + 1)
        rate = self._history.settings.cash_rate
        if isinstance(rate, pd.Series) or rate:
            bars = slice(self._first_bar + 1, self._bar + 1)
            if np.isnan(market.cash_returns[bars][:1]).any():
                raise late_cash_rate(rate, market.dates[self._first_bar])
            returns = market.over_cash(returns, bars, self.columns)
        return returns

    def _rows(self, matrix: Floats, first: int) -> Floats:
        """Return a copy of the eligible assets' rows, from `first` to this bar."""
        rows = matrix[first : self._bar + 1]
        return rows.copy("K") if len(self.columns) == rows.shape[1] else rows[:, self.columns]


class SavedPast:
    """A `Past` as an account stores it: with none of the engine's workings, which may change."""

    def __init__(
        self,
        market: Market,
        settings: Settings,
        estimator: Estimator,
        bar: int,
        account: AccountView,
    ) -> None:
        self.arguments = market, settings, estimator, bar, account

    def __reduce__(self) -> tuple[type["SavedPast"], tuple[object, ...]]:
        return SavedPast, self.arguments

    @cached_property
    def _past(self) -> Past:
        market, settings, estimator, bar, account = self.arguments
        return History(market, settings, estimator).at(bar, account)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._past, name)


def _as_scenarios(answer: object, assets: pd.Index, observations: float) -> Scenarios:
    """Return an estimator's Scenarios, array or DataFrame, with its columns in order.

    However many scenarios it draws, they rest on at most so many independent observations.
    """
    scenarios = answer if isinstance(answer, Scenarios) else Scenarios(answer)  # type: ignore[arg-type]
    labels = getattr(scenarios.returns, "columns", scenarios.assets)
    returns = as_floats("the estimator's scenarios", scenarios.returns)
    if returns.ndim != 2 or returns.shape[1] != len(assets):
        raise InputError(
            f"the estimator gave shape {returns.shape}, not scenarios by {len(assets)} assets"
        )
    if labels is not None and not assets.equals(labels):
        if set(labels) != set(assets):
            raise InputError("the estimator's columns are not the window's assets")
        returns = returns[:, pd.Index(labels).get_indexer(assets)]
    observations = min(scenarios.observations or observations, observations)
    return Scenarios(returns, scenarios.probabilities, assets, observations)
