"""The command `plan`, which helps to choose α."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

import rck_alloc as ra
from rck_alloc._support.checks import number
from rck_alloc._support.csv import to_csv
from rck_alloc._support.declaration import Topic
from rck_alloc._support.files import write_atomically
from rck_alloc.api.plans import DEFAULT_ALLOCATOR
from rck_alloc.cli import options, values
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import Inputs, gather_inputs
from rck_alloc.cli.options import Files, Json, Scheduler, Workers, option, with_options
from rck_alloc.cli.output import emit_json, say, show_blocks
from rck_alloc.cli.progress import progress_bars
from rck_alloc.report import plan as report
from rck_alloc.report.commands import Arguments, arguments_of, commands
from rck_alloc.report.plan_choice import choice
from rck_alloc.report.plan_words import Wishes
from rck_alloc.storage import runs as storage
from rck_alloc.storage.folder import REPORT

app = new_app()


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc plan prices.csv --worst-fall 0.25": (
            "Find the fastest growth with a 10% chance of a 25% drawdown."
        ),
        "rck-alloc plan prices.csv --capital 400000 --flows monthly=-1500 --runs-out 0.05": (
            "See whether the money would last."
        ),
    },
    common=(
        *("years", "worst_fall", "chance", "runs_out", "histories", "allocator", "against"),
        *(
            "beta",
            "max_weight",
            "capital",
            "flows",
            "inflation",
            "goal",
            "cash_rate",
            "tickers",
            "out",
            "as_json",
        ),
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
    chance: Annotated[
        float | None, option("CHANCE", "The chance of that fall to accept. Default: 0.1.")
    ] = None,
    runs_out: Annotated[
        float | None, option("CHANCE", "The chance to accept that the money runs out, as 0.05.")
    ] = None,
    against: Annotated[
        list[str] | None,
        option(
            "STRATEGY", "Also run an allocator, or a mix as 60/40:SPY=0.6,IEF=0.4.", Topic.STRATEGY
        ),
    ] = None,
    goal: Annotated[float | None, option("SUM", "A final balance to reach.", Topic.MONEY)] = None,
    alphas: Annotated[
        str | None,
        option("LIST", "The alphas to compare, as 0.9,0.8. Default: 0.95 to 0.5.", Topic.PROMISE),
    ] = None,
    histories: Annotated[int | None, option("COUNT", "Futures to draw. Default: 400.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path, option("FOLDER", "Save the page and its table here.", Topic.OUTPUT)
    ] = Path("rck-plan"),
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Compare promises over the years ahead, and choose one.

    It takes a minute or two. If it is stopped, run it again to resume.
    """
    storage.check_destination(out, for_plan=True)
    inputs = gather_inputs(files, allocator, shared)
    strategy = inputs.only_strategy(DEFAULT_ALLOCATOR)
    own = inputs.spec.plan | values.without_none(years=years, goal=goal, histories=histories)
    own |= values.without_none(worst_fall=worst_fall, chance=chance, runs_out=runs_out)
    wishes = _wishes(own.pop("worst_fall", None), own.pop("chance", 0.1), own.pop("runs_out", None))
    has_flows = "flows" in inputs.options or (inputs.strategies and "flows" in strategy)
    if wishes.ran_out is not None and not has_flows:
        raise ra.InputError("--runs-out needs withdrawals. Give them with --flows.")
    if alphas is not None:
        own["alphas"] = values.literals(alphas)
    if against:
        own["against"] = dict(map(_rival, against))
    own |= {"workers": workers, "scheduler": scheduler, "checkpoint": out / storage.CELLS}
    with progress_bars() as progress:
        done = ra.plan(inputs.prices, strategy, progress=progress, **inputs.options | own)

    done = replace(done, arguments=_as_typed(files, allocator, shared, inputs))
    path = done.report(out / REPORT, wishes.max_drawdown, wishes.chance, ran_out=wishes.ran_out)
    rows = report.full_table(done, wishes).reset_index()
    table = write_atomically(out / storage.PLAN_TABLE, to_csv(rows))
    if as_json:
        emit_json(_as_json(done, rows, wishes) | {"report": path, "table": table})
        return
    show_blocks([*report.running_out(done), *report.ladder_tables(done, wishes)])
    show_blocks([report.past_table(done)])
    say(f"{report.evidence(done)} {report.method(done)}\n")
    if wishes.are_given:
        show_blocks([*choice(done, wishes, done.arguments), ""])
    say(f"Table: {table}\nReport: {path}")


def _wishes(worst_fall: object, chance: object, runs_out: object) -> Wishes:
    """Return the choices, checked before the long run."""
    return Wishes(
        None if worst_fall is None else number("--worst-fall", worst_fall, 0, 1, strict=True),
        number("--chance", chance, 0, 1, strict=True),
        None if runs_out is None else number("--runs-out", runs_out, 0, 1),
    )


def _rival(text: str) -> tuple[str, dict[str, Any]]:
    """Return the name and the options of an allocator, or of a mix like 60/40:SPY=0.6,IEF=0.4."""
    if "=" not in text:
        return text, {"allocator": text}
    name, colon, mix = text.partition(":")
    if not colon or "=" in name:
        name = mix = text
    return name, {"allocator": "fixed-mix", "weights": values.by_asset("against", [mix])}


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


def _as_json(done: ra.PlanResult, rows: pd.DataFrame, wishes: Wishes) -> dict[str, Any]:
    found = done.about | {
        "summary": rows,
        "weights": done.weights.to_dict("index"),
        "failures": done.failures,
    }
    if not wishes.are_given:
        return found
    alpha = wishes.best_alpha(done)
    found["advice"] = choice(done, wishes, done.arguments)[0]
    if alpha is None:
        return found | {"choice": None}
    backtest, account = commands(done.arguments, alpha, done.about["beta"])
    chances = {}
    if wishes.max_drawdown is not None:
        chances = dict(done.chance_of_fall(wishes.max_drawdown).loc[alpha])
    return found | {"choice": {"alpha": alpha, **chances, "backtest": backtest, "open": account}}
