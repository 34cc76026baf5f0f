"""Checks that the author of an allocator can run in their own tests."""

import warnings
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rck_alloc.api.backtests import backtest
from rck_alloc.api.options import NameOrCallable, Options, Prices
from rck_alloc.data.prices import checked
from rck_alloc.data.sources.sample import sample_prices
from rck_alloc.data.time.dates import years_since_first
from rck_alloc.data.time.spans import bars_in
from rck_alloc.errors import AllocatorError, RckWarning
from rck_alloc.extension.assembly import assemble

__all__ = ["check_allocator"]


def check_allocator(
    allocator: NameOrCallable, prices: Prices | None = None, **options: Unpack[Options]
) -> None:
    """Backtest an allocator in several ways, and fail at the first fault that shows.

    The checks, in order:

    1. Its weights are valid.
    2. A second run repeats the first.
    3. It copes with assets that list late, have gaps and stop trading.
    4. Its decisions stay the same when later prices change.

    The last check cannot see an allocator that reads the future from a table of its own, unless
    that table is `prices`. Pass it: it is altered in place for that check, and then restored.

    Args:
        allocator: A registered name, a function or a class.
        prices: Prices in any form that `backtest` takes. By default, the last years of six stocks
            of the sample, with enough history for the allocator's `min_window`.
        **options: Settings and the allocator's parameters, as for `backtest`.

    Returns:
        None, if every check passes.

    Raises:
        AssertionError: A check failed. The message says which.
        InputError: The prices or the options cannot be used.
        SolverError: A solver that the allocator calls found no answer.

    Examples:
        >>> from rck_alloc.testing import check_allocator
        >>> def half_invested(context):
        ...     return dict.fromkeys(context.assets, 0.5 / len(context.assets))
        >>> check_allocator(half_invested, window=20, rebalance="quarterly")
    """
    if prices is None:
        least = assemble([allocator], options)[0].settings.min_window
        needed = int(bars_in(least, years_since_first(sample_prices().index))[-1])
        prices = sample_prices().iloc[-(2 * needed + 400) :, :6].copy()
    elif not _is_plain(prices):
        prices = checked(prices, quiet=True).prices.copy()
    first = _targets("valid weights", allocator, prices, options)
    if not first.equals(_targets("repeatable", allocator, prices, options)):
        raise AssertionError(
            "Not repeatable: two runs on the same prices differ. Draw random numbers from "
            "context.rng, and keep state on the instance of a class, not in globals."
        )
    _targets("ragged data", allocator, _ragged(prices), options)
    _check_look_ahead(allocator, prices, first, options)


def _check_look_ahead(
    allocator: Any, prices: pd.DataFrame, first: pd.DataFrame, options: Any
) -> None:
    """Later prices get large shocks, once with each sign, so that any use of them shows."""
    original, rng, dates = prices.copy(), np.random.default_rng(0), prices.index.tz_localize(None)
    places = np.unique(np.linspace(0, max(len(first) - 2, 0), 4).astype(int))
    for cut in first.index[places[: len(first)]]:  # one that always holds has no targets
        later = np.flatnonzero(dates.normalize() > cut if cut == cut.normalize() else dates > cut)
        shocks = rng.normal(0, 0.02, (len(later), prices.shape[1]))
        shocks[:1] += rng.permutation(np.linspace(0.3, -0.3, prices.shape[1]))
        for sign in (1, -1):
            try:
                prices.iloc[later] *= np.exp(sign * shocks.cumsum(axis=0))
                changed = _targets("no look-ahead", allocator, prices, options)
            finally:
                prices.iloc[later] = original.iloc[later]
            if not first[:cut].equals(changed[:cut]):
                raise AssertionError(
                    f"Looks ahead: decisions up to {cut.date()} changed with the prices after it. "
                    "Read data from the context only."
                )


def _is_plain(prices: Any) -> bool:
    """Whether it can be altered in place."""
    dated = isinstance(prices, pd.DataFrame) and isinstance(prices.index, pd.DatetimeIndex)
    return dated and prices.index.is_monotonic_increasing and (prices.dtypes == "float64").all()


def _targets(check: str, allocator: Any, prices: pd.DataFrame, options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RckWarning)
        try:
            return backtest(prices, allocator, **options).targets
        except AllocatorError as error:
            raise AssertionError(f"Failed the check for {check}. {error}") from error


def _ragged(prices: pd.DataFrame) -> pd.DataFrame:
    """The last asset lists late, the one before it stops, and all have holidays of their own."""
    ragged = prices.mask(np.random.default_rng(0).random(prices.shape) < 0.01)
    if prices.shape[1] > 1:
        ragged.iloc[: 2 * len(prices) // 5, -1] = np.nan
    if prices.shape[1] > 2:
        ragged.iloc[-len(prices) // 8 :, -2] = np.nan
    return ragged
