"""The figures of a plan, each for one α of its ladder."""

from collections.abc import Callable

from rck_alloc.report.style import INK, PALETTE, PERCENT, Figure, label, new_figure
from rck_alloc.studies.plan import Plan

MOST_ASSETS = 12  # in the chart of weights
_BANDS = (
    ("p10", "p90", "8 futures in 10", "rgba(0,114,178,0.16)"),
    ("p25", "p75", "half of them", "rgba(0,114,178,0.28)"),
)


def fan(plan: Plan, alpha: float) -> Figure:
    """Draw the range of the balance over the years.

    The bolder α share one axis, so that the slider shows them grow. For a much safer α that axis
    would flatten the band, so it ends at twice the band's height at most.
    """
    has_money = plan.about["capital"] is not None
    goal = plan.about["goal"]
    rows = plan.fan[plan.fan["alpha"] == alpha]
    top = min(plan.fan["p90"].max(), 2 * rows["p90"].max())
    axis = {
        "title": "Balance" if has_money else "Times the opening sum",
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
    if goal:
        line = {"color": INK, "width": 1.2, "dash": "dash"}
        ends = rows.years.iloc[[0, -1]]
        figure.add_scatter(x=ends, y=[goal, goal], name="goal", line=line, mode="lines")
    return figure


def growth_against_fall(plan: Plan, alpha: float) -> Figure:
    """Draw each α's typical growth against its bad-case fall, with this one marked."""
    rows = plan.summary()
    figure = new_figure(
        {"title": "Max drawdown, in a bad case", "tickformat": PERCENT, "rangemode": "tozero"},
        {"title": "Typical CAGR", "tickformat": PERCENT, "rangemode": "tozero"},
        340,
        hovermode="closest",
        showlegend=False,
    )
    is_picked = rows.index == alpha
    return figure.add_scatter(
        x=rows.max_drawdown_p90,
        y=rows.growth_p50,
        text=[f"α = {each:g}" for each in rows.index],
        texttemplate=["%{text}" if picked else " " for picked in is_picked],
        textposition="top left",
        mode="lines+markers+text",
        cliponaxis=False,
        line={"color": "#999", "width": 1.2},
        marker={
            "size": [15 if picked else 8 for picked in is_picked],
            "color": [PALETTE[1] if picked else PALETTE[0] for picked in is_picked],
            "opacity": 1,
        },
        hovertemplate="%{text}<br>CAGR %{y:.1%}, max drawdown %{x:.1%}<extra></extra>",
    )


def weights(plan: Plan, alpha: float) -> Figure:
    """Draw today's weights, with the same assets in the same places for every α."""
    largest = plan.weights.abs().max().sort_values(ascending=False, kind="stable")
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
    least = min(plan.weights.min().min(), 1 - plan.weights.sum(axis=1).max(), 0)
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
