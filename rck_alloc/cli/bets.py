"""The command `bet`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

import rck_alloc as ra
from rck_alloc._support.declaration import Topic
from rck_alloc.cli import options, values
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.messages import tell
from rck_alloc.cli.options import Json, argument, option, with_options
from rck_alloc.cli.output import emit_json, say, show_table
from rck_alloc.cli.reading import reading_of
from rck_alloc.data.bets import read_outcomes
from rck_alloc.data.tables.arbitrage import without_idle_stakes
from rck_alloc.data.tables.outcomes import MOST_OUTCOMES
from rck_alloc.errors import unknown
from rck_alloc.report.formats import depth_of, fine_percent, percent, percent_range, short_percent

app = new_app()

_JSON_FIELDS = ("weights", "cash", "growth", "risk", "lam", "kappa", "gap", "method", "reason")


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc bet outcomes.csv --alpha 0.8": "Size a bet whose chances you know.",
        "rck-alloc bet trades.csv --kind percent --confidence 0.9": (
            "Size from past trades, allowing for how few they are."
        ),
    },
    common=(
        *("alpha", "beta", "confidence", "allocator", "fraction", "max_weight"),
        *("kind", "column", "odds_format", "as_json"),
    ),
)
@with_options(options.PROMISE | options.LIMITS | options.BET_FILE)
def bet(
    outcomes: Annotated[
        Path,
        argument(
            "FILE",
            "Outcomes with their probabilities and returns; past trades; or the columns outcome, "
            f"odds and probability. With an event column, up to {MOST_OUTCOMES:,} joint outcomes.",
        ),
    ],
    allocator: Annotated[
        str,
        option(
            "NAME", "rck, qrck, kelly or fractional-kelly.", Topic.STRATEGY, "--allocator", "-a"
        ),
    ] = "rck",
    fraction: Annotated[
        float | None,
        option("SHARE", "For fractional-kelly: this much of Kelly. Default: 0.5.", Topic.STRATEGY),
    ] = None,
    method: Annotated[
        str, option("NAME", "The solver: auto, native or cvxpy.", Topic.RUNNING)
    ] = "auto",
    confidence: Annotated[
        float | None,
        option("CHANCE", "For past trades: how sure to be of the promise, as 0.9.", Topic.PROMISE),
    ] = None,
    kind: Annotated[
        str | None,
        option(
            "KIND",
            "A 5% gain is gross (1.05, the default), net (0.05) or percent (5).",
            Topic.FILES,
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        option("COLUMN", "A column of returns to use. Repeat it for more.", Topic.FILES),
    ] = None,
    odds_format: Annotated[
        str | None,
        option(
            "FORMAT", "decimal, fractional or american, if the odds do not show it.", Topic.FILES
        ),
    ] = None,
    periods: Annotated[int, option("COUNT", "Bets in a simulated path.", Topic.RUNNING)] = 100,
    paths: Annotated[int, option("COUNT", "Paths to simulate.", Topic.RUNNING)] = 10_000,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Size a repeated bet from its outcomes, its odds or past trades, and simulate its risk."""
    settings = ra.Settings(**options.given(shared, options.PROMISE))
    limits = ra.Limits(**values.limit_values(shared))
    solve = _solver(allocator, settings.lam, fraction, confidence)
    file = reading_of(shared, shared, {"bets": outcomes}).file("bets", outcomes)
    table = read_outcomes(file, kind, odds_format, column)
    returns, chances = table.returns, table.probabilities
    tell(table.told)
    _warn_of_sure_wins(returns)

    found = solve(returns, chances, method=method, limits=limits)
    if table.fair_books:
        stakes = without_idle_stakes(found.weights, table.fair_books)
        found = replace(found, values=stakes.to_numpy(), cash=1 - stakes.sum())
    size: dict[str, Any] = {"periods": periods, "paths": paths, "seed": settings.seed}
    risk = ra.simulate_bet(found, returns, chances, limits=limits, **size).risk(settings.alpha)
    keeps_promise = ra.check_bet(found, returns, chances, lam=settings.lam, limits=limits).feasible
    notices = [*table.notices, *_notices(found, returns, chances is None, confidence)]
    if as_json:
        answer = {name: getattr(found, name) for name in _JSON_FIELDS}
        answer["alpha"] = settings.alpha
        answer["bound"] = settings.beta if keeps_promise else None
        answer["simulated_risk"] = risk._asdict() | size
        emit_json(answer | {"notices": notices})
        return
    _print_stakes(found, settings, keeps_promise)
    interval = percent_range((risk.low, risk.high))
    say(
        f"Simulated over {periods:,} periods: {percent(risk.value)} "
        f"({interval} with 95% confidence)."
    )
    for notice in notices:
        say(notice)


def _solver(
    allocator: str, lam: float, fraction: float | None, confidence: float | None
) -> Callable[..., ra.Bet]:
    """Return the allocator's solver. Raises InputError for an option that it does not take."""
    solvers: dict[str, Callable[..., ra.Bet]] = {
        "rck": partial(ra.solve_rck, lam=lam, confidence=confidence),
        "qrck": partial(ra.solve_qrck, lam=lam),
        "kelly": ra.solve_kelly,
        "fractional-kelly": partial(
            ra.solve_fractional_kelly, fraction=0.5 if fraction is None else fraction
        ),
    }
    if allocator not in solvers:
        raise unknown("allocator for a bet:", allocator, solvers)
    if fraction is not None and allocator != "fractional-kelly":
        raise ra.InputError("--fraction needs -a fractional-kelly.")
    if confidence is not None and allocator != "rck":
        raise ra.InputError("--confidence needs -a rck.")
    return solvers[allocator]


def _warn_of_sure_wins(returns: pd.DataFrame) -> None:
    cannot_lose = (returns.min() >= 1) & (returns.max() > 1)
    for name in returns.columns[cannot_lose]:
        tell(
            f"Warning: {name!r} cannot lose, which nearly always means that it is no bet, or that "
            "it was misread. Check the column and --kind before you stake anything."
        )


def _print_stakes(found: ra.Bet, settings: ra.Settings, keeps_promise: bool) -> None:
    stakes = pd.concat([found.weights[found.weights != 0], pd.Series({"(cash)": found.cash})])
    show_table(stakes.map(fine_percent).to_frame("Stake").rename_axis("bet"))
    say(f"Growth: {found.growth:.6f} a period (expected log return).")
    chance = "not limited, as this stake is too large for the promise"
    if keeps_promise:
        chance = f"under {short_percent(settings.beta)}"
    say(f"Chance of ever being {depth_of(settings.alpha)} down: {chance}.")


def _notices(
    found: ra.Bet, returns: pd.DataFrame, is_a_sample: bool, confidence: float | None
) -> list[str]:
    """Return why nothing is staked, if so, and what was assumed of the rows."""
    notices = [found.reason] if found.reason else []
    if is_a_sample and confidence is None:
        notices.append(
            f"The {len(returns):,} rows are taken as the true distribution. If they are past "
            "trades, the real chance is higher about half the time. "
            "--confidence 0.9 allows for that."
        )
    elif confidence is not None and not found.reason:
        notices.append(
            f"The stake is sized so that the promise is true for {short_percent(confidence)} of "
            "such samples, if they show the rare losses."
        )
    return notices
