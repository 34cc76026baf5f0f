"""The command `bankroll`, and what `bet` does with a log."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import rck_alloc as ra
from rck_alloc._support.declaration import Topic
from rck_alloc.api.bets import result_of, sized
from rck_alloc.cli import options, values
from rck_alloc.cli.backtests import conclude, save_with_report
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import load_plugins
from rck_alloc.cli.messages import tell
from rck_alloc.cli.options import Json, Option, Out, argument, option, with_options
from rck_alloc.cli.output import emit_json, say, show_table
from rck_alloc.cli.reading import Reading, reading_of
from rck_alloc.data.bet_logs import read_log
from rck_alloc.data.tables.events_with_odds import Terms
from rck_alloc.engine.setting_checks import AUTO
from rck_alloc.extension.bettors import FLAT, SETTINGS, bettor_of
from rck_alloc.extension.options import refuse_unused
from rck_alloc.report import bets
from rck_alloc.report.formats import depth_of, percent, short_percent, whole_percent
from rck_alloc.storage import runs as storage

app = new_app()

SAMPLE = "sample"  # in place of a log's path
PLAIN_FLAT = "plain-flat"
TERMS: options.Options = {
    "trust": Option(
        str,
        "SHARE",
        "How much of your edge over the odds to count on, from 0 to 1. With a log, the default is "
        "auto, which fits it.",
        Topic.STRATEGY,
    ),
    "odds_format": Option(
        str, "FORMAT", "decimal, fractional or american, if the odds do not show it.", Topic.FILES
    ),
    "commission": Option(float, "SHARE", "An exchange's cut of winnings, as 0.05.", Topic.TRADING),
    "fee": Option(float, "SUM", "A prediction market's fee per contract, as 0.02.", Topic.TRADING),
}
OF_A_LOG: options.Options = {
    "min_stake": Option(float, "SUM", "Place no stake below this.", Topic.MONEY),
    "max_stake": Option(float, "SUM", "Place no stake above this.", Topic.MONEY),
    "guard": Option(bool, "", "Keep the promise whatever happens. Default: on.", Topic.GUARD),
    "max_loss": options.SETTINGS["max_loss"]._replace(
        help="The hard floor under the opening bankroll: 0.3 is 30% down. Default: 1 - alpha."
    ),
    "start": Option(
        str, "DATE", "Stake from this day on. Earlier ones fit the trust.", Topic.FILES
    ),
    "end": Option(str, "DATE", "Leave out the log's bets after this day.", Topic.FILES),
    **{name: options.SETTINGS[name] for name in ("max_drawdown", "param")},
    **{name: options.FILES[name] for name in ("date_order", "timezone")},
    **options.PLUGINS,
}
_LIMITS = {name: options.LIMITS[name] for name in ("max_weight", "min_cash")}
_CAPITAL = {"capital": Option(float, "SUM", "The opening bankroll, in money.", Topic.MONEY)}


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc bankroll": "Try it on an invented log.",
        "rck-alloc bankroll log.csv -a rck,kelly --capital 5000 --commission 0.05": (
            "Compare two ways to stake on an exchange."
        ),
    },
    common=(
        *("alpha", "beta", "allocator", "trust", "guard", "capital", "min_stake", "max_stake"),
        *("commission", "fee", "odds_format", "out", "as_json"),
    ),
)
@with_options(options.PROMISE | TERMS | OF_A_LOG | _CAPITAL | _LIMITS | options.BET_FILE)
def bankroll(
    log: Annotated[
        Path | None,
        argument(
            "LOG",
            "Bets, as date, event, outcome, odds, probability and won; or trades, as opened, "
            "closed and R. Default: an invented log.",
        ),
    ] = None,
    allocator: Annotated[
        list[str] | None,
        option(
            "NAME",
            "rck, qrck, kelly, fractional-kelly, flat or your own. Repeat it to compare. Default: "
            f"rck, beside {PLAIN_FLAT}, which stakes 1% at face value with no guard.",
            Topic.STRATEGY,
            "--allocator",
            "-a",
        ),
    ] = None,
    out: Out = Path("rck-bankroll"),
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Replay a log of bets or trades, save the run and write its report."""
    storage.check_destination(out)
    load_plugins(shared)
    settings = _settings(shared)
    limits = shared.get("min_stake"), shared.get("max_stake")
    bettors = [
        bettor_of(name, None, settings, trust_in(shared, AUTO), *limits, strict=False)
        for name in dict.fromkeys(",".join(allocator or ["rck"]).split(","))
    ]
    if not allocator:
        unguarded = {k: v for k, v in settings.items() if k not in ("max_loss", "max_drawdown")}
        unguarded["guard"] = False
        bettors.append(bettor_of(FLAT, PLAIN_FLAT, unguarded, 1.0, *limits, strict=False))
    refuse_unused(settings, [bettor.strategy for bettor in bettors])
    log = _unless_sample(log)
    past = read_log(_log_in(reading_of(shared, shared, {"log": log}), log), terms_in(shared))
    comparison = ra.Comparison([result_of(bettor, past) for bettor in bettors])
    if not allocator:
        tell(
            f"{PLAIN_FLAT} is for comparison. It stakes the same sum on each "
            f"{'bet that you favour' if past.has_odds else 'trade'}, with no guard."
        )
    conclude(comparison, save_with_report(comparison, out), as_json)


def _unless_sample(log: Path | None) -> Path | None:
    return None if log is not None and str(log) == SAMPLE and not log.exists() else log


def _log_in(reading: Reading, log: Path | None) -> object:
    if log is None:
        tell("Using the sample log, which is invented.")
    return ra.sample_bets() if log is None else reading.file("log", log)


def terms_in(shared: Mapping[str, Any]) -> Terms:
    return Terms(*map(shared.get, Terms._fields))


def trust_in(shared: Mapping[str, Any], default: str | None) -> Any:
    return values.literal(shared["trust"]) if shared.get("trust") else default


def _settings(shared: Mapping[str, Any]) -> dict[str, Any]:
    settings = values.setting_values({name: shared.get(name) for name in (*SETTINGS, "param")})
    limits = values.limit_values(shared)
    return settings | ({"limits": ra.Limits(**limits)} if limits else {})


def stake_after_log(
    card: Path, log: Path, allocator: str, shared: Mapping[str, Any], as_json: bool
) -> None:
    """Print the stakes that the run through the log would place on the card."""
    if shared.get("capital") is None:
        raise ra.InputError("--log gives stakes in money. Give your bankroll, as --capital 5000.")
    load_plugins(shared)
    reading = reading_of(shared, shared, {"bets": card, "log": _unless_sample(log)})
    settings = _settings(shared) | options.given(shared, {"fraction": None})
    stakes, past = sized(
        reading.file("bets", card),
        allocator,
        _log_in(reading, _unless_sample(log)),
        terms_in(shared),
        shared["capital"],
        trust_in(shared, AUTO),
        shared.get("min_stake"),
        shared.get("max_stake"),
        settings,
    )
    assert past is not None
    notices = [*bets.why_less(stakes), bets.edge_in_words(past.rows)]
    total = stakes.table["stake"].sum()
    if as_json:
        answer = {"stakes": stakes.table["stake"], "bets": stakes.table.reset_index()}
        answer |= {name: getattr(stakes, name) for name in ("trust", "floor", "risk")}
        emit_json(answer | {"notices": notices})
        return
    if total:
        show_table(bets.stake_table(stakes))
        say(f"In all: {total:,.2f}, which is {percent(total / shared['capital'])} of the bankroll.")
    elif stakes.wanted:
        say("Stake nothing.")
    else:
        say("Stake nothing: no bet has an edge at the trusted probabilities.")
    say(f"Trust: {whole_percent(stakes.trust)} of your edge over the odds is counted on.")
    if stakes.floor is not None:
        left = shared["capital"] - total
        say(f"If every bet loses, {left:,.2f} is left. The guard's floor is {stakes.floor:,.2f}.")
    elif stakes.risk > 1 + 1e-9:
        promise = ra.Settings(**options.given(shared, options.PROMISE))
        say(
            f"These stakes are too large for a chance under {short_percent(promise.beta)} of ever "
            f"being {depth_of(promise.alpha)} down."
        )
    for notice in notices:
        say(notice)
