"""Finds the first bar that new entries have changed. All that was derived before it still holds."""

from typing import NamedTuple

import numpy as np

from rck_alloc.engine.settings import sums_of_money
from rck_alloc.trading.account.replay.open_items import OWED
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.replay.transfers import TRANSFER


class Stale(NamedTuple):
    """Two bars of the new timeline."""

    decisions: int  # From here on, the allocator sees other prices or settings.
    replay: int  # From here on, anything at all is different.


def first_stale(old: Timeline, new: Timeline, changed_settings: int) -> Stale:
    """Compare two timelines. `changed_terms` is the first bar whose settings or code are new."""
    known = len(old.assets)
    if new.listings.first_names[:known] != old.listings.first_names:
        return Stale(0, 0)  # Two names have turned out to be one asset, or the reverse.
    shift = new.opening - old.opening  # More history may have come in front.
    first = max(-shift, 0)
    count = min(len(old.dates), len(new.dates) - shift) - first

    def first_change(before: np.ndarray, after: np.ndarray) -> int:
        before = before[first : first + count]
        after = after[first + shift : first + shift + count]
        if before.ndim == 2:
            after = after[:, :known]
        differs = (before != after) & ((before == before) | (after == after))  # NaN equals NaN.
        rows = np.flatnonzero(differs.any(axis=1) if differs.ndim == 2 else differs)
        return first + shift + (int(rows[0]) if len(rows) else count)

    decisions = min(
        changed_settings,
        first_change(old.dates.values.view(np.int64), new.dates.values.view(np.int64)),
        first_change(old.listings.linked, new.listings.linked),
        first_change(old.rates, new.rates),
        first_change(old.due, new.due),
        _first_changed_cash_out(old, new, shift),
    )
    replay = min(
        decisions,
        first_change(old.listings.closes, new.listings.closes),
        first_change(old.listings.shares_per_first, new.listings.shares_per_first),
        first_change(old.watched, new.watched),
        first_change(old.flows, new.flows),
        first_change(old.withdrawals, new.withdrawals),
        first_change(old.plans, new.plans),
        *map(first_change, _statements_by_bar(old), _statements_by_bar(new)),
        first_change(_accepted_money(old), _accepted_money(new)),
    )
    if any(sums_of_money(period.settings) or period.settings.tax_rate for period in new.periods):
        decisions = replay  # The allocator may weigh costs that depend on the money.
    if new.assets[:known].tolist() != old.assets.tolist():  # Events name the assets.
        replay = 0
    return Stale(decisions, replay)


def has_new_levels(old: Timeline, new: Timeline) -> bool:
    """Return whether the past closes that an allocator sees have been rescaled."""
    before = old.listings.latest_levels()
    after = new.listings.latest_levels()[: len(before)]
    return len(after) < len(before) or not np.allclose(before, after, rtol=1e-9, atol=0)


def _first_changed_cash_out(old: Timeline, new: Timeline, shift: int) -> int:
    before = {
        (each[0], each[1] + shift, each[2] + shift, each[3]) for each in old.listings.cash_outs
    }
    changed = before.symmetric_difference(new.listings.cash_outs)
    return min((last_priced + 1 for _, last_priced, _, _ in changed), default=len(new.dates))


def _statements_by_bar(timeline: Timeline) -> np.ndarray:
    """Return rows of the ids, the cash and the values, which a flow or a split can change."""
    statements = timeline.statements
    rows = np.zeros((3, len(timeline.dates)))
    rows[:, statements.bars] = statements.ids, statements.cash, statements.values.sum(axis=1)
    return rows


def _accepted_money(timeline: Timeline) -> np.ndarray:
    """Return, by bar, the sum of 1 for an accepted transfer and 2 for money that was given up."""
    bars = np.arange(len(timeline.dates))
    transfers = np.isin(bars, list(timeline.accepted_bars(TRANSFER)))
    return transfers + 2 * np.isin(bars, list(timeline.accepted_bars(OWED)))
