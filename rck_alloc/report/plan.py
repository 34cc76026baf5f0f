"""A plan in words and tables, and its page."""

from functools import partial

import pandas as pd

from rck_alloc.report import page
from rck_alloc.report import plan_words as words
from rck_alloc.report.commands import Arguments
from rck_alloc.report.failed_cells import left_out
from rck_alloc.report.formats import (
    Column,
    depth_of,
    formatted,
    percent,
    short_percent,
    whole_percent,
)
from rck_alloc.report.plan_choice import choice, command_blocks
from rck_alloc.report.plan_figures import fan, growth_against_fall, weights
from rck_alloc.report.plan_words import NO_WISHES, Wishes, chance_in, name_of
from rck_alloc.report.section import Alert, Group, Lead, Note, Section, Slider, Tiles
from rck_alloc.report.style import Colours
from rck_alloc.studies.plan import Plan, is_own

_WITHOUT_FLOWS = (
    "Growth and falls count gains and losses only. Deposits and withdrawals change the balance on "
    "top of that."
)


def middle_alpha(plan: Plan) -> float:
    """Return the α that is shown until the user picks one."""
    alphas = words.own_alphas(plan)
    return alphas[(len(alphas) - 1) // 2]


def running_out(plan: Plan) -> list[str]:
    """Return how often the money runs out, if any is withdrawn."""
    if not plan.about["has_withdrawals"]:
        return []
    rows = words.shown(plan, plan.summary())["ran_out"]
    strategies = pd.Series(plan.about["rows"], plan.weights.index).loc[rows.index]
    parts = []
    for strategy, chances in rows.groupby(strategies.to_numpy(), sort=False):
        ends = dict.fromkeys(map(whole_percent, (chances.min(), chances.max())))
        least = name_of(plan, chances.idxmin()).removeprefix(f"{strategy}, ")
        where = f" (least at {least})" if len(ends) > 1 else ""
        parts.append(f"{' to '.join(ends)} with {strategy}{where}")
    lead = f"The chance that the money runs out within {words.years_in_words(plan)}"
    return [Lead(f"{lead} is {', and '.join(parts)}.")]


def evidence(plan: Plan) -> str:
    """Return how many independent periods of the plan's length the history holds."""
    about = plan.about
    count = about["pool_years"] / about["years"]
    doubt = " That is little evidence, however many futures are drawn." if count < 5 else ""
    return (
        f"The {about['pool_years']:.1f} years of history hold {count:.1f} independent periods of "
        f"{words.years_in_words(plan)}.{doubt}"
    )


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
    if about["inflation"] is not None:
        sums = (
            f"in today's money, at {short_percent(about['inflation'])} inflation a year. Regular "
            "flows rise with it, and dated ones are paid as written. CAGR is before inflation"
        )
    else:
        sums += ", with nothing taken off for inflation"
    tax = "Nothing is taken off for tax."
    if about.get("tax_rate"):
        tax = (
            f"A tax of {short_percent(about['tax_rate'])} on "
            "realised gains is withdrawn each year, and growth and falls are before it. After tax "
            "is as if all were sold at the end. This is an estimate, and no country's rule."
        )
    falls = " A fall below α is relative to cash." if words.against_cash(plan) else ""
    return Note(
        f"{about['strategy']} was run from {about['today']} through {about['histories']:,} futures "
        f"of {words.years_in_words(plan)}, with its costs. They are pieced together from the "
        f"history. {means} Sums are {sums}. {tax} "
        f"Cash earns {percent(about['cash_rate'])} a year.{falls} A bad or "
        "good case is one that a tenth of the futures go beyond. Brackets after a chance hold its "
        f"95% sampling interval.{flows}"
    )


def _named(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are shown, under the names that a table gives them."""
    is_blind = plan.about["ignores_alpha"]
    if is_own(plan).all() and not is_blind:
        return table.rename(index="{:g}".format)
    return words.shown(plan, table).rename(index=partial(name_of, plan)).rename_axis("row")


def full_table(plan: Plan, wishes: Wishes) -> pd.DataFrame:
    """Return the summary, with any `spending`, and the chances of the user's worst fall."""
    rows = plan.summary()
    if words.shows_spending(plan):
        rows["spending"] = plan.spending(wishes.spending_chance)
    if wishes.max_drawdown is not None:
        falls = plan.chance_of_fall(wishes.max_drawdown)
        falls = falls.rename(columns=lambda name: name.replace("chance", "worst_fall"))
        rows = pd.concat([rows, falls], axis=1)
    return rows


def _spending_label(plan: Plan, wishes: Wishes) -> str:
    beside = " beside the share" if plan.about["withdrawn_shares"] else ""
    chance = short_percent(wishes.spending_chance)
    return f"Can spend {words.each_period(plan)}{beside}, at {chance} risk"


def _fall_label(wishes: Wishes) -> str:
    return f"Falls {short_percent(wishes.max_drawdown or 0)} from a peak"


def ladder_tables(plan: Plan, wishes: Wishes = NO_WISHES) -> list[pd.DataFrame]:
    """Return a table of growth and falls, and one of sums and chances.

    With withdrawals, the second comes first, and leads with the chance of running out.
    """
    rows = full_table(plan, wishes)
    for name in ("below_alpha", "ran_out", "reached_goal", "worst_fall"):
        if name in rows:
            rows[name] = [chance_in(row, name) for _, row in rows.iterrows()]
    if plan.about["ignores_alpha"]:
        rows["below_alpha"] = rows["below_alpha"].where(~is_own(plan), "–")
    if (rows["below_alpha"] == "–").all():
        del rows["below_alpha"]
    rows = _named(plan, rows)
    money = partial(words.money, plan)
    growth = {
        "growth_p10": Column("CAGR: bad", percent),
        "growth_p50": Column("Typical", percent),
        "growth_p90": Column("Good", percent),
        "max_drawdown_p50": Column("Max drawdown: typical", percent),
        "max_drawdown_p90": Column("Bad", percent),
        "worst_fall": Column(_fall_label(wishes), str),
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
        "reached_goal": Column("Reaches the goal", str),
    }
    if not plan.about["has_withdrawals"]:
        return [formatted(rows, growth), formatted(rows, sums)]
    sums["below_alpha"] = Column("Falls below α, flows aside", str)
    lasting = {"ran_out": Column("Runs out", str)}
    if words.shows_spending(plan):
        lasting["spending"] = Column(_spending_label(plan, wishes), money)
    return [formatted(rows, lasting | sums), formatted(rows, growth)]


def past_table(plan: Plan) -> pd.DataFrame:
    """Return what each α did on the real history."""
    columns = {
        "growth": Column("Past CAGR", percent),
        "max_drawdown": Column("Past max drawdown", percent),
        "breach_share": Column("Start dates that fell below α", percent),
    }
    if plan.about["ignores_alpha"]:
        del columns["breach_share"]
    return formatted(_named(plan, plan.past), columns)


def _start(plan: Plan) -> str:
    """Return a sentence on the opening sum, the deposits and the withdrawals."""
    about = plan.about
    parts = ["It starts today" + (f" with {about['capital']:,.0f}" if about["capital"] else "")]
    if about["deposits"]:
        parts.append(f"{about['deposits']:,.0f} is to be paid in")
    taken = [f"{about['withdrawals']:,.0f}"] if about["withdrawals"] else []
    taken += [
        f"{short_percent(share)} of the balance {period}"
        for period, share in about["withdrawn_shares"]
    ]
    if taken:
        parts.append(f"{' and '.join(taken)} is to be taken out")
    *first, last = parts
    in_money = ", all in today's money" if about["inflation"] is not None else ""
    return f"{', '.join(first)}{', and ' if first else ''}{last}{in_money}."


def _story(plan: Plan, row: pd.Series) -> list[str]:
    """Return a few sentences on one α."""
    about = plan.about
    bad, typical, good = (words.money(plan, row[f"final_balance_p{q}"]) for q in (10, 50, 90))
    outcome = (
        f"{_start(plan)} After {words.years_in_words(plan)} it typically has {typical}. In eight "
        f"futures of ten it has {bad} to {good}, and grows {percent(row.growth_p10)} to "
        f"{percent(row.growth_p90)} a year."
    )
    if "reached_goal" in row:
        reached = chance_in(row, "reached_goal")
        outcome += f" The chance of ending with {about['goal']:,.0f} or more is {reached}."
    if about["has_withdrawals"]:
        outcome += f" The chance that the money runs out is {chance_in(row, 'ran_out')}."
    falls = (
        "Its max drawdown, the deepest fall from a peak, is "
        f"typically {whole_percent(row.max_drawdown_p50)}, and "
        f"{whole_percent(row.max_drawdown_p90)} in a bad case. The longest wait for a new peak is "
        f"typically {row.years_under_water_p50:.1f} years, and {row.years_under_water_p90:.1f} in "
        "a bad case."
    )
    if not about["ignores_alpha"]:
        falls += (
            f" The chance of ever being {depth_of(row.name)} below the start"
            f"{words.against_cash(plan).replace(',', '')} is {chance_in(row, 'below_alpha')}."
        )
    if pd.notna(row.past_growth):
        falls += (
            f" In the last {row.past_years:.0f} real years it grew {percent(row.past_growth)} a "
            f"year, and fell {whole_percent(row.past_max_drawdown)} at worst."
        )
    if about["has_flows"]:
        falls += f" {_WITHOUT_FLOWS}"
    return [outcome, falls]


def _tiles(plan: Plan, row: pd.Series, wishes: Wishes) -> Tiles:
    tiles = {}
    if plan.about["has_withdrawals"]:
        tiles["Runs out"] = whole_percent(row.ran_out)
    if "spending" in row:
        tiles[_spending_label(plan, wishes)] = words.money(plan, row.spending)
    if "worst_fall" in row:
        tiles[_fall_label(wishes)] = whole_percent(row.worst_fall)
    return Tiles(
        tiles
        | {
            "Typical CAGR": percent(row.growth_p50),
            "Bad-case CAGR": percent(row.growth_p10),
            "Typical max drawdown": whole_percent(row.max_drawdown_p50),
            "Bad-case max drawdown": whole_percent(row.max_drawdown_p90),
            "Invested today": whole_percent(row.exposure),
        }
    )


def _panel(
    plan: Plan, row: pd.Series, wishes: Wishes, best: float | None, arguments: Arguments
) -> Group:
    alpha = float(row.name)
    against_fall = growth_against_fall(plan, alpha, wishes.max_drawdown, best)
    blocks = [
        _tiles(plan, row, wishes),
        Group("row", [fan(plan, alpha), against_fall]),
        *_story(plan, row),
        weights(plan, alpha),
        *command_blocks(plan, alpha, arguments),
    ]
    heading = f"α = {alpha:g} promises {words.promise(plan, alpha)}"
    if plan.about["ignores_alpha"]:
        heading = f"{plan.about['strategy']} makes no promise, and ignores α"
    elif alpha == best:
        heading = f"★ Recommended: {heading}"
    return Group("panel", [Lead(heading), *blocks], heading)


def document(plan: Plan, arguments: Arguments, wishes: Wishes) -> str:
    """Return the page as HTML. With wishes, it opens on the α that suits them."""
    opening: list[object] = [*running_out(plan), *warnings(plan)]
    alphas = words.own_alphas(plan)
    best = wishes.best_alpha(plan)
    start = middle_alpha(plan)
    if wishes.are_given:
        opening.append(Lead(choice(plan, wishes, arguments)[0]))
        start = best or alphas[0]
    if best is None and wishes.ran_out is not None:
        start = plan.summary()["ran_out"].loc[alphas].idxmin()
    opening.append(Note(evidence(plan)))
    rows = full_table(plan, wishes)
    panels = [_panel(plan, rows.loc[alpha], wishes, best, arguments) for alpha in alphas]
    if len(alphas) > 1:
        names = [panel.label for panel in panels]
        mark = None if best is None else alphas.index(best)
        opening.append(Slider(names, alphas.index(start), "Safer", "Bolder", mark))
    title = "Every α" if len(alphas) > 1 and is_own(plan).all() else "Side by side"
    sections = [
        Section("", [*opening, *panels]),
        Section(title, [*ladder_tables(plan, wishes), past_table(plan), method(plan)]),
    ]
    about = plan.about
    subtitle = f"{about['strategy']}, from {about['today']}. Data: {about['data']['description']}."
    prepared = [page.prepared(section, Colours()) for section in sections]
    return page.render(f"{page.PLAN_TITLE} {words.years_in_words(plan)}", subtitle, prepared)
