"""A result in the shapes that QuantStats and vectorbt take. Neither is imported here."""

import pandas as pd

from rck_alloc.api.results import Result
from rck_alloc.engine.results.metrics import while_solvent
from rck_alloc.errors import InputError


def to_quantstats(result: Result) -> pd.Series:
    """Return a backtest's returns in the form that QuantStats takes.

    Args:
        result: The backtest.

    Returns:
        The net return of each bar after costs (0.01 is 1%), by date, named after the strategy.

    Examples:
        >>> import rck_alloc as ra
        >>> from rck_alloc.hosts.exports import to_quantstats
        >>> result = ra.backtest(ra.sample_prices().loc["2021":, ["KO", "XOM"]], "equal-weight")
        >>> to_quantstats(result).tail(3).round(4).tolist()
        [0.0168, 0.01, -0.0132]
    """
    return while_solvent(result.wealth).pct_change().iloc[1:].rename(result.name)


def to_vectorbt(result: Result) -> pd.DataFrame:
    """Return a backtest's trades as target weights that vectorbt can replay.

    They are the fills, so the lag and the guard's trades are in them already. Pass them to
    `Portfolio.from_orders` as `size`, with `size_type="targetpercent"` and the prices of the same
    dates.

    Args:
        result: The backtest.

    Returns:
        Dates by assets: the share of wealth after each trade, and NaN (no order) elsewhere.

    Raises:
        InputError: The run has interest on cash, borrowing, short sales or a delisted holding,
            which a replay would get wrong.

    Examples:
        >>> import rck_alloc as ra
        >>> from rck_alloc.hosts.exports import to_vectorbt
        >>> result = ra.backtest(ra.sample_prices().loc["2021":, ["KO", "XOM"]], "equal-weight")
        >>> to_vectorbt(result).dropna().iloc[0].round(2).to_dict()
        {'KO': 0.5, 'XOM': 0.5}
    """
    if lacking := _what_vectorbt_lacks(result):
        raise InputError(
            f"A replay in vectorbt has no {lacking}, and would differ from this backtest. "
            "Backtest again without that, or use to_quantstats for the returns."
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
