"""The commands `backtest` and `report`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import rck_alloc as ra
from rck_alloc._support.declaration import Topic
from rck_alloc._support.files import exists
from rck_alloc.api.results import load_comparison, save_comparison, statement_in
from rck_alloc.cli import options, values
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import gather_inputs, load_plugins
from rck_alloc.cli.options import DEFAULT_OUT, Files, Json, Out, argument, option, with_options
from rck_alloc.cli.output import emit_json, say, show_blocks, show_table
from rck_alloc.cli.progress import progress_bars
from rck_alloc.cli.reading import files_in, reading_of
from rck_alloc.report import account, allocation, bets, sentences, tables
from rck_alloc.risk.verdict import BROKEN
from rck_alloc.storage import runs as storage
from rck_alloc.storage.accounts import ACCOUNT, is_account
from rck_alloc.storage.folder import REPORT
from rck_alloc.storage.journal_file import JOURNAL

app = new_app()

_FILES_OF_A_FOLDER = (storage.RUN.manifest_name, ACCOUNT.manifest_name, JOURNAL)


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc backtest prices.csv -a steady-rck --alpha 0.8 --beta 0.05": (
            "At most a 5% chance of ever being 20% down."
        ),
        "rck-alloc backtest --tickers SPY,TLT,GLD --capital 10000 --flows monthly=200": (
            "Compare the built-in allocators for a monthly saver."
        ),
    },
    common=(
        *("alpha", "beta", "allocator", "plugin", "guard", "max_weight", "rebalance"),
        *("cost_bps", "capital", "flows", "cash_rate", "tickers", "start", "end", "benchmark"),
        *("out", "as_json"),
    ),
)
@with_options(options.OF_A_RUN)
def backtest(
    files: Files = None,
    allocator: Annotated[
        list[str] | None, options.allocator_option("Repeat it to compare. Default: the main ones.")
    ] = None,
    out: Out = DEFAULT_OUT,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Compare strategies on past prices, save the run and write its report."""
    storage.check_destination(out)
    inputs = gather_inputs(files, allocator, shared)
    with progress_bars() as progress:
        comparison = ra.compare(
            inputs.prices, inputs.strategies, progress=progress, **inputs.options
        )
    conclude(comparison, save_with_report(comparison, out), as_json)


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc report my-account": "Write an account's statement.",
        "rck-alloc report equity.csv --benchmark index.csv": (
            "Hold any equity curve against the promise and an index."
        ),
    },
    common=("alpha", "beta", "flows", "cash_rate", "benchmark", "column", "out", "as_json"),
)
@with_options(options.OF_AN_EQUITY_CURVE | options.PLUGINS)
def report(
    run: Annotated[
        Path, argument("PATH", "The folder of a run or an account, or a file of dates and values.")
    ],
    out: Annotated[
        Path | None, option("PATH", "The HTML file, or a folder for it.", Topic.OUTPUT)
    ] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Report on a saved run, an account or any equity curve.

    A run or an account keeps its own settings. For an equity curve, give them as options.
    """
    load_plugins(shared)
    if run.name in _FILES_OF_A_FOLDER:
        run = run.parent
    if exists(run) and run.is_dir():
        comparison = _saved(run, shared)
        default = run / REPORT
    else:
        comparison = _equity_curves(run, shared)
        default = Path(f"{run.stem}-report.html")
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        out = out / REPORT
    conclude(comparison, comparison.report(out or default), as_json)


def _saved(folder: Path, shared: dict[str, Any]) -> ra.Comparison:
    """Return the run or the account in a folder. Raises InputError if a setting was given."""
    for name in options.given(shared, options.OF_AN_EQUITY_CURVE):
        raise ra.InputError(
            f"A saved run keeps its settings, so remove --{name.replace('_', '-')}. To change "
            "one, run the backtest again, or use `rck-alloc account set` for an account."
        )
    if is_account(folder):
        return ra.Comparison([ra.Account(folder).result()])
    return load_comparison(folder)


def _equity_curves(path: Path, shared: dict[str, Any]) -> ra.Comparison:
    settings = values.setting_values(shared)
    reading = reading_of(shared, shared, {"equity": path, **files_in(settings)})
    file = reading.file("equity", path, **options.given(shared, dict.fromkeys(("kind", "column"))))
    return ra.assess(replace(file, shared=False), **reading.with_files(settings))


def save_with_report(comparison: ra.Comparison, out: Path) -> Path:
    """Save a run, and return the path of its report."""
    return save_comparison(comparison, out, always_report=True) / REPORT


def conclude(comparison: ra.Comparison, report_path: Path, as_json: bool) -> None:
    """Print what the runs came to, and where their report is."""
    if as_json:
        emit_json(_as_json(comparison) | {"report": report_path})
        return
    _print_outcome(comparison)
    say(f"Report: {report_path}")


def _as_json(comparison: ra.Comparison) -> dict[str, object]:
    strategies = {
        name: {
            **result.summary(),
            "bound_table": result.bound_table().reset_index(),
            "events": result.events["kind"].value_counts(),
        }
        for name, result in comparison.items()
        if len(result.wealth) > 1  # An account that has just opened has no figures.
    }
    return {"data": comparison.results[0].data, "strategies": strategies}


def _print_outcome(comparison: ra.Comparison) -> None:
    """Print the comparison, after the statement if it is that of an account."""
    run = comparison.results[0]
    statement = statement_in(comparison.results)
    if statement is not None:
        today = statement.today
        show_blocks([*allocation.question_blocks(today), *allocation.standing_blocks(today)])
        say(f"{account.so_far(run)} {account.against_paper(run, statement)}\n")
    if statement is None or not account.is_young(run):
        _print_comparison(comparison)


def _print_comparison(comparison: ra.Comparison) -> None:
    runs = comparison.results
    dates = comparison.wealth.index
    say(f"{dates[0].date()} to {dates[-1].date()}. {sentences.promises(runs)}\n")
    for sentence in bets.edges(runs):
        say(f"{sentence}\n")
    show_table(tables.comparison(runs))
    for sentence in sentences.own_figures(tables.promised_depth(runs)):
        say(sentence)
    say()
    for table in (tables.further_figures(runs), tables.against_benchmark(runs), tables.money(runs)):
        if table is not None:
            show_table(table)
    taxes = tables.taxes(runs)
    if taxes is not None:
        show_table(taxes)
        say(f"{sentences.ABOUT_TAX}\n")
    for run in runs:
        floors = sentences.floor_outcomes(run)
        if run.promises_bound and run.verdict.status == BROKEN:
            say(f"{run.name} {sentences.verdict(run)}\n")
        elif floors:
            say(f"{run.name}: {' '.join(floors)}\n")
