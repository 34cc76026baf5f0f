"""The commands that print an answer and save nothing: bet and plugins."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import rck_alloc as ra
from rck_alloc.cli import options
from rck_alloc.cli.inputs import load_plugins
from rck_alloc.cli.options import with_options
from rck_alloc.cli.output import emit_json, say, show_table, tell
from rck_alloc.cli.runs import Json
from rck_alloc.data.bets import read_outcomes
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.tables.outcomes import MOST_OUTCOMES
from rck_alloc.errors import unknown
from rck_alloc.extension.registry import registry
from rck_alloc.report.tables import percent, short_percent

_BET_FILE = {name: options.FILES[name] for name in ("decimal", "encoding", "sheet")}


@with_options({"Promise": options.PROMISE, "Limits": options.LIMITS, "Data": _BET_FILE})
def bet(
    outcomes: Annotated[
        Path,
        typer.Argument(
            help="Outcomes with probabilities and returns; past trades; or outcome, odds and "
            f"probability, with an event column for up to {MOST_OUTCOMES:,} joint outcomes."
        ),
    ],
    allocator: Annotated[
        str, typer.Option("--allocator", "-a", help="rck, qrck, kelly or fractional-kelly.")
    ] = "rck",
    fraction: Annotated[float | None, typer.Option(help="Of Kelly. Default: 0.5.")] = None,
    method: Annotated[str, typer.Option(help="auto, native or cvxpy.")] = "auto",
    confidence: Annotated[
        float | None, typer.Option(help="For past trades: how often the promise should be true.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(help="Returns are gross (1.05, the default), net (0.05) or percent."),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(help="A column of returns to use. May be repeated.")
    ] = None,
    odds_format: Annotated[
        str | None,
        typer.Option(help="decimal, fractional or american, if the odds do not show it."),
    ] = None,
    periods: Annotated[int, typer.Option(help="Bets in a simulated path.")] = 100,
    paths: Annotated[int, typer.Option(help="Simulated paths.")] = 10_000,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Stakes for outcomes, past trades or odds, with growth, the bound and simulated risk."""
    settings = ra.Settings(**options.given(shared, options.PROMISE))
    limits, promise = ra.Limits(**options.limit_values(shared)), dict[str, Any](lam=settings.lam)
    solvers: dict[str, Any] = {
        "rck": (ra.solve_rck, promise | {"confidence": confidence}),
        "qrck": (ra.solve_qrck, promise),
        "kelly": (ra.solve_kelly, {}),
        "fractional-kelly": (
            ra.solve_fractional_kelly,
            {"fraction": 0.5 if fraction is None else fraction},
        ),
    }
    if allocator not in solvers:
        raise unknown("allocator for a bet:", allocator, solvers)
    solve, own = solvers[allocator]
    if fraction is not None and "fraction" not in own:
        raise ra.InputError("--fraction needs -a fractional-kelly.")
    if confidence is not None and "confidence" not in own:
        raise ra.InputError("--confidence needs -a rck.")
    spelling = ReadOptions(**options.given(shared, _BET_FILE))
    returns, chances, told = read_outcomes(outcomes, spelling, kind, odds_format, column)
    tell(told)
    for name in returns.columns[(returns.min() >= 1) & (returns.max() > 1)]:
        tell(
            f"Warning: {name!r} cannot lose, which nearly always means that it is no bet, or that "
            "it was misread. Check the column and --kind before you stake anything."
        )
    found = solve(returns, chances, method=method, limits=limits, **own)
    simulation: dict[str, Any] = {"periods": periods, "paths": paths, "seed": settings.seed}
    risk = ra.simulate_bet(found, returns, chances, limits=limits, **simulation).risk(
        settings.alpha
    )
    covered = ra.check_bet(found, returns, chances, lam=settings.lam, limits=limits).feasible
    notices = _bet_notices(found, returns, chances is None, confidence)
    if as_json:
        names = ("weights", "cash", "growth", "risk", "lam", "kappa", "gap", "method", "reason")
        bound = {"alpha": settings.alpha, "bound": settings.beta if covered else None}
        simulated = {"simulated_risk": risk._asdict() | simulation}
        emit_json(
            {name: getattr(found, name) for name in names}
            | bound
            | simulated
            | {"notices": notices}
        )
        return
    stakes = pd.concat([found.weights[found.weights != 0], pd.Series({"(cash)": found.cash})])
    show_table(stakes.map(lambda w: percent(w, 2)).to_frame("Stake").rename_axis("bet"))
    assured = f"under {short_percent(settings.beta)}" if covered else "no bound holds for this bet"
    say(f"Growth: {found.growth:.6f} a period (expected log return).")
    depth = short_percent(1 - settings.alpha)
    say(f"Chance of ever being {depth} down: {assured} (λ = {settings.lam:.4g}).")
    say(
        f"Simulated over {periods:,} periods: {percent(risk.value)} "
        f"({percent(risk.low)} to {percent(risk.high)} with 95% confidence)."
    )
    for notice in notices:
        say(notice)


def _bet_notices(bet: ra.Bet, returns: pd.DataFrame, observed: bool, confidence: Any) -> list[str]:
    notices = [bet.reason] if bet.reason else []
    if observed and confidence is None:
        notices.append(
            f"The {len(returns):,} rows are taken as the true distribution. If they are past "
            "trades, the real chance is higher about half the time. "
            "--confidence 0.9 allows for that."
        )
    elif confidence is not None and not bet.reason:
        notices.append(
            f"Sized so that the promise is true for {short_percent(confidence)} of such "
            "samples, if they show the rare losses."
        )
    return notices


@with_options({"Plugins": options.PLUGINS})
def plugins(as_json: Json = False, **shared: Any) -> None:
    """List the allocators, estimators, price sources and report sections."""
    load_plugins(shared)
    parts, failures = registry().parts(), registry().failures
    for kind, name in dict.fromkeys((part.kind, part.name) for part in parts):
        try:
            registry().resolve(kind, name)
        except ra.InputError as clash:
            tell(f"Warning: {clash}")
    if as_json:
        keys = ("kind", "name", "origin", "description")
        listed = [
            {key: getattr(part, key) for key in keys} | {"parameters": part.describe_parameters()}
            for part in parts
        ]
        emit_json({"plugins": listed, "failures": failures})
        return
    for kind in dict.fromkeys(part.kind for part in parts):
        say(f"{kind.capitalize()}s")
        for part in registry().parts(kind):
            say(f"  {part.name}  [{part.origin}]")
            for line in filter(None, (part.description, part.describe_parameters())):
                say(f"      {line}")
        say()
    for origin, reason in failures.items():
        say(f"Failed to load: {origin}: {reason}")
