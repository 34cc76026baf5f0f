"""Estimates the returns that a young asset would have had, so that it cuts no other's window.

The method is that of Stambaugh (1997) and Page (2013): regress the young asset on the older ones,
and fill its earlier rows with that fit plus its own residuals. The filled rows get no intercept,
so whatever it has earned beyond the others counts only for the rows on which it did.
"""

from itertools import pairwise

import numpy as np

from rck_alloc._support.arrays import Floats, Ints


def backfill(gross_returns: Floats, ages: Ints) -> None:
    """Fill, in place, all but the last `ages` rows of each column of returns over cash."""
    rows = len(gross_returns)
    by_age = np.argsort(-ages, kind="stable")
    returns = gross_returns.T[by_age]  # So the older assets are always a leading block of rows.
    returns -= 1
    sorted_ages = np.minimum(ages[by_age], rows).tolist()
    starts = [k for k in range(1, len(ages)) if sorted_ages[k] < sorted_ages[k - 1]]
    for first, stop in pairwise([*starts, len(ages)]):
        age = sorted_ages[first]
        older, young = returns[:first], returns[first:stop]
        slopes = _slopes(older, young[:, -age:])
        fitted = slopes.T @ older
        residuals = young[:, -age:] - fitted[:, -age:]
        residuals = residuals.take(np.arange(age - rows, 0), axis=1, mode="wrap")
        residuals -= residuals.sum(axis=1, keepdims=True) / (rows - age)
        young[:, :-age] = np.maximum(fitted[:, :-age] + residuals, -1.0)
        gross_returns[:-age, by_age[first:stop]] = 1 + young[:, :-age].T


def _slopes(older: Floats, young: Floats) -> Floats:
    """Return the young assets' slopes on the older ones. Each asset is a row of returns."""
    assets, rows = older.shape
    age = young.shape[1]
    known = older[:, -age:]
    known = known - known.sum(axis=1, keepdims=True) / age
    products = known @ known.T
    # With many assets and few rows, plain slopes are mostly noise. So they are pulled to 0, as if
    # by one more row for each asset. The whole window gives the scale, in case it has been calm.
    mean_squares = np.einsum("ij,ij->i", older, older) / rows
    products.flat[:: assets + 1] += assets * mean_squares + 1e-300
    return np.linalg.solve(products, known @ young.T)
