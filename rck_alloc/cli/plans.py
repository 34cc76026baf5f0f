"""The command `plan`, which helps to choose α."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import rck_alloc as ra
from rck_alloc._support.checks import number
from rck_alloc._support.declaration import Topic
from rck_alloc.api.plans import DEFAULT_ALLOCATOR
from rck_alloc.cli import options, values
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import Inputs, gather_inputs
from rck_alloc.cli.options import Files, Json, Scheduler, Workers, option, with_options
from rck_alloc.cli.output import emit_json, say, show_blocks
from rck_alloc.cli.progress import progress_bars
from rck_alloc.report import plan as report
from rck_alloc.report.commands import Arguments, arguments_of, commands
from rck_alloc.storage import runs as storage
from rck_alloc.storage.folder import REPORT

app = new_app()


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc plan prices.csv --worst-fall 0.25": (
            "Find the fastest growth with a 10% chance of a 25% drawdown."
        ),
        "rck-alloc plan prices.csv --years 20 --capital 400000 --flows monthly=-1500": (
            "See whether the money would last."
        ),
    },
    common=(
        *("years", "worst_fall", "chance", "histories", "beta", "allocator", "max_weight"),
        *("capital", "flows", "goal", "cash_rate", "tickers", "out", "as_json"),
    ),
)
@with_options(options.OF_A_RUN)
def plan(
    files: Files = None,
    allocator: Annotated[
        list[str] | None, options.allocator_option(f"Default: {DEFAULT_ALLOCATOR}.")
    ] = None,
    years: Annotated[float | None, option("YEARS", "How far to look ahead. Default: 10.")] = None,
    worst_fall: Annotated[
        float | None, option("SHARE", "The deepest fall from a peak that you could stand, as 0.25.")
    ] = None,
    chance: Annotated[float, option("CHANCE", "The chance of that fall to accept.")] = 0.1,
    goal: Annotated[float | None, option("SUM", "A final balance to reach.", Topic.MONEY)] = None,
    alphas: Annotated[
        str | None,
        option("LIST", "The alphas to compare, as 0.9,0.8. Default: 0.95 to 0.5.", Topic.PROMISE),
    ] = None,
    histories: Annotated[int | None, option("COUNT", "Futures to draw. Default: 400.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path, option("FOLDER", "Save the page here.", Topic.OUTPUT)] = Path("rck-plan"),
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Compare promises over the years ahead, and choose one.

    It takes a minute or two. If it is stopped, run it again to resume.
    """
    _check_destination(out)
    if worst_fall is not None:
        number("--worst-fall", worst_fall, 0, 1, strict=True)
    number("--chance", chance, 0, 1, strict=True)
    inputs = gather_inputs(files, allocator, shared)
    strategy = inputs.only_strategy(DEFAULT_ALLOCATOR)
    own = inputs.spec.plan | values.without_none(years=years, goal=goal, histories=histories)
    if alphas is not None:
        own["alphas"] = values.literals(alphas)
    own |= {"workers": workers, "scheduler": scheduler, "checkpoint": out / storage.CELLS}
    with progress_bars() as progress:
        done = ra.plan(inputs.prices, strategy, progress=progress, **inputs.options | own)

    done = replace(done, arguments=_as_typed(files, allocator, shared, inputs))
    path = done.report(out / REPORT, worst_fall, chance)
    if as_json:
        emit_json(_as_json(done, worst_fall, chance) | {"report": path})
        return
    show_blocks([*report.ladder_tables(done), report.past_table(done)])
    say(f"{report.method(done)}\n")
    if worst_fall is not None:
        show_blocks([*report.choice(done, worst_fall, chance, done.arguments), ""])
    say(f"Report: {path}")


def _as_typed(
    files: list[Path] | None, allocator: list[str] | None, shared: dict[str, Any], inputs: Inputs
) -> Arguments:
    """Return what was typed, for the commands that the plan prints. They name the allocator."""
    typed = options.given(shared, shared)
    if allocator or not inputs.strategies:
        typed = {"allocator": allocator or [DEFAULT_ALLOCATOR]} | typed
    in_strategy = frozenset(inputs.strategies[0] if inputs.strategies else ())
    in_spec = in_strategy.union(inputs.spec.settings)
    return arguments_of(files or (), typed, {})._replace(in_spec=in_spec, in_strategy=in_strategy)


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
