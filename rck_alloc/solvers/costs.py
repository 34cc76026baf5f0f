"""Holdings and trading costs as the user gives them to a solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import checked_by_asset, for_each_asset
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError
from rck_alloc.solvers.scenarios import as_floats
from rck_alloc.solvers.slots import Costs

MAX_HELD = 20.0  # times wealth; larger holdings must have been given as percentages or as money


def costs_of(held: Any, cost: Any, count: int, assets: pd.Index | None) -> Costs | None:
    """Return the checked costs, or None if trading is free. Without `held`, all is in cash."""
    if held is None and cost is None:
        return None
    if isinstance(cost, Costs):  # The built-in allocators bring their own.
        return cost
    weights = np.zeros(count) if held is None else _by_asset("held", held, count, assets, 0.0)
    size = np.abs(weights).sum()
    if not size <= MAX_HELD:
        raise InputError(f"held adds up to {size:g}. Give shares of wealth: 0.4 means 40%.")
    if cost is None:
        return None
    rates = _by_asset("cost", cost, count, assets, np.nan)
    if np.isnan(rates).any():
        place = int(np.isnan(rates).argmax())
        name = place if assets is None else assets[place]
        raise InputError(f'cost has no value for {name!r}. Add one, or "*" for all others.')
    for extreme in (rates.min(), rates.max()):
        number("cost", extreme, 0, 1)
    return Costs(weights, rates) if rates.any() else None


def _by_asset(name: str, value: Any, count: int, assets: pd.Index | None, default: float) -> Floats:
    """Return one number for each asset, from a mapping, a sequence or a single number.

    `default` is for the assets that a mapping leaves out.
    """
    in_order = isinstance(value, pd.Series) and assets is not None and value.index.equals(assets)
    if isinstance(value, Mapping | pd.Series) and not in_order:
        names = range(count) if assets is None else list(assets)
        return for_each_asset(name, checked_by_asset(name, value), names, default)
    # One cost can stand for every asset, but one holding cannot.
    if np.ndim(value) == 0 and (name == "cost" or count == 1):
        return np.full(count, number(name, value))
    values = as_floats(name, value)
    if values.shape != (count,) or not np.isfinite(values).all():
        raise InputError(f"{name} needs one finite number for each of the {count} risky assets.")
    return values
