"""What an allocator is given, and how its answer is read."""

from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import Any, Final, Protocol

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.scenarios import Scenarios
from rck_alloc.solvers.slots import Costs


class Hold(Enum):
    """The type of `HOLD`, the answer of an allocator that wants no trade at this decision."""

    HOLD = "HOLD"


HOLD: Final = Hold.HOLD


class Past(Protocol):
    """One decision's view of the data. Each call returns a fresh copy that ends at its date."""

    assets: pd.Index
    lam: float

    def date(self) -> pd.Timestamp: ...
    def prices(self) -> pd.DataFrame: ...
    def scenarios(self) -> Scenarios: ...
    def held(self) -> Floats: ...
    def wealth(self) -> pd.Series: ...
    def cost(self) -> float | Floats: ...
    def limits(self) -> Limits: ...
    def seed(self) -> tuple[int, ...]: ...


class Context:
    """All that is known at one decision. Parts are built when first read, as private copies."""

    def __init__(self, past: Past) -> None:
        self._past = past

    @property
    def date(self) -> pd.Timestamp:
        return self._past.date()

    @property
    def assets(self) -> pd.Index:
        """The assets with enough history to be held. Every other part is in this order."""
        return self._past.assets

    @cached_property
    def prices(self) -> pd.DataFrame:
        """The window's closes, ending at `date`, with no missing value."""
        return self._past.prices()

    @cached_property
    def scenarios(self) -> Scenarios:
        """The estimator's gross returns relative to cash, ready for any `solve_` function."""
        return self._past.scenarios()

    @cached_property
    def held(self) -> pd.Series:
        """The risky weights held now, before this decision is traded."""
        return pd.Series(self._past.held(), index=self.assets, name="held")

    @cached_property
    def wealth(self) -> pd.Series:
        """The value of one unit of the account by date, from 1 at its start to now."""
        return self._past.wealth().rename("wealth")

    @property
    def cost(self) -> "float | pd.Series":
        """For a solver's `cost`: that of trading, spread over the run's `holding_period` and
        stated for one scenario's period. It is 0 without that setting."""
        cost = self._past.cost()
        return cost if isinstance(cost, float) else pd.Series(cost, self.assets)

    @property
    def lam(self) -> float:
        """The run's risk aversion, log β / log α."""
        return self._past.lam

    @property
    def limits(self) -> Limits:
        """The run's limits, with the borrowing spread restated for one scenario's period."""
        return self._past.limits()

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers fixed by the run's seed and the date."""
        return np.random.default_rng((*self._past.seed(), 1))


def solver_costs(context: Context) -> Costs | None:
    """Return the holdings and the cost of leaving them as arrays, or None if trading is free.

    The holdings are read only if costs count, since that makes the engine stop at each decision.
    """
    cost = context._past.cost()
    if isinstance(cost, float):
        return Costs(context._past.held(), np.full(len(context.assets), cost)) if cost else None
    return Costs(context._past.held(), cost) if cost.any() else None


def as_weights(answer: Any, assets: pd.Index) -> Floats:
    """An allocator's dict, Series, array or Bet as one weight for each of `assets`."""
    if isinstance(answer, Bet):
        labelled = answer.assets is not None and not answer.assets.equals(assets)
        answer = answer.weights if labelled else answer.values
    if answer is None:
        raise InputError("it returned None. Return weights, {} for all cash, or HOLD")
    try:
        if not isinstance(answer, Mapping | pd.Series):
            weights = np.asarray(answer, dtype=np.float64)
        else:
            names = list(answer.keys())
            values = np.array([value for _, value in answer.items()], dtype=np.float64)
            weights = np.zeros(len(assets))
            weights[_places(names, assets)] = values
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"its weights are not numbers ({error})") from None
    if weights.shape != (len(assets),):
        raise InputError(
            f"it returned shape {weights.shape} for {len(assets)} assets. "
            "Give one weight for each of context.assets, and leave cash out"
        )
    return weights


def _places(names: list[Any], assets: pd.Index) -> list[int]:
    if len(set(names)) < len(names):
        raise InputError("it named an asset twice")
    for name in names:
        if name not in assets:
            raise InputError(
                f"it named {name!r}, which is unknown or has too little history. "
                "Choose from context.assets"
            )
    return [assets.get_loc(name) for name in names]
