"""Chooses which assets to hold, for `max_assets` and `min_weight`.

That problem is not convex, but it is for each choice of assets. So this is a local search:

1. Solve without those two limits. If that bet meets them, it is the best.
2. Drop its smallest positions, a few at a time, and solve again, until it does.
3. Try adding, dropping and swapping one asset, for as long as that helps.

Each bet tried is a solver's own answer on a few columns, so it meets the risk constraint. The gap
is the distance to the bet of step 1, which no allowed bet can beat.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.region import SLACK
from rck_alloc.solvers.slots import Costs
from rck_alloc.solvers.task import Task

MOST_SOLVES = 120  # in step 3
MOST_NEWCOMERS = 10  # the assets that are tried beside each bet
BETTER = 1e-13  # A smaller gain in the objective is only rounding.

Solve = Callable[[Task], Bet]
Objective = Callable[[Task, Bet], float]  # before costs
Choice = frozenset[int]


class _Trial(NamedTuple):
    """A bet on some of the assets. `weights` and `value` are for all, and count the costs."""

    value: float
    weights: Floats
    bet: Bet

    @property
    def choice(self) -> Choice:
        return frozenset(np.flatnonzero(self.weights).tolist())


def needs_selection(task: Task) -> bool:
    """Return whether the task limits the holdings, or has some that must be kept."""
    return task.region.picks_assets or (task.costs is not None and task.costs.floors is not None)


def best_bet(task: Task, solve: Solve, objective: Objective, aversion: float = 1.0) -> Bet:
    """Return the best bet found. `solve` knows nothing of `max_assets` and `min_weight`.

    `aversion` is the objective's aversion to variance. It only orders the search.
    """
    if task.costs is not None and task.costs.floors is not None:
        task = task._replace(region=task.region.widened_to(task.costs.floors))
    relaxed = solve(task)
    if not task.region.outside(relaxed.values[None])[0]:
        return relaxed
    search = _Search(task, solve, objective, aversion)
    bound = search.trial_of(relaxed, task, np.arange(len(relaxed.values)))
    best = search.improved(search.first_allowed(bound), bound)
    return replace(
        best.bet,
        values=best.weights,
        assets=task.assets,
        gap=max(bound.value + relaxed.gap - best.value, 0.0),
        cost=task.costs.of(best.weights) if task.costs else 0.0,
    )


class _Search:
    """Solves one task on choices of its assets, and remembers the answers."""

    def __init__(self, task: Task, solve: Solve, objective: Objective, aversion: float) -> None:
        count = task.gross.shape[1]
        self._task = task
        self._solve = solve
        self._objective = objective
        self._aversion = aversion
        self._costs = task.costs or Costs(np.zeros(count), np.zeros(count))
        self._hinges = task.costs and task.costs.hinges()
        self._floors = np.zeros(count) if self._costs.floors is None else self._costs.floors
        self._kept = frozenset(np.flatnonzero(self._floors).tolist())
        self._free: dict[Choice, _Trial] = {}
        self._allowed: dict[Choice, _Trial | None] = {}

    def trial_of(self, bet: Bet, part: Task, columns: Ints) -> _Trial:
        weights = np.zeros(len(self._floors))
        weights[columns] = bet.values
        cost = self._hinges.of(weights) if self._hinges else 0.0
        return _Trial(self._objective(part, bet) - cost, weights, bet)

    def _solved(self, choice: Choice, floors: Floats | None = None) -> _Trial:
        """Return the best bet on these assets, with these least weights."""
        task = self._task
        columns = np.array(sorted(choice) or [0])
        region = task.region.only(columns)
        if not choice:
            region = replace(region, caps=np.zeros(1))
        costs = task.costs if floors is None else self._costs._replace(floors=floors)
        gross = task.gross.T[columns].T
        part = Task(gross, task.probabilities, None, region, costs and costs.only(columns))
        return self.trial_of(self._solve(part), part, columns)

    def free(self, choice: Choice) -> _Trial:
        """Return the best bet on these assets without `min_weight`. No part of them does better."""
        if choice not in self._free:
            self._free[choice] = self._solved(choice)
        return self._free[choice]

    def allowed(self, choice: Choice) -> _Trial | None:
        """Return the best bet that holds at least `min_weight` of those that are worth holding."""
        free = self.free(choice)
        if self._is_allowed(free):
            return free
        if len(free.choice) > self._task.region.max_assets:
            return None
        if free.choice not in self._allowed:
            least = np.sign(free.weights) * self._task.region.least
            trial = self._solved(free.choice, np.where(self._floors != 0, self._floors, least))
            self._allowed[free.choice] = trial if self._is_allowed(trial) else None
        return self._allowed[free.choice]

    def _is_allowed(self, trial: _Trial) -> bool:
        region = self._task.region
        sizes = np.abs(trial.weights)
        is_too_small = (sizes > 0) & (sizes < region.least - SLACK / 2) & (self._floors == 0)
        return len(trial.choice) <= region.max_assets and not is_too_small.any()

    def _smallest_first(self, trial: _Trial) -> list[int]:
        """Return the bet's assets that may be dropped."""
        return sorted(trial.choice - self._kept, key=lambda asset: abs(trial.weights[asset]))

    def first_allowed(self, trial: _Trial) -> _Trial:
        """Return an allowed bet, by dropping the smallest positions of this one."""
        region = self._task.region
        while not self._is_allowed(trial):
            order = self._smallest_first(trial)
            is_tiny = np.abs(trial.weights[order]) < region.least[order] / 2
            surplus = max(len(trial.choice | self._kept) - region.max_assets, is_tiny.sum())
            if not surplus and (rounded_up := self.allowed(trial.choice)):
                return rounded_up
            dropped = order[: max(int(surplus) // 3, 1)]
            trial = self.free((trial.choice | self._kept).difference(dropped))
        return trial

    def improved(self, best: _Trial, relaxed: _Trial) -> _Trial:
        """Return the bet after each single change of its assets that helps."""
        held = frozenset(np.flatnonzero(self._costs.held).tolist())
        if 0 < len(held) <= self._task.region.max_assets:  # Keeping them may save the most.
            best = max(best, self.allowed(held) or best, key=lambda trial: trial.value)
        last_solve = len(self._free) + len(self._allowed) + MOST_SOLVES
        while True:
            for choice in self._neighbours(best, relaxed):
                if len(self._free) + len(self._allowed) >= last_solve:
                    return best
                if self.free(choice).value <= best.value + BETTER:
                    continue
                trial = self.allowed(choice)
                if trial and trial.value > best.value + BETTER:
                    best = trial
                    break
            else:
                return best

    def _neighbours(self, best: _Trial, relaxed: _Trial) -> Iterator[Choice]:
        """Yield the choices that differ in one asset, the likeliest first."""
        choice = best.choice | self._kept
        if self._task.region.least.any():
            yield from (choice - {asset} for asset in self._smallest_first(best))
        swaps = []
        for newcomer in self._newcomers(best, relaxed):
            wider = self.free(choice | {newcomer})
            if wider.value <= best.value + BETTER:  # Then no swap for it can help either.
                continue
            yield choice | {newcomer}
            leavers = [asset for asset in self._smallest_first(wider) if asset != newcomer]
            for rank, leaver in enumerate(leavers):
                swaps.append((rank, -wider.value, leaver, newcomer))
        for *_, leaver, newcomer in sorted(swaps):
            yield choice - {leaver} | {newcomer}

    def _newcomers(self, best: _Trial, relaxed: _Trial) -> list[int]:
        """Return the assets that look best beside a bet, to second order."""
        task = self._task
        bet = best.bet
        nu = bet.kappa * bet.lam
        aversion = (self._aversion + nu * (bet.lam + 1)) / (1 + nu)
        columns = sorted(best.choice)
        net = (task.gross[:, columns] - 1) @ best.weights[columns]
        marginal_utilities = task.probabilities * (1 - aversion * net)
        gains = marginal_utilities @ task.gross - marginal_utilities.sum()
        if task.region.short:
            gains = np.abs(gains)
        is_open = task.region.caps > 0
        is_open[columns] = False
        ranked = [each for each in np.argsort(-gains).tolist() if is_open[each]]
        in_relaxed = [each for each in ranked if relaxed.weights[each]]
        favourites = in_relaxed[: MOST_NEWCOMERS * 2 // 3]
        return list(dict.fromkeys(favourites + ranked))[:MOST_NEWCOMERS]
