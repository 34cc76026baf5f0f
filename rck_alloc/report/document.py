"""Puts the sections of a report together."""

from collections.abc import Callable, Iterable
from typing import Any

from rck_alloc.data.time.dates import show
from rck_alloc.report import backtest, page, studies
from rck_alloc.report.style import Colours
from rck_alloc.report.tables import Runs, with_benchmarks
from rck_alloc.studies.stress import StressTest
from rck_alloc.studies.sweep import Sweep


def colours_of(runs: Runs) -> Colours:
    return Colours(run.name for run in with_benchmarks(runs))


def document(
    runs: Runs,
    stress: StressTest | None,
    sweep: Sweep | None,
    more_sections: Callable[[Colours], Iterable[dict[str, Any]]],
) -> str:
    """Return the report as HTML. `more_sections` gives prepared ones, for before the events."""
    colours = colours_of(runs)
    sections = [backtest.opening(runs, colours), *backtest.body(runs, colours)]
    if stress:
        sections.append(studies.stress_section(stress, colours))
    if sweep:
        sections.append(studies.sweep_section(sweep, colours))
    prepared = [page.prepared(section, colours) for section in sections]
    prepared += more_sections(colours)
    prepared += [page.prepared(section, colours) for section in backtest.closing(runs)]
    spans = dict.fromkeys(" to ".join(map(show, run.wealth.index[[0, -1]])) for run in runs)
    data = dict.fromkeys(run.data["description"] for run in runs)
    return page.render("Drawdown report", f"{'; '.join(spans)}. Data: {'; '.join(data)}.", prepared)
