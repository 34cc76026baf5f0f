"""A card, and the scenarios and moments that it stands for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rck_alloc._support.arrays import Flags, Floats, Ints

CERTAIN = 1e-6  # If an event's chances leave less than this over, one of its outcomes must happen.
NO_EDGE = 1e-9  # A smaller edge is rounding.


def has_edge(odds: Floats, chances: Floats) -> Flags:
    """Return whether each bet is expected to gain."""
    return odds * chances > 1 + NO_EDGE


@dataclass(frozen=True, eq=False)
class Card:
    """Bets on the outcomes of independent events. Each array has an entry for each bet.

    Attributes:
        events: A number for the bet's event. The bets of one event stand together.
        odds: What a stake of 1 returns if the bet wins.
        chances: The chance that it does.
    """

    events: Ints
    odds: Floats
    chances: Floats

    def __len__(self) -> int:
        return len(self.odds)

    def only(self, bets: Flags | Ints) -> "Card":
        """Return the card of some bets. The chances of the others go to "none wins"."""
        return Card(self.events[bets], self.odds[bets], self.chances[bets])

    @cached_property
    def starts(self) -> Ints:
        """The first bet of each event."""
        return np.flatnonzero(np.diff(self.events, prepend=-1))

    @cached_property
    def sizes(self) -> Ints:
        """The number of bets on each event."""
        return np.diff(self.starts, append=len(self))

    @cached_property
    def chances_of_none(self) -> Floats:
        """By event, the chance that none of its bets wins."""
        left_over = 1 - np.add.reduceat(self.chances, self.starts)
        return np.where(left_over > CERTAIN, left_over, 0.0)

    @property
    def is_favourable(self) -> Flags:
        return has_edge(self.odds, self.chances)

    @property
    def in_favourable_event(self) -> Flags:
        """By bet, whether any bet on its event is expected to gain."""
        return np.isin(self.events, self.events[self.is_favourable])

    @property
    def joint_outcomes(self) -> int:
        return math.prod((self.sizes + (self.chances_of_none > 0)).tolist())

    def _outcomes(self, event: int) -> tuple[slice, Floats, Floats]:
        """Return an event's bets, their returns in each of its outcomes, and those chances."""
        bets = slice(self.starts[event], self.starts[event] + self.sizes[event])
        chances = self.chances[bets]
        if self.chances_of_none[event] > 0:
            chances = np.append(chances, self.chances_of_none[event])
        returns = np.eye(len(chances), self.sizes[event]) * self.odds[bets]
        return bets, returns, chances / chances.sum()

    def enumerated(self) -> tuple[Floats, Floats]:
        """Return the gross returns and the probability of each joint outcome."""
        count = self.joint_outcomes
        returns = np.empty((count, len(self)))
        joint = np.ones(count)
        run = count  # So many rows in turn share an outcome of the event.
        for event in range(len(self.starts)):
            bets, own_returns, chances = self._outcomes(event)
            run //= len(chances)
            picks = np.arange(count) // run % len(chances)
            returns[:, bets] = own_returns[picks]
            joint *= chances[picks]
        return returns, joint

    def drawn(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return so many draws, in which each bet wins as often as its chance says.

        One more row has every bet lose, with the chance of that, so that no solver overlooks it.
        """
        returns = np.zeros((count + 1, len(self)))
        for event in range(len(self.starts)):
            bets, own_returns, chances = self._outcomes(event)
            quantiles = (rng.permutation(count) + rng.random()) / count
            picks = np.searchsorted(chances.cumsum()[:-1], quantiles, side="right")
            returns[:count, bets] = own_returns[picks]
        all_lose = max(float(self.chances_of_none.prod()), 1e-12)
        return returns, np.append(np.full(count, (1 - all_lose) / count), all_lose)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of the bets' net returns."""
        means = self.odds * self.chances
        is_same_event = self.events[:, None] == self.events
        return means - 1, np.diag(self.odds * means) - is_same_event * np.outer(means, means)

    def single_kelly(self) -> Floats:
        """Return Kelly's stakes on each event, as if it were the only one (Kelly, 1956).

        The best stakes on the whole card back no other outcome, at any risk aversion or limits:
        a bet is worth backing only if it returns more than cash is worth in that event.
        """
        stakes = np.zeros(len(self))
        expected = self.odds * self.chances
        for event in np.flatnonzero(np.add.reduceat(self.is_favourable, self.starts)).tolist():
            first = self.starts[event]
            best_first = first + np.argsort(-expected[first : first + self.sizes[event]])
            chance_left = book_left = reserve = 1.0
            backed = []
            for bet in best_first.tolist():
                if expected[bet] <= reserve + NO_EDGE:
                    break
                backed.append(bet)
                chance_left -= self.chances[bet]
                book_left -= 1 / self.odds[bet]
                reserve = max(chance_left, 0.0) / book_left
            stakes[backed] = self.chances[backed] - reserve / self.odds[backed]
        return stakes
