"""Cuts the market into what each decision may see, and asks the allocator."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.allocators.context import HOLD, Context, Hold, as_weights
from rck_alloc.allocators.given import StaticWeights, given_weights
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.data.tables.cash_rate import late_cash_rate
from rck_alloc.data.time.dates import show
from rck_alloc.data.time.spans import years_in
from rck_alloc.engine.eligibility import eligible, longest_windows
from rck_alloc.engine.forecasts import Forecasts
from rck_alloc.engine.kernel.costs import cost_rates
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import AllocatorError, InputError, RckError, SolverError
from rck_alloc.estimators.window import Window
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits, narrowed, region_of
from rck_alloc.solvers.scenarios import Scenarios, as_floats


class AccountView(Protocol):
    """The account as a decision finds it."""

    def held(self) -> Floats: ...
    def wealth(self) -> pd.Series: ...


class Known:
    """An account view whose answers are at hand."""

    def __init__(self, held: Floats, wealth: "pd.Series | dict[pd.Timestamp, float]") -> None:
        self._held, self._wealth = held, wealth

    def held(self) -> Floats:
        return self._held

    def wealth(self) -> pd.Series:
        return pd.Series(self._wealth, copy=True)


class Parts(NamedTuple):
    """One run's own allocator and estimator, with whatever they remember."""

    allocator: Callable[[Context], Any]
    estimator: Callable[[Window], Any]


class Decider:
    """Asks one run's allocator about one market."""

    def __init__(self, market: Market, settings: Settings, name: str, parts: Parts) -> None:
        self.market, self.settings, self.name, self.parts = market, settings, name, parts
        self.region = region_of(settings.limits, len(market.assets), market.assets)
        self.events: list[Event] = []
        self.saw_account = False  # some answer may depend on the holdings or the wealth
        self._in_cash = False  # the last answer was all cash, for want of confidence
        self._names = list(market.assets)
        self.eligible, self.windows = eligible(market, settings), longest_windows(market, settings)
        self.rates = cost_rates(settings.cost_bps, market.assets)
        weights, forecasts = given_weights(parts.allocator), settings.forecasts
        self.given = (
            None
            if weights is None
            else StaticWeights(weights, market.dates, market.assets, self.region)
        )
        self.forecasts = (
            None if forecasts is None else Forecasts(forecasts, settings.forecast_weight, market)
        )
        self._key: bytes | None = None
        self._columns, self._assets = np.empty(0, np.int64), market.assets[:0]
        self._limits = settings.limits

    @cached_property
    def dates(self) -> list[pd.Timestamp]:
        """Taking one from the index takes ten times as long."""
        return list(self.market.dates)

    @cached_property
    def seconds(self) -> Ints:
        return self.market.dates.values.astype("datetime64[s]").astype(np.int64)

    @cached_property
    def growth(self) -> Floats:
        """With each asset's bars side by side in memory, which is how the solver reads them."""
        return np.asfortranarray(self.market.growth)

    def context(self, bar: int, account: AccountView) -> Context:
        if (key := self.eligible[bar].tobytes()) != self._key:
            assets, limits = self.market.assets, self.settings.limits
            self._key, self._columns = key, np.flatnonzero(self.eligible[bar])
            self._assets = assets.take(self._columns)
            self._limits = narrowed(limits, assets, self._assets, limits.borrow_spread)
        return Context(_Past(self, bar, self._columns, self._assets, self._limits, account))

    def decide(self, bar: int, account: AccountView) -> tuple[Floats | Hold, Any]:
        """Checked weights for all the market's assets, or HOLD; and the allocator's own answer."""
        if self.given:
            return self.given_at(np.array([bar]))[0], None
        context, weights = self.context(bar, account), np.zeros(len(self._names))
        if not len(self._columns):
            return weights, None
        try:
            answer = self.parts.allocator(context)
            if answer is HOLD:
                return HOLD, answer
            weights[self._columns] = as_weights(answer, self._assets)
            if problem := self.region.violation(weights, self._names):
                self._excuse(problem, weights, bar, account)
        except Exception as error:
            cause = str(error) if isinstance(error, RckError) else repr(error)
            kind = SolverError if isinstance(error, SolverError) else AllocatorError
            date = show(self.market.dates[bar])
            raise kind(f"Allocator {self.name!r} on {date}: {cause.rstrip('.')}.") from error
        reason = answer.reason if isinstance(answer, Bet) else None
        if reason and not self._in_cash:
            self.events.append(Event(self.market.dates[bar], "no confidence", "", reason))
        self._in_cash = bool(reason)
        return weights, answer

    def given_at(self, bars: Ints) -> Floats:
        """The given weights at these bars, but for assets that cannot be held there."""
        assert self.given
        targets, dates = self.given.at(bars), self.market.dates
        lost = (targets != 0) & ~self.eligible[bars]
        for column in np.flatnonzero(lost.any(axis=0)):
            row, count = lost[:, column].argmax(), lost[:, column].sum()
            detail = (
                f"It has no price, or may not be held, so its weight stays in cash at {count} "
                "decision(s)."
            )
            self.events.append(
                Event(dates[bars[row]], "left in cash", str(self._names[column]), detail)
            )
        return np.where(lost, 0.0, targets)

    def _excuse(self, problem: str, weights: Floats, bar: int, account: AccountView) -> None:
        """A target may be past a limit as far as the holdings have drifted past it."""
        self.saw_account = True
        if self.region.widened_to(account.held()).violation(weights, self._names):
            raise InputError(problem)
        detail = f"In the target, {problem}. The holdings had drifted at least that far."
        self.events.append(Event(self.market.dates[bar], "past a limit", "", detail))


class _Past:
    def __init__(
        self,
        decider: Decider,
        bar: int,
        columns: Ints,
        assets: pd.Index,
        limits: Limits,
        account: AccountView,
    ) -> None:
        self.assets, self.lam = assets, decider.settings.lam
        self._decider, self._bar, self._columns = decider, bar, columns
        self._limits, self._account = limits, account

    def date(self) -> pd.Timestamp:
        return self._decider.dates[self._bar]

    def seed(self) -> tuple[int, ...]:
        return self._decider.settings.seed, int(self._decider.seconds[self._bar]) % 2**63

    def held(self) -> Floats:
        self._decider.saw_account = True
        return self._account.held()[self._columns]

    def wealth(self) -> pd.Series:
        self._decider.saw_account = True
        return self._account.wealth()

    def _span(self) -> tuple[int, int, float]:
        """The window's first and last bars of prices, and the years between them."""
        years, last = self._decider.market.years, self._bar
        ages = self._decider.market.age[last][self._columns].tolist()
        first = last - min(int(self._decider.windows[last]), *ages)
        return first, last, float(years[last] - years[first])

    def _copy(self, matrix: Floats, first: int) -> Floats:
        rows = matrix[first : self._bar + 1]
        everything = len(self._columns) == rows.shape[1]
        return rows.copy("K") if everything else rows[:, self._columns]

    def prices(self) -> pd.DataFrame:
        market, (first, last, _) = self._decider.market, self._span()
        dates = market.dates[first : last + 1].copy(deep=True)
        values = self._copy(market.prices, first)
        return pd.DataFrame(values, index=dates, columns=self.assets.copy(deep=True), copy=False)

    def cost(self) -> "float | pd.Series":
        settings = self._decider.settings
        if settings.holding_period is None:
            return 0.0
        bars: Any = settings.holding_period
        if isinstance(bars, str):
            first, last, years = self._span()
            bars = years_in(bars) * (last - first) / years
        rates = self._decider.rates[self._columns] * min(settings.horizon / bars, 1.0)
        return (
            pd.Series(rates, self.assets)
            if isinstance(settings.cost_bps, dict)
            else float(rates[0])
        )

    def limits(self) -> Limits:
        if not self._limits.borrow_spread:
            return self._limits
        first, last, years = self._span()
        period = years / (last - first) * self._decider.settings.horizon
        return narrowed(self._limits, self.assets, self.assets, self._limits.borrow_spread * period)

    def scenarios(self) -> Scenarios:
        decider, (first, last, years) = self._decider, self._span()
        returns, rate = self._copy(decider.growth, first + 1), decider.settings.cash_rate
        if isinstance(rate, pd.Series) or rate:
            cash = decider.market.cash_growth[first + 1 : last + 1]
            if np.isnan(cash[0]):
                raise late_cash_rate(rate, decider.market.dates[first])
            returns /= cash[:, None]
        if len(returns) < decider.settings.horizon:
            raise InputError("the window has too few returns for a scenario. Raise min_window")
        window = Window(
            returns, self.assets, years, decider.settings.horizon, self.seed(), self.date()
        )
        found = _as_scenarios(
            decider.parts.estimator(window), self.assets, len(returns) / window.horizon
        )
        if decider.forecasts is None:
            return found
        period = window.horizon / window.bars_per_year
        return replace(found, returns=decider.forecasts.applied(found, last, self._columns, period))


def _as_scenarios(answer: Any, assets: pd.Index, most: float) -> Scenarios:
    """An estimator's Scenarios, array or DataFrame, with its columns in the order of `assets`.

    However many it draws, they rest on `most` independent observations at best.
    """
    found = answer if isinstance(answer, Scenarios) else Scenarios(answer)
    labels = getattr(found.returns, "columns", found.assets)
    returns = as_floats("the estimator's scenarios", found.returns)
    if returns.ndim != 2 or returns.shape[1] != len(assets):
        raise InputError(
            f"the estimator gave shape {returns.shape}, not scenarios by {len(assets)} assets"
        )
    if labels is not None and not assets.equals(labels):
        if set(labels) != set(assets):
            raise InputError("the estimator's columns are not the window's assets")
        returns = returns[:, pd.Index(labels).get_indexer(assets)]
    return Scenarios(returns, found.probabilities, assets, min(found.observations or most, most))
