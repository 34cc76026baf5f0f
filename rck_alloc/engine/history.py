"""Cuts the market into what each decision may see, and asks the allocator."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.allocators.context import Context, as_weights
from rck_alloc.data.dates import show
from rck_alloc.data.events import Event
from rck_alloc.data.market import Market
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import AllocatorError, InputError, RckError, SolverError
from rck_alloc.estimators.window import Window
from rck_alloc.solvers.limits import Limits, narrowed, region_of
from rck_alloc.solvers.scenarios import Scenarios, as_floats


class History:
    """One run's allocator and estimator over one market."""

    def __init__(
        self,
        market: Market,
        settings: Settings,
        name: str,
        allocator: Callable[[Context], Any],
        estimator: Callable[[Window], Any],
    ) -> None:
        self.market, self.settings, self.name = market, settings, name
        self.allocator, self.estimator = allocator, estimator
        self.region = region_of(settings.limits, len(market.assets), market.assets)
        self.events: list[Event] = []
        self._names = list(market.assets)
        self._eligible = market.age >= settings.min_window
        self._key: bytes | None = None
        self._columns, self._assets = np.empty(0, np.int64), market.assets[:0]
        self._limits = settings.limits

    def context(self, bar: int, held: Callable[[], Floats]) -> Context:
        self._update_assets(bar)
        return Context(_Past(self, bar, self._columns, self._assets, self._limits, held))

    def decide(self, bar: int, held: Callable[[], Floats]) -> tuple[Floats, Any]:
        """Checked weights for all the market's assets, and the allocator's own answer."""
        context, weights = self.context(bar, held), np.zeros(len(self._names))
        if not len(self._columns):
            return weights, None
        try:
            answer = self.allocator(context)
            weights[self._columns] = as_weights(answer, self._assets)
            if problem := self.region.violation(weights, self._names):
                raise InputError(problem)
        except Exception as error:
            cause = str(error) if isinstance(error, RckError) else repr(error)
            kind = SolverError if isinstance(error, SolverError) else AllocatorError
            date = show(self.market.dates[bar])
            raise kind(f"Allocator {self.name!r} on {date}: {cause.rstrip('.')}.") from error
        return weights, answer

    def _update_assets(self, bar: int) -> None:
        key = self._eligible[bar].tobytes()
        if key == self._key:
            return
        market, limits = self.market, self.settings.limits
        columns = np.flatnonzero(self._eligible[bar])
        date = market.dates[bar]
        if self._key is None:
            for name in market.assets[~self._eligible[bar] & (market.age[bar] >= 0)]:
                self.events.append(Event(date, "not yet eligible", str(name), self._needs()))
        else:
            for column in np.setdiff1d(columns, self._columns):
                detail = f"It may be held from now on, with {market.age[bar, column]} returns."
                if market.age[bar, column] < self.length(bar, columns, np.max):
                    detail += " The window of all assets is cut to that, and grows again."
                self.events.append(Event(date, "eligible", str(self._names[column]), detail))
        self._key, self._columns, self._assets = key, columns, market.assets.take(columns)
        self._limits = narrowed(limits, market.assets, self._assets, limits.borrow_spread)

    def _needs(self) -> str:
        return f"It cannot be held until it has {self.settings.min_window} returns."

    def length(self, bar: int, columns: Ints, pick: Callable[..., Any] = np.min) -> int:
        """The returns in the window: as many as are asked for, if all its assets have them."""
        window, age = self.settings.window, int(pick(self.market.age[bar][columns]))
        return min(window, age) if isinstance(window, int) else age


class _Past:
    def __init__(
        self,
        history: History,
        bar: int,
        columns: Ints,
        assets: pd.Index,
        limits: Limits,
        held: Callable[[], Floats],
    ) -> None:
        self.assets, self.lam = assets, history.settings.lam
        self._history, self._bar, self._columns = history, bar, columns
        self._limits, self._held = limits, held

    def date(self) -> pd.Timestamp:
        return self._history.market.dates[self._bar]

    def seed(self) -> tuple[int, ...]:
        seconds = self._history.market.dates.values[self._bar].astype("datetime64[s]")
        return self._history.settings.seed, int(seconds.astype(np.int64)) % 2**63

    def held(self) -> Floats:
        return self._held()[self._columns]

    def _span(self) -> tuple[int, int, float]:
        """The window's first and last bars of prices, and the years between them."""
        years, last = self._history.market.years, self._bar
        first = last - self._history.length(last, self._columns)
        return first, last, float(years[last] - years[first])

    def _copy(self, matrix: Floats, first: int) -> Floats:
        rows = matrix[first : self._bar + 1]
        everything = len(self._columns) == rows.shape[1]
        return rows.copy() if everything else rows.take(self._columns, axis=1)

    def prices(self) -> pd.DataFrame:
        market, (first, last, _) = self._history.market, self._span()
        dates = market.dates[first : last + 1].copy(deep=True)
        values = self._copy(market.prices, first)
        return pd.DataFrame(values, index=dates, columns=self.assets.copy(deep=True), copy=False)

    def limits(self) -> Limits:
        if not self._limits.borrow_spread:
            return self._limits
        first, last, years = self._span()
        period = years / (last - first) * self._history.settings.horizon
        return narrowed(self._limits, self.assets, self.assets, self._limits.borrow_spread * period)

    def scenarios(self) -> Scenarios:
        history, (first, last, years) = self._history, self._span()
        returns, rate = self._copy(history.market.growth, first + 1), history.settings.cash_rate
        if isinstance(rate, pd.Series) or rate:
            cash = history.market.cash_growth[first + 1 : last + 1]
            if np.isnan(cash[0]):
                raise late_cash_rate(rate, history.market.dates[first])
            returns /= cash[:, None]
        window = Window(returns, self.assets, years, history.settings.horizon, self.seed())
        return _as_scenarios(history.estimator(window), self.assets)


def late_cash_rate(rate: pd.Series, needed: pd.Timestamp) -> InputError:
    return InputError(
        f"The cash rate starts on {show(rate.index[0])}, but is needed from {show(needed)}. "
        "Give an earlier rate, or a later start."
    )


def _as_scenarios(answer: Any, assets: pd.Index) -> Scenarios:
    """An estimator's Scenarios, array or DataFrame, with its columns in the order of `assets`."""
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
    return Scenarios(returns, found.probabilities, assets)
