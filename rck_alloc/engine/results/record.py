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
from rck_alloc.engine.costs.model import ALL, cost_model, order_cost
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
        later_columns = bars.columns.isin(
            ["units", "flow", "tax", "tax_owed", "balance", "benchmark", "price_level"]
        )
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
    """The tables and figures of a run. `Result` describes the fields, and shows them."""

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
    bets: pd.DataFrame | None = None

    def __getstate__(self) -> dict[str, object]:
        return {"bars": self.bars} | vars(self)  # Reading the bars completes them.

    @property
    def _bars_so_far(self) -> pd.DataFrame:
        """`bars` without waiting for the `unguarded` column, which may cost a second run."""
        bars = vars(self)["bars"]
        return bars.table if isinstance(bars, DeferredBars) else bars

    def _wealth_on_paper(self) -> pd.Series:
        """Return the wealth with every order filled by the step, as it is in a backtest."""
        return self.wealth

    @property
    def wealth(self) -> pd.Series:
        """The value of 1 invested at the first decision, by date and after costs.

        Deposits and withdrawals do not count as gains or losses in it.
        """
        return self._bars_so_far["wealth"]

    @property
    def balance(self) -> pd.Series:
        """The money in the account by date, deposits and withdrawals included.

        A backtest without `capital` starts with 1, so its balance equals its `wealth`.
        """
        return self._bars_so_far.get("balance", self.wealth).rename("balance")

    @cached_property
    def benchmark(self) -> "Record | None":
        """The benchmark's own result over the same dates and at no cost, or None without one."""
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
        """Wealth divided by the growth of cash, by date. The promise applies to this."""
        return (self.wealth / self._bars_so_far["cash"]).rename("relative_wealth")

    @property
    def ruined(self) -> bool:
        """Whether all wealth was lost. Withdrawing all the money is not ruin."""
        return bool(self.wealth.iloc[-1] <= 0)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """A row for each trade, with its `date`, `asset`, `value`, `cost` and the `weight` after.

        A purchase has a positive value. Values and costs are in units of the starting wealth:
        multiply them by the opening sum for money. A log of bets has a row for each stake.
        """
        if self.bets is not None:
            return _stake_list(self.bets, self.settings.capital or 1.0)
        paid = _modelled_costs(self.traded, self.settings) if self.paid is None else self.paid
        return trade_list(self.traded, paid, self.weights)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the run kept the promise of `alpha` and `beta`, allowing for luck.

        Raises:
            InputError: The record is that of an account with only its opening day.
        """
        wealth = metrics.measurable(self)
        years = years_since_first(wealth.index)[-1]
        levels = levels_with(self.settings.alpha)
        return judge(wealth.to_numpy(), levels, self.settings.lam, years, self.settings.seed)

    @cached_property
    def _figures(self) -> dict[str, object]:
        return metrics.figures(self)

    def summary(self) -> pd.Series:
        """Return the run's growth, risk, trading and verdict.

        Rates and shares are fractions: 0.1 is 10%. Returns are after costs, and deposits and
        withdrawals do not count in them. A year is a calendar year, and figures are annualised
        by the bars a year that the run had. A return over cash is a return of `relative_wealth`.
        Volatility, Sharpe, Sortino, Calmar and the information ratio are NaN with under two
        returns. So is any of those ratios if it would divide by zero, as Sortino does with no loss.

        Every run has these keys:

        - `start`, `end`: The first and the last date.
        - `final_wealth`: What 1 has become.
        - `growth`: The CAGR.
        - `log_growth`: The log of `final_wealth`, divided by the years.
        - `volatility`: The annualised sample standard deviation of the returns.
        - `sharpe`: The annualised mean return over cash, divided by its volatility.
        - `sortino`: The same mean, divided by the annualised downside deviation. That is the
          root mean square of the returns over cash, on all bars, with each gain counted as 0.
        - `max_drawdown`: The deepest fall from a peak, as a positive share.
        - `calmar`: The CAGR divided by the max drawdown, both over the whole run.
        - `bound`: The limit at your α: the share of start dates that may later fall below it.
        - `breach_share`: The share of start dates after which `relative_wealth` was at some
          time below α times its value on that date.
        - `worst_ratio`: The limit used: the share that fell divided by the share allowed, at
          the depth in `bound_table` where that is highest. Over 1 is too many falls.
        - `lam`: The risk aversion λ of the promise.
        - `realised_lam`: The highest λ whose constraint the run's own returns meet.
        - `ruined`: Whether all wealth was lost.
        - `promises_bound`: Whether the strategy makes the promise.
        - `verdict`, `p_value`: The `status` and the `p_value` of the `Verdict`.

        A backtest or an account also has:

        - `exposure`: The mean share invested. Short positions count as positive.
        - `largest_position`: The largest share of wealth that one asset ever had.
        - `turnover`: Purchases plus sales, as a share of wealth a year.
        - `costs`: The cost of trading, as a share of wealth a year.
        - `commissions`: With a `commission`, the part of `costs` that is commissions.
        - `impact`: With `impact`, the part of `costs` that is market impact.
        - `borrowing_costs`: The fees on loans and short positions, as a share of wealth a year.
        - `orders_per_year`: The orders a year. Each asset traded on a date is one.

        A log of bets or trades has these in their place:

        - `bets`: The number of stakes.
        - `exposure`, `largest_position`: The mean share at stake on a day, and the largest stake.
        - `return_on_stakes`: The profit, divided by all that was staked.
        - `trust`: The trust after the last day.
        - `edge`, `edge_low`, `edge_high`: What the bets that your probabilities favoured returned
          on their Kelly stakes, with its 95% interval. For trades, it is the mean R-multiple.

        With the guard:

        - `time_cut_back`: The share of dates on which it cut the position.
        - `growth_given_up`: The CAGR without the guard, less the CAGR with it.
        - `peak_budget_used`: The highest share of its allowance of falls that was used.
        - `losses_beyond_stress`: The number of dates with a loss larger than it allows for.
        - `time_locked`: With `max_loss` or `max_drawdown`, the share of dates on which they
          let under 5% be invested, or under 0.5% be staked on bets.

        With `capital`, in an account, or from `assess` with flows:

        - `final_balance`: The money at the end.
        - `net_flows`: Deposits less withdrawals, in money.
        - `money_weighted_return`: The yearly rate at which the opening sum and the flows would
          have grown to the final balance.

        With `tax_rate`, in a backtest:

        - `tax_paid`: The money that was withdrawn for tax. It is not in `net_flows`.
        - `balance_after_tax`: The final balance if all were sold, and the tax on that paid too.
        - `return_after_tax`: The money-weighted return up to that balance. `growth` is before tax.

        With `inflation`:

        - `real_growth`: The CAGR of wealth divided by the price level.
        - `real_final_balance`: With `capital`, the final balance in the money of the first date.

        With a benchmark:

        - `excess_growth`: The CAGR less the benchmark's.
        - `beta`: The slope of the regression of returns over cash on the benchmark's. It is
          NaN if those never vary.
        - `tracking_error`: The volatility of the returns less the benchmark's.
        - `information_ratio`: The annualised mean of that difference, over the tracking error.
        - `jensen_alpha`: The intercept of the regression for `beta`, times the bars a year.

        Returns:
            The figures by key, in a Series that has the strategy's name.

        Raises:
            InputError: The record is that of an account with only its opening day.
        """
        verdict = {
            "promises_bound": self.promises_bound,
            "verdict": self.verdict.status,
            "p_value": self.verdict.p_value,
        }
        return pd.Series(self._figures | verdict, name=self.name, dtype=object)

    def bound_table(self) -> pd.DataFrame:
        """Return how often wealth fell to each depth, beside how often the promise allows.

        Returns:
            A row for each `alpha`: 0.9, 0.8, 0.7, 0.6, 0.5 and your own. Of all start dates
            (`entries`), `breaches` is the number after which `relative_wealth` was at some time
            below α times its value on that date, and `breach_share` is their share. `bound` is
            the share allowed, and `ratio` is the limit used. `band_low` to `band_high` holds
            90% of the shares of simulated paths that just meet the constraint, and `p_value` is
            how often those reach this run's share.

        Raises:
            InputError: The record is that of an account with only its opening day.
        """
        verdict = self.verdict
        table = metrics.breach_table(self)
        return table.assign(band_low=verdict.low, band_high=verdict.high, p_value=verdict.p_values)

    def drawdowns(self) -> pd.DataFrame:
        """Return every fall from a peak, deepest first. The promise does not limit these.

        Returns:
            A row for each fall, with its `peak`, `trough` and `recovery` dates, its `depth`
            (0.1 is 10%), and the calendar `days` from the peak to the recovery. A fall that has
            not recovered has no such date, and its days run to the last bar.
        """
        return drawdown_table(self.wealth)

    def yearly_returns(self) -> pd.Series:
        """Return the gain in each calendar year.

        Returns:
            The gain by year: 0.1 is 10%. The first and last years may be partial, and are not
            annualised.
        """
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


def _stake_list(bets: pd.DataFrame, opening_sum: float) -> pd.DataFrame:
    placed = bets[bets["stake"] > 0].reset_index(drop=True)
    return pd.DataFrame(
        {
            "date": placed["date"].dt.normalize(),
            "asset": placed["name"],
            "value": placed["stake"] / opening_sum,
            "cost": 0.0,
            "weight": placed["share"],
        }
    )


def _modelled_costs(traded: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the costs of trades for a record that a program built without `paid`."""
    model = cost_model(traded.columns, only_for(settings.cost_bps, traded.columns))
    return pd.DataFrame(
        order_cost(model, ALL, traded.to_numpy(), 1.0), traded.index, traded.columns
    )
