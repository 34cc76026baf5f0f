"""A result in the shapes that QuantStats and vectorbt take. Neither is imported here."""

import pandas as pd

from rck_alloc.api.results import Result
from rck_alloc.engine.results.metrics import while_solvent
from rck_alloc.errors import InputError


def to_quantstats(result: Result) -> pd.Series:
    """Return the net return of each bar, after costs."""
    return while_solvent(result.wealth).pct_change().iloc[1:].rename(result.name)


def to_vectorbt(result: Result) -> pd.DataFrame:
    """Return the weights on the bars where an asset traded, and NaN (no order) elsewhere.

    They are the fills, so the lag and the guard's trades are in them already. Use them as `size`
    with `size_type="targetpercent"`, on the prices of the same dates. A run that vectorbt cannot
    replay is refused.
    """
    if lacking := _what_vectorbt_lacks(result):
        raise InputError(
            f"A replay in vectorbt has no {lacking}, and would differ. Run without it."
        )
    return result.weights.where(result.traded != 0)


def _what_vectorbt_lacks(result: Result) -> str | None:
    if not result.relative_wealth.equals(result.wealth):
        return "interest on cash"
    held_before = result.weights.shift(fill_value=0.0).rename(columns=str)
    if (held_before < 0).any(axis=None) or (result.weights.sum(axis=1) > 1 + 1e-9).any():
        return "borrowing or short sales"
    for event in result.events[result.events.kind == "delisted"].itertuples():
        if event.date in held_before.index and held_before.at[event.date, event.asset]:
            return "delisting of a holding"
    return None
