"""A result in the shapes that QuantStats and vectorbt take. Neither is imported here."""

import pandas as pd

from rck_alloc.api.results import Result
from rck_alloc.engine.measures import while_solvent


def to_quantstats(result: Result) -> pd.Series:
    """The net return of each bar, after costs."""
    return while_solvent(result.wealth).pct_change().iloc[1:].rename(result.name)


def to_vectorbt(result: Result) -> pd.DataFrame:
    """Weights on the bars where an asset traded, and NaN (no order) elsewhere.

    They are the fills, so the lag and the guard's trades are in them already. Use them as `size`
    with `size_type="targetpercent"`, on the prices of the same dates.
    """
    return result.weights.where(result.traded != 0)
