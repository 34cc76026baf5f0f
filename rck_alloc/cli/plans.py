"""The command that helps to choose α."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc._support.checks import number
from rck_alloc.cli import options
from rck_alloc.cli.inputs import gather_inputs
from rck_alloc.cli.options import with_options
from rck_alloc.cli.output import emit_json, progress_bars, say, show_blocks
from rck_alloc.cli.runs import Allocators, Files, Json, Scheduler, Workers
from rck_alloc.report import plan as report
from rck_alloc.report.commands import arguments_of, commands
from rck_alloc.storage import runs as storage
from rck_alloc.storage.folder import REPORT


@with_options(options.RUNNING)
def plan(
    files: Files = None,
    allocator: Allocators = None,
    years: Annotated[float | None, typer.Option(help="How far ahead. Default: 10.")] = None,
    worst_fall: Annotated[
        float | None, typer.Option(help="Choose α for this fall from a peak, such as 0.25.")
    ] = None,
    chance: Annotated[float, typer.Option(help="The chance of that fall to allow.")] = 0.1,
    goal: Annotated[float | None, typer.Option(help="A final balance to reach.")] = None,
    alphas: Annotated[
        str | None, typer.Option(help="Those to compare, as 0.9,0.8. Default: 0.95 to 0.5.")
    ] = None,
    histories: Annotated[int | None, typer.Option(help="Futures to draw. Default: 400.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path, typer.Option(help="The folder for the page.")] = Path("rck-plan"),
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Compare promises over the years ahead, and choose one. Run it again to resume."""
    _check_destination(out)
    if worst_fall is not None:
        number("--worst-fall", worst_fall, 0, 1, strict=True)
    number("--chance", chance, 0, 1, strict=True)
    inputs = gather_inputs(files, allocator, shared)
    chosen, *others = inputs.strategies or ["adaptive-rck"]
    if others:
        raise ra.InputError("This command takes one strategy. Choose it with -a NAME.")
    own: dict[str, Any] = {"years": years, "goal": goal, "histories": histories}
    own["alphas"] = alphas and [options.literal(each.strip()) for each in alphas.split(",")]
    own = inputs.spec.plan | {name: value for name, value in own.items() if value is not None}
    own |= {"workers": workers, "scheduler": scheduler, "checkpoint": out / storage.CELLS}
    with progress_bars() as progress:
        done = ra.plan(inputs.prices, chosen, progress=progress, **inputs.options | own)

    typed = {name: value for name, value in shared.items() if value not in (None, [], ())}
    if allocator or not inputs.strategies:
        typed = {"allocator": allocator or ["adaptive-rck"]} | typed
    done = replace(done, arguments=arguments_of(files or (), typed, {}))
    path = done.report(out / REPORT, worst_fall, chance)
    if as_json:
        emit_json(_as_json(done, worst_fall, chance) | {"report": path})
        return
    show_blocks([*report.ladder_tables(done), report.past_table(done)])
    say(f"{report.method(done)}\n")
    if worst_fall is not None:
        show_blocks([*report.choice(done, worst_fall, chance, done.arguments), ""])
    say(f"Report: {path}")


def _check_destination(out: Path) -> None:
    storage.check_destination(out)
    if out.is_dir() and storage.is_run(out):
        raise ra.InputError(f"{out} holds a run, whose report would be lost. Choose another --out.")


def _as_json(done: ra.PlanResult, worst_fall: float | None, chance: float) -> dict[str, Any]:
    found = done.about | {
        "summary": done.summary().reset_index(),
        "weights": done.weights.to_dict("index"),
        "failures": done.failures,
    }
    if worst_fall is None:
        return found
    alpha = done.best_alpha(worst_fall, chance)
    if alpha is None:
        return found | {"choice": None}
    backtest, account = commands(done.arguments, alpha, done.about["beta"])
    chances = dict(done.chance_of_fall(worst_fall).loc[alpha])
    return found | {"choice": {"alpha": alpha, **chances, "backtest": backtest, "open": account}}
