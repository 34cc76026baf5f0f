"""Puts the sections of a report together."""

from collections.abc import Callable, Iterable
from typing import Any

from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Record
from rck_alloc.report import account, backtest, page, studies
from rck_alloc.report.section import Section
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
    statement: account.Statement | None = None,
) -> str:
    """Return the report as HTML. `more_sections` gives prepared ones, for before the events.

    With a `statement`, the one run is an account, and the report opens with where that stands.
    """
    colours = colours_of(runs)
    sections = (
        _history(runs, colours) if statement is None else _of_account(runs[0], statement, colours)
    )
    if stress:
        sections.append(studies.stress_section(stress, colours))
    if sweep:
        sections.append(studies.sweep_section(sweep, colours))
    prepared = [page.prepared(section, colours) for section in sections]
    prepared += more_sections(colours)
    prepared += [page.prepared(section, colours) for section in backtest.closing(runs)]
    spans = dict.fromkeys(" to ".join(map(show, run.wealth.index[[0, -1]])) for run in runs)
    data = dict.fromkeys(run.data["description"] for run in runs)
    title = "Drawdown report" if statement is None else "Account statement"
    return page.render(title, f"{'; '.join(spans)}. Data: {'; '.join(data)}.", prepared)


def _history(runs: Runs, colours: Colours) -> list[Section]:
    return [backtest.opening(runs, colours), *backtest.body(runs, colours)]


def _of_account(run: Record, statement: account.Statement, colours: Colours) -> list[Section]:
    sections = account.statement_sections(run, statement, colours)
    if len(run.wealth) < 2:
        return sections
    if account.is_young(run):
        return [*sections, account.young_section(run, colours)]
    opening, *rest = _history([run], colours)
    return [*sections, Section("Falls against the bound", opening.blocks), *rest]
