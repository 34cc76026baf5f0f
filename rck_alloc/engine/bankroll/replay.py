"""Runs a bettor through a log, one day at a time.

On each day, the new bets are sized together, from the earlier days alone. Then that day's results
come in. Sums are in units of the opening bankroll.
"""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.bet_logs import BetLog
from rck_alloc.data.events import Event
from rck_alloc.data.time.dates import show
from rck_alloc.engine.bankroll.bettor import Bettor
from rck_alloc.engine.bankroll.stakers import BetStaker, Mind, Purse, TradeStaker
from rck_alloc.engine.bankroll.trust import Trust
from rck_alloc.errors import InputError

if TYPE_CHECKING:
    from rck_alloc.engine.guard.stakes import StakeGuard

Staker = BetStaker | TradeStaker
DAY = pd.Timedelta(days=1)


class Stakes(NamedTuple):
    """One day's new stakes, and their sum before and after the guard."""

    sums: Floats
    wanted: float
    allowed: float


class Bankroll:
    """One bettor's run through a log.

    Attributes:
        rows: Those of the log up to `end`.
        stakes, shares: By row, its stake, and that as a share of the wealth on its day.
        dates, bars: The days from the eve of the start on, and by column what each one brought.
    """

    def __init__(
        self,
        bettor: Bettor,
        log: BetLog | None,
        *,
        guarded: bool,
        solved: dict[tuple[int, float], Floats] | None = None,
    ) -> None:
        strategy = bettor.strategy
        self._settings = strategy.settings
        solved = {} if solved is None else solved
        self.mind = Mind(bettor, strategy.new_allocator(), Trust(bettor.trust), solved)
        self.wealth = 1.0
        self.dates: list[pd.Timestamp] = []
        self.bars: dict[str, list[float]] = defaultdict(list)
        self.events: list[Event] = []
        self.rows = pd.DataFrame() if log is None else self._up_to_end(log.rows)
        self.stakes = np.zeros(len(self.rows))
        self.shares = np.zeros(len(self.rows))
        self.guard: StakeGuard | None = None
        if guarded:
            from rck_alloc.engine.guard import stakes

            may_stay_open = log is not None and log.may_stay_open
            self.guard = stakes.StakeGuard(self._settings, 2 * len(self.rows) + 1, may_stay_open)
        if log is not None:
            self.staker: Staker = (BetStaker if log.has_odds else TradeStaker)(self.mind, self.rows)
            self._run()
        elif self.guard:
            self.guard.book(self.wealth)

    def _up_to_end(self, rows: pd.DataFrame) -> pd.DataFrame:
        start, end = self._settings.start, self._settings.end
        days = rows["date"].dt.normalize()
        is_kept = days <= (days.max() if end is None else _day_of(end))
        if not (is_kept & (days >= (days.min() if start is None else _day_of(start)))).any():
            raise InputError(
                f"The log runs from {show(days.min())} to {show(days.max())}, so it has no bet "
                "between start and end. Change those."
            )
        return rows[is_kept]

    def _run(self) -> None:
        rows = self.rows
        placed, settled = _by_day(rows["date"]), _by_day(rows["settled"])
        start = self._settings.start
        first = min(day for day in placed if start is None or day >= _day_of(start))
        returns = rows["return"].to_numpy()
        nothing = np.empty(0, np.int64)
        still_open = nothing
        for day in sorted(placed.keys() | settled.keys()):
            if day == first:
                self._close(day - DAY, Stakes(np.empty(0), 0.0, 0.0), 0.0)
            new, done = placed.get(day, nothing), settled.get(day, nothing)
            purse = self.purse(day, float(self.stakes[still_open].sum()), self._settings.capital)
            if day < first:  # These days only teach.
                self.staker.wanted(new, purse._replace(wealth=0.0), self.stakes)
                self.staker.settle(done)
                continue
            stakes = self.stakes_on(self.staker, new, purse)
            self.stakes[new] = stakes.sums
            self.shares[new] = stakes.sums / (self.wealth or 1.0)
            exposure = (purse.at_stake + stakes.sums.sum()) / (self.wealth or 1.0)
            self._note_losses(day, done[self.stakes[done] > 0], returns)
            self._add_to_wealth(day, float(self.stakes[done] @ returns[done]))
            still_open = np.setdiff1d(np.append(still_open, new), done, assume_unique=True)
            self.staker.settle(done)
            self._close(day, stakes, exposure)

    def purse(self, date: pd.Timestamp, at_stake: float, opening_sum: float | None) -> Purse:
        """Return the bankroll as it stands. `opening_sum` is the money that 1 stands for."""
        bettor = self.mind.bettor
        least, most = 0.0, math.inf
        if opening_sum:
            least = (bettor.min_stake or 0.0) / opening_sum
            most = (bettor.max_stake or math.inf) / opening_sum

        def history() -> pd.Series:
            return pd.Series(self.bars["wealth"] or [1.0], self.dates or [date - DAY])

        return Purse(date, self.wealth, at_stake, least, most, history)

    def stakes_on(self, staker: Staker, rows: Ints, purse: Purse) -> Stakes:
        """Return the stakes on some of a staker's rows, within the cash and the guard's cap."""
        if not (len(rows) and purse.wealth > 0):
            return Stakes(np.zeros(len(rows)), 0.0, 0.0)
        sums = staker.wanted(rows, purse, self.stakes)
        total = float(sums.sum())
        wanted = allowed = min(total, max(purse.wealth - purse.at_stake, 0.0))
        if self.guard:
            allowed = self.guard.allowed(wanted, purse.at_stake, staker.stress)
        if allowed < total:
            sums = sums * (allowed / total)
        return Stakes(staker.without_small(rows, sums, purse), wanted, allowed)

    def _note_losses(self, day: pd.Timestamp, rows: Ints, returns: Floats) -> None:
        stress = self.staker.stress
        for row in rows[returns[rows] < -stress] if self.guard else ():
            detail = (
                f"The trade lost {-returns[row]:.3g} times the sum risked. The guard had allowed "
                f"for {stress:.3g}, and allows for the larger loss from now on."
            )
            self.events.append(
                Event(day, "loss beyond stress", self.rows["name"].iloc[row], detail)
            )

    def _add_to_wealth(self, day: pd.Timestamp, gain: float) -> None:
        if self.wealth > 0 and self.wealth + gain <= 1e-12 * self.wealth:
            self.events.append(Event(day, "ruin", "", "The whole bankroll was lost."))
            self.wealth = 0.0
        elif self.wealth > 0:
            self.wealth += gain

    def _close(self, day: pd.Timestamp, stakes: Stakes, exposure: float) -> None:
        before = self.bars["wealth"][-1] if self.dates else 1.0
        bar = {
            "wealth": self.wealth,
            "trust": self.mind.trust.value,
            "staked": float(stakes.sums.sum()),
            "wanted": stakes.wanted / (before or 1.0),
            "exposure": exposure,
        }
        if guard := self.guard:
            guard.book(self.wealth)
            bar |= {"floor": guard.floor, "cut": stakes.allowed < stakes.wanted}
            bar |= {"budget_used": guard.budget_used, "stress": self.staker.stress}
            if self._settings.max_loss or self._settings.max_drawdown:
                bar["locked"] = guard.is_locked
        self.dates.append(day)
        for column, value in bar.items():
            self.bars[column].append(value)


def _day_of(moment: pd.Timestamp) -> pd.Timestamp:
    return moment.tz_localize(None).normalize()


def _by_day(stamps: pd.Series) -> dict[pd.Timestamp, Ints]:
    """Return the places of each day's rows."""
    places = pd.Series(np.arange(len(stamps))).groupby(stamps.dt.normalize().to_numpy()).indices
    return {pd.Timestamp(day): rows for day, rows in places.items()}
