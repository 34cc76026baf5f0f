"""Turns a bettor's run into the tables of a record, and sizes the next card."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.bet_logs import BetLog
from rck_alloc.data.events import Event, event_table
from rck_alloc.engine.bankroll.bettor import Bettor
from rck_alloc.engine.bankroll.replay import DAY, Bankroll
from rck_alloc.engine.bankroll.stakers import BetStaker
from rck_alloc.engine.decisions import NO_CONFIDENCE
from rck_alloc.engine.guard.failures import failure_events
from rck_alloc.engine.results.record import Tables
from rck_alloc.errors import InputError
from rck_alloc.solvers.cards.card import Card
from rck_alloc.solvers.cards.solve import growth_and_risk_of
from rck_alloc.solvers.confidence import MIN_OBSERVATIONS

ALL_BETS = "all bets"  # the one column of the tables by date and asset


def run_log(bettor: Bettor, log: BetLog) -> tuple[Tables, pd.DataFrame]:
    """Return the tables of a record, and its `bets`."""
    settings = bettor.strategy.settings
    run = Bankroll(bettor, log, guarded=settings.guard)
    dates = pd.DatetimeIndex(run.dates, name="Date").as_unit("us")
    bars = pd.DataFrame(run.bars, dates)
    staked, wanted, exposure = (
        bars.pop(column).to_frame(ALL_BETS) for column in ("staked", "wanted", "exposure")
    )
    bars.insert(1, "cash", 1.0)
    bars.insert(2, "costs", 0.0)
    bars.insert(3, "fees", 0.0)
    events = [*log.events, *run.events, *_too_few_trades(bettor, log, run)]
    if settings.guard:
        is_cut = bars["cut"].any()
        free = Bankroll(bettor, log, guarded=False, solved=run.mind.solved) if is_cut else run
        bars["unguarded"] = free.bars["wealth"]
    if settings.capital:
        bars = bars.assign(units=1.0, flow=0.0, balance=settings.capital * bars["wealth"])
    if settings.guard:
        events += failure_events(bars, settings, None, settings.capital)
    tables = Tables(bars, wanted.iloc[1:], exposure, staked, event_table(events), 0.0 * staked)
    return tables, _bets(run, settings.capital or 1.0)


def _too_few_trades(bettor: Bettor, log: BetLog, run: Bankroll) -> list[Event]:
    if log.has_odds or bettor.flat_stake is not None or run.stakes.any():
        return []
    detail = (
        f"Nothing was staked. A trade is sized only once {MIN_OBSERVATIONS} earlier ones have "
        "closed, with a loss among them and a gain on average."
    )
    return [Event(run.dates[-1], NO_CONFIDENCE, "", detail)]


def _bets(run: Bankroll, opening_sum: float) -> pd.DataFrame:
    rows = run.rows.rename_axis("line").reset_index()
    columns = ["line", "date", "settled", "name"]
    if isinstance(run.staker, BetStaker):
        rows["trusted"] = run.staker.trusted
        columns += ["event", "outcome", "odds", "probability", "implied", "trusted", "result"]
    stakes = opening_sum * run.stakes
    profits = stakes * rows["return"] + 0.0
    return rows[[*columns, "return"]].assign(share=run.shares, stake=stakes, profit=profits)


class NextStakes(NamedTuple):
    """The stakes on a card.

    Attributes:
        table: What `size_bets` returns.
        wanted, allowed, floor: In money, the sum of the stakes before and after the guard, and its
            floor or None.
        too_small: The number of stakes that were below the least.
        risk: E x^-λ, at the trusted probabilities.
    """

    table: pd.DataFrame
    trust: float
    wanted: float
    allowed: float
    floor: float | None
    too_small: int
    risk: float


def next_stakes(
    bettor: Bettor, card: pd.DataFrame, log: BetLog | None, capital: float
) -> NextStakes:
    """Return what the run through the log would stake next, if its bankroll were now `capital`."""
    if log is not None and not log.has_odds:
        raise InputError(
            f"{log.source} has trades, which say nothing of your probabilities. To size the next "
            "trade, give that file to `rck-alloc bet` as its table, with --confidence 0.9."
        )
    settings = bettor.strategy.settings
    # The money that the log began with is not known, so its stakes have no limits in money.
    unfunded = replace(bettor, strategy=bettor.strategy.with_settings(capital=None))
    run = Bankroll(unfunded, log, guarded=settings.guard)
    if not run.wealth:
        raise InputError(
            "With these settings the log loses the whole bankroll, so nothing would be staked "
            "next. Turn the guard on, or lower the trust."
        )
    opening_sum = capital / run.wealth
    card = card[card["odds"] > 0]
    staker = BetStaker(replace(run.mind, solved={}), card)
    date = run.dates[-1] + DAY if run.dates else pd.Timestamp("2000-01-01")
    purse = run.purse(date, 0.0, opening_sum)
    rows = np.arange(len(card))
    stakes = run.stakes_on(staker, rows, purse._replace(least=0.0))
    shares = staker.without_small(rows, stakes.sums, purse) / run.wealth
    table = card.set_index("name")[["event", "outcome", "odds", "probability", "implied"]]
    as_trusted = Card(card["group"].to_numpy(), card["odds"].to_numpy(), staker.trusted)
    return NextStakes(
        table=table.assign(trusted=staker.trusted, share=shares, stake=capital * shares),
        trust=run.mind.trust.value,
        wanted=opening_sum * stakes.wanted,
        allowed=opening_sum * stakes.allowed,
        floor=opening_sum * run.guard.floor if run.guard else None,
        too_small=int(np.count_nonzero(stakes.sums) - np.count_nonzero(shares)),
        risk=growth_and_risk_of(as_trusted, shares, settings.lam)[1],
    )
