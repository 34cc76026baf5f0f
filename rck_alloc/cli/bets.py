"""The command `bet`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

import rck_alloc as ra
from rck_alloc._support.checks import number
from rck_alloc._support.declaration import Topic
from rck_alloc.cli import options, values
from rck_alloc.cli.bankrolls import OF_A_LOG, TERMS, stake_after_log, terms_in, trust_in
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.messages import tell
from rck_alloc.cli.options import Json, argument, option, with_options
from rck_alloc.cli.output import emit_json, say, show_table
from rck_alloc.cli.reading import reading_of
from rck_alloc.data.bets import read_outcomes
from rck_alloc.data.tables.arbitrage import without_idle_stakes
from rck_alloc.data.tables.outcomes import Outcomes
from rck_alloc.engine.bankroll.trust import checked_trust
from rck_alloc.engine.setting_checks import AUTO
from rck_alloc.errors import unknown
from rck_alloc.report.formats import (
    decimal,
    depth_of,
    fine_percent,
    percent,
    percent_range,
    short_percent,
)
from rck_alloc.solvers.cards.solve import (
    growth_and_risk_of,
    refuse_unsupported,
    restated,
    solve_card,
)
from rck_alloc.solvers.limits import region_of

app = new_app()

_JSON_FIELDS = ("weights", "cash", "growth", "risk", "lam", "kappa", "gap", "method", "reason")


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc bet outcomes.csv --alpha 0.8": "Size a bet whose chances you know.",
        "rck-alloc bet card.csv --log log.csv --capital 5000": (
            "Get today's stakes, trusting your probabilities as far as your log bears them out."
        ),
        "rck-alloc bet trades.csv --kind percent --confidence 0.9": (
            "Size from past trades, allowing for how few they are."
        ),
    },
    common=(
        *("alpha", "beta", "confidence", "allocator", "fraction", "max_weight"),
        *("log", "trust", "capital", "min_stake", "max_stake", "commission", "fee"),
        *("kind", "column", "odds_format", "as_json"),
    ),
)
@with_options(options.PROMISE | options.LIMITS | options.BET_FILE | TERMS | OF_A_LOG)
def bet(
    outcomes: Annotated[
        Path,
        argument(
            "FILE",
            "Outcomes with their probabilities and returns; past trades; or the columns outcome, "
            "odds and probability, and event if there are several.",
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
    log: Annotated[
        Path | None,
        option("FILE", "Past bets, for the trust and the guard. Or sample.", Topic.FILES),
    ] = None,
    capital: Annotated[
        float | None, option("SUM", "Your bankroll now, for stakes in money.", Topic.MONEY)
    ] = None,
    periods: Annotated[int, option("COUNT", "Bets in a simulated path.", Topic.RUNNING)] = 100,
    paths: Annotated[int, option("COUNT", "Paths to simulate.", Topic.RUNNING)] = 10_000,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Size a repeated bet from its outcomes, its odds or past trades, and simulate its risk."""
    if log is not None:
        unused = {"confidence": confidence, "kind": kind, "column": column}
        for name in options.given(unused, unused):
            raise ra.InputError(f"--{name} does not work with --log. Remove one.")
        shared |= {"capital": capital, "fraction": fraction}
        stake_after_log(outcomes, log, allocator, shared, as_json)
        return
    for typed in shared.get("param") or ():
        raise ra.InputError(f"No such option: --{typed.partition('=')[0]}. See --help.")
    for name in options.given(shared, OF_A_LOG).keys() - {"date_order", "timezone"}:
        raise ra.InputError(f"--{name.replace('_', '-')} needs --log, with your past bets.")
    trust = trust_in(shared, None)
    if trust is not None and checked_trust(trust) == AUTO:
        raise ra.InputError("--trust auto is fitted to your past bets. Give --log, or a number.")
    settings = ra.Settings(**options.given(shared, options.PROMISE), capital=capital)
    limits = ra.Limits(**values.limit_values(shared))
    solve = _solver(allocator, settings.lam, fraction, confidence)
    file = reading_of(shared, shared, {"bets": outcomes}).file("bets", outcomes)
    table = read_outcomes(file, kind, column, terms_in(shared), trust, settings.seed)
    returns, chances = table.returns, table.probabilities
    tell(table.told)
    _warn_of_sure_wins(returns)

    notices = list(table.notices)
    if table.card is None:
        found = solve(returns, chances, method=method, limits=limits)
        if table.fair_books:
            stakes = without_idle_stakes(found.weights, table.fair_books)
            found = replace(found, values=stakes.to_numpy(), cash=1 - stakes.sum())
        check = ra.check_bet(found, returns, chances, lam=settings.lam, limits=limits)
        keeps_promise = check.feasible
    else:
        if confidence is not None:
            raise ra.InputError("--confidence is for past trades. For odds, use --trust.")
        found = _on_large_card(table, allocator, settings.lam, fraction, limits, method)
        risk_factor = growth_and_risk_of(table.card, found.values, settings.lam)[1]
        keeps_promise = risk_factor <= 1 + 1e-9
        notices.append(
            "The joint outcomes are too many to list. The risk constraint, E x^-λ <= 1, was "
            f"checked by an exact integral over all of them, which gives {risk_factor:.9g}."
        )
    size: dict[str, Any] = {"periods": periods, "paths": paths, "seed": settings.seed}
    risk = ra.simulate_bet(found, returns, chances, limits=limits, **size).risk(settings.alpha)
    if table.unit != 1:
        shares = found.values / table.unit
        found = replace(found, values=shares, cash=1 - shares.sum())
    notices += _notices(found, returns, chances is None, confidence)
    if trust is not None:
        notices.append(f"These figures count on {short_percent(trust)} of your edge over the odds.")
    if as_json:
        answer = {name: getattr(found, name) for name in _JSON_FIELDS}
        if capital:
            answer["stakes"] = capital * found.weights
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


def _on_large_card(
    table: Outcomes,
    allocator: str,
    lam: float,
    fraction: float | None,
    limits: ra.Limits,
    method: str,
) -> ra.Bet:
    """Return the bet of one of `_solver`'s allocators, on a card whose outcomes are not listed."""
    assert table.card is not None
    refuse_unsupported(limits)
    names = table.returns.columns
    lam = lam if allocator in ("rck", "qrck") else 0.0
    region = region_of(limits, len(names), names)
    found = solve_card(table.card, lam, allocator == "qrck", region, method)
    if allocator == "fractional-kelly":
        share = number("fraction", 0.5 if fraction is None else fraction, 0, 1)
        found = restated(replace(found, values=share * found.values), table.card, lam)
    return replace(found, assets=names)


def _warn_of_sure_wins(returns: pd.DataFrame) -> None:
    cannot_lose = (returns.min() >= 1) & (returns.max() > 1)
    for name in returns.columns[cannot_lose]:
        tell(
            f"Warning: {name!r} cannot lose, which nearly always means that it is no bet, or that "
            "it was misread. Check the column and --kind before you stake anything."
        )


def _print_stakes(found: ra.Bet, settings: ra.Settings, keeps_promise: bool) -> None:
    stakes = pd.concat([found.weights[found.weights != 0], pd.Series({"(cash)": found.cash})])
    table = stakes.map(fine_percent).to_frame("Stake").rename_axis("bet")
    if settings.capital:
        table["In money"] = (settings.capital * stakes).map(decimal)
    show_table(table)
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
