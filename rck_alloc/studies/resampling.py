"""Draws new histories from a real one, by a stationary block bootstrap of whole rows."""

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.market import Market
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

FEWEST_BLOCKS = 5


def stationary_rows(rng: np.random.Generator, pool: int, count: int, block: float) -> Ints:
    """Return `count` rows of `pool`, in runs that wrap around and are `block` long on average.

    This is the bootstrap of Politis and Romano (1994).
    """
    steps = np.arange(count)
    starts_run = rng.random(count) < 1 / block
    run_began = np.maximum.accumulate(np.where(starts_run, steps, 0))
    first_rows = rng.integers(pool, size=count)
    return (first_rows[run_began] + steps - run_began) % pool


def pool_of_returns(market: Market, block: float, haircut: float) -> tuple[Floats, list[str]]:
    """Return the rows to draw from, and a notice if some bars are left out.

    The rows are gross returns over cash, on the bars when every asset was listed. `haircut` is the
    share to take off each positive mean.
    """
    is_usable = (market.age > 0).all(axis=1) & np.isfinite(market.cash_returns)
    uses_all = is_usable[1:].all()
    dates = market.dates[is_usable]
    if len(dates) < FEWEST_BLOCKS * block:
        remedy = "Give longer prices, or set block lower"
        if not uses_all:
            youngest = market.assets[(market.age > 0).sum(axis=0).argmin()]
            remedy += f", or leave out assets with little history, such as {youngest!r}"
        raise InputError(
            f"Only {len(dates):,} dates have a return for every asset, too few to draw new "
            f"histories in blocks of {block:g} bars. {remedy}."
        )
    notices = []
    if not uses_all:
        notices.append(
            f"Histories are drawn from the {len(dates):,} of {len(is_usable) - 1:,} bars that have "
            f"every asset and a cash rate ({show(dates[0])} to {show(dates[-1])})."
        )
    pool = market.over_cash(market.gross_returns[is_usable], is_usable)
    mean = pool.mean(axis=0)
    return pool * (1 - haircut * np.maximum(mean - 1, 0) / mean), notices
