"""The types of the public calls' arguments."""

import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from rck_alloc._support.by_asset import ByAsset, NumberByAsset
from rck_alloc.data.reader.files import Paths
from rck_alloc.data.reader.source import Dated
from rck_alloc.engine.setting_types import Moment, NameOrCallable, SettingValues
from rck_alloc.engine.settings import Settings
from rck_alloc.solvers.backends import Method

__all__ = [
    "Allocator",
    "Holdings",
    "Moment",
    "NameOrCallable",
    "Options",
    "PathLike",
    "Prices",
    "Strategies",
]

PathLike: TypeAlias = str | os.PathLike[str]
Prices: TypeAlias = Dated | Paths
Holdings: TypeAlias = NumberByAsset | Dated
Allocator: TypeAlias = NameOrCallable | Dated  # the last is a table of weights
_Entry: TypeAlias = Allocator | Mapping[str, object]
# A type checker takes a list or dict of mixed entries for one of objects.
Strategies: TypeAlias = Allocator | Sequence[_Entry | object] | Mapping[str, _Entry | object]


class Options(SettingValues, total=False):
    """The keywords that `backtest` and the calls like it take, for editors and type checkers.

    They are the arguments of `Settings`, and those below. Each is optional. A plugin's
    parameters pass as keywords too, but a type checker needs them in `parameters`.

    Attributes:
        settings: Several settings together. Other keywords override them.
        parameters: Parameters of the allocator or the estimator, by name. Use it for one that
            has the name of a setting.
        method: The solver of the built-in allocators: "auto", "native", "cvxpy",
            "cvxpy-clarabel" or "cvxpy-ecos".
        confidence: For rck, how sure to be that the constraint holds although the window is
            only a sample: 0.9 is 90%.
        weights: For fixed-mix and buy-and-hold, the share of wealth in each asset. For
            weights-table, a table of those by date.
        fraction: For fractional-kelly, the share of the Kelly bet. The default is 0.5.
        gamma: For markowitz, the aversion to variance. The default is (λ + 1) / 2.
        half_life: For the exponential, volatility-filtered and adaptive estimators, the years
            over which the weight of a past return halves.
        prior_years: For the shrunk, blended and adaptive estimators, how many years of data the
            prior for the mean returns is worth. The default is 20.
        prior_sharpe: The yearly Sharpe ratio of that prior. The default is 0.3.
        recent_weight: For the blended and adaptive estimators, the weight of the latest year's
            mean returns. The default is 0.1.
        draws: For the lognormal estimators, the number of scenarios. The default is 2,000.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> options: ra.Options = {"rebalance": "quarterly", "fraction": 0.25}
        >>> ra.backtest(prices, "fractional-kelly", **options).parameters["fraction"]
        0.25
    """

    settings: Settings
    parameters: Mapping[str, object]
    method: Method
    confidence: float | None
    weights: ByAsset | Dated
    fraction: float
    gamma: float | None
    half_life: float
    prior_years: float
    prior_sharpe: float
    recent_weight: float
    draws: int
