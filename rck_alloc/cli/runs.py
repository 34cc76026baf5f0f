"""The commands that end in a report: backtest, report, stress and sweep."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc._support.files import exists
from rck_alloc._support.json import plain
from rck_alloc.api.results import load_comparison, save_comparison, statement_in
from rck_alloc.cli import options
from rck_alloc.cli.inputs import Inputs, gather_inputs, load_plugins
from rck_alloc.cli.options import with_options
from rck_alloc.cli.output import emit_json, progress_bars, say, show_blocks, show_table, tell
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import TableFile
from rck_alloc.extension.assembly import DEFAULT_SWEEP, entries
from rck_alloc.report import account, allocation, sentences, studies, tables
from rck_alloc.risk.verdict import BROKEN
from rck_alloc.storage import runs as storage
from rck_alloc.storage.accounts import ACCOUNT, is_account
from rck_alloc.storage.folder import REPORT, DamagedError
from rck_alloc.storage.journal_file import JOURNAL
from rck_alloc.storage.lock import locked

Files = Annotated[
    list[Path] | None,
    typer.Argument(help="Price files, a folder or a TOML spec. Default: the sample prices."),
]
Allocators = Annotated[
    list[str] | None,
    typer.Option(
        "--allocator",
        "-a",
        help="A name (see `rck-alloc plugins`) or a file of weights by date. May be repeated.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
Out = Annotated[Path, typer.Option(help="The run folder. An earlier run there is replaced.")]
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")]
DEFAULT_OUT = Path("rck-run")


def _as_json(comparison: ra.Comparison) -> dict[str, Any]:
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
    show_table(tables.comparison(runs))
    for table in (tables.against_benchmark(runs), tables.money(runs)):
        if table is not None:
            show_table(table)
    for run in runs:
        if run.promises_bound and run.verdict.status == BROKEN:
            say(f"{run.name} {sentences.verdict(run)}\n")
        elif floors := sentences.floor_outcomes(run):
            say(f"{run.name}: {' '.join(floors)}\n")


def _finish(comparison: ra.Comparison, out: Path) -> Path:
    return save_comparison(comparison, out, always_report=True) / REPORT


@with_options(options.RUNNING)
def backtest(
    files: Files = None,
    allocator: Allocators = None,
    out: Out = DEFAULT_OUT,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Compare allocators on prices, save the run and write its report."""
    storage.check_destination(out)
    inputs = gather_inputs(files, allocator, shared)
    with progress_bars() as progress:
        comparison = ra.compare(
            inputs.prices, inputs.strategies, progress=progress, **inputs.options
        )
    _conclude(comparison, _finish(comparison, out), as_json)


def _conclude(comparison: ra.Comparison, report_path: Path, as_json: bool) -> None:
    if as_json:
        emit_json(_as_json(comparison) | {"report": report_path})
    else:
        _print_outcome(comparison)
        say(f"Report: {report_path}")


_FLOWS = {"flows": options.SETTINGS["flows"]}
_CURVE = {"For an equity curve": options.PROMISE | options.CASH | _FLOWS | options.FILES}


@with_options(_CURVE | {"Plugins": options.PLUGINS})
def report(
    run: Annotated[
        Path, typer.Argument(help="A run or account folder, or a file of dates and equity.")
    ],
    out: Annotated[Path | None, typer.Option(help="The HTML file, or a folder for it.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Report on a saved run or an account, or hold any equity curve against the bound."""
    load_plugins(shared)
    run = (
        run.parent
        if run.name in (storage.RUN.manifest_name, ACCOUNT.manifest_name, JOURNAL)
        else run
    )
    if exists(run) and run.is_dir():
        for name in options.given(shared, *_CURVE.values()):
            raise ra.InputError(f"A saved run keeps its settings: drop --{name.replace('_', '-')}.")
        if is_account(run):
            comparison = ra.Comparison([ra.Account(run).result()])
        else:
            comparison = load_comparison(run)
        default = run / REPORT
    else:
        curve = TableFile(str(run), ReadOptions(**options.given(shared, options.FILES)))
        comparison = ra.assess(curve, **options.with_files(options.setting_values(shared), shared))
        default = Path(f"{run.stem}-report.html")
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        out = out / REPORT
    _conclude(comparison, comparison.report(out or default), as_json)


def _study(call: Any, inputs: Inputs, out: Path, **own: Any) -> Any:
    with progress_bars() as progress:
        own |= {"checkpoint": out / storage.CELLS, "progress": progress}
        return call(inputs.prices, inputs.strategies, **inputs.options | own)


def _with_study(inputs: Inputs, strategies: list[Any], out: Path, **study: Any) -> Path:
    """Save the study with a backtest of its strategies, and any other study of the same data."""
    comparison = ra.compare(inputs.prices, strategies, **inputs.options)
    with locked(out):  # Another study may finish between the reading and the saving.
        studies = _earlier_studies(out, comparison.results[0].data["sha256"]) | study
        return _finish(replace(comparison, **studies), out)


def _earlier_studies(out: Path, data_hash: str) -> dict[str, Any]:
    """Return the studies that the folder holds, if they were made on the same data."""
    if not storage.is_run(out):
        return {}
    try:
        earlier = load_comparison(out)
    except DamagedError as error:
        tell(f"Warning: the earlier run is replaced. {error}")
        return {}
    if earlier.results[0].data["sha256"] != data_hash:
        return {}
    return {"stress": earlier.stress, "sweep": earlier.sweep}


@with_options(options.RUNNING)
def stress(
    files: Files = None,
    allocator: Allocators = None,
    histories: Annotated[int | None, typer.Option(help="How many. Default: 1000.")] = None,
    block: Annotated[float | None, typer.Option(help="Mean bars in a block. Default: 21.")] = None,
    haircut: Annotated[float | None, typer.Option(help="Share taken off mean returns.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Rerun whole strategies on resampled histories. Run it again to resume."""
    storage.check_destination(out)
    inputs = gather_inputs(files, allocator, shared)
    own: dict[str, Any] = {"histories": histories, "block": block, "haircut": haircut}
    own = inputs.spec.stress | {name: value for name, value in own.items() if value is not None}
    done = _study(ra.stress, inputs, out, **own, workers=workers, scheduler=scheduler)
    path = _with_study(
        inputs, inputs.strategies or list(done.about["strategies"]), out, stress=done
    )
    if as_json:
        found = {"summary": done.summary().to_dict("index"), "bounds": done.bounds}
        emit_json(done.about | found | {"failures": done.failures, "report": path})
        return
    say(studies.stress_method(done) + "\n")
    show_table(studies.stress_risk(done))
    show_table(studies.stress_growth(done))
    say(f"{studies.TWO_MEASURES}\n\nReport: {path}")


@with_options(options.RUNNING)
def sweep(
    files: Files = None,
    allocator: Allocators = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(help="A setting or parameter, as window=126,252. May be repeated."),
    ] = None,
    split: Annotated[
        float | None, typer.Option(help="Share of the history to choose on. Default: 0.5.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Backtest a grid of settings, and test the early choice on the rest. Resumes like stress."""
    storage.check_destination(out)
    inputs = gather_inputs(files, allocator, shared)
    own: dict[str, Any] = inputs.spec.sweep | ({} if split is None else {"split": split})
    for text in grid or ():
        name, values = options.pair("grid", text, "window=126,252")
        axis = {name.replace("-", "_"): [options.literal(v.strip()) for v in values.split(",")]}
        own["grid"] = own.get("grid", {}) | axis
    done = _study(ra.sweep, inputs, out, **own, workers=workers, scheduler=scheduler)
    path = _with_study(inputs, _first_cells(inputs, own.get("grid") or {}, done), out, sweep=done)
    if as_json:
        found = {"summary": done.summary().to_dict("index"), "cells": done.cells}
        emit_json(done.about | found | {"failures": done.failures, "report": path})
        return
    show_table(studies.sweep_cells(done))
    say(studies.sweep_method(done) + "\n")
    show_table(studies.sweep_choice(done))
    say(f"Report: {path}")


def _first_cells(inputs: Inputs, grid: dict[str, Any], done: Any) -> list[dict[str, Any]]:
    """Each strategy at its first cell that ran, for the report's backtest.

    The promise stays the sweep's own, as it is the yardstick.
    """
    listed = {
        name or part: {"allocator": part, **own}
        for name, part, own in entries(inputs.strategies or DEFAULT_SWEEP)
    }
    keys = [key for key in grid if key in done.cells and key not in ("alpha", "beta", "lam")]
    strategies = []
    for row in done.cells.drop_duplicates("strategy").to_dict("records"):
        # The table holds a column of mixed kinds as text, and nothing where a key does not apply.
        point = {k: v for k in keys for v in grid[k] if row[k] in (plain(v), str(plain(v)))}
        strategies.append(listed[row["strategy"]] | point | {"name": row["strategy"]})
    return strategies
