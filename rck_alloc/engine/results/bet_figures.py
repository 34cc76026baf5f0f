"""The figures of a log of bets or trades: what was staked, and whether there was an edge."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.tables.bet_columns import VOID, WON
from rck_alloc.solvers.cards.card import has_edge

_Z = 1.959964  # for a 95% interval


class Edge(NamedTuple):
    """The return on a stake of 1, over the bets that the user's probabilities favoured.

    Attributes:
        expected: By those probabilities. It is NaN for trades, which have none.
        low, high: The 95% interval of the `realised` one.
    """

    bets: int
    expected: float
    realised: float
    low: float
    high: float


def favoured(bets: pd.DataFrame) -> pd.DataFrame:
    """Return the bets that looked favourable at face value, and were not void."""
    looked_good = has_edge(bets["odds"].to_numpy(), bets["probability"].to_numpy())
    return bets[looked_good & (bets["result"] != VOID)]


def edge_of(bets: pd.DataFrame) -> Edge:
    """Return the edge in a record's `bets`. It does not depend on the stakes of that run.

    Bets are weighted by their Kelly stakes, and their variance is that at break-even. Trades
    weigh alike, and have Student's interval.
    """
    if "odds" not in bets:
        from scipy.special import stdtrit

        count = len(bets)
        mean = float(bets["return"].mean())
        margin = stdtrit(count - 1, 0.975) * bets["return"].sem() if count > 1 else math.nan
        return Edge(count, math.nan, mean, mean - margin, mean + margin)
    bets = favoured(bets)
    if bets.empty:
        return Edge(0, math.nan, math.nan, math.nan, math.nan)
    gains = bets["odds"].to_numpy() - 1
    edges = bets["probability"].to_numpy() * (gains + 1) - 1
    weights = edges / gains / (edges / gains).sum()
    realised = float(weights @ bets["return"])
    margin = _Z * math.sqrt(weights**2 @ gains)
    low = max(realised - margin, -1.0)
    return Edge(len(bets), float(weights @ edges), realised, low, realised + margin)


def calibration(bets: pd.DataFrame) -> pd.DataFrame:
    """Return, for up to ten groups of the favoured bets, what was expected and how often they won.

    The groups are equally large, and go by the user's probability.
    """
    bets = favoured(bets)
    groups = int(np.clip(len(bets) // 30, 1, 10))
    ranks = bets["probability"].rank(method="first") - 1
    by_group = bets.assign(won=bets["result"] == WON).groupby(ranks * groups // max(len(bets), 1))
    table = by_group[["probability", "implied", "won"]].mean().assign(bets=by_group.size())
    # Wilson's interval stays between 0 and 1, however few the bets.
    spread = _Z**2 / table["bets"]
    centre = (table["won"] + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * table["won"] * (1 - table["won"]) + spread**2 / 4) / (1 + spread)
    return table.assign(low=centre - margin, high=centre + margin)


def betting_figures(
    bets: pd.DataFrame, bars: pd.DataFrame, at_stake: pd.Series
) -> dict[str, float]:
    """Return what a log adds to the summary. `Record.summary` defines each figure."""
    staked = bets["stake"].sum()
    edge = edge_of(bets)
    return {
        "exposure": at_stake.iloc[1:].mean(),
        "largest_position": bets["share"].max(),
        "bets": int((bets["stake"] > 0).sum()),
        "return_on_stakes": bets["profit"].sum() / staked if staked else math.nan,
        "trust": bars["trust"].iloc[-1],
        "edge": edge.realised,
        "edge_low": edge.low,
        "edge_high": edge.high,
    }
