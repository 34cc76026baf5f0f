"""The record of a run: all that a report needs, without the prices or the allocator."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import only_for
from rck_alloc.data.events import Event, event_table, events_in
from rck_alloc.data.tables.benchmark import benchmark_name
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.engine.kernel.costs import cost_model, order_costs
from rck_alloc.engine.results import metrics
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import RckError
from rck_alloc.risk.bound import levels_with
from rck_alloc.risk.drawdowns import drawdown_table
from rck_alloc.risk.verdict import Verdict, judge


class DeferredBars(NamedTuple):
    """A record's `bars`, while the run without the guard has not been asked for."""

    table: pd.DataFrame
    unguarded_wealth: Callable[[], Floats]

    def completed(self, events: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Make that run. Return the bars with its wealth, and the events with any failure."""
        try:
            wealth: Floats | float = self.unguarded_wealth()
        except RckError as error:
            wealth = np.nan
            failure = Event(self.table.index[0], "no unguarded run", "", str(error))
            events = event_table([*events_in(events), failure])
        bars = self.table.copy()
        later_columns = bars.columns.isin(["units", "flow", "balance", "benchmark"])
        bars.insert(int((~later_columns).sum()), "unguarded", wealth)
        return bars, events


class Tables(NamedTuple):
    """The tables of a `Record`."""

    bars: "pd.DataFrame | DeferredBars"
    targets: pd.DataFrame
    weights: pd.DataFrame
    traded: pd.DataFrame
    events: pd.DataFrame
    paid: pd.DataFrame | None = None

    def completed(self) -> "Tables":
        """Return the tables with nothing deferred."""
        if not isinstance(self.bars, DeferredBars):
            return self
        bars, events = self.bars.completed(self.events)
        return self._replace(bars=bars, events=events)


def tables_without_positions(bars: pd.DataFrame, events: Iterable[Event]) -> Tables:
    """Return the tables of a curve of wealth, of which no holdings are known."""
    nothing = pd.DataFrame(index=bars.index, dtype=float)
    return Tables(bars, nothing.iloc[:0], nothing, nothing, event_table(events), nothing)


class _BarsField:
    """Completes `DeferredBars` when a record's `bars` are first read."""

    def __get__(self, record: "Record | None", _: object) -> "pd.DataFrame | _BarsField":
        if record is None:
            return self
        fields = vars(record)
        if isinstance(fields["bars"], DeferredBars):
            fields["bars"], fields["events"] = fields["bars"].completed(record.events)
        return fields["bars"]

    def __set__(self, record: "Record", bars: "pd.DataFrame | DeferredBars") -> None:
        vars(record)["bars"] = bars


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Money is in units of the starting wealth.

    Attributes:
        name: The strategy's name in tables and reports.
        allocator: The allocator's name.
        promises_bound: Whether the strategy aims to stay within α^λ.
        settings: The settings in force, with the estimator given by its name.
        parameters: Those of the allocator and the estimator.
        data: Where the prices came from, and their hash.
        bars: By date: `wealth`, the value of 1 left in `cash`, trading `costs` and borrowing
            `fees`. With the guard, also its `floor`, whether it has `cut` the position, the
            share of the `budget_used` at the tightest level, and the `unguarded` wealth.
            With `capital`, also the `units` held, and the `flow` and `balance` in money. With a
            `commission`, the `commissions` among the costs. With a `benchmark`, its wealth.
        targets: The allocator's risky weights, by decision date. A decision to hold has no row.
        weights: The risky weights held at each close, after trading.
        traded: The value bought (positive) or sold at each close.
        events: `date`, `kind`, `asset` and `detail` of everything out of the ordinary.
        paid: What each of those trades cost. If it is not given, `cost_bps` says.
    """

    name: str
    allocator: str
    promises_bound: bool
    settings: Settings
    parameters: dict[str, object]
    data: dict[str, str]
    bars: pd.DataFrame
    targets: pd.DataFrame
    weights: pd.DataFrame
    traded: pd.DataFrame
    events: pd.DataFrame
    paid: pd.DataFrame | None = None

    def __getstate__(self) -> dict[str, object]:
        return {"bars": self.bars} | vars(self)  # Reading the bars completes them.

    @property
    def _bars_so_far(self) -> pd.DataFrame:
        """`bars` without waiting for the `unguarded` column, which may cost a second run."""
        bars = vars(self)["bars"]
        return bars.table if isinstance(bars, DeferredBars) else bars

    @property
    def wealth(self) -> pd.Series:
        """The value of one unit, from 1 on the first decision date to the last bar."""
        return self._bars_so_far["wealth"]

    @property
    def balance(self) -> pd.Series:
        """The money in the account, deposits and withdrawals included."""
        return self._bars_so_far.get("balance", self.wealth).rename("balance")

    @cached_property
    def benchmark(self) -> "Record | None":
        """The benchmark's own record over the same dates, if the run has one."""
        own = self._bars_so_far
        if "benchmark" not in own:
            return None
        bars = pd.DataFrame({"wealth": own["benchmark"], "cash": own["cash"]})
        name = benchmark_name(self.settings.benchmark)
        settings = self.settings.replace(guard=False)
        tables = tables_without_positions(bars, [])
        return type(self)(name, "benchmark", False, settings, {}, self.data, *tables)

    @property
    def relative_wealth(self) -> pd.Series:
        """Wealth divided by the growth of cash: what the bound applies to."""
        return (self.wealth / self._bars_so_far["cash"]).rename("relative_wealth")

    @property
    def ruined(self) -> bool:
        return bool(self.wealth.iloc[-1] <= 0)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """One row for each trade: `date`, `asset`, signed `value`, `cost`, and `weight` after."""
        paid = _modelled_costs(self.traded, self.settings) if self.paid is None else self.paid
        return trade_list(self.traded, paid, self.weights)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the breach shares kept to α^λ, allowing for chance."""
        wealth = metrics.measurable(self)
        years = years_since_first(wealth.index)[-1]
        levels = levels_with(self.settings.alpha)
        return judge(wealth.to_numpy(), levels, self.settings.lam, years, self.settings.seed)

    @cached_property
    def _figures(self) -> dict[str, object]:
        return metrics.figures(self)

    def summary(self) -> pd.Series:
        """Return growth, risk, trading and the verdict. Rates are yearly fractions."""
        verdict = {
            "promises_bound": self.promises_bound,
            "verdict": self.verdict.status,
            "p_value": self.verdict.p_value,
        }
        return pd.Series(self._figures | verdict, name=self.name, dtype=object)

    def bound_table(self) -> pd.DataFrame:
        """Return the share of entry dates that later fell below α times their wealth, and α^λ.

        `band_low` to `band_high` holds 90% of the shares of simulated paths that just satisfy
        the constraint, and `p_value` is how often they reach this run's share.
        """
        verdict = self.verdict
        table = metrics.breach_table(self)
        return table.assign(band_low=verdict.low, band_high=verdict.high, p_value=verdict.p_values)

    def drawdowns(self) -> pd.DataFrame:
        """Return every fall from a peak, deepest first. The bound says nothing about these."""
        return drawdown_table(self.wealth)

    def yearly_returns(self) -> pd.Series:
        """Return the gain in each calendar year. The first and last may be partial."""
        return metrics.yearly_returns(self.wealth).rename(self.name)


Record.bars = _BarsField()  # Set here, since in the class it would count as a default.


def trade_list(traded: pd.DataFrame, paid: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each trade in these tables of dates by assets."""
    rows, columns = np.nonzero(traded.to_numpy())
    return pd.DataFrame(
        {
            "date": traded.index[rows],
            "asset": traded.columns[columns],
            "value": traded.to_numpy()[rows, columns],
            "cost": paid.to_numpy()[rows, columns],
            "weight": weights.to_numpy()[rows, columns],
        }
    )


def _modelled_costs(traded: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the costs of trades for a record that a program built without `paid`."""
    model = cost_model(traded.columns, only_for(settings.cost_bps, traded.columns))
    return pd.DataFrame(order_costs(model, traded.to_numpy()), traded.index, traded.columns)
