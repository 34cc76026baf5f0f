"""What was promised and what happened, in plain words."""

import math
from collections.abc import Sequence

import pandas as pd

from rck_alloc.data.events import SERIOUS
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.guard.failures import floors_of
from rck_alloc.engine.results.record import Record
from rck_alloc.report.tables import failed_level, p_value, percent, short_percent
from rck_alloc.risk.verdict import BROKEN, CHANCE, TOO_SHORT

# These put the results in doubt, so the first section points to them.
_DOUBTS = (
    *(kind for kind in SERIOUS if kind not in ("delisted", "ruin")),
    "possible split",
    "spike",
)


def promises(runs: Sequence[Record]) -> str:
    wording = {
        (run.settings.alpha, run.settings.beta): None
        for run in [run for run in runs if run.promises_bound] or runs
    }
    limits = "; or ".join(
        f"at most a {short_percent(beta)} chance of ever being {short_percent(1 - alpha)} down"
        for alpha, beta in wording
    )
    opening = "The promise" if any(run.promises_bound for run in runs) else "The yardstick"
    relative = " and relative to cash" * any(run.bars["cash"].iloc[-1] != 1 for run in runs)
    return (
        f"{opening}: {limits}, counted from the day of entry{relative}. It implies a limit for "
        "every other depth too. Each date of the history is checked as a day of entry."
    )


def verdict(run: Record) -> str:
    summary, table, status = run.summary(), run.bound_table(), run.verdict.status
    above = table.ratio.max() > 1
    happened = (
        f"{percent(summary.breach_share)} of entry dates were later "
        f"{short_percent(1 - run.settings.alpha)} down"
    )
    level = failed_level(run) if status == BROKEN else table.ratio.idxmax()
    if above and level != run.settings.alpha:
        happened += (
            f", and {percent(table.breach_share[level])} were {short_percent(1 - level)} down "
            f"where the bound is {percent(table.bound[level])}"
        )
    odds = p_value(summary.p_value)
    odds = f"(p {odds})" if odds.startswith("≤") else f"(p = {odds})"
    if not run.promises_bound:
        verdict = f"makes no promise, and is shown for comparison: {happened}."
    elif status == BROKEN:
        verdict = (
            f"broke the promise at {short_percent(1 - level)} down: {happened}. "
            f"Bad luck is an unlikely cause {odds}."
        )
    elif status == CHANCE:
        verdict = f"went above the bound, but within chance {odds}: {happened}."
    elif status == TOO_SHORT:
        so_far = "above" if above else "within"
        verdict = f"has too short a history to tell. So far it is {so_far} the bound: {happened}."
    else:
        verdict = f"stayed within the bound: {happened}."
    if run.ruined:
        verdict += " It was ruined: all wealth was lost."
    return " ".join([verdict, *floor_outcomes(run)])


def finding(run: Record) -> str:
    """The verdict, with the main figures."""
    if run.ruined:
        return verdict(run)
    summary = run.summary()
    growth = f"{'grew' if summary.growth >= 0 else 'lost'} {percent(abs(summary.growth))} a year"
    worst = percent(summary.max_drawdown)
    return f"{verdict(run)} It {growth}, and its worst fall from a peak was {worst}."


def floor_outcomes(run: Record) -> list[str]:
    """Return a sentence for each floor, which says whether it held."""
    outcomes = []
    for floor in floors_of(run.bars, run.settings):
        outcome = f"broke on {show(floor.breached.idxmax())}" if floor.breached.any() else "held"
        against_cash = ", relative to cash" if run.bars["cash"].iloc[-1] != 1 else ""
        outcomes.append(
            f"The {floor.setting} floor of {short_percent(floor.limit)} {outcome}: at worst, "
            f"wealth was {percent(floor.falls.max())} below {floor.basis}{against_cash}."
        )
    return outcomes


def broken_floors(runs: Sequence[Record]) -> list[str]:
    """Return a sentence that names the strategies whose floor broke, if there are any."""
    names = [
        f"{run.name} ({floor.setting})"
        for run in runs
        for floor in floors_of(run.bars, run.settings)
        if floor.breached.any()
    ]
    return [f"A floor broke in: {', '.join(names)}."] if names else []


def doubts(run: Record) -> list[str]:
    """Return a sentence that points to the events which put the results in doubt, if any do."""
    kinds = run.events["kind"][run.events["date"] >= run.wealth.index[0]].value_counts()
    counts = ", ".join(f"{kind} ({kinds[kind]})" for kind in _DOUBTS if kind in kinds)
    return [f"Before relying on this, see the events: {counts}."] if counts else []


def cautions(run: Record) -> list[str]:
    """What a reader of the verdict alone would miss."""
    settings, summary, found = run.settings, run.summary(), []
    years = years_since_first(run.wealth.index)[-1]
    if settings.guard and years < (settings.guard_years or 0):
        found.append(
            "The guard keeps the share of entry dates only from an age of "
            f"{settings.guard_years:g} "
            "years, which this run has not reached."
        )
    if "locked" in run.bars and (locked := run.bars["locked"]).any():
        since = locked.index[locked & ~locked.shift(fill_value=False)][-1]
        still = f", and has been since {show(since)}" * bool(locked.iloc[-1])
        found.append(f"A floor left it locked in cash on {percent(locked.mean())} of dates{still}.")
    if summary.get("largest_position", 0) > 0.5 and run.weights.shape[1] > 2:
        found.append(
            f"It held up to {percent(summary.largest_position, 0)} of wealth in "
            f"{run.weights.abs().max().idxmax()}; --max-weight caps that."
        )
    return found


def guard_terms(run: Record) -> str:
    settings = run.settings
    age = (
        f" from an age of {settings.guard_years:g} years on"
        if settings.guard_years
        else " at every date"
    )
    terms = [f"the share of entry dates within the bound{age}"]
    for floor in floors_of(run.bars, settings):
        terms.append(f"wealth within {short_percent(floor.limit)} of {floor.basis}")
    return f"The guard is to keep {', and '.join(terms)}, relative to cash."


def guard_story(run: Record) -> str:
    summary, settings = run.summary(), run.settings
    cost = summary.growth_given_up
    effect = f"{'gave up' if cost >= 0 else 'added'} {abs(cost) * 100:.2f} points of yearly growth"
    effect = "had an effect that could not be measured" if math.isnan(cost) else effect
    stresses = run.bars.get("stress", pd.Series([settings.stress])).loc[lambda each: each > 0]
    span = " to ".join(dict.fromkeys(map(short_percent, (stresses.min(), stresses.max()))))
    limit = f"{span} within {settings.lag + 1} bar(s)"
    assumption = f"The risky assets never lost more than the {limit} that it allows for."
    if summary.losses_beyond_stress:
        assumption = (
            f"On {summary.losses_beyond_stress} date(s) the risky assets lost more than the "
            f"{limit} that it allows for; its guarantee does not cover those. They are listed "
            "under the events."
        )
    if (run.events["kind"] == "trade delayed").any():
        assumption += " Some trades waited for a fresh price, which it does not allow for either."
    return (
        f"was cut back by the guard on {percent(summary.time_cut_back)} of dates, which {effect}. "
        f"At most {percent(summary.peak_budget_used, 0)} of the budget of breaches was used. "
        f"{assumption}"
    )
