"""Estimates the returns that a young asset would have had, so that it cuts no other's window.

The method is that of Stambaugh (1997) and Page (2013): regress the young asset on the older ones,
and fill its earlier rows with that fit plus its own residuals. The filled rows get no intercept,
so whatever it has earned beyond the others counts only for the rows on which it did.
"""

import numpy as np

from rck_alloc._support.arrays import Floats, Ints


def backfill(gross_returns: Floats, ages: Ints) -> None:
    """Fill, in place, all but the last `ages` rows of each column of returns over cash."""
    rows = len(gross_returns)
    for age in np.unique(ages[ages < rows])[::-1].tolist():  # Older ones are filled first.
        older = gross_returns[:, ages > age] - 1
        young = gross_returns[-age:, ages == age] - 1
        known = older[-age:] - older[-age:].mean(axis=0)
        products = known.T @ known
        # With many assets and few rows, plain slopes are mostly noise. So they are pulled to 0, as
        # if by one more row for each asset. The whole window gives the scale, in case it was calm.
        penalties = older.shape[1] * older.var(axis=0) + 1e-300
        slopes = np.linalg.solve(products + np.diag(penalties), known.T @ young)
        residuals = (young - known @ slopes)[np.arange(age - rows, 0) % age]
        filled = older[:-age] @ slopes + residuals - residuals.mean(axis=0)
        gross_returns[:-age, ages == age] = np.maximum(1 + filled, 0.0)
