"""Weighted outcomes: the input of every solver, and its checks."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Table
from rck_alloc.errors import InputError

# If no gross return is above this, every outcome loses 75% on every asset: a likely mix-up.
LEAST_PLAUSIBLE = 0.25
_ADD_ONE = "Returns must be gross (1.01 for +1%, 0 for a total loss): add 1 to net returns."


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Possible outcomes of one period. Every solver takes this in place of `returns`.

    Attributes:
        returns: Gross returns relative to cash, outcomes by assets.
        probabilities: One for each outcome, or None if they are equally likely.
        assets: The labels of the columns, if there are any.
        observations: How many independent ones the outcomes rest on, if fewer than their rows.
    """

    returns: Floats
    probabilities: Floats | None = None
    assets: pd.Index | None = None
    observations: float | None = None

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.returns, dtype=dtype, copy=copy)


Returns: TypeAlias = Table | Scenarios


def as_floats(name: str, values: Any) -> Floats:
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            return values.to_numpy(dtype=np.float64)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only, in rows of one length: {error}") from None


def unpack(returns: Any, probabilities: Any) -> tuple[Floats, Floats, pd.Index | None]:
    """Plain arrays and the labels. The values of the returns are left to `check_returns`."""
    assets = None
    if type(returns) is not np.ndarray:
        if isinstance(returns, Scenarios):
            if probabilities is not None:
                raise InputError("Scenarios carry their own probabilities: leave the others out.")
            returns, probabilities, assets = returns.returns, returns.probabilities, returns.assets
        if isinstance(returns, pd.Series):
            returns = returns.to_frame()
        if isinstance(returns, pd.DataFrame):
            assets, probabilities = _labels(returns), _aligned(probabilities, returns.index)
    gross = as_floats("returns", returns)
    if gross.ndim == 1:
        gross = gross[:, None]
    if gross.ndim != 2 or not gross.size:
        raise InputError(
            f"returns must be a table of outcomes by assets with at least one of each, "
            f"but its shape is {gross.shape}."
        )
    if probabilities is None:
        weights = np.empty(len(gross))
        weights.fill(1.0 / len(gross))
        return gross, weights, assets
    weights = check_probabilities(probabilities, len(gross))
    if not weights.all():
        # An impossible outcome constrains nothing, even if it is a total loss.
        check_returns(gross, assets)
        return gross[weights > 0], weights[weights > 0], assets
    return gross, weights, assets


def _labels(returns: pd.DataFrame) -> pd.Index:
    if not returns.columns.is_unique:
        twice = Counter(returns.columns).most_common(1)[0][0]
        raise InputError(f"Two columns of returns are named {twice!r}. Rename one.")
    return returns.columns


def _aligned(probabilities: Any, outcomes: pd.Index) -> Any:
    if not isinstance(probabilities, pd.Series) or probabilities.index.equals(outcomes):
        return probabilities
    if probabilities.index.is_unique and set(probabilities.index) == set(outcomes):
        return probabilities.reindex(outcomes)
    raise InputError(
        "probabilities and returns label their outcomes differently. Give both one index, "
        "or pass probabilities.to_numpy() to match them by position."
    )


def check_probabilities(probabilities: Any, count: int) -> Floats:
    weights = as_floats("probabilities", probabilities)
    if weights.shape != (count,):
        raise InputError(
            f"There are {count} outcomes (rows), but probabilities has shape {weights.shape}. "
            "Give one for each outcome."
        )
    if not weights.min() >= 0:
        row = int(np.argmin(weights >= 0))
        raise InputError(f"probabilities cannot be negative or NaN: row {row} is {weights[row]}.")
    total = weights.sum()
    if not abs(total - 1) <= 1e-6:
        raise InputError(
            f"probabilities must sum to 1, but sum to {total:.9g}. "
            "Add the missing outcomes, or divide by the sum."
        )
    return weights / total


def check_returns(gross: Floats, assets: pd.Index | None) -> None:
    """Refuse what cannot be gross returns, naming the first bad cell."""
    lowest, highest = gross.min(), gross.max()
    if not (lowest >= 0 and highest < np.inf):
        finite = np.isfinite(gross)
        row, column = np.argwhere(gross < 0 if finite.all() else ~finite)[0].tolist()
        asset: Hashable = column if assets is None else assets[column]
        value, place = gross[row, column], f"in row {row} of asset {asset!r}"
        if finite.all():
            raise InputError(f"Negative return {value:g} {place}. {_ADD_ONE}")
        kind = "NaN" if np.isnan(value) else "infinite"
        raise InputError(f"The return {place} is {kind}. Drop that row or asset, or correct it.")
    if 0 < highest <= LEAST_PLAUSIBLE:
        raise InputError(f"These look like net returns: the largest is {highest:g}. {_ADD_ONE}")
