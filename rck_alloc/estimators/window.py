"""What an estimator is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Window:
    """The recent returns from which an estimator makes its scenarios.

    The engine makes one for each decision, as the estimator's own copy. Construct one yourself
    only to test an estimator. The arguments are not checked.

    Args:
        bar_returns: Gross returns (1.01 is a gain of 1%), bars by assets, oldest first.
        assets: The labels of the columns.
        years: The calendar time that the bars span, in years.
        horizon: The number of bars that one scenario should cover.
        seed: Whole numbers from which `rng` is made.
        date: The date of the last bar.

    Attributes:
        bar_returns: Gross returns over each bar, relative to cash: bars by assets, oldest first.
        assets: The labels of the columns.
        years: The calendar time that the bars span, in years.
        horizon: The number of bars that one scenario should cover.
        seed: Whole numbers fixed by the run's seed and the date.
        date: The date of the decision, which is that of the last bar.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> monthly = np.array([[1.10], [0.90], [1.05]])
        >>> window = ra.Window(monthly, pd.Index(["KO"]), years=0.25, horizon=2)
        >>> window.returns.round(3).tolist()
        [[0.99], [0.945]]
        >>> window.bars_per_year
        12.0
    """

    bar_returns: Floats
    assets: pd.Index
    years: float
    horizon: int = 1
    seed: tuple[int, ...] = (0,)
    date: pd.Timestamp | None = None

    @cached_property
    def returns(self) -> Floats:
        """Gross returns over every run of `horizon` bars, as runs by assets.

        The runs overlap, so there are `horizon - 1` fewer rows than in `bar_returns`.
        """
        return compound(self.bar_returns, self.horizon)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers fixed by `seed`, so that a run repeats."""
        return np.random.default_rng(self.seed)

    @property
    def bars_per_year(self) -> float:
        """The number of bars in a calendar year: about 252 for a stock's daily prices."""
        return len(self.bar_returns) / self.years


def compound(returns: Floats, bars: int) -> Floats:
    """Return the product of each run of `bars` consecutive rows."""
    if bars == 1:
        return returns
    return np.lib.stride_tricks.sliding_window_view(returns, bars, axis=0).prod(axis=-1)
