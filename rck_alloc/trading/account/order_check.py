"""Puts an account's orders through the last check, with what the journal says and no more."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.anomalies import NEVER_TRADED
from rck_alloc.data.moves import Jump, doubtful_jumps, factor_between, ordinary_factor
from rck_alloc.data.time.dates import show
from rck_alloc.trading.account.journal.entries import (
    SplitEntry,
)
from rck_alloc.trading.account.questions.assets import CLOSE
from rck_alloc.trading.account.questions.money import DIFFERENCE
from rck_alloc.trading.account.replay.carried_over import carried_date
from rck_alloc.trading.account.replay.open_items import Difference
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.allocation import Allocation
from rck_alloc.trading.day_orders import Day, trades_after
from rck_alloc.trading.last_check import Fault, Given, faults_in, uncovered
from rck_alloc.trading.share_orders import units_of

CLOSES_THAT_BEAR_OUT = 2
CHANGE_OF_UNIT = 8  # A slipped decimal point moves a price tenfold, less a day's own move.


def faults_of(
    today: Allocation, timeline: Timeline, day: Day, differences: list[Difference]
) -> list[Fault]:
    """Return why today's orders must not leave. `differences` are those still in question."""
    assert today.orders is not None
    if today.orders.empty:
        return []
    shares, cash = _held(timeline, day)
    limits = day.settings.limits
    leverage = limits.max_leverage
    if leverage > 1 and day.close.flow:  # A flow is spread over the holdings as they have drifted.
        leverage = max(leverage, today.weights.sum())
    last_rates = np.broadcast_to(timeline.rates[-1], len(timeline.assets))
    given = Given(
        closes=_recent_closes(timeline, day.settings.delist_after + 1) * last_rates,
        jumps=list(_unconfirmed_jumps(timeline, differences)),
        shares=pd.Series(shares, timeline.assets),
        units=pd.Series(units_of(timeline.multipliers), timeline.assets),
        cash=cash,
        credit=max(leverage - 1, 0.0) * (today.balance or 0.0),
        may_go_short=limits.allow_short,
    )
    faults = faults_in(today.orders, given)
    return faults or _resting_on_gain(today.orders, given, timeline, differences)


def _held(timeline: Timeline, day: Day) -> tuple[Floats, float]:
    """Return the shares and the cash: the broker's where it has shown them, or else on paper."""
    assert day.positions is not None
    if day.settings.lag > 1:  # Today's orders come on top of earlier ones.
        held = trades_after(day).held
        assert held is not None
        return held.shares, held.cash - day.owed
    shares = day.positions.shares
    cash = day.positions.cash - day.owed
    statements = timeline.statements
    if day.on_paper or timeline.last == timeline.opening:
        return shares, cash
    return statements.shares[-1], min(cash, statements.cash[-1])


def _recent_closes(timeline: Timeline, bars: int) -> pd.DataFrame:
    """Return the last closes as the files had them, for one of today's shares."""
    told = timeline.facts.closes
    columns = timeline.listings.columns
    dates = timeline.dates[-bars:]
    closes = np.full((len(dates), len(timeline.assets)), np.nan)
    rows = np.arange(len(timeline.dates))[-bars:]
    for name, place in told.columns.items():
        column = columns[name]
        seen = told.seen[-bars:, place]
        if name == str(timeline.assets[column]):
            closes[:, column] = np.where(np.isnan(seen), closes[:, column], seen)
        else:
            seen = np.where(rows < timeline.listings.reused.get(name, np.inf), seen, np.nan)
            closes[:, column] = np.where(np.isnan(closes[:, column]), seen, closes[:, column])
    for entry in timeline.facts.in_force(SplitEntry):
        if entry.date <= dates[-1]:
            closes[dates < entry.date, columns[entry.asset]] /= entry.ratio
    return pd.DataFrame(closes, dates, timeline.assets)


def _unconfirmed_jumps(timeline: Timeline, differences: list[Difference]) -> Iterator[Jump]:
    """Yield the doubtful jumps since the opening that the user has not accepted."""
    listings = timeline.listings
    first = timeline.bar_of(carried_date(timeline.facts) or timeline.dates[timeline.opening]) + 1
    in_question = {timeline.bar_of(each.date) for each in differences}
    closes = listings.linked * listings.latest_levels()
    for bar, column, ratio in listings.unrecorded_splits:
        is_contradicted = timeline.statement_bar_from(bar) in in_question
        if is_contradicted or factor_between(ratio, 1) >= NEVER_TRADED:
            closes[:bar, column] *= ratio  # It may be another unit, and no split.
    table = pd.DataFrame(closes, timeline.dates, timeline.assets, copy=False)
    jumps = [*doubtful_jumps(table, first), *_misfitting_splits(timeline, table)]
    for jump in dict.fromkeys(jumps):
        bar = timeline.bar_of(jump.date)
        is_accepted = bar in timeline.accepted_bars(CLOSE) and timeline.is_accepted(bar, jump.move)
        is_statement_accepted = timeline.statement_bar_from(bar) in timeline.accepted_bars(
            DIFFERENCE
        )
        if not (is_accepted or is_statement_accepted or _is_borne_out(jump, timeline, in_question)):
            yield jump


def _is_borne_out(jump: Jump, timeline: Timeline, in_question: set[int]) -> bool:
    """Return whether later closes keep to a jump, and a later statement shows no split in it."""
    statements = timeline.statements
    bar = timeline.bar_of(jump.date)
    later_bars = statements.bars[statements.bars >= bar]
    if not len(later_bars) or later_bars[0] in in_question:
        return False
    later_closes = timeline.listings.linked[bar + 1 :, timeline.listings.columns[str(jump.asset)]]
    is_kept_to = int((later_closes > 0).sum()) >= CLOSES_THAT_BEAR_OUT
    return is_kept_to and factor_between(jump.before, jump.after) < CHANGE_OF_UNIT


def _misfitting_splits(timeline: Timeline, closes: pd.DataFrame) -> Iterator[Jump]:
    """Yield what is left of a jump after a recorded split, if the shares on paper rest on it."""
    last_statement = timeline.statements.bars[-1:].max(initial=timeline.opening)
    for entry in timeline.facts.in_force(SplitEntry):
        bar = timeline.bar_of(entry.date)
        series = closes.iloc[:, timeline.listings.columns[entry.asset]]
        before = series.iloc[:bar].loc[lambda each: each > 0]
        after = series.iloc[bar:].loc[lambda each: each > 0]
        if bar > last_statement and len(before) and len(after):
            jump = Jump(series.name, after.index[0], before.iloc[-1], after.iloc[0])
            if factor_between(jump.before, jump.after) > ordinary_factor(before.to_numpy()):
                yield jump


def _resting_on_gain(
    orders: pd.DataFrame, given: Given, timeline: Timeline, differences: list[Difference]
) -> list[Fault]:
    """Return a fault if the orders need a gain in the latest holdings that nothing explains."""
    statements = timeline.statements
    if len(statements.bars) < 2 or not differences:
        return []
    date, gain = differences[-1][:2]
    bars = statements.bars[-2:]
    if gain < 0 or date != timeline.dates[bars[-1]]:
        return []
    # The gain may be a typo in the cash, or in any shares that have risen by about as much.
    splits = timeline.listings.shares_per_first
    prices = timeline.share_values[bars[-1]] * splits[bars[-1]] / splits[-1]
    shares_before, shares_after = statements.shares[-2:] * splits[-1] / splits[bars]
    has_risen = (shares_after - shares_before) * prices > gain / 2
    with np.errstate(divide="ignore"):
        shares = given.shares - np.where(has_risen, gain / prices, 0.0)
    cash = max(given.cash - gain, min(given.cash, 0.0))
    sure = replace(given, shares=shares, cash=cash)
    lead = f"The holdings of {show(date)} show {gain:,.2f} that nothing explains. Without it:"
    remedy = "Settle the question about those holdings."
    return [Fault(f"{lead} {fault.what}", remedy) for fault in uncovered(orders, sure)][:1]
