"""What an estimator is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Window:
    """The recent past, as the estimator's own copy.

    Attributes:
        bar_returns: Gross returns over each bar, relative to cash: bars by assets, oldest first.
        assets: The labels of the columns.
        years: The calendar time that the bars span.
        horizon: The number of bars that a scenario should cover.
        seed: Fixed by the run's seed and the date. `rng` is made from it.
        date: That of the decision, and of the last bar.
    """

    bar_returns: Floats
    assets: pd.Index
    years: float
    horizon: int = 1
    seed: tuple[int, ...] = (0,)
    date: pd.Timestamp | None = None

    @cached_property
    def returns(self) -> Floats:
        """Gross returns over every run of `horizon` bars. The runs overlap."""
        return compound(self.bar_returns, self.horizon)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @property
    def bars_per_year(self) -> float:
        return len(self.bar_returns) / self.years


def compound(returns: Floats, bars: int) -> Floats:
    """The product of each run of `bars` consecutive rows."""
    if bars == 1:
        return returns
    return np.lib.stride_tricks.sliding_window_view(returns, bars, axis=0).prod(axis=-1)
