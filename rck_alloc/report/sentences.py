"""What was promised and what happened, in plain words."""

import math

import pandas as pd

from rck_alloc.data.events import SERIOUS, in_words
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.guard.failures import floors_of
from rck_alloc.engine.results.record import Record
from rck_alloc.engine.settings import Settings
from rck_alloc.report.formats import depth_of, p_value, percent, short_percent, whole_percent
from rck_alloc.report.tables import Runs, failed_level
from rck_alloc.risk.bound import LEVELS
from rck_alloc.risk.verdict import BROKEN, CHANCE, TOO_SHORT

# These put the results in doubt, so the first section points to them.
_DOUBTS = (
    *(kind for kind in SERIOUS if kind not in ("delisted", "ruin")),
    "possible split",
    "spike",
)
ABOUT_TAX = (
    "The tax is an estimate, and no country's rule: gains count at average cost, losses are "
    "carried forward, and it is withdrawn at each year's end. CAGR and the falls are before tax. "
    "Return after tax is money-weighted, as if all were sold and taxed on the last date."
)


def _relative_to_cash(runs: Runs) -> str:
    """Return the words to add to a fall if cash earned interest, and otherwise none."""
    earns_interest = any(run.bars["cash"].iloc[-1] != 1 for run in runs)
    return ", relative to cash" if earns_interest else ""


def promise_in_words(alpha: float, beta: float) -> str:
    return f"at most a {short_percent(beta)} chance of ever being {depth_of(alpha)} down"


def promises(runs: Runs) -> str:
    """Return the promise that the runs are held against."""
    promising = [run for run in runs if run.promises_bound]
    pairs = dict.fromkeys((run.settings.alpha, run.settings.beta) for run in promising or runs)
    limits = "; or ".join(promise_in_words(alpha, beta) for alpha, beta in pairs)
    opening = "The promise" if promising else "The yardstick"
    return (
        f"{opening}: {limits}, counted from the day the money goes in{_relative_to_cash(runs)}. "
        "Every date of the history is tried as that start date."
    )


def own_figures(depth: str) -> list[str]:
    """Return what the two figures mean that only this package has, for a promise of this depth."""
    fall = f"{depth} down" if depth.endswith("%") else "below the strategy's α"
    return [
        f"Fell {depth} is the share of start dates after which wealth was at some time {fall}.",
        "Limit used is the share that fell, divided by the share allowed. A promise implies a "
        "limit for every depth, so this is the worst of its own depth and "
        f"{', '.join(map(depth_of, LEVELS))}. Over 100% means too many falls.",
    ]


def _falls(run: Record) -> str:
    """Return how many start dates fell to the promised depth, and to any that was worse."""
    levels = run.bound_table()
    alpha = run.settings.alpha
    share = percent(run.summary().breach_share)
    falls = f"{share} of start dates were later {depth_of(alpha)} down"
    worst = failed_level(run) if run.verdict.status == BROKEN else levels.ratio.idxmax()
    if levels.ratio.max() > 1 and worst != alpha:
        falls += (
            f", and {percent(levels.breach_share[worst])} were {depth_of(worst)} down, "
            f"where {percent(levels.bound[worst])} are allowed"
        )
    return falls


def _against_the_promise(run: Record) -> str:
    falls = _falls(run)
    if not run.promises_bound:
        return f"makes no promise, and is shown for comparison: {falls}."
    status = run.verdict.status
    p = p_value(run.summary().p_value)
    evidence = f"p {p}" if p.startswith("≤") else f"p = {p}"
    if status == BROKEN:
        return (
            f"broke the promise at {depth_of(failed_level(run))} down: {falls}. "
            f"Bad luck is an unlikely cause ({evidence})."
        )
    if status == CHANCE:
        return f"went over the limit, which may be bad luck ({evidence}): {falls}."
    if status == TOO_SHORT:
        side = "over" if run.bound_table().ratio.max() > 1 else "within"
        return f"has too short a history to tell. So far it is {side} the limit: {falls}."
    return f"kept the promise: {falls}."


def verdict(run: Record) -> str:
    """Return the verdict, as words that follow the strategy's name."""
    parts = [_against_the_promise(run)]
    if run.ruined:
        parts.append("It was ruined: all wealth was lost.")
    return " ".join([*parts, *floor_outcomes(run)])


def finding(run: Record) -> str:
    """Return the verdict, followed by the CAGR and the max drawdown."""
    if run.ruined:
        return verdict(run)
    summary = run.summary()
    verb = "grew" if summary.growth >= 0 else "lost"
    return (
        f"{verdict(run)} It {verb} {percent(abs(summary.growth))} a year, with a max drawdown of "
        f"{percent(summary.max_drawdown)}."
    )


def floor_outcomes(run: Record) -> list[str]:
    """Return a sentence for each floor, which says whether it held."""
    against_cash = _relative_to_cash([run])
    outcomes = []
    for floor in floors_of(run.bars, run.settings):
        outcome = f"broke on {show(floor.breached.idxmax())}" if floor.breached.any() else "held"
        outcomes.append(
            f"The hard floor at {short_percent(floor.limit)} down ({floor.setting}) {outcome}: "
            f"at worst, wealth was {percent(floor.falls.max())} below {floor.basis}{against_cash}."
        )
    return outcomes


def broken_floors(runs: Runs) -> list[str]:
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
    during_the_run = run.events[run.events["date"] >= run.wealth.index[0]]
    counts = during_the_run["kind"].value_counts()
    listed = ", ".join(f"{in_words(kind)} ({counts[kind]})" for kind in _DOUBTS if kind in counts)
    return [f"Before relying on this, see the events: {listed}."] if listed else []


def cautions(run: Record) -> list[str]:
    """Return a sentence on each thing that a reader of the verdict alone would miss."""
    return [*_too_young(run), *_locked_in_cash(run), *_levered(run), *_concentrated(run)]


def _too_young(run: Record) -> list[str]:
    years = run.settings.guard_years or 0
    if not run.settings.guard or years_since_first(run.wealth.index)[-1] >= years:
        return []
    return [
        f"The guard keeps Limit used within 100% only once a run is {years:g} years old, and "
        "this one is younger."
    ]


def _locked_in_cash(run: Record) -> list[str]:
    if "locked" not in run.bars or not run.bars["locked"].any():
        return []
    locked = run.bars["locked"]
    sentence = f"A floor left it locked in cash on {percent(locked.mean())} of dates"
    if locked.iloc[-1]:
        beginnings = locked.index[locked & ~locked.shift(fill_value=False)]
        sentence += f", and it has been since {show(beginnings[-1])}"
    return [f"{sentence}."]


def _levered(run: Record) -> list[str]:
    limits = run.settings.limits
    if run.weights.empty or not (limits.max_leverage > 1 or limits.allow_short):
        return []
    exposure = run.weights.abs().sum(axis=1).max()
    shorts = -run.weights.clip(upper=0).sum(axis=1).min()
    if exposure < 1.005 and shorts < 0.005:
        return []
    sentence = f"Its positions came to as much as {whole_percent(exposure)} of wealth"
    if shorts >= 0.005:
        sentence += f", and its shorts to {whole_percent(shorts)}"
    return [f"{sentence}. With loans or shorts, a sudden loss can take more than everything."]


def _concentrated(run: Record) -> list[str]:
    largest = run.summary().get("largest_position", 0)
    if largest <= 0.5 or len(run.weights.columns) <= 2:
        return []
    asset = run.weights.abs().max().idxmax()
    return [f"It held up to {whole_percent(largest)} of wealth in {asset}; --max-weight caps that."]


def guard_terms(run: Record) -> str:
    """Return a sentence on what the guard undertakes in this run."""
    years = run.settings.guard_years
    when = f"once the run is {years:g} years old" if years else "at every date"
    terms = [f"Limit used within 100% {when}"]
    for floor in floors_of(run.bars, run.settings):
        terms.append(f"wealth within {short_percent(floor.limit)} of {floor.basis}")
    return f"The guard is to keep {', and '.join(terms)}{_relative_to_cash([run])}."


def guard_story(run: Record) -> str:
    """Return what the guard did, as words that follow the strategy's name."""
    summary = run.summary()
    return (
        f"was cut back by the guard on {percent(summary.time_cut_back)} of dates, which "
        f"{_effect_on_growth(summary.growth_given_up)}. At most "
        f"{whole_percent(summary.peak_budget_used)} of the allowance of falls was used. "
        f"{_sudden_losses(run)}"
    )


def _effect_on_growth(given_up: float) -> str:
    if math.isnan(given_up):
        return "had an effect that could not be measured"
    verb = "gave up" if given_up >= 0 else "added"
    return f"{verb} {abs(given_up) * 100:.2f} points of yearly growth"


def _span_in_words(settings: Settings) -> str:
    """Return the time from one look of the guard until the next one's order is filled."""
    closes = settings.lag + (settings.watch if isinstance(settings.watch, int) else 0)
    time = "one close" if closes == 1 else f"{closes} closes"
    if isinstance(settings.watch, int):
        return time
    period = {"daily": "a day", "weekly": "a week", "monthly": "a month"}[settings.watch]
    return f"{period} and {time}" if closes else period


def _sudden_losses(run: Record) -> str:
    """Return whether the losses that the guard allows for were ever exceeded."""
    if run.bets is not None:
        return _lost_stakes(run, "odds" in run.bets)
    allowed = run.bars.get("stress", pd.Series([run.settings.stress]))
    allowed = allowed[allowed > 0]
    ends = dict.fromkeys([short_percent(allowed.min()), short_percent(allowed.max())])
    time = _span_in_words(run.settings)
    sentences = [f"The guard allows for a sudden loss of {' to '.join(ends)} within {time}."]
    count = run.summary().losses_beyond_stress
    if count:
        sentences.append(
            f"On {count} date(s) the risky assets lost more, which its guarantee does not cover. "
            "Those dates are listed under the events."
        )
    else:
        sentences.append("The risky assets never lost more.")
    if (run.events["kind"] == "trade delayed").any():
        sentences.append("Some trades waited for a fresh price, which it does not allow for.")
    return " ".join(sentences)


def _lost_stakes(run: Record, has_odds: bool) -> str:
    if has_odds:
        return (
            "It allows for losing every open bet, so its guarantee needs no assumption: it holds "
            "however wrong the probabilities are, and however the events depend on each other."
        )
    allowed = (
        "It allows for every open trade losing the sum risked, or as many times that as the worst "
        "trade so far."
    )
    count = run.summary().losses_beyond_stress
    if not count:
        return f"{allowed} No trade that it staked on lost more."
    return f"{allowed} {count} trade(s) lost more, which its guarantee does not cover."
