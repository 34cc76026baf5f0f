"""Puts the sections of a report together."""

from collections.abc import Callable, Iterable

from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Record
from rck_alloc.report import account, backtest, page, stress, sweep
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours
from rck_alloc.report.tables import Runs, with_benchmarks
from rck_alloc.studies.stress import StressTest
from rck_alloc.studies.sweep import Sweep


def colours_of(runs: Runs) -> Colours:
    """Return the colours of the runs and their benchmarks."""
    return Colours(run.name for run in with_benchmarks(runs))


def document(
    runs: Runs,
    stress_test: StressTest | None,
    grid: Sweep | None,
    plugin_sections: Callable[[Colours], Iterable[page.Prepared]],
    statement: account.Statement | None = None,
) -> str:
    """Return the report as HTML. The plugins' sections come before the events.

    With a `statement`, the one run is an account, and the report opens with where that stands.
    """
    colours = colours_of(runs)
    if statement is None:
        title = "Drawdown report"
        sections = [backtest.opening(runs, colours), *backtest.body(runs, colours)]
    else:
        title = "Account statement"
        sections = _account_sections(runs[0], statement, colours)
    if stress_test:
        sections.append(stress.section(stress_test, colours))
    if grid:
        sections.append(sweep.section(grid, colours))
    prepared = [page.prepared(section, colours) for section in sections]
    prepared += plugin_sections(colours)
    prepared += [page.prepared(section, colours) for section in backtest.closing(runs)]
    return page.render(title, _subtitle(runs), prepared)


def _subtitle(runs: Runs) -> str:
    """Return the dates and the data of the runs, each once."""
    spans = [f"{show(run.wealth.index[0])} to {show(run.wealth.index[-1])}" for run in runs]
    sources = [run.data["description"] for run in runs]
    return f"{'; '.join(dict.fromkeys(spans))}. Data: {'; '.join(dict.fromkeys(sources))}."


def _account_sections(run: Record, statement: account.Statement, colours: Colours) -> list[Section]:
    sections = account.statement_sections(run, statement, colours)
    if len(run.wealth) < 2:
        return sections
    if account.is_young(run):
        return [*sections, account.young_section(run, colours)]
    promise = Section(account.PROMISE_TITLE, backtest.opening([run], colours).blocks)
    return [*sections, promise, *backtest.body([run], colours)]
