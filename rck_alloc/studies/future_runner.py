"""Runs a plan's strategies through one future, and keeps what the plan needs of each."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.by_asset import for_each_asset
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.engine.backtest import Money, replay, simulate_together
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.strategy import Strategy
from rck_alloc.risk.drawdowns import longest_under_water, underwater
from rck_alloc.studies.futures import Futures
from rck_alloc.studies.spending import Spending, most_borne, most_borne_by_trial
from rck_alloc.studies.stress import fan_bars


class Ladder(NamedTuple):
    """One strategy at each α that needs a run, with its decision bars and its money."""

    strategies: list[Strategy]
    bars: Ints
    money: Money


class Outcome(TypedDict):
    """What is kept of one run in one future, in today's money. A checkpoint stores it as JSON."""

    growth: float
    max_drawdown: float
    years_under_water: float
    lowest: float  # wealth, relative to cash
    ran_out: bool
    fan: list[float]  # the balance at the fan's bars
    spending: NotRequired[float]
    tax_paid: NotRequired[float]
    balance_after_tax: NotRequired[float]


@dataclass(frozen=True, eq=False)
class FutureRunner:
    """Draws the future of one cell, and runs each ladder on it."""

    ladders: list[Ladder]
    futures: Futures
    price_levels: Floats
    spending: Spending | None

    def __call__(self, cell: int) -> list[list[Outcome]]:
        seed = self.ladders[0].strategies[0].settings.seed
        market = self.futures.draw(np.random.default_rng([seed, cell]))
        return [self._outcomes(ladder, market) for ladder in self.ladders]

    def _outcomes(self, ladder: Ladder, market: Market) -> list[Outcome]:
        deciders = [strategy.decider(market) for strategy in ladder.strategies]
        runs = simulate_together(deciders, ladder.bars, ladder.money)
        years = years_since_first(runs[0].dates)
        outcomes = [self._outcome(run, years) for run in runs]
        for outcome, run, strategy in zip(outcomes, runs, ladder.strategies, strict=True):
            if self.spending:
                outcome["spending"] = _borne(self.spending, run, strategy.settings, ladder, market)
        return outcomes

    def _outcome(self, run: Simulation, years: Floats) -> Outcome:
        wealth = run.wealth
        balance = run.balances / self.price_levels
        outcome = Outcome(
            growth=float(wealth[-1] ** (1 / years[-1]) - 1),
            max_drawdown=float(underwater(wealth).max()),
            years_under_water=longest_under_water(wealth, years),
            lowest=float((wealth / run.cash_index).min()),
            ran_out=run.ran_out,
            fan=balance[fan_bars(len(balance))].tolist(),
        )
        if taxes := run.taxes(self.price_levels):
            outcome["tax_paid"] = taxes.paid
            outcome["balance_after_tax"] = max(float(balance[-1]) - taxes.owed, 0.0)
        return outcome


def _borne(
    spending: Spending, run: Simulation, settings: Settings, ladder: Ladder, market: Market
) -> float:
    cost_bps = for_each_asset("cost_bps", settings.cost_bps, list(market.assets), 0.0)
    amount = most_borne(spending, run, ladder.money, cost_bps / 10_000)
    if not (settings.tax_rate or settings.commission or settings.impact):
        return amount
    again = partial(replay, settings, market, ladder.bars, decisions=run.decisions())
    return most_borne_by_trial(spending, amount, ladder.money, again)
