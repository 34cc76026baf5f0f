"""Which α of a plan suits the user, in words and with its commands."""

from collections.abc import Hashable

import pandas as pd

from rck_alloc.report import plan_words as words
from rck_alloc.report.commands import Arguments, commands, remarks
from rck_alloc.report.formats import depth_of, percent, short_percent
from rck_alloc.report.plan_words import Wishes, chance_in, name_of
from rck_alloc.report.section import Code
from rck_alloc.studies.plan import Plan, is_own, last_clearly_longer, qualifying

_RUNS_OUT = "the money running out"


def choice(plan: Plan, wishes: Wishes, arguments: Arguments) -> list[str]:
    """Return which α suits the wishes, with its commands; or that none does."""
    alpha = wishes.best_alpha(plan)
    if alpha is None:
        return [" ".join(_none_suits(plan, wishes))]
    row = plan.summary().loc[alpha]
    sentences = [f"Choose α = {alpha:g}: {words.promise(plan, alpha)}."]
    growth = f"It typically grows {percent(row.growth_p50)} a year"
    if plan.about["ignores_alpha"]:
        sentences = [
            f"{plan.about['strategy']} qualifies. It ignores α, so there is none to choose."
        ]
    else:
        growth += ", and no other α that qualifies grows faster"
    is_unsure = False
    for event, chances, allowed in _risks(plan, wishes):
        own = chances.loc[alpha]
        sentences.append(
            f"Its chance of {event} is {chance_in(own, 'chance')}, and you allow "
            f"{short_percent(allowed)}."
        )
        is_unsure |= own["chance_high"] > allowed
    sentences += [
        f"{growth}.",
        *_drawbacks(plan, row, wishes),
        *_lasting_longer(plan, alpha, wishes),
    ]
    if is_unsure:
        sentences.append(
            f"With {plan.about['histories']:,} futures, it is not sure that it qualifies: more "
            "(--histories) would narrow the range in brackets."
        )
    return [" ".join(sentences), *command_blocks(plan, alpha, arguments)]


def _risks(plan: Plan, wishes: Wishes) -> list[tuple[str, pd.DataFrame, float]]:
    """Return each event that the user fears, its chance by row, and the chance allowed."""
    risks = []
    if wishes.ran_out is not None:
        chances = plan.summary().filter(like="ran_out")
        chances = chances.rename(columns=lambda name: name.replace("ran_out", "chance"))
        risks.append((_RUNS_OUT, chances, wishes.ran_out))
    if wishes.max_drawdown is not None:
        depth = short_percent(wishes.max_drawdown)
        event = f"a fall of {depth} from a peak within {words.years_in_words(plan)}"
        risks.append((event, plan.chance_of_fall(wishes.max_drawdown), wishes.chance))
    return risks


def _none_suits(plan: Plan, wishes: Wishes) -> list[str]:
    risks = _risks(plan, wishes)
    limits = " and ".join(f"of {event} to {short_percent(most)}" for event, _, most in risks)
    excess = pd.concat([chances["chance"] - most for _, chances, most in risks], axis=1)
    closest = excess.max(axis=1)[is_own(plan)].idxmin()
    at = " and ".join(chance_in(chances.loc[closest], "chance") for _, chances, _ in risks)
    sentences = [
        f"No α of this plan keeps the chance {limits}. The closest is {name_of(plan, closest)}, "
        f"at {at}."
    ]
    if plan.about["ignores_alpha"]:
        sentences = [f"{plan.about['strategy']} does not keep the chance {limits}: it has {at}."]
    if wishes.ran_out is None:
        sentences.append(
            "Add a stricter one to alphas (--alphas), allow more, or set a hard floor with "
            "max_drawdown."
        )
    elif words.shows_spending(plan):
        most = plan.spending(wishes.spending_chance).loc[closest]
        sentences.append(
            f"At a {short_percent(wishes.spending_chance)} chance of running out, it can bear a "
            f"withdrawal of {words.money(plan, most)} {words.each_period(plan)}, beside "
            "its other flows."
        )
    lasting = _lasting_longer(plan, closest, wishes)
    others = plan.weights.index[qualifying(plan, *wishes)]
    if len(others):
        return [*sentences, *lasting, f"What does qualify: {'; '.join(others)}."]
    return sentences + lasting


def _drawbacks(plan: Plan, row: pd.Series, wishes: Wishes) -> list[str]:
    """Return the reasons for which the best α may still be a poor choice."""
    found = []
    cash_rate = plan.about["cash_rate"]
    if row.growth_p50 < cash_rate - 1e-9:
        found.append(f"That is less than the {percent(cash_rate)} that cash earns.")
    if row.below_alpha > plan.about["beta"]:
        found.append(
            f"Its chance of being {depth_of(row.name)} below the start is "
            f"{chance_in(row, 'below_alpha')}, which is more than β."
        )
    if row.get("ran_out", 0) > 0 and wishes.ran_out is None:
        found.append(f"The chance that the money runs out is {chance_in(row, 'ran_out')}.")
    return found


def _lasting_longer(plan: Plan, label: Hashable, wishes: Wishes) -> list[str]:
    """Return a sentence on the best row of each strategy that runs out clearly less often."""
    rows = plan.summary()
    strategies = dict(zip(rows.index, plan.about["rows"], strict=True))
    best: dict[str, Hashable] = {}
    for other in last_clearly_longer(plan, label):
        best.setdefault(strategies[other], other)
    sentences = []
    for other in best.values():
        price = ""
        if wishes.max_drawdown is not None:
            falls = chance_in(plan.chance_of_fall(wishes.max_drawdown).loc[other], "chance")
            price = f", with a chance of {falls} of your worst fall"
        sentences.append(
            f"But {name_of(plan, other)} runs out less often: "
            f"{chance_in(rows.loc[other], 'ran_out')}{price}."
        )
    return sentences


def command_blocks(plan: Plan, alpha: float, arguments: Arguments) -> list[str]:
    """Return the commands that backtest an α and open its account, after a word on them."""
    lines = commands(arguments, alpha, plan.about["beta"])
    what = "strategy" if plan.about["ignores_alpha"] else "promise"
    lead = [f"The first command backtests this {what}, and the second opens an account with it."]
    if plan.about["dated_flows"]:
        lead.append(
            f"The backtest ends today, so it leaves out the {plan.about['dated_flows']:,} dated "
            "flow(s) that are still to come."
        )
    if plan.about["has_phases"]:
        lead.append("It counts the phases from its own start, and may not reach the later ones.")
    return [" ".join([*lead, *remarks(arguments, lines)]), *map(Code, lines)]
