"""The sections of a backtest's report."""

from collections.abc import Iterator

import pandas as pd

from rck_alloc.data.dates import show
from rck_alloc.report import figures, sentences, tables
from rck_alloc.report.figures import Runs
from rck_alloc.report.section import Finding, Note, Section
from rck_alloc.report.style import Colours

MOST_EVENTS_OF_A_KIND = 100
# These put the results in doubt, so the first section points to them.
_WARNINGS = (
    *("possible split", "spike", "zero price", "loss beyond stress", "budget overrun"),
    *(
        "cash rate carried",
        "unexpected value",
        *("bar length", "left in cash", "money ran out", "flows left out", "benchmark carried"),
    ),
)


def opening(runs: Runs) -> Section:
    blocks = [
        sentences.promises(runs),
        *(Finding(run.name, sentences.finding(run)) for run in runs),
    ]
    kinds = _all_events(runs)["kind"]
    if doubts := [
        f"{kind} ({(kinds == kind).sum()})" for kind in _WARNINGS if (kinds == kind).any()
    ]:
        blocks.append(f"Before relying on this, see the events at the end: {', '.join(doubts)}.")
    return Section("In brief", blocks)


def body(runs: Runs, colours: Colours) -> Iterator[Section]:
    yield Section(
        "Comparison",
        [
            tables.comparison(runs),
            Note(
                "Growth is compound and after costs. Vol. is volatility. “Worst ÷ bound” is the "
                "largest share of entry dates that fell to a depth, divided by the bound for "
                "that depth: the promise is kept at 1 or less."
            ),
            tables.trading(runs),
            Note(
                "Realised λ is the strictest promise that the returns would have supported. "
                "Exposure, turnover (purchases plus sales) and costs are shares of wealth."
            ),
        ],
    )
    compared = tables.against_benchmark(runs)
    yield Section(
        "Wealth", [figures.wealth(runs, colours), *([] if compared is None else [compared])]
    )
    if (money := tables.money(runs)) is not None:
        funded = [run for run in runs if "balance" in run.bars]
        note = Note("Everywhere else, wealth is the value of one unit, which flows do not move.")
        yield Section("Money in and out", [figures.balance(funded, colours), money, note])
    yield Section(
        "Falls below the entry, against the bound",
        [
            "A line above the dashed curve means that falls of that depth were more common than "
            "the bound, α^λ, allows.",
            figures.bound(runs, colours),
            tables.bounds(runs),
            Note(
                "Entry dates overlap, so one bad spell counts many times, and late ones have had "
                "little time to fall. The range of chance holds 90% of simulated paths that are "
                "as long and as volatile, and that just meet the constraint behind the bound. The "
                "p-value is how often they did as badly; “broken” means 0.04 or less, taking "
                "all depths together."
            ),
        ],
    )
    yield Section(
        "Falls from a peak",
        [
            "The familiar drawdown. The bound does not cover it: given time, it reaches any depth.",
            figures.below_peak(runs, colours),
            tables.drawdowns(runs),
        ],
    )
    if guarded := [run for run in runs if run.settings.guard]:
        blocks: list[object] = [
            "The bound allows a share of entry dates to breach: a budget. The guard holds wealth "
            "above the floor at which that budget would run out, by selling as wealth nears it."
        ]
        for run in guarded:
            blocks.append(Finding(run.name, sentences.guard_story(run)))
            blocks += [figures.guard_floor(run, colours), figures.guard_budget(run, colours)]
        yield Section("The guard", blocks)
    partial = Note("Calendar years, after costs. The first and last may be partial.")
    chart = [figures.yearly(runs, colours)] if len(runs) < 4 else []
    yield Section("Yearly returns", [*chart, tables.yearly(runs), partial])
    if held := [figures.weights(run, colours) for run in runs if run.weights.shape[1]]:
        caption = Note("Each cell is the mean over its stretch of dates. Most held assets first.")
        yield Section("Weights over time", [*held, caption])


def _all_events(runs: Runs) -> pd.DataFrame:
    """Each event once, with the strategies that it concerns."""
    rows = pd.concat([run.events.assign(strategy=run.name) for run in runs])
    names = rows.groupby(["date", "kind", "asset", "detail"], sort=True)["strategy"].agg(list)
    whose = names.map(lambda found: "all" if len(set(found)) == len(runs) else ", ".join(found))
    return whose.reset_index()


def closing(runs: Runs) -> Iterator[Section]:
    events = _all_events(runs)
    if len(events):
        counts = events["kind"].value_counts()
        shown = events.groupby("kind").head(MOST_EVENTS_OF_A_KIND)
        told = f"{'; '.join(f'{kind}: {count:,}' for kind, count in counts.items())}.".capitalize()
        if len(shown) < len(events):
            told += (
                f" The first {MOST_EVENTS_OF_A_KIND} of each kind follow; the saved run has all."
            )
        table = shown.set_index(shown["date"].map(show)).drop(columns="date")
        table = table.drop(columns="strategy") if len(runs) == 1 else table
        yield Section("Events", [told, table.rename(columns=str.capitalize)])
    hashes = ", ".join(dict.fromkeys(run.data["sha256"] for run in runs))
    yield Section("Settings", [tables.settings(runs), Note(f"SHA-256 of the data: {hashes}")])
