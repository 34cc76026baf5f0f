"""The sections of a backtest's report."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import pandas as pd

from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.results.record import Record
from rck_alloc.report import figures, periods, sentences, tables
from rck_alloc.report.section import Finding, Group, Note, Picker, Section, Tiles
from rck_alloc.report.style import Colours
from rck_alloc.report.tables import Runs

MOST_EVENTS_OF_A_KIND = 100


def _notes(run: Record) -> list[Note]:
    return (
        [Note(" ".join(notes))]
        if (notes := sentences.cautions(run) + sentences.doubts(run))
        else []
    )


def in_brief(runs: Runs) -> list[object]:
    """The promise and each strategy's outcome, in words."""
    findings = ([Finding(run.name, sentences.finding(run)), *_notes(run)] for run in runs)
    return [sentences.promises(runs), *chain.from_iterable(findings)]


def _panels(runs: Runs, blocks_of: Callable[[Record], list[object]]) -> list[Group]:
    return [Group("panel", blocks_of(run), run.name) for run in runs]


def opening(runs: Runs, colours: Colours) -> Section:
    """The first screen."""

    def outcome(run: Record) -> list[object]:
        tiles = Tiles(tables.headline_figures(run))
        return [Finding(run.name, sentences.verdict(run)), tiles, *_notes(run)]

    picker = [Picker([run.name for run in runs])] * (len(runs) > 1)
    charts = Group("row", [figures.wealth(runs, colours), figures.bound(runs, colours)])
    caption = Note(
        "In the second chart, a line above the dashed curve means that falls of that depth were "
        "more common than the bound, α^λ, allows."
    )
    blocks = [sentences.promises(runs), *picker, *_panels(runs, outcome)]
    if len(runs) > 1:  # Only the picked strategy's panel shows.
        blocks += sentences.broken_floors(runs)
    return Section("", [*blocks, charts, caption])


def body(runs: Runs, colours: Colours) -> Iterator[Section]:
    yield _comparison(runs)
    if (money := tables.money(runs)) is not None:
        funded = [run for run in runs if "balance" in run.bars]
        note = Note("Everywhere else, wealth is the value of one unit, which flows do not move.")
        yield Section("Money in and out", [figures.balance(funded, colours), money, note])
    yield Section(
        "Falls from a peak",
        [
            "The familiar drawdown. The bound does not cover it: given time, it reaches any depth.",
            figures.below_peak(runs, colours),
            Group("folded", [tables.drawdowns(runs)], "The deepest falls"),
        ],
    )
    if any(run.settings.guard for run in runs):
        budget = (
            "The bound allows a share of entry dates to breach: a budget. The guard holds wealth "
            "above the floor at which that budget would run out, by selling as wealth nears it."
        )
        yield Section("The guard", [budget, *_panels(runs, partial(_guard, colours=colours))])
    yield from _over_time(runs, colours)
    if any(run.weights.shape[1] for run in runs):
        held = _panels(
            runs, lambda run: [figures.weights(run, colours)] if run.weights.shape[1] else []
        )
        caption = Note("Each cell is the mean over its stretch of dates. Most held assets first.")
        yield Section("Weights over time", [*held, caption])


def _comparison(runs: Runs) -> Section:
    main = Note(
        "Growth is compound and after costs. Vol. is volatility. “Worst ÷ bound” is the largest "
        "share of entry dates that fell to a depth, divided by the bound for that depth: the "
        "promise is kept at 1 or less."
    )
    trading = Note(
        "Realised λ is the strictest promise that the returns would have supported. Exposure, "
        "turnover (purchases plus sales) and costs are shares of wealth."
    )
    chance = Note(
        "Entry dates overlap, so one bad spell counts many times, and late ones have had little "
        "time to fall. The range of chance holds 90% of simulated paths that are as long and as "
        "volatile, and that just meet the constraint behind the bound. The p-value is how often "
        "they did as badly; “broken” means 0.04 or less, taking all depths together."
    )
    compared = tables.against_benchmark(runs)
    return Section(
        "Comparison",
        [
            tables.comparison(runs),
            main,
            *([] if compared is None else [compared]),
            Group("folded", [tables.trading(runs), trading], "Trading and costs"),
            Group("folded", [tables.bounds(runs), chance], "Each depth against the bound"),
        ],
    )


def _guard(run: Record, colours: Colours) -> list[object]:
    if not run.settings.guard:
        return [Finding(run.name, "ran without the guard.")]
    charts = Group("row", [figures.guard_floor(run, colours), figures.guard_budget(run, colours)])
    return [Finding(run.name, f"{sentences.guard_story(run)} {sentences.guard_terms(run)}"), charts]


def _over_time(runs: Runs, colours: Colours) -> Iterator[Section]:
    def by_month(run: Record) -> list[object]:
        return [
            Finding(run.name, "returned this in each month, after costs."),
            periods.monthly(run, colours),
        ]

    def by_entry(run: Record) -> list[object]:
        lead = Finding(
            run.name, "returned this in all, from each entry date over each holding time."
        )
        return [lead, periods.entries(run, colours), periods.outcome_table(run)]

    years = max(years_since_first(run.wealth.index)[-1] for run in runs)
    rolling = [periods.rolling_growth(runs, colours), periods.rolling_volatility(runs, colours)]
    yearly = [figures.yearly(runs, colours)] * (len(runs) < 4) + [tables.yearly(runs)]
    yearly.append(Note("Calendar years, after costs. The first and last may be partial."))
    blocks = [Group("row", rolling)] * bool(years > 1.1) + _panels(runs, by_month)
    yield Section("Returns over time", [*blocks, Group("folded", yearly, "Yearly returns")])
    if long_enough := [run for run in runs if periods.outcomes(run).notna().any(axis=None)]:
        yield Section("Outcome by entry date and holding time", _panels(long_enough, by_entry))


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
        yield Section(
            "Events", [told, Group("folded", [table.rename(columns=str.capitalize)], "Each event")]
        )
    hashes = ", ".join(dict.fromkeys(run.data["sha256"] for run in runs))
    blocks = [tables.settings(runs), Note(f"SHA-256 of the data: {hashes}")]
    yield Section("Settings", [Group("folded", blocks, "Every setting")])
