"""Reruns whole strategies on resampled histories: the paper's experiment, estimation included."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import number, whole
from rck_alloc._support.declaration import Dates, Support
from rck_alloc._support.json import plain
from rck_alloc._support.notices import warn
from rck_alloc.data.market import Market, build_market
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import Money, money_of, simulate
from rck_alloc.engine.costs.by_bar import has_impact, usual_volumes
from rck_alloc.engine.costs.commission import has_rates
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.results.diagnostics import bar_length_notices
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.settings import DECLARED, sums_of_money
from rck_alloc.engine.step_inputs import cash_returns
from rck_alloc.engine.strategy import UNCONVERTED, Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import bound_ratios, breach_shares, levels_with
from rck_alloc.risk.drawdowns import underwater
from rck_alloc.risk.monte_carlo import share_estimate
from rck_alloc.studies.cells import Execution, run_cells
from rck_alloc.studies.identity import identity
from rck_alloc.studies.resampling import pool_of_returns, stationary_rows

MOST_HISTORIES = 100_000
FAN_POINTS = 41
FAN_QUANTILES = {"p5": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}


@dataclass(frozen=True, eq=False, repr=False)
class StressTest:
    """The tables of a stress test. `StressResult` describes and shows them."""

    about: dict[str, Any]
    histories: pd.DataFrame
    bounds: pd.DataFrame
    fan: pd.DataFrame
    failures: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return how often each strategy fell below its own α, and the range of its outcomes.

        Returns:
            A row for each strategy. It has the columns of `bounds` at the strategy's own α.
            Then come the quantiles of the CAGR over cash (`growth_p5`, `growth_p25`,
            `growth_median`, `growth_p75` and `growth_p95`) and of the max drawdown
            (`max_drawdown_p50` and `max_drawdown_p90`). With flows, it also has the chance that
            the money `ran_out`, with a 95% interval from `ran_out_low` to `ran_out_high`.
        """
        rows = {}
        for name, settings in self.about["strategies"].items():
            bounds = self.bounds[self.bounds.strategy == name]
            histories = self.histories[self.histories.strategy == name]
            row = dict(bounds[bounds.alpha == settings["alpha"]].iloc[0].drop("strategy"))
            growth = np.expm1(histories.log_growth)
            row |= {f"growth_{key}": growth.quantile(q) for key, q in FAN_QUANTILES.items()}
            row["max_drawdown_p50"] = histories.max_drawdown.quantile(0.5)
            row["max_drawdown_p90"] = histories.max_drawdown.quantile(0.9)
            if settings.get("flows") is not None:
                chance, low, high = share_estimate(int(histories.ran_out.sum()), len(histories))
                row |= {"ran_out": chance, "ran_out_low": low, "ran_out_high": high}
            rows[name] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


class _Run(NamedTuple):
    """One strategy, set up for any history."""

    strategy: Strategy
    decision_bars: Ints
    money: Money  # in units of cash


class _Outcome(TypedDict):
    """What is kept of one strategy on one history. A checkpoint stores it as JSON."""

    min_wealth: float
    max_drawdown: float
    ran_out: bool
    shares: list[float]  # of the entry dates that breached, by level
    fan: list[float]  # wealth at the fan's bars


@dataclass(frozen=True, eq=False)
class _HistoryRunner:
    """Draws the history of one cell, and runs each strategy on it."""

    runs: list[_Run]
    blank: Market  # the real calendar, with every asset listed throughout
    pool: Floats
    block: float
    seed: int
    share_levels: Floats | None  # what a drawn price of 100 stands for, by bar and asset

    def __call__(self, cell: int) -> list[_Outcome]:
        rng = np.random.default_rng([self.seed, cell])
        returns = self.pool[stationary_rows(rng, len(self.pool), len(self.blank.dates), self.block)]
        returns[0] = 1.0
        market = replace(self.blank, gross_returns=returns, prices=100 * returns.cumprod(axis=0))
        if self.share_levels is not None:
            market = replace(market, share_prices=market.prices / 100 * self.share_levels)
        return [_outcome(run, market) for run in self.runs]


def _outcome(run: _Run, market: Market) -> _Outcome:
    simulation = simulate(run.strategy.decider(market), run.decision_bars, run.money)
    wealth = simulation.wealth
    return _Outcome(
        min_wealth=float(wealth.min()),
        max_drawdown=float(underwater(wealth).max()),
        ran_out=simulation.ran_out,
        shares=breach_shares(wealth, levels_with(run.strategy.settings.alpha)).tolist(),
        fan=wealth[fan_bars(len(wealth))].tolist(),
    )


def fan_bars(count: int) -> Ints:
    """Return the bars, among so many, at which a fan chart has its points."""
    return np.linspace(0, count - 1, min(FAN_POINTS, count)).round().astype(np.int64)


def run_stress(
    strategies: list[Strategy],
    data: MarketData,
    histories: int,
    block: float,
    haircut: float,
    execution: Execution,
) -> StressTest:
    """Run the strategies on so many resampled histories. The arguments are those of `stress`."""
    histories = whole("histories", histories, 1, MOST_HISTORIES)
    block = number("block", block, 1)
    haircut = number("haircut", haircut, 0, 1)
    seed = strategies[0].settings.seed
    markets = Markets(data.prices)
    real = markets.of(strategies[0])
    if any(markets.of(strategy) is not real for strategy in strategies):
        raise InputError(
            "Strategies in one stress test must share end, cash_rate, futures, currencies, "
            "delist_after and delisting_return. Give those once for all, or test each strategy by "
            "itself."
        )
    pool, notices = pool_of_returns(real, block, haircut)
    for strategy in strategies:
        notices += bar_length_notices(real.dates, strategy.settings, strategy.unstated)
        notices += _check_support(strategy)
        check_volumes(strategy.settings, real, len(real.dates) - 1)

    # The returns are over cash, so the runs themselves have no cash rate.
    flat_prices = pd.DataFrame(1.0, real.dates, real.assets)
    blank = build_market(flat_prices, 0.0, 0, 0.0, real.futures)
    on_drawn_prices = [
        each.with_settings(cash_rate=0.0, volumes=usual_volumes(each.settings, real), **UNCONVERTED)
        for each in strategies
    ]
    aligned = Markets(flat_prices).aligned(on_drawn_prices)
    runs = []
    for original, strategy in zip(strategies, aligned, strict=True):
        bars = decision_bars(blank, strategy.settings)
        runs.append(_Run(strategy, bars, _money_over_cash(original, real, bars[0], notices)))
    notices = list(dict.fromkeys(notices))
    warn(notices)

    options = {"block": block, "haircut": haircut}
    job = _HistoryRunner(runs, blank, pool, block, seed, _share_levels(real, strategies))
    job_identity = identity(strategies, data.about["sha256"], options)
    cells, failures = run_cells(job, histories, "stress", job_identity, execution)

    by_history, by_level, fans = [], [], []
    for place, run in enumerate(runs):
        outcomes = pd.DataFrame([cell[place] for cell in cells.values()], list(cells))
        years = years_since_first(real.dates[run.decision_bars[0] :])
        by_history.append(_history_table(run.strategy, outcomes, years))
        by_level.append(_bound_table(run.strategy, outcomes))
        fans.append(_fan_table(run.strategy, outcomes, years))
    about = {**options, "histories": len(cells), "seed": seed, "notices": notices}
    about |= {"data": data.about, "strategies": {s.name: _describe(s) for s in aligned}}
    return StressTest(
        about=plain(about),
        histories=pd.concat(by_history, ignore_index=True),
        bounds=pd.concat(by_level, ignore_index=True),
        fan=pd.concat(fans, ignore_index=True),
        failures=pd.DataFrame({"history": list(failures), "error": list(failures.values())}),
    )


def _share_levels(real: Market, strategies: list[Strategy]) -> Floats | None:
    """Return today's closes, grown with cash, if any cost depends on the price of a share."""
    if not any(
        has_impact(each.settings) or has_rates(each.settings.commission) for each in strategies
    ):
        return None
    latest = pd.DataFrame(real.prices).ffill().to_numpy()[-1]
    return np.outer(np.nancumprod(real.cash_returns), latest)


def _check_support(strategy: Strategy) -> list[str]:
    """Return a notice for each setting that is left out. Raises InputError for a refused one."""
    notices = []
    refused = ["weights"] if isinstance(strategy.static_weights, pd.DataFrame) else []
    for name, declaration in DECLARED.items():
        value = getattr(strategy.settings, name)
        if value is declaration.default or declaration.in_stress is Support.USED:
            continue
        is_dated = declaration.by_date is not Dates.NONE and np.ndim(value) > 0
        if declaration.in_stress is Support.IGNORED:
            notices.append(f"The {name} is not resampled, so the stress test leaves it out.")
        elif declaration.in_stress is Support.REFUSED:
            raise InputError(f"A stress test cannot use {name}. Leave it out.")
        elif is_dated:
            refused.append(name)
    if refused:
        raise InputError(
            f"{strategy.name} has its {refused[0]} by date, which says nothing about a resampled "
            "history. Leave it out of the stress test."
        )
    return notices


def _money_over_cash(strategy: Strategy, real: Market, first: int, notices: list[str]) -> Money:
    """Return the money from bar `first` on, for a run whose returns are over cash."""
    settings = strategy.settings
    money, events = money_of(settings, real, first)
    notices += [event.detail for event in events]
    if not np.any(money.flows) and not sums_of_money(settings):
        return money
    cash_index = cash_returns(settings, real, slice(first, None), is_opening=True).cumprod()
    return Money(money.flows / cash_index, money.opening_sum * cash_index, shares=money.shares)


def _describe(strategy: Strategy) -> dict[str, object]:
    return {
        "allocator": strategy.allocator,
        "promises_bound": strategy.promises_bound,
        **plain(strategy.settings),
        "parameters": strategy.parameters,
    }


def _history_table(strategy: Strategy, outcomes: pd.DataFrame, years: Floats) -> pd.DataFrame:
    settings = strategy.settings
    final_wealth = np.array(outcomes["fan"].tolist())[:, -1]
    with np.errstate(divide="ignore"):
        log_growth = np.log(final_wealth) / years[-1]
    shares = np.array(outcomes["shares"].tolist())
    columns = {
        "strategy": strategy.name,
        "history": outcomes.index,
        "log_growth": log_growth,
        "min_wealth": outcomes["min_wealth"],
        "max_drawdown": outcomes["max_drawdown"],
        "worst_ratio": bound_ratios(shares, levels_with(settings.alpha), settings.lam).max(axis=1),
    }
    if settings.flows is not None:
        columns["ran_out"] = outcomes["ran_out"].astype(float)
    return pd.DataFrame(columns)


def _bound_table(strategy: Strategy, outcomes: pd.DataFrame) -> pd.DataFrame:
    levels = levels_with(strategy.settings.alpha)
    bounds = levels**strategy.settings.lam
    shares = np.array(outcomes["shares"].tolist())
    falls = [int((outcomes["min_wealth"] < level).sum()) for level in levels]
    probability, low, high = np.array([share_estimate(each, len(outcomes)) for each in falls]).T
    columns = {
        "strategy": strategy.name,
        "alpha": levels,
        "bound": bounds,
        "probability": probability,
        "low": low,
        "high": high,
        "mean_breach_share": shares.mean(axis=0),
        "share_above_bound": (shares > bounds).mean(axis=0),
    }
    return pd.DataFrame(columns)


def _fan_table(strategy: Strategy, outcomes: pd.DataFrame, years: Floats) -> pd.DataFrame:
    wealth = np.array(outcomes["fan"].tolist())
    quantiles = {key: np.quantile(wealth, q, axis=0) for key, q in FAN_QUANTILES.items()}
    return pd.DataFrame(
        {"strategy": strategy.name, "years": years[fan_bars(len(years))]} | quantiles
    )
