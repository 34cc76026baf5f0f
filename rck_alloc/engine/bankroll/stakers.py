"""What a bettor wants to stake on a day's bets or trades, before the guard has its say.

Sums are in units of the opening bankroll. Rows are known by their place in the table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.tables.bet_columns import VOID, WON
from rck_alloc.data.tables.events_with_odds import trusted
from rck_alloc.data.tables.trade_logs import ends_of, open_at_once, worst_loss
from rck_alloc.engine.bankroll.bettor import Bettor, Occasion, ask, scenarios_of, seed_of
from rck_alloc.engine.bankroll.trust import Trust
from rck_alloc.engine.decisions import Part
from rck_alloc.solvers.cards.card import Card, has_edge
from rck_alloc.solvers.cards.solve import within_risk
from rck_alloc.solvers.confidence import MIN_OBSERVATIONS
from rck_alloc.solvers.scenarios import Scenarios

MOST_TRADES = 2000  # The scenarios are the latest so many.


class Purse(NamedTuple):
    """A bankroll at the start of a day.

    Attributes:
        at_stake: On bets that are still open.
        least, most: The limits of one stake.
        history: Gives the wealth of the earlier days.
    """

    date: pd.Timestamp
    wealth: float
    at_stake: float
    least: float
    most: float
    history: Callable[[], pd.Series]


@dataclass(eq=False)
class Mind:
    """What one run remembers. `solved` may be shared by runs that have the same trust."""

    bettor: Bettor
    allocator: Part
    trust: Trust
    solved: dict[tuple[int, float], Floats]


class BetStaker:
    """Sizes the bets of one day together, on the money that is not at stake already."""

    stress = 1.0  # what a stake of 1 can lose

    def __init__(self, mind: Mind, rows: pd.DataFrame) -> None:
        self._mind = mind
        self._groups, self._odds, self._own, self._implied, self._names = (
            rows[column].to_numpy()
            for column in ("group", "odds", "probability", "implied", "name")
        )
        self._results = rows["result"].to_numpy() if "result" in rows else np.empty(0)
        self.trusted = self._own.copy()

    def _card(self, rows: Ints) -> Card:
        return Card(self._groups[rows], self._odds[rows], self.trusted[rows])

    def wanted(self, rows: Ints, purse: Purse, stakes: Floats) -> Floats:
        mind = self._mind
        bettor = mind.bettor
        self.trusted[rows] = trusted(self._own[rows], self._implied[rows], mind.trust.value)
        card = self._card(rows)
        free = purse.wealth - purse.at_stake
        if not (free > 0 and card.is_favourable.any()):
            return np.zeros(len(rows))
        if bettor.flat_stake is not None:
            return np.where(card.is_favourable, min(bettor.flat_stake, purse.most), 0.0)
        cap = min(purse.most / free, 1.0)
        if bettor.solves_cards:
            key = int(rows[0]), cap
            if key not in mind.solved:
                mind.solved[key] = bettor.solved(card, cap)
            return free * mind.solved[key]
        is_shown = card.in_favourable_event
        seed = seed_of(bettor.strategy, purse.date)
        scenarios = scenarios_of(card.only(is_shown), list(self._names[rows][is_shown]), seed)
        occasion = Occasion(purse.date, cap, purse.history)
        shares = np.zeros(len(rows))
        shares[is_shown] = ask(bettor.strategy, mind.allocator, scenarios, occasion)
        return free * shares

    def without_small(self, rows: Ints, stakes: Floats, purse: Purse) -> Floats:
        """Return the stakes without those below the least. The rest may then have to shrink."""
        bettor = self._mind.bettor
        free = purse.wealth - purse.at_stake
        while (is_small := (stakes > 0) & (stakes < purse.least)).any():
            stakes = np.where(is_small, 0.0, stakes)
            if bettor.meets_risk_constraint:
                lam = bettor.strategy.settings.lam
                stakes = free * within_risk(self._card(rows), stakes / free, lam)
        return stakes

    def settle(self, rows: Ints) -> None:
        """Learn from those of these bets that looked favourable, whether staked on or not."""
        looked_good = has_edge(self._odds[rows], self._own[rows])
        rows = rows[looked_good & (self._results[rows] != VOID)]
        implied = self._implied[rows]
        deviations = np.sqrt(implied * (1 - implied))
        claimed = self._own[rows] - implied
        realised = (self._results[rows] == WON) - implied
        self._mind.trust.learn(claimed / deviations, realised / deviations)


class TradeStaker:
    """Sizes each trade as one more draw from those that have closed.

    Trades that are open at once share one stake. Since x^-λ is convex, that keeps the risk
    constraint however they move together.
    """

    def __init__(self, mind: Mind, rows: pd.DataFrame) -> None:
        self._mind = mind
        self._multiples = rows["return"].to_numpy()
        opened, closed = pd.DatetimeIndex(rows["date"]), pd.DatetimeIndex(rows["settled"])
        self._starts = opened.values
        self._ends = ends_of(opened, closed)
        self._most_at_once = np.maximum.accumulate(open_at_once(opened, closed))
        self._past = np.empty(0)
        self._open: list[int] = []
        self._claimed = np.zeros(len(rows))
        self._deviations = np.ones(len(rows))
        self.stress = 1.0

    def wanted(self, rows: Ints, purse: Purse, stakes: Floats) -> Floats:
        bettor = self._mind.bettor
        past = self._past
        shows_gain = len(past) >= MIN_OBSERVATIONS and past.min() < 0 < past.mean()
        if shows_gain:
            self._claimed[rows] = past.mean()
            self._deviations[rows] = past.std()
        if bettor.flat_stake is not None:
            return np.full(len(rows), min(bettor.flat_stake, purse.most))
        if not (shows_gain and self._mind.trust.value):
            return np.zeros(len(rows))
        whole = purse.wealth * self._share_for_one(purse)
        wanted: dict[int, float] = {}
        for row in rows.tolist():
            self._open = [other for other in self._open if self._ends[other] > self._starts[row]]
            room = whole - sum(wanted.get(other, stakes[other]) for other in self._open)
            wanted[row] = max(min(whole / self._most_at_once[row], room, purse.most), 0.0)
            self._open.append(row)
        return np.array(list(wanted.values()))

    def _share_for_one(self, purse: Purse) -> float:
        """Return the share of wealth to risk on a trade that is open alone."""
        mind = self._mind
        past = self._past
        # With no edge, the gains would be just so much rarer that they pay for the losses.
        fair = np.where(past > 0, -past[past < 0].sum() / past[past > 0].sum(), 1.0)
        chances = trusted(np.full(len(past), 1 / len(past)), fair / fair.sum(), mind.trust.value)
        scenarios = Scenarios(1 + past[:, None] / self.stress, chances, pd.Index(["trade"]))
        occasion = Occasion(purse.date, 1.0, purse.history)
        return ask(mind.bettor.strategy, mind.allocator, scenarios, occasion)[0] / self.stress

    def without_small(self, rows: Ints, stakes: Floats, purse: Purse) -> Floats:
        return np.where(stakes < purse.least, 0.0, stakes)

    def settle(self, rows: Ints) -> None:
        multiples = self._multiples[rows]
        deviations = self._deviations[rows]
        self._mind.trust.learn(self._claimed[rows] / deviations, multiples / deviations)
        self._past = np.append(self._past, multiples)[-MOST_TRADES:]
        self.stress = max(self.stress, worst_loss(multiples))
