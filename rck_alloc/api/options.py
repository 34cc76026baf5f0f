"""The types of the public calls' arguments."""

import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from rck_alloc._support.arrays import Labelled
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
Prices: TypeAlias = Labelled | Paths
Holdings: TypeAlias = NumberByAsset | Labelled | PathLike
Allocator: TypeAlias = NameOrCallable | Dated  # the last is a table of weights
_Entry: TypeAlias = Allocator | Mapping[str, object]
# A type checker takes a list or dict of mixed entries for one of objects.
Strategies: TypeAlias = Allocator | Sequence[_Entry | object] | Mapping[str, _Entry | object]


class Options(SettingValues, total=False):
    """The keywords of `backtest`: the fields of `Settings`, and the built-in parts' parameters.

    A plugin's parameters pass as keywords too, but a type checker needs them in `parameters`.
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
