"""Distributions given as a sampler: `sampler(rng, count)` returns that many rows of returns."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Table
from rck_alloc._support.notices import warn
from rck_alloc.errors import InputError
from rck_alloc.solvers.scenarios import as_floats, check_returns

Sampler = Callable[[np.random.Generator, int], Table]
CHUNK_CELLS = 2**18  # numbers drawn at a time, so that memory does not depend on the total


def draw(sampler: Sampler, rng: np.random.Generator, count: int) -> Floats:
    """Return `count` rows of gross returns from the sampler, after checking them."""
    return _checked_sample(sampler(rng, count), count)


def _checked_sample(sample: Any, count: int) -> Floats:
    returns = as_floats("The sampler's returns", sample)
    if returns.ndim == 1:
        returns = returns[:, None]
    if returns.ndim != 2 or len(returns) != count or not returns.size:
        raise InputError(
            f"sampler(rng, {count}) must give {count} rows of returns, not shape {returns.shape}."
        )
    # A few rows may all be heavy losses by chance, so only many can look like net returns.
    if count > 100 or not (np.isfinite(returns).all() and returns.min() >= 0):
        check_returns(returns, None)
    return returns


def describe(sampler: Sampler, probabilities: object = None) -> tuple[int, pd.Index | None]:
    """Return the number of assets, and their labels if the sampler gives DataFrames.

    It warns if the user gave `probabilities` too, since a sampler has no rows for them to weigh.
    """
    if probabilities is not None:
        warn(["probabilities are not used, since returns is a sampler. Leave them out."])
    if not callable(sampler):
        raise InputError("sampler must be a function (rng, count) that gives rows of returns.")
    sample = sampler(np.random.default_rng(0), 2)
    count = _checked_sample(sample, 2).shape[1]
    return count, getattr(sample, "columns", None)


def chunks(
    sampler: Sampler, rng: np.random.Generator, total: int, assets: int, multiple: int = 1
) -> Iterator[Floats]:
    """Yield `total` rows, in pieces whose lengths are multiples of `multiple` if `total` is."""
    size = max(CHUNK_CELLS // assets // multiple, 1) * multiple
    for start in range(0, total, size):
        yield draw(sampler, rng, min(size, total - start))
