"""The sections of a backtest's report."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from rck_alloc.data.events import in_words
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.results.record import Record
from rck_alloc.report import bets, figures, periods, sentences, tables
from rck_alloc.report.section import Finding, Group, Lead, Note, Picker, Section, Tiles
from rck_alloc.report.settings_table import settings_table
from rck_alloc.report.style import Colours
from rck_alloc.report.tables import Runs

MOST_EVENTS_OF_A_KIND = 100
MOST_RUNS_AS_BARS = 3  # in the chart of yearly returns
FEWEST_YEARS_TO_ROLL = 1.1

_FIELD_FIGURES = Note(
    "CAGR is compound growth a year, after costs. Volatility is yearly. Sharpe and Sortino are "
    "over cash, and Calmar is CAGR divided by max drawdown."
)
_BENCHMARK_FIGURES = Note(
    "Beta and Jensen's alpha come from a regression of returns over cash on the benchmark's. The "
    "information ratio is the mean lead over the benchmark, divided by the tracking error. That "
    "mean is not compounded, so its sign can differ from that of excess CAGR. All but beta are "
    "yearly."
)
_OF_RISK = (
    "Realised λ is the highest risk aversion whose promise these returns would have met. The "
    "p-value is how often luck alone goes so far over the limit."
)
_TRADING_FIGURES = Note(
    f"{_OF_RISK} Turnover (purchases plus sales) and costs are shares of wealth."
)
_LUCK = Note(
    "Start dates overlap, so one bad spell counts many times, and late ones have had little time "
    "to fall. So each strategy is compared with simulated ones that are as long and as volatile, "
    "and take just as much risk as the promise permits. The range of luck holds 90% of them. The "
    "p-value is how often they did as badly. “Broken” means 0.04 or less, over all depths together."
)


def _warnings(run: Record) -> list[Note]:
    """Return what a reader must know beside the verdict, as one note or none."""
    warnings = sentences.cautions(run) + sentences.doubts(run)
    return [Note(" ".join(warnings))] if warnings else []


def in_brief(runs: Runs) -> list[object]:
    """Return the promise and each strategy's outcome, in words."""
    blocks: list[object] = [sentences.promises(runs), *bets.edges(runs)]
    for run in runs:
        blocks += [Finding(run.name, sentences.finding(run)), *_warnings(run)]
    return blocks


def _panels(runs: Runs, blocks_of: Callable[[Record], list[object]]) -> list[Group]:
    """Return a panel for each run. The page shows only that of the picked strategy."""
    return [Group("panel", blocks_of(run), run.name) for run in runs]


def _outcome(run: Record) -> list[object]:
    tiles = Tiles(tables.headline_figures(run))
    return [Finding(run.name, sentences.verdict(run)), tiles, *_warnings(run)]


def opening(runs: Runs, colours: Colours) -> Section:
    """Return the first screen: the promise, the verdict and the two main charts."""
    blocks: list[object] = [sentences.promises(runs)]
    blocks += map(Lead, bets.edges(runs))
    if len(runs) > 1:
        blocks.append(Picker([run.name for run in runs]))
    blocks += _panels(runs, _outcome)
    if len(runs) > 1:  # A broken floor must not hide in the panel of a strategy that is not picked.
        blocks += sentences.broken_floors(runs)
    blocks.append(Group("row", [figures.wealth(runs, colours), figures.bound(runs, colours)]))
    chart = "In the second chart, a line above the dashed curve is over the limit at that depth."
    legend = sentences.own_figures(tables.promised_depth(runs))
    blocks.append(Note(" ".join([*legend, chart])))
    return Section("", blocks)


def body(runs: Runs, colours: Colours) -> Iterator[Section]:
    """Yield the sections between the first screen and the events."""
    yield _comparison(runs)
    of_bets = [run for run in runs if run.bets is not None]
    if of_bets:
        panels = _panels(of_bets, partial(bets.blocks, colours=colours))
        yield Section("Trust and edge", panels)
    money = tables.money(runs)
    if money is not None and tables.are_bets(runs):
        funded = [run for run in runs if "balance" in run.bars]
        yield Section("The bankroll in money", [figures.balance(funded, colours), money])
    elif money is not None:
        funded = [run for run in runs if "balance" in run.bars]
        note = Note(
            "Everywhere else, wealth is like the price of a fund's unit: deposits and withdrawals "
            "do not move it."
        )
        blocks = [figures.balance(funded, colours), money, note]
        taxes = tables.taxes(runs)
        if taxes is not None:
            blocks += [taxes, Note(sentences.ABOUT_TAX)]
        yield Section("Money in and out", blocks)
    yield _drawdowns(runs, colours)
    if any(run.settings.guard for run in runs):
        yield _guard(runs, colours)
    yield _returns_over_time(runs, colours)
    long_enough = [run for run in runs if periods.outcomes(run).notna().any(axis=None)]
    if long_enough:
        panels = _panels(long_enough, partial(_by_start_date, colours=colours))
        yield Section("Outcome by start date and holding time", panels)
    if tables.are_bets(runs):
        yield Section("Stakes", _panels(runs, partial(bets.stake_blocks, colours=colours)))
    elif any(len(run.weights.columns) for run in runs):
        panels = _panels(runs, partial(_weights, colours=colours))
        caption = Note("Each cell is a mean over its dates. The most held assets come first.")
        yield Section("Weights over time", [*panels, caption])


def _comparison(runs: Runs) -> Section:
    main = tables.comparison(runs)
    verdicts = main.pop("Verdict")
    table = pd.concat([main, tables.further_figures(runs), verdicts], axis=1)
    blocks = [table, _FIELD_FIGURES]
    against_benchmark = tables.against_benchmark(runs)
    if against_benchmark is not None:
        blocks += [against_benchmark, _BENCHMARK_FIGURES]
    if tables.are_bets(runs):
        blocks.append(Group("folded", [tables.trading(runs), Note(_OF_RISK)], "More figures"))
    else:
        blocks.append(
            Group("folded", [tables.trading(runs), _TRADING_FIGURES], "Trading and costs")
        )
    blocks.append(Group("folded", [tables.bounds(runs), _LUCK], "Each depth against its limit"))
    return Section("Comparison", blocks)


def _drawdowns(runs: Runs, colours: Colours) -> Section:
    introduction = (
        "A drawdown is a fall from the latest peak. The promise does not limit those, since it "
        "counts from a start date. Given enough time they reach any depth, unless a floor is set "
        "with max_drawdown."
    )
    deepest = Group("folded", [tables.drawdowns(runs)], "The deepest drawdowns")
    return Section("Drawdowns", [introduction, figures.below_peak(runs, colours), deepest])


def _guard(runs: Runs, colours: Colours) -> Section:
    introduction = (
        "The promise allows a share of start dates to fall: an allowance. The guard works out the "
        "floor at which that allowance would run out, and "
        f"{'stakes less' if tables.are_bets(runs) else 'sells'} as wealth comes near it."
    )
    panels = _panels(runs, partial(_guard_of, colours=colours))
    return Section("The guard", [introduction, *panels])


def _guard_of(run: Record, colours: Colours) -> list[object]:
    if not run.settings.guard:
        return [Finding(run.name, "ran without the guard.")]
    story = Finding(run.name, f"{sentences.guard_story(run)} {sentences.guard_terms(run)}")
    charts = Group("row", [figures.guard_floor(run, colours), figures.guard_budget(run, colours)])
    return [story, charts]


def _returns_over_time(runs: Runs, colours: Colours) -> Section:
    blocks: list[object] = []
    longest = max(years_since_first(run.wealth.index)[-1] for run in runs)
    if longest > FEWEST_YEARS_TO_ROLL:
        rolling = [periods.rolling_growth(runs, colours), periods.rolling_volatility(runs, colours)]
        blocks.append(Group("row", rolling))
    blocks += _panels(runs, partial(_by_month, colours=colours))

    note = Note("These are calendar years, after costs. The first and last may be partial.")
    yearly = [tables.yearly(runs), note]
    if len(runs) <= MOST_RUNS_AS_BARS:
        yearly.insert(0, figures.yearly(runs, colours))
    blocks.append(Group("folded", yearly, "Yearly returns"))
    return Section("Returns over time", blocks)


def _by_month(run: Record, colours: Colours) -> list[object]:
    lead = Finding(run.name, "returned this in each month, after costs.")
    return [lead, periods.monthly(run, colours)]


def _by_start_date(run: Record, colours: Colours) -> list[object]:
    lead = Finding(run.name, "had this total return from each start date, over each holding time.")
    return [lead, periods.entries(run, colours), periods.outcome_table(run)]


def _weights(run: Record, colours: Colours) -> list[object]:
    return [figures.weights(run, colours)] if len(run.weights.columns) else []


def closing(runs: Runs) -> Iterator[Section]:
    """Yield the events, if there are any, and the settings."""
    events = _all_events(runs)
    if len(events):
        yield _events(events)
    hashes = ", ".join(dict.fromkeys(run.data["sha256"] for run in runs))
    blocks = [settings_table(runs), Note(f"SHA-256 of the data: {hashes}")]
    yield Section("Settings", [Group("folded", blocks, "Every setting")])


def _all_events(runs: Runs) -> pd.DataFrame:
    """Return each event once. If there are several strategies, it names those that it concerns."""

    def whose(names: pd.Series) -> str:
        return "all" if names.nunique() == len(runs) else ", ".join(names)

    rows = pd.concat([run.events.assign(strategy=run.name) for run in runs])
    alike = rows.groupby(["date", "kind", "asset", "detail"], sort=True)
    events = alike["strategy"].agg(whose).reset_index()
    events["kind"] = events["kind"].map(in_words)
    return events if len(runs) > 1 else events.drop(columns="strategy")


def _events(events: pd.DataFrame) -> Section:
    counts = [f"{kind}: {count:,}" for kind, count in events["kind"].value_counts().items()]
    summary = f"{'; '.join(counts)}.".capitalize()
    shown = events.groupby("kind").head(MOST_EVENTS_OF_A_KIND)
    if len(shown) < len(events):
        summary += f" The first {MOST_EVENTS_OF_A_KIND} of each kind follow; the saved run has all."
    table = shown.set_index(shown["date"].map(show)).drop(columns="date")
    table = table.rename(columns=str.capitalize)
    return Section("Events", [summary, Group("folded", [table], "Each event")])
