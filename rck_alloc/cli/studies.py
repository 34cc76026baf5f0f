"""The commands `stress` and `sweep`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import rck_alloc as ra
from rck_alloc._support.json import plain
from rck_alloc.api.results import load_comparison
from rck_alloc.cli import options, values
from rck_alloc.cli.backtests import save_with_report
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import Inputs, Strategy, gather_inputs, recommend_steady
from rck_alloc.cli.messages import tell
from rck_alloc.cli.options import (
    DEFAULT_OUT,
    Files,
    Json,
    Out,
    Scheduler,
    Workers,
    option,
    with_options,
)
from rck_alloc.cli.output import emit_json, say, show_table
from rck_alloc.cli.progress import progress_bars
from rck_alloc.extension.assembly import DEFAULT_STRESS, DEFAULT_SWEEP, entries
from rck_alloc.report import stress as stress_report
from rck_alloc.report import sweep as sweep_report
from rck_alloc.storage import runs as storage
from rck_alloc.storage.folder import DamagedError
from rck_alloc.storage.lock import locked

app = new_app()

_Study = TypeVar("_Study", ra.StressResult, ra.SweepResult)
_COMMON = ("alpha", "beta", "allocator", "tickers", "workers", "out", "as_json")


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc stress prices.csv -a steady-rck": "See how often the promise would hold.",
        "rck-alloc stress prices.csv -a steady-rck --haircut 0.5": (
            "The same, if mean returns are half of what they were."
        ),
    },
    common=("histories", "block", "haircut", "capital", "flows", *_COMMON),
)
@with_options(options.OF_A_RUN)
def stress(
    files: Files = None,
    allocator: Annotated[
        list[str] | None, options.allocator_option(f"Default: {', '.join(DEFAULT_STRESS)}.")
    ] = None,
    histories: Annotated[int | None, option("COUNT", "Histories to draw. Default: 1000.")] = None,
    block: Annotated[
        float | None, option("ROWS", "The mean length of a piece of history. Default: 21.")
    ] = None,
    haircut: Annotated[float | None, option("SHARE", "Take this share off mean returns.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Rerun whole strategies on resampled histories. If it is stopped, run it again to resume."""
    storage.check_destination(out)
    inputs = gather_inputs(files, allocator, shared)
    own = inputs.spec.stress | values.without_none(
        histories=histories, block=block, haircut=haircut
    )
    done = _run(ra.stress, inputs, out, **own, workers=workers, scheduler=scheduler)
    strategies = inputs.strategies or list(done.about["strategies"])
    path = _save(inputs, strategies, out, stress=done)
    if as_json:
        tables = {"summary": done.summary().to_dict("index"), "bounds": done.bounds}
        emit_json(done.about | tables | {"failures": done.failures, "report": path})
        return
    say(f"{stress_report.method(done)}\n")
    show_table(stress_report.risk_table(done))
    show_table(stress_report.growth_table(done))
    say(f"{stress_report.TWO_MEASURES}\n\nReport: {path}")


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc sweep prices.csv -a steady-rck": "Try a range of risk aversions.",
        "rck-alloc sweep prices.csv -a rck --grid window=126,252 --grid lam=4,8": (
            "Try every pair of these values."
        ),
    },
    common=("grid", "split", *_COMMON),
)
@with_options(options.OF_A_RUN)
def sweep(
    files: Files = None,
    allocator: Annotated[
        list[str] | None, options.allocator_option(f"Default: {', '.join(DEFAULT_SWEEP)}.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        option(
            "NAME=LIST", "The values of a setting to try, as window=126,252. Repeat it for more."
        ),
    ] = None,
    split: Annotated[
        float | None, option("SHARE", "The early part of the history to choose on. Default: 0.5.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Backtest a grid of settings, and test the best of the early years on the later ones.

    If it is stopped, run it again to resume.
    """
    storage.check_destination(out)
    inputs = gather_inputs(files, allocator, shared)
    own = inputs.spec.sweep | values.without_none(split=split)
    for text in grid or ():
        name, listed = values.pair("grid", text, "window=126,252")
        own["grid"] = own.get("grid", {}) | {name.replace("-", "_"): values.literals(listed)}
    done = _run(ra.sweep, inputs, out, **own, workers=workers, scheduler=scheduler)
    strategies = _first_cells(inputs, own.get("grid") or {}, done)
    path = _save(inputs, strategies, out, sweep=done)
    if as_json:
        tables = {"summary": done.summary().to_dict("index"), "cells": done.cells}
        emit_json(done.about | tables | {"failures": done.failures, "report": path})
        return
    show_table(sweep_report.cell_table(done))
    for sentence in sweep_report.legend(done):
        say(sentence)
    say(f"\n{sweep_report.method(done)}\n")
    show_table(sweep_report.choice_table(done))
    say(f"Report: {path}")


def _run(study: Callable[..., _Study], inputs: Inputs, out: Path, **own: object) -> _Study:
    """Run a study, and keep its finished cells in the folder so that it can resume."""
    recommend_steady(inputs)
    with progress_bars() as progress:
        own |= {"checkpoint": out / storage.CELLS, "progress": progress}
        return study(inputs.prices, inputs.strategies, **inputs.options | own)


def _save(inputs: Inputs, strategies: list[Any], out: Path, **study: Any) -> Path:
    """Save the study with a backtest of its strategies, and return the path of the report."""
    comparison = ra.compare(inputs.prices, strategies, **inputs.options)
    with locked(out):  # Another study may finish between the reading and the saving.
        studies = _earlier_studies(out, comparison.results[0].data["sha256"]) | study
        return save_with_report(replace(comparison, **studies), out)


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


def _first_cells(inputs: Inputs, grid: dict[str, Any], done: ra.SweepResult) -> list[Strategy]:
    """Return each strategy at its first cell that ran, for the report's backtest.

    The promise stays the sweep's own, since that is the yardstick.
    """
    by_name = {
        name or allocator: {"allocator": allocator, **own}
        for name, allocator, own in entries(inputs.strategies or DEFAULT_SWEEP)
    }
    axes = [key for key in grid if key in done.cells and key not in ("alpha", "beta", "lam")]
    strategies = []
    for cell in done.cells.drop_duplicates("strategy").to_dict("records"):
        strategy = by_name[cell["strategy"]] | {"name": cell["strategy"]}
        for key in axes:
            # The table holds values of mixed kinds as text, and none where a key does not apply.
            for value in grid[key]:
                if cell[key] in (plain(value), str(plain(value))):
                    strategy[key] = value
        strategies.append(strategy)
    return strategies
