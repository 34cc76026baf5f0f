"""Who places the stakes: an allocator, its settings, and the terms that only bets have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators import standard
from rck_alloc.allocators.context import HOLD, Context, as_weights
from rck_alloc.engine.decisions import Part, failure_of
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.solvers.cards.card import Card
from rck_alloc.solvers.cards.solve import MOST_ENUMERATED, solve_card
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.scenarios import Scenarios

DRAWS = 4000  # the scenarios that a plugin gets of a card that is too large to list


def flat(context: Context, stake: float = 0.01) -> Floats:
    """The same share of the opening bankroll on each bet that looks favourable."""
    raise InputError("flat stakes are for a log of bets. For prices, use equal-weight")


@dataclass(frozen=True, eq=False)
class Bettor:
    """A strategy for bets. `min_stake` and `max_stake` are in money, or None."""

    strategy: Strategy
    trust: float | str
    min_stake: float | None
    max_stake: float | None

    @property
    def flat_stake(self) -> float | None:
        """The share of the opening bankroll that each stake is, if they are flat."""
        parameters: Any = self.strategy.parameters
        return parameters["stake"] if self.strategy.allocator_code is flat else None

    @property
    def meets_risk_constraint(self) -> bool:
        return self.strategy.allocator_code is standard.rck

    @property
    def solves_cards(self) -> bool:
        """Whether its allocator is one that the solver of cards can stand in for."""
        solvers = (standard.rck, standard.qrck, standard.kelly, standard.fractional_kelly)
        return any(self.strategy.allocator_code is each for each in solvers)

    def solved(self, card: Card, cap: float) -> Floats:
        """Return such an allocator's stakes, as shares of at most `cap`."""
        strategy = self.strategy
        parameters: Any = strategy.parameters
        fraction = parameters.get("fraction", 1.0)
        is_quadratic = strategy.allocator_code is standard.qrck
        lam = strategy.settings.lam if is_quadratic or self.meets_risk_constraint else 0.0
        region = region_of(strategy.settings.limits, len(card), None)
        if cap < fraction:
            region = replace(region, caps=np.minimum(region.caps, cap / fraction))
        return fraction * solve_card(card, lam, is_quadratic, region, parameters["method"]).values


class Occasion(NamedTuple):
    """One day's decision, apart from its bets.

    Attributes:
        cap: The largest stake, as a share of what is shared out.
        wealth: Gives the wealth of the earlier days.
    """

    date: pd.Timestamp
    cap: float
    wealth: Callable[[], pd.Series]


def scenarios_of(card: Card, names: Sequence[str], seed: tuple[int, ...]) -> Scenarios:
    """Return all of a card's joint outcomes, or draws from them if they are too many."""
    is_listed = card.joint_outcomes <= MOST_ENUMERATED
    table = card.enumerated() if is_listed else card.drawn(DRAWS, np.random.default_rng(seed))
    return Scenarios(*table, pd.Index(names))


def seed_of(strategy: Strategy, date: pd.Timestamp) -> tuple[int, ...]:
    return strategy.settings.seed, date.toordinal()


def ask(strategy: Strategy, allocator: Part, scenarios: Scenarios, occasion: Occasion) -> Floats:
    """Return an allocator's checked stakes. Raises AllocatorError, naming the date."""
    past = _Past(strategy, scenarios, occasion)
    try:
        answer = allocator(Context(past))
        if answer is HOLD:
            return np.zeros(len(past.assets))
        stakes = as_weights(answer, past.assets)
        region = region_of(strategy.settings.limits, len(stakes), None)
        if problem := region.violation(stakes, list(past.assets)):
            raise InputError(problem)
    except Exception as error:
        raise failure_of(error, strategy.name, occasion.date) from error
    return stakes.clip(0.0, occasion.cap)


class _Past:
    """What a `Context` shows of a day's bets."""

    def __init__(self, strategy: Strategy, scenarios: Scenarios, occasion: Occasion) -> None:
        assert scenarios.assets is not None
        self.assets = scenarios.assets
        self.lam = strategy.settings.lam
        self._strategy = strategy
        self._scenarios = scenarios
        self._occasion = occasion

    def date(self) -> pd.Timestamp:
        return self._occasion.date

    def prices(self) -> pd.DataFrame:
        raise InputError("it reads prices, and bets have none. Use context.scenarios")

    def scenarios(self) -> Scenarios:
        return self._scenarios

    def held(self) -> Floats:
        return np.zeros(len(self.assets))

    def wealth(self) -> pd.Series:
        return self._occasion.wealth()

    def cost(self) -> float:
        return 0.0

    def solver_costs(self) -> None:
        return None

    def limits(self) -> Limits:
        limits: Any = self._strategy.settings.limits
        most = 1.0 if limits.max_weight is None else limits.max_weight
        return (
            replace(limits, max_weight=self._occasion.cap) if self._occasion.cap < most else limits
        )

    def seed(self) -> tuple[int, ...]:
        return seed_of(self._strategy, self._occasion.date)
