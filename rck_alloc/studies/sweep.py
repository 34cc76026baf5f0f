"""Runs a grid of settings, and asks how a choice made early would have fared later."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc._support.json import plain
from rck_alloc._support.notices import warn
from rck_alloc.data.market_data import MarketData
from rck_alloc.engine.alignment import Markets, starting
from rck_alloc.engine.backtest import money_of, simulate
from rck_alloc.engine.costs.by_bar import has_impact
from rck_alloc.engine.costs.commission import Commission
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.results.metrics import yearly_growth
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.settings import Settings, require_capital
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import bound_ratios, breach_shares, levels_with
from rck_alloc.risk.drawdowns import underwater
from rck_alloc.studies.cells import Execution, run_cells
from rck_alloc.studies.identity import identity


class Cell(NamedTuple):
    strategy: Strategy
    point: dict[str, object]  # of the grid


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The tables of a sweep. `SweepResult` describes and shows them."""

    about: dict[str, Any]
    cells: pd.DataFrame
    failures: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return the combination chosen on the first part of the dates, and how it did on the rest.

        The choice is the fastest-growing combination that stayed within the limit in the first
        part. If none did, it is the one that came closest.

        Returns:
            A row for each strategy. `setting` is the choice, and `kept_bound` says whether it
            stayed within the limit in the first part. `first_growth`, `first_worst_ratio`,
            `rest_growth` and `rest_worst_ratio` are its CAGR over cash and its limit used in
            each part. `rest_rank` is its place by CAGR on the rest, where 1 is best, among so
            many `cells`. `hindsight` is the same choice made on all the dates, with its
            `hindsight_growth` and `hindsight_worst_ratio`.
        """
        rows = {}
        for name, cells in self.cells.groupby("strategy", sort=False):
            early = _choice(cells, "first_")
            late = _choice(cells, "")
            rows[name] = {
                "setting": early.setting,
                "kept_bound": bool(early.first_worst_ratio <= 1),
                **early[["first_growth", "first_worst_ratio", "rest_growth", "rest_worst_ratio"]],
                "rest_rank": int((cells.rest_growth > early.rest_growth).sum()) + 1,
                "cells": len(cells),
                "hindsight": late.setting,
                "hindsight_growth": late.growth,
                "hindsight_worst_ratio": late.worst_ratio,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


def _choice(cells: pd.DataFrame, part: str) -> pd.Series:
    """Return the fastest-growing cell that kept the bound in this part, or else came closest."""
    ratio = cells[f"{part}worst_ratio"]
    candidates = cells[ratio <= max(ratio.min(), 1)]
    return cells.loc[candidates[f"{part}growth"].idxmax()]


@dataclass(frozen=True, eq=False)
class _GridRunner:
    strategies: list[Strategy]
    markets: Markets
    start: pd.Timestamp
    middle: pd.Timestamp
    yardstick: Settings

    def __call__(self, cell: int) -> dict[str, float]:
        strategy = self.strategies[cell]
        market = self.markets.of(strategy)
        bars = decision_bars(market, strategy.settings)
        money = money_of(strategy.settings, market, bars[0])[0]
        simulation = simulate(strategy.decider(market), bars, money)
        wealth = pd.Series(simulation.wealth / simulation.cash_index, simulation.dates)
        wealth = wealth[self.start :]
        parts = {"": wealth, "first_": wealth[: self.middle], "rest_": wealth[self.middle :]}
        return {
            part + key: value
            for part, path in parts.items()
            for key, value in self._measure(path).items()
        }

    def _measure(self, wealth: pd.Series) -> dict[str, float]:
        if wealth.iloc[0] <= 0:  # ruined before this part began
            wealth = pd.Series([1.0, 0.0], wealth.index[[0, -1]])
        values = wealth.to_numpy()
        levels = levels_with(self.yardstick.alpha)
        shares = breach_shares(values, levels)
        return {
            "growth": yearly_growth(wealth),
            "breach_share": float(shares[levels == self.yardstick.alpha][0]),
            "worst_ratio": float(bound_ratios(shares, levels, self.yardstick.lam).max()),
            "max_drawdown": float(underwater(values).max()),
        }


def _label(point: dict[str, object]) -> str:
    def shown(value: object) -> str:
        if isinstance(value, Commission):
            return str(value)
        return f"{value:.4g}" if isinstance(value, float) else str(plain(value))

    return ", ".join(f"{key}={shown(value)}" for key, value in point.items()) or "as given"


def _first_decisions(markets: Markets, strategies: list[Strategy]) -> list[pd.Timestamp]:
    """Return the first date of each cell that can start. The others fail, and are told, later."""
    firsts, errors = [], []
    for strategy in strategies:
        try:
            firsts.append(markets.first_decision(strategy))
        except InputError as error:
            errors.append(error)
    if not firsts:
        raise errors[0]
    return firsts


def _volume_notices(markets: Markets, strategies: list[Strategy], start: pd.Timestamp) -> list[str]:
    """Return which volumes are missing. Raises InputError if a cell's impact cannot be known."""
    notices = []
    for strategy in strategies:
        if has_impact(strategy.settings):
            market = markets.of(strategy)
            first = int(market.dates.searchsorted(start))
            notices += [event.told() for event in check_volumes(strategy.settings, market, first)]
    return notices


def run_sweep(
    cells: list[Cell],
    data: MarketData,
    yardstick: Settings,
    split: float,
    execution: Execution,
) -> Sweep:
    """Backtest each cell over the same dates. `split` is the share of them in the first part."""
    split = number("split", split, 0, 1, strict=True)
    for cell in cells:
        require_capital(cell.strategy.settings)
    markets = Markets(data.prices)
    start = max(_first_decisions(markets, [cell.strategy for cell in cells]))
    strategies = [starting(cell.strategy, start, data.prices.index) for cell in cells]
    start = max(_first_decisions(markets, strategies))  # Their schedules may differ.
    warn(list(dict.fromkeys(_volume_notices(markets, strategies, start))))
    dates = markets.of(strategies[0]).dates
    dates = dates[dates >= start]
    middle = int(split * (len(dates) - 1))
    if not 0 < middle < len(dates) - 1:
        raise InputError(
            f"The sweep has {len(dates):,} dates, and choosing on the first {split:.0%} of them "
            "leaves one part empty. Give more data, or a split nearer to 0.5."
        )

    about = {"start": start, "middle": dates[middle], "end": dates[-1], "data": data.about}
    about = plain(about | {"alpha": yardstick.alpha, "lam": yardstick.lam})
    job = _GridRunner(strategies, Markets(data.prices), start, dates[middle], yardstick)
    results, failures = run_cells(job, len(cells), "sweep", identity(strategies, about), execution)

    names = [{"strategy": cell.strategy.name, "setting": _label(cell.point)} for cell in cells]
    points = pd.DataFrame([plain(cells[place].point) for place in results])
    for key in points:
        if points[key].dtype.kind == "O":  # A column of mixed kinds is kept as text.
            points[key] = points[key].fillna("").map(str)
    named = pd.DataFrame([names[place] for place in results])
    failed = [names[place] | {"error": error} for place, error in failures.items()]
    return Sweep(
        about=about,
        cells=pd.concat([named, points, pd.DataFrame(list(results.values()))], axis=1),
        failures=pd.DataFrame(failed, columns=["strategy", "setting", "error"]),
    )
