"""Events on which a stake on every outcome cannot lose: fair odds, rounded ones, or an arbitrage.

A stake of 1 / odds on each outcome returns 1 whatever happens. The sum of those stakes is the
event's *book*: above 1 with a bookmaker's margin, 1 at fair odds, and below 1 for an arbitrage.
"""

from collections.abc import Iterable

import pandas as pd

ROUNDING = 0.005  # Decimal odds are commonly rounded to two places.
FAIR = 1e-9  # A book is fair if it is this near to 1.


def without_rounding_gain(odds: pd.Series, chances: pd.Series) -> tuple[pd.Series, str]:
    """Return the odds of an arbitrage, made fair if only their rounding offers it, and a notice.

    The outcomes must be all that can happen, and each must have odds.
    """
    book = (1 / odds).sum()
    names = ", ".join(map(repr, odds.index))
    if (1 / (odds - ROUNDING)).sum() < 1:
        notice = (
            f"A stake on each of {names} gains {1 / book - 1:.2%} whatever happens, so the stakes "
            "may take all your money. Check those odds, and that nothing else can happen."
        )
        return odds, notice
    # The outcome with the least edge is not backed at fair odds, so no stake rests on its change.
    worst = (odds * chances).idxmin()
    fair = odds.copy()
    fair[worst] = 1 / (1 / odds[worst] + 1 - book)
    notice = (
        f"The odds of {names} offer an arbitrage of {1 / book - 1:.4%}, which their rounding "
        f"explains. It is not staked on: {worst!r} counts at fair odds of {fair[worst]:.6g}."
    )
    return fair, notice


def without_idle_stakes(stakes: pd.Series, fair_books: Iterable[pd.Series]) -> pd.Series:
    """Return the least stakes with the same returns. To back all of a fair book is to hold cash."""
    stakes = stakes.copy()
    for odds in fair_books:
        payouts = stakes[odds.index] * odds
        stakes[odds.index] = (payouts - max(payouts.min(), 0.0)) / odds
    return stakes
