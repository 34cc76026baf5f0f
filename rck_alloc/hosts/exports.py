"""A result in the shapes that QuantStats and vectorbt take. Neither is imported here."""

import pandas as pd

from rck_alloc.api.results import Result
from rck_alloc.engine.results.metrics import while_solvent
from rck_alloc.errors import InputError


def to_quantstats(result: Result) -> pd.Series:
    """The net return of each bar, after costs."""
    return while_solvent(result.wealth).pct_change().iloc[1:].rename(result.name)


def to_vectorbt(result: Result) -> pd.DataFrame:
    """Weights on the bars where an asset traded, and NaN (no order) elsewhere.

    They are the fills, so the lag and the guard's trades are in them already. Use them as `size`
    with `size_type="targetpercent"`, on the prices of the same dates. A run that vectorbt cannot
    replay is refused.
    """
    delisted = result.events[result.events.kind == "delisted"]
    held = result.weights.shift(fill_value=0.0).rename(columns=str)
    lacking = {
        "interest on cash": (result.bars["cash"] != 1).any(),
        "borrowing or short sales": (held < 0).any(axis=None)
        or (result.weights.sum(axis=1) > 1 + 1e-9).any(),
        "delisting of a holding": any(
            date in held.index and held.at[date, asset]
            for date, asset in zip(delisted.date, delisted.asset, strict=True)
        ),
    }
    if what := next((what for what, found in lacking.items() if found), None):
        raise InputError(f"A replay in vectorbt has no {what}, and would differ. Run without it.")
    return result.weights.where(result.traded != 0)
