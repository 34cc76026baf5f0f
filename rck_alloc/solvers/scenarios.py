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
    """The possible outcomes of one period, and their chances.

    An estimator gives these to an allocator, and a solver takes them in place of `returns` and
    `probabilities`. They are checked when they are used, not when they are made.

    Args:
        returns: Gross returns relative to cash (1.01 is 1% more than cash), with a row for each
            outcome and a column for each risky asset.
        probabilities: One for each outcome, summing to 1. Equal by default.
        assets: The labels of the columns, which then label a bet's weights.
        observations: How many independent observations the outcomes rest on, if that is fewer
            than their rows, as when they are drawn from a fitted model. `confidence` counts these.

    Attributes:
        returns: The gross returns, outcomes by assets.
        probabilities: One for each outcome, or None if they are equally likely.
        assets: The labels of the columns, or None.
        observations: The number of independent observations, or None if each row is one.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> coin = ra.Scenarios(np.array([[2.0], [0.0]]), np.array([0.6, 0.4]), pd.Index(["heads"]))
        >>> ra.solve_kelly(coin).weights.round(4).to_dict()
        {'heads': 0.2}
    """

    returns: Floats
    probabilities: Floats | None = None
    assets: pd.Index | None = None
    observations: float | None = None

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.returns, dtype=dtype, copy=copy)


Returns: TypeAlias = Table | Scenarios


def as_floats(name: str, values: Any) -> Floats:
    """Return `values` as an array of floats. `name` is what an error calls them."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            return values.to_numpy(dtype=np.float64)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only, in rows of one length: {error}") from None


def unpack(returns: Any, probabilities: Any) -> tuple[Floats, Floats, pd.Index | None]:
    """Return the gross returns, the probabilities and the assets' labels, from any form of input.

    Outcomes with no chance are dropped. The values of the returns are left to `check_returns`.
    """
    assets = None
    if type(returns) is not np.ndarray:
        if isinstance(returns, Scenarios):
            if probabilities is not None:
                raise InputError(
                    "Scenarios carry their own probabilities. Leave out the probabilities argument."
                )
            probabilities = returns.probabilities
            assets = returns.assets
            returns = returns.returns
        if isinstance(returns, pd.Series):
            returns = returns.to_frame()
        if isinstance(returns, pd.DataFrame):
            assets = _unique_columns(returns)
            probabilities = _in_order_of(returns.index, probabilities)
    gross = as_floats("returns", returns)
    if gross.ndim == 1:
        gross = gross[:, None]
    if gross.ndim != 2 or not gross.size:
        raise InputError(
            f"returns must be a table of outcomes by assets with at least one of each, "
            f"but its shape is {gross.shape}."
        )
    if probabilities is None:
        chances = np.empty(len(gross))
        chances.fill(1.0 / len(gross))
        return gross, chances, assets
    chances = check_probabilities(probabilities, len(gross))
    if not chances.all():
        # An impossible outcome constrains nothing, even if it is a total loss.
        check_returns(gross, assets)
        is_possible = chances > 0
        return gross[is_possible], chances[is_possible], assets
    return gross, chances, assets


def _unique_columns(returns: pd.DataFrame) -> pd.Index:
    if not returns.columns.is_unique:
        repeated = Counter(returns.columns).most_common(1)[0][0]
        raise InputError(f"Two columns of returns are named {repeated!r}. Rename one.")
    return returns.columns


def _in_order_of(outcomes: pd.Index, probabilities: Any) -> Any:
    """Return a Series of probabilities in the order of `outcomes`, and anything else as it is."""
    if not isinstance(probabilities, pd.Series) or probabilities.index.equals(outcomes):
        return probabilities
    if probabilities.index.is_unique and set(probabilities.index) == set(outcomes):
        return probabilities.reindex(outcomes)
    raise InputError(
        "probabilities and returns label their outcomes differently. Give both one index, "
        "or pass probabilities.to_numpy() to match them by position."
    )


def check_probabilities(probabilities: Any, count: int) -> Floats:
    """Return `count` probabilities, scaled to remove any rounding from their sum of 1."""
    chances = as_floats("probabilities", probabilities)
    if chances.shape != (count,):
        raise InputError(
            f"There are {count} outcomes (rows), but probabilities has shape {chances.shape}. "
            "Give one for each outcome."
        )
    if not chances.min() >= 0:  # written so that NaN fails too
        row = int(np.argmin(chances >= 0))
        raise InputError(f"probabilities cannot be negative or NaN: row {row} is {chances[row]}.")
    total = chances.sum()
    if not abs(total - 1) <= 1e-6:
        remedy = "Add the missing outcomes" if total < 1 else "Lower them"
        raise InputError(
            f"probabilities must sum to 1, but sum to {total:.9g}. {remedy}, or divide by the sum."
        )
    return chances / total


def check_returns(gross: Floats, assets: pd.Index | None) -> None:
    """Raise InputError if these cannot be gross returns, naming the first bad cell."""
    lowest, highest = gross.min(), gross.max()
    if not (lowest >= 0 and highest < np.inf):
        raise _bad_cell_error(gross, assets)
    if 0 < highest <= LEAST_PLAUSIBLE:
        raise InputError(f"These look like net returns: the largest is {highest:g}. {_ADD_ONE}")


def _bad_cell_error(gross: Floats, assets: pd.Index | None) -> InputError:
    """Return the error for the first return that is not finite, or else the first negative one."""
    is_finite = np.isfinite(gross)
    is_bad = gross < 0 if is_finite.all() else ~is_finite
    row, column = np.argwhere(is_bad)[0].tolist()
    asset: Hashable = column if assets is None else assets[column]
    value = gross[row, column]
    place = f"in row {row} of asset {asset!r}"
    if is_finite.all():
        return InputError(f"Negative return {value:g} {place}. {_ADD_ONE}")
    kind = "NaN" if np.isnan(value) else "infinite"
    return InputError(f"The return {place} is {kind}. Drop that row or asset, or correct it.")
