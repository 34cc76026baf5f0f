"""The figures of a plan, each for one α of its ladder."""

from collections.abc import Callable

import pandas as pd

from rck_alloc.report.plan_words import name_of, own_alphas
from rck_alloc.report.style import INK, PALETTE, PERCENT, Figure, label, new_figure
from rck_alloc.studies.plan import Plan, is_own

MOST_ASSETS = 12  # in the chart of weights
_BANDS = (
    ("p10", "p90", "8 futures in 10", "rgba(0,114,178,0.16)"),
    ("p25", "p75", "half of them", "rgba(0,114,178,0.28)"),
)


def _rivals(plan: Plan) -> list[tuple[str, list[str], str]]:
    """Return the name, the rows and the colour of each strategy that the plan is held against."""
    names = pd.Series(plan.about["rows"], plan.weights.index)[~is_own(plan)]
    colours = PALETTE[2:]
    return [
        (name, list(names.index[names == name]), colours[place % len(colours)])
        for place, name in enumerate(names.unique())
    ]


def fan(plan: Plan, alpha: float) -> Figure:
    """Draw the range of the balance over the years.

    The bolder α share one axis, so that the slider shows them grow. For a much safer α that axis
    would flatten the band, so it ends at twice the band's height at most.
    """
    has_money = plan.about["capital"] is not None
    goal = plan.about["goal"]
    rows = plan.fan[plan.fan["alpha"] == alpha]
    top = min(plan.fan["p90"].max(), 2 * rows["p90"].max())
    rivals = []  # Each is drawn at this α, if it has several.
    for _, labels, colour in _rivals(plan):
        own = labels[list(plan.weights.index).index(alpha)] if len(labels) > 1 else labels[0]
        rivals.append((own, plan.fan[plan.fan["alpha"] == own], colour))
    top = max([top, *(path["p50"].max() for _, path, _ in rivals)])
    title = "Balance" if has_money else "Times the opening sum"
    axis = {
        "title": title if plan.about["inflation"] is None else f"{title}, in today's money",
        "range": [0, 1.04 * max(top, goal or 0)],
        "hoverformat": ",.0f" if has_money else ".2f",
    }
    figure = new_figure({"title": "Years from today", "hoverformat": ".1f"}, axis, 340)
    for low, high, name, colour in _BANDS:
        figure.add_scatter(
            x=[*rows.years, *rows.years[::-1]],
            y=[*rows[high], *rows[low][::-1]],
            fill="toself",
            fillcolor=colour,
            mode="none",
            name=name,
            hoverinfo="skip",
        )
    line = {"color": PALETTE[0], "width": 2.2}
    figure.add_scatter(x=rows.years, y=rows.p50, name="typical", line=line, mode="lines")
    for name, path, colour in rivals:
        line = {"color": colour, "width": 1.6}
        name = f"{label(name)}, typical"
        figure.add_scatter(x=path.years, y=path.p50, name=name, line=line, mode="lines")
    if goal:
        line = {"color": INK, "width": 1.2, "dash": "dash"}
        ends = rows.years.iloc[[0, -1]]
        figure.add_scatter(x=ends, y=[goal, goal], name="goal", line=line, mode="lines")
    return figure


def growth_against_fall(
    plan: Plan, alpha: float, limit: float | None = None, best: float | None = None
) -> Figure:
    """Draw each row's typical growth against its bad-case fall, with this α marked.

    So are the user's `limit` of a fall, and the `best` α for that user.
    """
    every_row = plan.summary()
    rows = every_row.loc[own_alphas(plan)]
    figure = new_figure(
        {"title": "Max drawdown, in a bad case", "tickformat": PERCENT, "rangemode": "tozero"},
        {"title": "Typical CAGR", "tickformat": PERCENT, "rangemode": "tozero"},
        340,
        hovermode="closest",
        showlegend=bool(_rivals(plan)),
    )
    is_picked = (rows.index == alpha) | (len(rows) == 1)
    hover = "%{text}<br>CAGR %{y:.1%}, max drawdown %{x:.1%}<extra></extra>"
    figure.add_scatter(
        name=label(plan.about["strategy"]),
        x=rows.max_drawdown_p90,
        y=rows.growth_p50,
        text=[label(name_of(plan, each)) for each in rows.index],
        texttemplate=["%{text}" if picked else " " for picked in is_picked],
        textposition="top left",
        mode="lines+markers+text",
        cliponaxis=False,
        line={"color": "#999", "width": 1.2},
        marker={
            "size": [15 if picked else 8 for picked in is_picked | (rows.index == best)],
            "color": [PALETTE[1] if picked else PALETTE[0] for picked in is_picked],
            "symbol": ["star" if each == best else "circle" for each in rows.index],
            "opacity": 1,
        },
        hovertemplate=hover,
    )
    for name, labels, colour in _rivals(plan):
        figure.add_scatter(
            x=every_row.max_drawdown_p90.loc[labels],
            y=every_row.growth_p50.loc[labels],
            text=list(map(label, labels)),
            name=label(name),
            mode="lines+markers",
            cliponaxis=False,
            line={"color": colour, "width": 1},
            marker={"size": 9, "symbol": "diamond"},
            hovertemplate=hover,
        )
    if limit is not None:
        line = {"color": INK, "width": 1.2, "dash": "dash"}
        figure.add_vline(
            limit, line=line, annotation_text="your limit", annotation_position="bottom left"
        )
    return figure


def weights(plan: Plan, alpha: float) -> Figure:
    """Draw today's weights, with the same assets in the same places for every α."""
    ladder = plan.weights[is_own(plan)]
    largest = ladder.abs().max().sort_values(ascending=False, kind="stable")
    held = largest.index[largest > 5e-4]
    shown = held[:MOST_ASSETS]
    own = plan.weights.loc[alpha]
    names = [label(asset) for asset in shown]
    values = list(own[shown])
    if len(held) > MOST_ASSETS:
        names.append("(others)")
        values.append(own.drop(shown).sum())
    names.append("(cash)")
    values.append(1 - own.sum())
    least = min(ladder.min().min(), 1 - ladder.sum(axis=1).max(), 0)
    span = [1.1 * least, 1.1 * max(largest.max(), 1)]
    figure = new_figure(
        {"title": "Share of the account today", "tickformat": PERCENT, "range": span},
        {"type": "category", "autorange": "reversed"},
        90 + 24 * len(names),
        hovermode="closest",
        showlegend=False,
    )
    return figure.add_bar(
        x=values,
        y=names,
        orientation="h",
        marker_color=[*[PALETTE[0]] * (len(names) - 1), "#aaa"],
        texttemplate="%{x:.0%}",
        textposition="outside",
        hovertemplate="%{x:.1%}<extra></extra>",
    )


FIGURES: dict[str, Callable[[Plan, float], Figure]] = {
    "fan": fan,
    "growth": growth_against_fall,
    "weights": weights,
}
