"""What a report says of a log of bets or trades: the edge, the trust, and the stakes."""

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.engine.bankroll.tables import NextStakes
from rck_alloc.engine.bankroll.trust import PRIOR_MEAN
from rck_alloc.engine.results.bet_figures import calibration, edge_of
from rck_alloc.engine.results.record import Record
from rck_alloc.errors import InputError
from rck_alloc.report.formats import (
    Column,
    decimal,
    fine_percent,
    formatted,
    percent,
    whole_percent,
)
from rck_alloc.report.section import Finding, Group, Note
from rck_alloc.report.style import (
    DATES,
    INK,
    PERCENT,
    Colours,
    Figure,
    label,
    new_figure,
    thinned,
)
from rck_alloc.report.tables import Runs

FIGURES = ("trust", "calibration")
MOST_LISTED = 10

_OF_CALIBRATION = Note(
    "The second chart groups the bets that your probabilities favoured. Each dot is how often a "
    "group won, with its 95% interval. If you are right, the dots lie on the dashed line. If the "
    "odds are, they lie on the crosses."
)


def edge_in_words(bets: pd.DataFrame) -> str:
    """Return whether a log shows an edge, and on what evidence."""
    edge = edge_of(bets)
    if not edge.bets:
        return "The log shows no edge: your probabilities favoured none of its settled bets."
    finding = "shows an edge" if edge.low > 0 else "shows no edge that luck could not explain"
    if edge.high < 0:
        finding = "shows no edge, and a loss that luck does not explain"
    if "odds" not in bets:
        interval = f" ({edge.low:+z.2f}R to {edge.high:+z.2f}R with 95% confidence)"
        return (
            f"The log {finding}: its {edge.bets:,} trade(s) made {edge.realised:+z.2f}R on average"
            f"{interval if edge.bets > 1 else ''}."
        )
    return (
        f"The log {finding}: the {edge.bets:,} bet(s) that your probabilities favoured returned "
        f"{edge.realised:+z.1%} on Kelly's stakes ({edge.low:+z.1%} to {edge.high:+z.1%} with 95% "
        f"confidence), where you expected {edge.expected:+z.1%}."
    )


def edges(runs: Runs) -> list[str]:
    """Return that sentence for each log among the runs, once."""
    return list(dict.fromkeys(edge_in_words(run.bets) for run in runs if run.bets is not None))


def _trust_in_words(run: Record, has_odds: bool) -> str:
    trust = run.bars["trust"]
    edge = "your edge over the odds" if has_odds else "the mean gain of the earlier trades"
    if run.parameters.get("trust") != "auto":
        return f"counted on {whole_percent(trust.iloc[-1])} of {edge}, as trust was set."
    return (
        f"now counts on {whole_percent(trust.iloc[-1])} of {edge}. That share is the trust. It "
        f"starts from {whole_percent(PRIOR_MEAN)}, and is fitted before each day, from the earlier "
        f"days alone. It was between {whole_percent(trust.min())} and {whole_percent(trust.max())}."
    )


def blocks(run: Record, colours: Colours) -> list[object]:
    """Return the trust over time, and for bets at odds their calibration."""
    assert run.bets is not None
    has_odds = "odds" in run.bets
    lead = Finding(run.name, _trust_in_words(run, has_odds))
    if not (has_odds and edge_of(run.bets).bets):
        return [lead, _trust(run, colours)]
    charts = Group("row", [_trust(run, colours), _calibration(run.name, run.bets, colours)])
    return [lead, charts, _OF_CALIBRATION]


def figure(name: str, run: Record, colours: Colours) -> Figure:
    """Return one of `FIGURES`. Raises InputError if the run has none such."""
    if run.bets is None or (name == "calibration" and "odds" not in run.bets):
        raise InputError(
            f"{run.name!r} did not run on a log of bets at odds, so it has no {name!r}."
        )
    return _trust(run, colours) if name == "trust" else _calibration(run.name, run.bets, colours)


def _trust(run: Record, colours: Colours) -> Figure:
    axis = {"title": "Trust", "tickformat": PERCENT, "hoverformat": ".0%", "range": [-0.02, 1.02]}
    chart = new_figure(DATES, axis, 340)
    line = colours.line(run.name)
    return chart.add_scatter(
        **thinned(run.bars["trust"]), name=label(run.name), line=line, mode="lines"
    )


def _calibration(name: str, bets: pd.DataFrame, colours: Colours) -> Figure:
    groups = calibration(bets)
    shares = {"tickformat": PERCENT, "hoverformat": ".1%"}
    chart = new_figure(
        shares | {"title": "Your probability"}, shares | {"title": "Share that won"}, 340
    )
    own = groups["probability"]
    ends = [max(own.min() - 0.03, 0), min(own.max() + 0.03, 1)]
    line = {"color": INK, "width": 1, "dash": "dash"}
    chart.add_scatter(x=ends, y=ends, name="as you said", mode="lines", line=line, hoverinfo="skip")
    cross = {"symbol": "x-thin", "size": 8, "line": {"color": INK, "width": 1.5}}
    chart.add_scatter(
        x=own, y=groups["implied"], name="as the odds said", mode="markers", marker=cross
    )
    bars = {"array": groups["high"] - groups["won"], "arrayminus": groups["won"] - groups["low"]}
    return chart.add_scatter(
        x=own,
        y=groups["won"],
        name="won",
        mode="markers",
        marker={"color": colours.of(name), "size": 7},
        error_y=bars | {"thickness": 1, "width": 0},
    )


def stake_blocks(run: Record, colours: Colours) -> list[object]:
    """Return the share at stake over time, and the largest stakes."""
    assert run.bets is not None
    placed = run.bets[run.bets["stake"] > 0]
    if placed.empty:
        return [Finding(run.name, "staked nothing.")]
    axis = {"title": "Share of the bankroll at stake", "tickformat": PERCENT, "hoverformat": ".1%"}
    chart = new_figure(DATES, axis | {"rangemode": "tozero"}, 300)
    line = colours.line(run.name, 1)
    at_stake = run.weights.iloc[1:, 0]
    chart.add_scatter(**thinned(at_stake), name=label(run.name), line=line, mode="lines")
    columns = {
        "date": Column("Date", show),
        "share": Column("Stake", fine_percent),
        "odds": Column("Odds", decimal),
        "probability": Column("Yours", percent),
        "trusted": Column("Trusted", percent),
        "return": Column("Return on it", whole_percent),
    }
    largest = placed.nlargest(MOST_LISTED, "share").set_index("name").rename_axis("bet")
    lead = Finding(
        run.name,
        f"placed {len(placed):,} stake(s), and had at most {percent(at_stake.max())} of the "
        "bankroll at stake on one day.",
    )
    return [lead, chart, Group("folded", [formatted(largest, columns)], "The largest stakes")]


def stake_table(stakes: NextStakes) -> pd.DataFrame:
    """Return the bets of a card that get a stake."""
    columns = {
        "odds": Column("Odds", decimal),
        "probability": Column("Yours", percent),
        "trusted": Column("Trusted", percent),
        "share": Column("Share", fine_percent),
        "stake": Column("Stake", decimal),
    }
    return formatted(stakes.table[stakes.table["stake"] > 0].rename_axis("bet"), columns)


def why_less(stakes: NextStakes) -> list[str]:
    """Return a sentence for each thing that held the stakes back."""
    sentences = []
    if stakes.allowed < stakes.wanted:
        sentences.append(
            f"The guard cuts the stakes from {stakes.wanted:,.2f} to {stakes.allowed:,.2f} in all, "
            f"to keep the bankroll above its floor of {stakes.floor:,.2f}."
        )
    if stakes.too_small:
        sentences.append(
            f"{stakes.too_small} stake(s) below min_stake are left out. If the guard has cut "
            "them, a card of only your best bets leaves more for each."
        )
    return sentences
