"""Runs one strategy at a ladder of α through the same futures."""

from dataclasses import dataclass
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import flag, number, whole
from rck_alloc._support.json import plain
from rck_alloc._support.notices import warn
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.data.time.spans import checked_span
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import Money, money_of, simulate, simulate_together
from rck_alloc.engine.costs.by_bar import usual_volumes
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.results.diagnostics import bar_length_notices, fee_events
from rck_alloc.engine.results.metrics import yearly_growth
from rck_alloc.engine.schedule import check_history, decision_bars, is_due
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import breach_shares
from rck_alloc.risk.drawdowns import longest_under_water, underwater
from rck_alloc.risk.monte_carlo import share_estimate
from rck_alloc.studies.cells import Execution, run_cells
from rck_alloc.studies.futures import Futures, futures_of, regular_flows
from rck_alloc.studies.identity import identity
from rck_alloc.studies.stress import MOST_HISTORIES, fan_bars

MOST_YEARS = 100
_RANGES = (
    *("growth", "final_balance", "max_drawdown", "years_under_water"),
    *("tax_paid", "balance_after_tax"),
)
QUANTILES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}


class Request(NamedTuple):
    """The arguments of `plan` that no setting covers."""

    years: float
    histories: int
    goal: float | None
    block: int | str
    estimation_error: bool


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The tables of a plan. `PlanResult` describes and shows them."""

    about: dict[str, Any]
    histories: pd.DataFrame
    fan: pd.DataFrame
    weights: pd.DataFrame
    past: pd.DataFrame
    failures: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return the range of outcomes, with a row for each α, strictest first.

        Returns:
            The 10%, 50% and 90% quantiles of `growth`, `final_balance`, `max_drawdown` and
            `years_under_water`, in columns like `growth_p10`. Then the chances `below_alpha`,
            `ran_out` (with flows) and `reached_goal` (with a goal), each with a 95% interval in
            columns like `ran_out_low` and `ran_out_high`. Then today's `exposure`, and the
            backtest's figures in columns like `past_growth`. With `tax_rate`, it has the quantiles
            of `tax_paid` and `balance_after_tax` too, and the goal is held against the latter.
        """
        rows = {}
        for alpha, futures in self.histories.groupby("alpha", sort=False):
            row: dict[str, float] = {}
            for name in (each for each in _RANGES if each in futures):
                row |= {f"{name}_{key}": futures[name].quantile(q) for key, q in QUANTILES.items()}
            row |= _chance("below_alpha", futures["below_alpha"])
            if self.about["has_flows"]:
                row |= _chance("ran_out", futures["ran_out"])
            if self.about["goal"] is not None:
                final = futures.get("balance_after_tax", futures["final_balance"])
                row |= _chance("reached_goal", final >= self.about["goal"])
            rows[alpha] = row | {"exposure": self.weights.loc[alpha].abs().sum()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("alpha")
        return table.join(self.past.add_prefix("past_"))

    def chance_of_fall(self, max_drawdown: float) -> pd.DataFrame:
        """Return the chance of a fall from a peak that is at least this deep.

        Args:
            max_drawdown: A fraction: 0.25 is 25%.

        Returns:
            By α, the `chance`, and its 95% interval from `chance_low` to `chance_high`.

        Raises:
            InputError: `max_drawdown` is not between 0 and 1.
        """
        depth = number("max_drawdown", max_drawdown, 0, 1, strict=True)
        by_alpha = self.histories.groupby("alpha", sort=False)["max_drawdown"]
        rows = {alpha: _chance("chance", falls >= depth) for alpha, falls in by_alpha}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("alpha")

    def best_alpha(self, max_drawdown: float, chance: float) -> float | None:
        """Return the α that grows fastest among those whose falls you can stand.

        Args:
            max_drawdown: The fall from a peak that you could not stand: 0.25 is 25%.
            chance: The most that you allow for the chance of it, within the plan's years.

        Returns:
            The α with the highest median CAGR among those that qualify, or None if none does.

        Raises:
            InputError: An argument is not between 0 and 1.
        """
        chances = self.chance_of_fall(max_drawdown)["chance"]
        allowed = chances <= number("chance", chance, 0, 1, strict=True)
        growth = self.histories.groupby("alpha", sort=False)["growth"].median()[allowed]
        return float(growth.idxmax()) if len(growth) else None


def _chance(name: str, happened: pd.Series) -> dict[str, float]:
    share, low, high = share_estimate(int(happened.sum()), len(happened))
    return {name: share, f"{name}_low": low, f"{name}_high": high}


class _Outcome(TypedDict):
    """What is kept of one α in one future. A checkpoint stores it as JSON."""

    growth: float
    max_drawdown: float
    years_under_water: float
    below_alpha: bool
    ran_out: bool
    fan: list[float]  # the balance at the fan's bars
    tax_paid: NotRequired[float]
    balance_after_tax: NotRequired[float]


@dataclass(frozen=True, eq=False)
class _FutureRunner:
    """Draws the future of one cell, and runs the whole ladder on it."""

    ladder: list[Strategy]
    futures: Futures
    decision_bars: Ints
    money: Money

    def __call__(self, cell: int) -> list[_Outcome]:
        rng = np.random.default_rng([self.ladder[0].settings.seed, cell])
        market = self.futures.draw(rng)
        deciders = [strategy.decider(market) for strategy in self.ladder]
        simulations = simulate_together(deciders, self.decision_bars, self.money)
        years = years_since_first(simulations[0].dates)
        alphas = [strategy.settings.alpha for strategy in self.ladder]
        return [_outcome(*each, years) for each in zip(simulations, alphas, strict=True)]


def _outcome(simulation: Simulation, alpha: float, years: Floats) -> _Outcome:
    wealth = simulation.wealth
    balance = simulation.balances
    outcome = _Outcome(
        growth=float(wealth[-1] ** (1 / years[-1]) - 1),
        max_drawdown=float(underwater(wealth).max()),
        years_under_water=longest_under_water(wealth, years),
        below_alpha=bool((wealth < alpha * simulation.cash_index).any()),
        ran_out=simulation.ran_out,
        fan=balance[fan_bars(len(balance))].tolist(),
    )
    if taxes := simulation.taxes():
        outcome["tax_paid"] = taxes.paid
        outcome["balance_after_tax"] = max(float(balance[-1]) - taxes.owed, 0.0)
    return outcome


def _checked(request: Request, strategy: Strategy) -> Request:
    if request.goal is not None and strategy.settings.capital is None:
        raise InputError("goal is a sum of money, so it needs the opening sum: give capital.")
    return Request(
        years=number("years", request.years, 0.1, MOST_YEARS),
        histories=whole("histories", request.histories, 1, MOST_HISTORIES),
        goal=None if request.goal is None else number("goal", request.goal, 0, strict=True),
        block=checked_span("block", request.block),
        estimation_error=flag("estimation_error", request.estimation_error),
    )


def run_plan(
    ladder: list[Strategy], data: MarketData, request: Request, execution: Execution
) -> Plan:
    """Return the plan of strategies that differ only in their α."""
    first = ladder[0]
    settings = first.settings
    request = _checked(request, first)
    markets = Markets(data.prices)
    real = markets.of(first)
    futures, notices = futures_of(
        data.prices, settings, request.years, request.block, request.estimation_error
    )
    check_history(real, settings, first.name)
    check_volumes(settings, real, len(real.dates) - 1)
    volumes = usual_volumes(settings, real)
    ahead = [
        each.with_settings(start=None, end=None, calendar=None, volumes=volumes) for each in ladder
    ]
    blank = futures.blank
    is_decided = is_due(blank.dates, ahead[0].settings, futures.today)
    is_decided[futures.today] = True  # An account decides on the day that it opens.
    bars = futures.today + np.flatnonzero(is_decided[futures.today :])
    money, events = money_of(ahead[0].settings, blank, futures.today)
    if isinstance(settings.flows, dict):
        flows = regular_flows(settings.flows, blank.dates, futures.today, request.years)
        money = money._replace(flows=flows / money.opening_sum)
    notices += _other_notices(first, markets, data) + [event.detail for event in events]
    weights = _todays_weights(ladder, markets, money)
    backtests = [_backtest(strategy, markets) for strategy in ladder]
    past = pd.DataFrame(map(_past_figures, ladder, backtests), weights.index)
    notices += _unreached_dates(first, blank.dates[-1], len(bars))
    notices += _fee_notice(ladder, backtests)
    warn(notices)

    job = _FutureRunner(ahead, futures, bars, money)
    drawn = request.years, request.block, request.estimation_error
    job_identity = identity(ladder, data.about["sha256"], drawn)
    cells, failures = run_cells(job, request.histories, "plan", job_identity, execution)

    years = years_since_first(blank.dates[futures.today :])
    by_future, fans = [], []
    for place, alpha in enumerate(weights.index):
        outcomes = pd.DataFrame([cell[place] for cell in cells.values()])
        balances = np.array(outcomes.pop("fan").tolist())
        names = {"alpha": alpha, "history": list(cells), "final_balance": balances[:, -1]}
        by_future.append(pd.concat([pd.DataFrame(names), outcomes], axis=1))
        quantiles = {f"p{q}": np.percentile(balances, q, axis=0) for q in (10, 25, 50, 75, 90)}
        fans.append(
            pd.DataFrame({"alpha": alpha, "years": years[fan_bars(len(years))]} | quantiles)
        )
    about = request._asdict() | {
        "histories": len(cells),
        "strategy": first.name,
        "beta": settings.beta,
        "capital": settings.capital,
        "has_flows": settings.flows is not None,
        "net_flows": float(np.sum(money.flows)) * (settings.capital or 1.0),
        "tax_rate": settings.tax_rate,
        "cash_rate": blank.cash_returns[futures.today + 1 :].prod() ** (1 / years[-1]) - 1,
        "today": real.dates[-1],
        "pool_years": futures.pool_years,
        "block_years": futures.block * futures.pool_years / len(futures.pool),
        "seed": settings.seed,
        "data": data.about,
        "notices": notices,
    }
    return Plan(
        about=plain(about),
        histories=pd.concat(by_future, ignore_index=True),
        fan=pd.concat(fans, ignore_index=True),
        weights=weights,
        past=past,
        failures=pd.DataFrame({"history": list(failures), "error": list(failures.values())}),
    )


def _other_notices(strategy: Strategy, markets: Markets, data: MarketData) -> list[str]:
    real = markets.of(strategy)
    notices = bar_length_notices(real.dates, strategy.settings, strategy.unstated)
    notices += [event.detail for event in real.events if event.kind.startswith("cash rate")]
    if not strategy.promises_bound:
        notices.append(
            f"{strategy.name} makes no promise, so α may not change what it holds. Add guard=True "
            "(--guard) to hold it to each α."
        )
    if strategy.settings.benchmark is not None:
        notices.append("The benchmark is not part of a plan.")
    return notices


def _todays_weights(ladder: list[Strategy], markets: Markets, money: Money) -> pd.DataFrame:
    """Return what each α orders on the last real bar, as an account that opens there does."""
    real = markets.of(ladder[0])
    opening = Money(0.0, money.opening_sum)
    last_bar = np.array([len(real.dates) - 1])
    runs = [simulate(strategy.decider(real), last_bar, opening) for strategy in ladder]
    orders = [run.closed_bar(last_bar[0]).order for run in runs]
    rows = [np.zeros(len(real.assets)) if order is None else order for order in orders]
    alphas = pd.Index([strategy.settings.alpha for strategy in ladder], name="alpha")
    return pd.DataFrame(rows, alphas, real.assets)


def _unreached_dates(strategy: Strategy, last_date: pd.Timestamp, decisions: int) -> list[str]:
    """Return a notice of each dated setting whose dates miss the years of the plan."""
    notices = []
    flows = strategy.settings.flows
    if isinstance(flows, pd.Series) and (flows.index > last_date).any():
        later = flows[flows.index > last_date]
        notices.append(
            f"{len(later)} flow(s), {later.sum():+,.2f} in all, come after the plan ends on "
            f"{show(last_date)}, and are left out. To include them, plan for more years."
        )
    if isinstance(strategy.settings.rebalance, pd.DatetimeIndex) and decisions == 1:
        notices.append(
            "None of the dates on which the strategy rebalances is in the years ahead, so it buys "
            "today and never rebalances."
        )
    return notices


def _fee_notice(ladder: list[Strategy], backtests: list[Simulation | None]) -> list[str]:
    """Return a notice of the first backtest in which commissions were high, if there is one."""
    for strategy, simulation in zip(ladder, backtests, strict=True):
        settings = strategy.settings
        if simulation is not None and settings.commission:
            for event in fee_events(settings, simulation.tables().bars, settings.capital):
                return [f"In the backtest of α = {settings.alpha:g}, {event.told()}"]
    return []


def _backtest(strategy: Strategy, markets: Markets) -> Simulation | None:
    """Return the run on the real history, or None if that leaves no bar to backtest."""
    real = markets.of(strategy)
    try:
        bars = decision_bars(real, markets.aligned([strategy])[0].settings)
    except InputError:
        return None
    check_volumes(strategy.settings, real, bars[0])
    no_flows = Money(0.0, strategy.settings.capital or 1.0)  # They are those of the years ahead.
    return simulate(strategy.decider(real), bars, no_flows)


def _past_figures(strategy: Strategy, simulation: Simulation | None) -> dict[str, float]:
    if simulation is None:
        return dict.fromkeys(("years", "growth", "max_drawdown", "breach_share"), np.nan)
    wealth = simulation.wealth
    levels = np.array([strategy.settings.alpha])
    return {
        "years": years_since_first(simulation.dates)[-1],
        "growth": yearly_growth(pd.Series(wealth, simulation.dates)),
        "max_drawdown": underwater(wealth).max(),
        "breach_share": breach_shares(wealth / simulation.cash_index, levels)[0],
    }
