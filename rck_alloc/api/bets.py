"""The public calls for bettors and traders."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc._support.notices import warn
from rck_alloc.api.options import NameOrCallable, PathLike
from rck_alloc.api.results import Result
from rck_alloc.data.bet_logs import BetLog, read_card, read_log
from rck_alloc.data.events import SERIOUS, events_in
from rck_alloc.data.reader.source import Dated
from rck_alloc.data.tables.events_with_odds import Terms
from rck_alloc.engine.bankroll.bettor import Bettor
from rck_alloc.engine.bankroll.tables import NextStakes, next_stakes, run_log
from rck_alloc.engine.decisions import NO_CONFIDENCE
from rck_alloc.engine.setting_types import BetOptions
from rck_alloc.extension.bettors import bettor_of
from rck_alloc.report.bets import why_less


def backtest_bets(
    log: Dated | PathLike,
    allocator: NameOrCallable = "rck",
    *,
    trust: float | Literal["auto"] = "auto",
    capital: float | None = None,
    min_stake: float | None = None,
    max_stake: float | None = None,
    commission: float | None = None,
    fee: float | None = None,
    odds_format: str | None = None,
    name: str | None = None,
    **options: Unpack[BetOptions],
) -> Result:
    """Replay a log of bets or trades, and hold the bankroll against the promise.

    Each day's bets are sized together, from the earlier days alone. Different events are taken to
    be independent. The guard is on, with a floor at `alpha`.

    Args:
        log: A table or a file with the columns `date`, `event`, `outcome`, `odds`, `probability`
            and `won` (1, 0 or "void"). A contract's `price` may stand in for the odds. For trades,
            it has `opened`, `closed`, and either `R` or both `profit` and `risk`.
        allocator: "rck", "qrck", "kelly", "fractional-kelly", "flat", or an allocator of your own
            that reads `context.scenarios`. "flat" stakes `stake=0.01` of the opening bankroll.
        trust: How much of your edge over the odds is real: 1 takes your probabilities at face
            value, and 0 takes those that the odds imply. "auto" fits it before each day.
        capital: The opening bankroll, in money.
        min_stake: A stake below this sum is not placed.
        max_stake: No stake is above this sum.
        commission: The share of each bet's winnings that an exchange takes: 0.05 is 5%.
        fee: What a prediction market adds to the price of each contract: 0.02 is 2 cents.
        odds_format: "decimal", "fractional" or "american", if the odds do not show it.
        name: The strategy's name in tables and reports.
        **options: The settings `alpha`, `beta`, `lam`, `guard`, `max_loss`, `max_drawdown`,
            `limits`, `start`, `end` and `seed`, and the allocator's parameters. Days before `start`
            only fit the trust.

    Returns:
        The run. Its `bets` has each stake, and `bars["trust"]` the trust after each day.

    Raises:
        InputError: The log or an option cannot be used, or a result is missing or contradicts
            another. The message names the line.
        AllocatorError: The allocator failed, or returned stakes that cannot be placed.
        SolverError: A solver found no answer that passed its check.

    Examples:
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> days = pd.date_range("2024-01-01", periods=5)
        >>> log = pd.DataFrame({"date": days, "odds": 2.0, "probability": 0.6})
        >>> result = ra.backtest_bets(log.assign(won=[1, 0, 1, 1, 0]), trust=1, capital=1000)
        >>> result.bets["stake"].round(2).tolist()
        [54.26, 57.2, 54.1, 57.03, 60.13]
    """
    given: dict[str, Any] = {**options} | ({} if capital is None else {"capital": capital})
    bettor = bettor_of(allocator, name, given, trust, min_stake, max_stake)
    return result_of(bettor, read_log(log, Terms(odds_format, commission, fee)))


def result_of(bettor: Bettor, log: BetLog) -> Result:
    """Return a bettor's run through a log that has been read."""
    tables, bets = run_log(bettor, log)
    events = events_in(tables.events)
    warn([event.told() for event in events if event.kind in (*SERIOUS, NO_CONFIDENCE)])
    fields: dict[str, Any] = {**bettor.strategy.heading(), **tables._asdict()}
    return Result(**fields, data=log.data, bets=bets)


def size_bets(
    card: Dated | PathLike,
    allocator: NameOrCallable = "rck",
    *,
    capital: float,
    log: Dated | PathLike | None = None,
    trust: float | Literal["auto"] = "auto",
    min_stake: float | None = None,
    max_stake: float | None = None,
    commission: float | None = None,
    fee: float | None = None,
    odds_format: str | None = None,
    **options: Unpack[BetOptions],
) -> pd.DataFrame:
    """Return today's stakes in money: the shares that `backtest_bets` would stake after the log.

    The log gives the trust, and the guard's floor as a share of the bankroll. It is replayed
    without `min_stake` and `max_stake`. A warning tells if the guard or `min_stake` held back.

    Args:
        card: A table or a file of today's bets, with the columns of a log but no results.
        allocator: As for `backtest_bets`.
        capital: The bankroll now, in money, without any stakes that are still open.
        log: Your past bets. Without them, "auto" is a trust of 0.25, and the bankroll is new.
        trust: As for `backtest_bets`.
        min_stake: A stake below this sum is not placed.
        max_stake: No stake is above this sum.
        commission: The share of each bet's winnings that an exchange takes: 0.05 is 5%.
        fee: What a prediction market adds to the price of each contract: 0.02 is 2 cents.
        odds_format: "decimal", "fractional" or "american", if the odds do not show it.
        **options: As for `backtest_bets`.

    Returns:
        A row for each bet, by its name. It has the `event`, the `outcome`, the `odds` after
            charges, your `probability`, the `implied` and the `trusted` one, and the `stake` in
            money with its `share` of the bankroll.

    Raises:
        InputError: The card, the log or an option cannot be used.
        AllocatorError: The allocator failed, or returned stakes that cannot be placed.
        SolverError: A solver found no answer that passed its check.

    Examples:
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> card = pd.DataFrame({"outcome": ["heads"], "odds": [2.0], "probability": [0.6]})
        >>> ra.size_bets(card, capital=1000, trust=1)["stake"].round(2).to_dict()
        {'heads': 54.26}
    """
    terms = Terms(odds_format, commission, fee)
    stakes, _ = sized(card, allocator, log, terms, capital, trust, min_stake, max_stake, options)
    warn(why_less(stakes))
    return stakes.table


def sized(
    card: object,
    allocator: object,
    log: object,
    terms: Terms,
    capital: object,
    trust: object,
    min_stake: object,
    max_stake: object,
    options: Mapping[str, Any],
) -> tuple[NextStakes, BetLog | None]:
    """Return all that is known of the next stakes, and the log as it was read."""
    money = number("capital", capital, 0, strict=True)
    bettor = bettor_of(allocator, None, {**options, "capital": money}, trust, min_stake, max_stake)
    past = None if log is None else read_log(log, terms)
    wagers = read_card(card, terms, past)
    warn(list(wagers.notices.values()))
    return next_stakes(bettor, wagers.rows, past, money), past
