"""A solver's input as plain arrays."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.costs import costs_of
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.scenarios import unpack
from rck_alloc.solvers.slots import Costs


class Task(NamedTuple):
    """A solver's input, checked apart from the values of the returns."""

    gross: Floats
    probabilities: Floats
    assets: pd.Index | None
    region: Region
    costs: Costs | None


def task_of(
    returns: Any, probabilities: Any, limits: Any, held: Any = None, cost: Any = None
) -> Task:
    """Return the task for a solver's arguments, as the user gave them."""
    gross, chances, assets = unpack(returns, probabilities)
    count = gross.shape[1]
    region = region_of(limits, count, assets)
    costs = costs_of(held, cost, count, assets)
    return Task(gross, chances, assets, region, costs)


def restated(bet: Bet, task: Task) -> Bet:
    """Return the bet with its growth, risk and cost worked out on the task's scenarios."""
    x = task.region.gross_returns(task.gross, bet.values, bet.cash)
    growth, risk = growth_and_risk(x, task.probabilities, bet.lam)
    cost = task.costs.of(bet.values) if task.costs else 0.0
    limits = task.region.limits
    return replace(bet, growth=growth, risk=risk, assets=task.assets, limits=limits, cost=cost)
