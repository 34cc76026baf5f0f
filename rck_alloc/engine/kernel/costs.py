"""What trading costs. Plain Python, which the step compiles and the rest calls on arrays."""

from typing import Any

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import for_each_asset

DEFAULT_BPS = 5.0


def cost_rates(cost_bps: Any, assets: pd.Index) -> Floats:
    """By asset, per unit traded. One that `cost_bps` does not cover has the default."""
    return for_each_asset("cost_bps", cost_bps, list(assets), DEFAULT_BPS) / 1e4


def trade_cost(value: Any, rate: Any) -> Any:
    """The cost of buying or selling this value."""
    return abs(value) * rate
