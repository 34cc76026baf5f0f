"""A plan in words, tables and figures, and its page."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from rck_alloc.report import page
from rck_alloc.report.commands import Arguments, commands
from rck_alloc.report.section import Alert, Code, Group, Lead, Note, Section, Slider, Tiles
from rck_alloc.report.studies import left_out
from rck_alloc.report.style import INK, PALETTE, PERCENT, Colours, label, new_figure
from rck_alloc.report.tables import Columns, formatted, percent, short_percent
from rck_alloc.studies.plan import Plan

MOST_ASSETS = 12  # in the chart of weights
_BAND = "rgba(0,114,178,0.16)"


def middle_alpha(plan: Plan) -> float:
    return float(plan.weights.index[(len(plan.weights) - 1) // 2])


def _money(plan: Plan, value: float) -> str:
    """Return a sum to three digits, since the futures support no more; or a multiple."""
    if plan.about["capital"] is None:
        return f"{value:,.2f}×"
    return f"{float(f'{value:.3g}'):,.0f}"


def _chance(row: pd.Series, name: str) -> str:
    low, high = (percent(row[f"{name}_{end}"], 0) for end in ("low", "high"))
    return f"{percent(row[name], 0)} ({low} to {high})"


def _promise(plan: Plan, alpha: float) -> str:
    beta = short_percent(plan.about["beta"])
    depth = short_percent(1 - alpha)
    return f"α = {alpha:g} promises at most a {beta} chance of ever being {depth} below the start"


def warnings(plan: Plan) -> list[object]:
    """Return what must be read before the figures."""
    return [*map(Alert, plan.about["notices"]), *left_out(plan.failures)]


def method(plan: Plan) -> Note:
    """Return how the futures were made, and what the sums are measured against."""
    about = plan.about
    means = "All have its mean returns, which makes them too sure of themselves."
    if about["estimation_error"]:
        means = (
            "Past returns flatter the assets that one picks, so their means are pulled toward a "
            "modest reward for risk. And each future has its own, as the true ones are not known."
        )
    sums = "money of the day" if about["capital"] else "multiples of the opening sum"
    return Note(
        f"{about['strategy']} was run from {about['today']} through {about['histories']:,} futures "
        f"of {about['years']:g} years, with its costs. They are pieced together from "
        f"{about['pool_years']:.1f} years of history. {means} Sums are {sums}, before inflation "
        f"and tax, with cash earning {percent(about['cash_rate'])} a year throughout. A bad or "
        "good case is one that a tenth of the futures go beyond. Brackets after a chance hold its "
        "95% sampling interval."
    )


def ladder_tables(plan: Plan) -> list[pd.DataFrame]:
    """Return a table of growth and falls, and one of sums and chances, with a row for each α."""
    rows = plan.summary()
    for name in ("below_alpha", "ran_out", "reached_goal"):
        if name in rows:
            rows[name] = [_chance(row, name) for _, row in rows.iterrows()]
    rows = rows.rename(index="{:g}".format).rename_axis("alpha")

    def money(value: float) -> str:
        return _money(plan, value)

    growth: Columns = {
        "growth_p10": ("CAGR: bad", percent),
        "growth_p50": ("Typical", percent),
        "growth_p90": ("Good", percent),
        "max_drawdown_p50": ("Max drawdown: typical", percent),
        "max_drawdown_p90": ("Bad", percent),
        "years_under_water_p90": ("Years under water: bad", "{:.1f}".format),
        "exposure": ("Invested today", lambda share: percent(share, 0)),
    }
    sums: Columns = {
        "final_balance_p10": ("Final: bad", money),
        "final_balance_p50": ("Typical", money),
        "final_balance_p90": ("Good", money),
        "below_alpha": ("Falls below α", str),
        "ran_out": ("Runs out", str),
        "reached_goal": ("Reaches the goal", str),
    }
    return [formatted(rows, growth), formatted(rows, sums)]


def past_table(plan: Plan) -> pd.DataFrame:
    """Return what each α did on the real history."""
    columns: Columns = {
        "growth": ("Past CAGR", percent),
        "max_drawdown": ("Past max drawdown", percent),
        "breach_share": ("Start dates that fell below α", percent),
    }
    return formatted(plan.past.rename(index="{:g}".format), columns)


def choice(plan: Plan, max_drawdown: float, chance: float, arguments: Arguments) -> list[str]:
    """Return which α suits this fall and chance, with its commands; or that none does."""
    alpha = plan.best_alpha(max_drawdown, chance)
    chances = plan.chance_of_fall(max_drawdown)
    fall = (
        f"a fall of {short_percent(max_drawdown)} from a peak within {plan.about['years']:g} years"
    )
    if alpha is None:
        closest = chances["chance"].idxmin()
        return [
            f"No α of this plan keeps the chance of {fall} to {short_percent(chance)}. The closest "
            f"is α = {closest:g}, at {_chance(chances.loc[closest], 'chance')}. Add a stricter one "
            "to alphas (--alphas), allow more, or set a hard floor with max_drawdown."
        ]
    growth = percent(plan.summary()["growth_p50"][alpha])
    lead = (
        f"Choose α = {alpha:g}. Its chance of {fall} is {_chance(chances.loc[alpha], 'chance')}, "
        f"and it typically grows {growth} a year: the most of those within {short_percent(chance)}."
    )
    return [lead, *_commands(plan, alpha, arguments)]


def _commands(plan: Plan, alpha: float, arguments: Arguments) -> list[str]:
    backtest, account = commands(arguments, alpha, plan.about["beta"])
    return ["To backtest it, and to open its account:", Code(backtest), Code(account)]


def _story(plan: Plan, row: pd.Series) -> list[str]:
    """Return a few sentences on one α."""
    about = plan.about
    bad, typical, good = (_money(plan, row[f"final_balance_p{q}"]) for q in (10, 50, 90))
    start = "It starts today"
    if about["capital"]:
        start += f" with {about['capital']:,.0f}"
    if flows := about["net_flows"]:
        start += f", and {abs(flows):,.0f} is to be {'paid in' if flows > 0 else 'taken out'}"
    outcome = (
        f"{start}. After {about['years']:g} years it typically has {typical}. In eight futures of "
        f"ten it has {bad} to {good}, and grows {percent(row.growth_p10)} to "
        f"{percent(row.growth_p90)} a year."
    )
    if "reached_goal" in row:
        reached = _chance(row, "reached_goal")
        outcome += f" The chance of ending with {about['goal']:,.0f} or more is {reached}."
    if "ran_out" in row:
        outcome += f" The chance that the money runs out is {_chance(row, 'ran_out')}."
    falls = (
        f"Its deepest fall from a peak is typically {percent(row.max_drawdown_p50, 0)}, and "
        f"{percent(row.max_drawdown_p90, 0)} in a bad case. The longest wait for a new peak is "
        f"typically {row.years_under_water_p50:.1f} years, and {row.years_under_water_p90:.1f} in "
        f"a bad case. The chance of ever being {short_percent(1 - row.name)} below the start is "
        f"{_chance(row, 'below_alpha')}."
    )
    if pd.notna(row.past_growth):
        falls += (
            f" In the last {row.past_years:.0f} real years it grew {percent(row.past_growth)} a "
            f"year, and fell {percent(row.past_max_drawdown, 0)} at worst."
        )
    return [outcome, falls]


def fan(plan: Plan, alpha: float) -> Any:
    """Return the range of the balance over the years, on an axis that suits every α."""
    has_money = plan.about["capital"] is not None
    goal = plan.about["goal"]
    axis = {
        "title": "Balance" if has_money else "Times the opening sum",
        "range": [0, 1.04 * max(plan.fan["p90"].max(), goal or 0)],
        "hoverformat": ",.0f" if has_money else ".2f",
    }
    figure = new_figure({"title": "Years from today", "hoverformat": ".1f"}, axis, 340)
    rows = plan.fan[plan.fan["alpha"] == alpha]
    for low, high, name in (("p10", "p90", "8 futures in 10"), ("p25", "p75", "half of them")):
        figure.add_scatter(
            x=[*rows.years, *rows.years[::-1]],
            y=[*rows[high], *rows[low][::-1]],
            fill="toself",
            fillcolor=_BAND if low == "p10" else _BAND.replace("0.16", "0.28"),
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


def growth_against_fall(plan: Plan, alpha: float) -> Any:
    """Return each α's typical growth against its bad-case fall, with this one marked."""
    rows = plan.summary()
    figure = new_figure(
        {"title": "Fall from a peak, in a bad case", "tickformat": PERCENT, "rangemode": "tozero"},
        {"title": "Typical growth a year", "tickformat": PERCENT, "rangemode": "tozero"},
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
        hovertemplate="%{text}<br>growth %{y:.1%}, fall %{x:.1%}<extra></extra>",
    )


def weights(plan: Plan, alpha: float) -> Any:
    """Return today's weights, with the same assets in the same places for every α."""
    largest = plan.weights.abs().max().sort_values(ascending=False, kind="stable")
    shown = largest[largest > 5e-4].index[:MOST_ASSETS]
    own = plan.weights.loc[alpha]
    names = [label(asset) for asset in shown]
    values = list(own[shown])
    if (largest > 5e-4).sum() > MOST_ASSETS:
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


FIGURES: dict[str, Callable[[Plan, float], Any]] = {
    "fan": fan,
    "growth": growth_against_fall,
    "weights": weights,
}


def _panel(plan: Plan, row: pd.Series, arguments: Arguments) -> Group:
    alpha = float(row.name)
    tiles = {
        "Typical CAGR": percent(row.growth_p50),
        "Bad-case CAGR": percent(row.growth_p10),
        "Typical max drawdown": percent(row.max_drawdown_p50, 0),
        "Bad-case max drawdown": percent(row.max_drawdown_p90, 0),
        "Invested today": percent(row.exposure, 0),
    }
    blocks = [
        Tiles(tiles),
        Group("row", [fan(plan, alpha), growth_against_fall(plan, alpha)]),
        *_story(plan, row),
        weights(plan, alpha),
        *_commands(plan, alpha, arguments),
    ]
    return Group("panel", [Lead(_promise(plan, alpha)), *blocks], _promise(plan, alpha))


def document(plan: Plan, arguments: Arguments, max_drawdown: float | None, chance: float) -> str:
    """Return the page as HTML. With `max_drawdown`, it opens on the α that suits that."""
    opening: list[object] = warnings(plan)
    alpha = middle_alpha(plan)
    if max_drawdown is not None:
        opening.append(Lead(choice(plan, max_drawdown, chance, arguments)[0]))
        alpha = plan.best_alpha(max_drawdown, chance) or float(plan.weights.index[0])
    panels = [_panel(plan, row, arguments) for _, row in plan.summary().iterrows()]
    names = [panel.label for panel in panels]
    slider = Slider(names, plan.weights.index.get_loc(alpha), "Safer", "Bolder")
    sections = [
        Section("", [*opening, slider, *panels]),
        Section("Every α", [*ladder_tables(plan), past_table(plan), method(plan)]),
    ]
    about = plan.about
    subtitle = f"{about['strategy']}, from {about['today']}. Data: {about['data']['description']}."
    prepared = [page.prepared(section, Colours()) for section in sections]
    return page.render(f"A plan for {about['years']:g} years", subtitle, prepared)
