"""The record of a run: all that a report needs, without the prices or the allocator."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import only_for
from rck_alloc.data.tables.benchmark import benchmark_name
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.engine.kernel.costs import cost_rates, trade_cost
from rck_alloc.engine.results import metrics
from rck_alloc.engine.settings import Settings
from rck_alloc.risk.bound import levels_with
from rck_alloc.risk.drawdowns import drawdown_table
from rck_alloc.risk.verdict import Verdict, judge


class Tables(NamedTuple):
    """The tables of a `Record`."""

    bars: pd.DataFrame
    targets: pd.DataFrame
    weights: pd.DataFrame
    traded: pd.DataFrame
    events: pd.DataFrame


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
            `benchmark`, its wealth.
        targets: The allocator's risky weights, by decision date. A decision to hold has no row.
        weights: The risky weights held at each close, after trading.
        traded: The value bought (positive) or sold at each close.
        events: `date`, `kind`, `asset` and `detail` of everything out of the ordinary.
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

    @property
    def wealth(self) -> pd.Series:
        """The value of one unit, from 1 on the first decision date to the last bar."""
        return self.bars["wealth"]

    @property
    def balance(self) -> pd.Series:
        """The money in the account, deposits and withdrawals included."""
        return self.bars.get("balance", self.wealth).rename("balance")

    @cached_property
    def benchmark(self) -> "Record | None":
        """The benchmark's own record over the same dates, if the run has one."""
        if "benchmark" not in self.bars:
            return None
        bars = pd.DataFrame({"wealth": self.bars["benchmark"], "cash": self.bars["cash"]})
        nothing, name = self.weights.iloc[:, :0], benchmark_name(self.settings.benchmark)
        tables = Tables(bars, nothing.iloc[:0], nothing, nothing, self.events.iloc[:0])
        return type(self)(
            name, "benchmark", False, self.settings.replace(guard=False), {}, self.data, *tables
        )

    @property
    def relative_wealth(self) -> pd.Series:
        """Wealth divided by the growth of cash: what the bound applies to."""
        return (self.bars["wealth"] / self.bars["cash"]).rename("relative_wealth")

    @property
    def ruined(self) -> bool:
        return bool(self.wealth.iloc[-1] <= 0)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """One row for each trade: `date`, `asset`, signed `value`, `cost`, and `weight` after."""
        return trade_list(self.traded, self.weights, self.settings)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the breach shares kept to α^λ, allowing for chance."""
        wealth, settings = metrics.measurable(self), self.settings
        years = years_since_first(wealth.index)[-1]
        levels = levels_with(settings.alpha)
        return judge(wealth.to_numpy(), levels, settings.lam, years, settings.seed)

    @cached_property
    def _figures(self) -> dict[str, object]:
        return metrics.figures(self)

    def summary(self) -> pd.Series:
        """Growth, risk, trading and the verdict. Rates are per calendar year, as fractions."""
        verdict = {
            "promises_bound": self.promises_bound,
            "verdict": self.verdict.status,
            "p_value": self.verdict.p_value,
        }
        return pd.Series(self._figures | verdict, name=self.name, dtype=object)

    def bound_table(self) -> pd.DataFrame:
        """The share of entry dates that later fell below α times their wealth, against α^λ.

        `band_low` to `band_high` holds 90% of the shares of simulated paths that just satisfy
        the constraint, and `p_value` is how often they reach this run's share.
        """
        verdict = self.verdict
        table = metrics.breach_table(self)
        return table.assign(band_low=verdict.low, band_high=verdict.high, p_value=verdict.p_values)

    def drawdowns(self) -> pd.DataFrame:
        """Every fall from a peak, deepest first. The bound says nothing about these."""
        return drawdown_table(self.wealth)

    def yearly_returns(self) -> pd.Series:
        """The return in each calendar year. The first and last may be partial."""
        return metrics.yearly_returns(self.wealth).rename(self.name)


def trade_list(traded: pd.DataFrame, weights: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    values = traded.to_numpy()
    rows, columns = np.nonzero(values)
    return pd.DataFrame(
        {
            "date": traded.index[rows],
            "asset": traded.columns[columns],
            "value": values[rows, columns],
            "cost": trade_cost(
                values[rows, columns],
                cost_rates(only_for(settings.cost_bps, traded.columns), traded.columns)[columns],
            ),
            "weight": weights.to_numpy()[rows, columns],
        }
    )
