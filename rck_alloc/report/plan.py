"""A plan in words and tables, and its page."""

import pandas as pd

from rck_alloc.report import page
from rck_alloc.report.commands import Arguments, commands, remarks
from rck_alloc.report.failed_cells import left_out
from rck_alloc.report.formats import (
    Column,
    depth_of,
    formatted,
    percent,
    percent_range,
    short_percent,
    whole_percent,
)
from rck_alloc.report.plan_figures import fan, growth_against_fall, weights
from rck_alloc.report.section import Alert, Code, Group, Lead, Note, Section, Slider, Tiles
from rck_alloc.report.sentences import promise_in_words
from rck_alloc.report.style import Colours
from rck_alloc.studies.plan import Plan

_WITHOUT_FLOWS = (
    "Growth and falls count gains and losses only. Deposits and withdrawals change the balance on "
    "top of that."
)


def middle_alpha(plan: Plan) -> float:
    """Return the α that is shown until the user picks one."""
    return float(plan.weights.index[(len(plan.weights) - 1) // 2])


def _years(plan: Plan) -> str:
    years = plan.about["years"]
    return "1 year" if years == 1 else f"{years:g} years"


def _money(plan: Plan, value: float) -> str:
    """Return a sum to three digits, since the futures support no more; or a multiple."""
    if plan.about["capital"] is None:
        return f"{value:,.2f}×"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}"


def _chance(row: pd.Series, name: str) -> str:
    """Return a chance, with its sampling interval in brackets."""
    interval = percent_range((row[f"{name}_low"], row[f"{name}_high"]), 0)
    return f"{whole_percent(row[name])} ({interval})"


def _promise(plan: Plan, alpha: float) -> str:
    return f"{promise_in_words(alpha, plan.about['beta'])} from the start"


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
            "modest reward for risk. The true means are not known, so they differ from one future "
            "to the next."
        )
    flows = f" {_WITHOUT_FLOWS} The past figures are without them." if about["has_flows"] else ""
    sums = "in money" if about["capital"] else "multiples of the opening sum"
    taken_off = "with nothing taken off for inflation or tax."
    if about.get("tax_rate"):
        taken_off = (
            f"with nothing taken off for inflation. A tax of {short_percent(about['tax_rate'])} on "
            "realised gains is withdrawn each year, and growth and falls are before it. After tax "
            "is as if all were sold at the end. This is an estimate, and no country's rule."
        )
    return Note(
        f"{about['strategy']} was run from {about['today']} through {about['histories']:,} futures "
        f"of {_years(plan)}, with its costs. They are pieced together from "
        f"{about['pool_years']:.1f} years of history. {means} Sums are {sums}, {taken_off} "
        f"Cash earns {percent(about['cash_rate'])} a year. A bad or "
        "good case is one that a tenth of the futures go beyond. Brackets after a chance hold its "
        f"95% sampling interval.{flows}"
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

    growth = {
        "growth_p10": Column("CAGR: bad", percent),
        "growth_p50": Column("Typical", percent),
        "growth_p90": Column("Good", percent),
        "max_drawdown_p50": Column("Max drawdown: typical", percent),
        "max_drawdown_p90": Column("Bad", percent),
        "years_under_water_p90": Column("Years under water: bad", "{:.1f}".format),
        "exposure": Column("Invested today", whole_percent),
    }
    sums = {
        "final_balance_p10": Column("Final: bad", money),
        "final_balance_p50": Column("Typical", money),
        "final_balance_p90": Column("Good", money),
        "tax_paid_p50": Column("Tax paid: typical", money),
        "balance_after_tax_p50": Column("After tax: typical", money),
        "below_alpha": Column("Falls below α", str),
        "ran_out": Column("Runs out", str),
        "reached_goal": Column("Reaches the goal", str),
    }
    return [formatted(rows, growth), formatted(rows, sums)]


def past_table(plan: Plan) -> pd.DataFrame:
    """Return what each α did on the real history."""
    columns = {
        "growth": Column("Past CAGR", percent),
        "max_drawdown": Column("Past max drawdown", percent),
        "breach_share": Column("Start dates that fell below α", percent),
    }
    return formatted(plan.past.rename(index="{:g}".format), columns)


def choice(plan: Plan, max_drawdown: float, chance: float, arguments: Arguments) -> list[str]:
    """Return which α suits this fall and chance, with its commands; or that none does."""
    alpha = plan.best_alpha(max_drawdown, chance)
    chances = plan.chance_of_fall(max_drawdown)
    fall = f"a fall of {short_percent(max_drawdown)} from a peak within {_years(plan)}"
    if alpha is None:
        closest = chances["chance"].idxmin()
        return [
            f"No α of this plan keeps the chance of {fall} to {short_percent(chance)}. The closest "
            f"is α = {closest:g}, at {_chance(chances.loc[closest], 'chance')}. Add a stricter one "
            "to alphas (--alphas), allow more, or set a hard floor with max_drawdown."
        ]
    row = plan.summary().loc[alpha]
    sentences = [
        f"Choose α = {alpha:g}: {_promise(plan, alpha)}.",
        f"Its chance of {fall} is {_chance(chances.loc[alpha], 'chance')}, and you allow "
        f"{short_percent(chance)}.",
        f"It typically grows {percent(row.growth_p50)} a year, and no other α that qualifies grows "
        "faster.",
        *_drawbacks(plan, row),
    ]
    if chances.loc[alpha, "chance_high"] > chance:
        sentences.append(
            f"With {plan.about['histories']:,} futures, it is not sure that it qualifies: more "
            "(--histories) would narrow the range in brackets."
        )
    return [" ".join(sentences), *_commands(plan, alpha, arguments)]


def _drawbacks(plan: Plan, row: pd.Series) -> list[str]:
    """Return the reasons for which the best α may still be a poor choice."""
    found = []
    cash_rate = plan.about["cash_rate"]
    if row.growth_p50 < cash_rate - 1e-9:
        found.append(f"That is less than the {percent(cash_rate)} that cash earns.")
    if row.below_alpha > plan.about["beta"]:
        found.append(
            f"Its chance of being {depth_of(row.name)} below the start is "
            f"{_chance(row, 'below_alpha')}, which is more than β."
        )
    if row.get("ran_out", 0) > 0:
        found.append(f"The chance that the money runs out is {_chance(row, 'ran_out')}.")
    return found


def _commands(plan: Plan, alpha: float, arguments: Arguments) -> list[str]:
    lines = commands(arguments, alpha, plan.about["beta"])
    lead = "The first command backtests this promise, and the second opens an account with it."
    return [" ".join([lead, *remarks(arguments, lines)]), *map(Code, lines)]


def _story(plan: Plan, row: pd.Series) -> list[str]:
    """Return a few sentences on one α."""
    about = plan.about
    bad, typical, good = (_money(plan, row[f"final_balance_p{q}"]) for q in (10, 50, 90))
    start = "It starts today"
    if about["capital"]:
        start += f" with {about['capital']:,.0f}"
    if about["net_flows"]:
        direction = "paid in" if about["net_flows"] > 0 else "taken out"
        start += f", and {abs(about['net_flows']):,.0f} is to be {direction}"
    outcome = (
        f"{start}. After {_years(plan)} it typically has {typical}. In eight futures of "
        f"ten it has {bad} to {good}, and grows {percent(row.growth_p10)} to "
        f"{percent(row.growth_p90)} a year."
    )
    if "reached_goal" in row:
        reached = _chance(row, "reached_goal")
        outcome += f" The chance of ending with {about['goal']:,.0f} or more is {reached}."
    if "ran_out" in row:
        outcome += f" The chance that the money runs out is {_chance(row, 'ran_out')}."
    falls = (
        "Its max drawdown, the deepest fall from a peak, is "
        f"typically {whole_percent(row.max_drawdown_p50)}, and "
        f"{whole_percent(row.max_drawdown_p90)} in a bad case. The longest wait for a new peak is "
        f"typically {row.years_under_water_p50:.1f} years, and {row.years_under_water_p90:.1f} in "
        f"a bad case. The chance of ever being {depth_of(row.name)} below the start is "
        f"{_chance(row, 'below_alpha')}."
    )
    if pd.notna(row.past_growth):
        falls += (
            f" In the last {row.past_years:.0f} real years it grew {percent(row.past_growth)} a "
            f"year, and fell {whole_percent(row.past_max_drawdown)} at worst."
        )
    if about["has_flows"]:
        falls += f" {_WITHOUT_FLOWS}"
    return [outcome, falls]


def _panel(plan: Plan, row: pd.Series, arguments: Arguments) -> Group:
    alpha = float(row.name)
    tiles = {
        "Typical CAGR": percent(row.growth_p50),
        "Bad-case CAGR": percent(row.growth_p10),
        "Typical max drawdown": whole_percent(row.max_drawdown_p50),
        "Bad-case max drawdown": whole_percent(row.max_drawdown_p90),
        "Invested today": whole_percent(row.exposure),
    }
    blocks = [
        Tiles(tiles),
        Group("row", [fan(plan, alpha), growth_against_fall(plan, alpha)]),
        *_story(plan, row),
        weights(plan, alpha),
        *_commands(plan, alpha, arguments),
    ]
    heading = f"α = {alpha:g} promises {_promise(plan, alpha)}"
    return Group("panel", [Lead(heading), *blocks], heading)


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
    return page.render(f"A plan for {_years(plan)}", subtitle, prepared)
