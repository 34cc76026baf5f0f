"""Finds where a mandate and another rule could not both hold, and says which won."""

from collections.abc import Iterator

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.data.events import Event
from rck_alloc.engine.costs.order_limits import Mandate
from rck_alloc.engine.kernel.state import NO_REASON, OVER_TURNOVER, STUCK, UNDER_MIN_ORDER
from rck_alloc.engine.results.step_events import StepRecord

PAST_A_LIMIT = "past a limit"
NOTICEABLE = 1e-6  # of wealth
_CONFLICTS = {
    OVER_TURNOVER: (
        "limits come first",
        "Meeting the position limits takes more trading than max_turnover allows. The limits win.",
    ),
    UNDER_MIN_ORDER: (
        "limits come first",
        "Meeting the position limits takes an order below min_order. The limits win.",
    ),
    STUCK: (
        "rebalance stalled",
        "No trade toward the target both fits max_turnover and meets the position limits, so none "
        "is made. Raise max_turnover, or lower min_weight.",
    ),
}


def mandate_events(run: StepRecord) -> list[Event]:
    """Return the events of a finished run that concern its position limits and `keep`."""
    return [*_conflicts(run), *_past_limits(run), *_kept_sold(run)]


def _conflicts(run: StepRecord) -> Iterator[Event]:
    conflicts = run.log.conflicts
    for bar in np.flatnonzero(conflicts):
        when_ordered = conflicts[bar - run.rules.lag] if bar >= run.rules.lag > 0 else 0
        is_only_the_fill = run.log.reasons[bar] == NO_REASON
        for code, (kind, detail) in _CONFLICTS.items():
            if conflicts[bar] & code and not (when_ordered & code and is_only_the_fill):
                yield Event(run.dates[bar], kind, "", detail)


def _past_limits(run: StepRecord) -> Iterator[Event]:
    """Yield each rebalance that was made, or skipped, and left a position limit broken."""
    mandate = run.rules.orders.mandate
    if not (mandate.picks_assets or len(mandate.group_caps) or np.isfinite(mandate.caps).any()):
        return
    log = run.log
    decided = run.due[~run.decisions.holds]
    skipped = decided[(log.reasons[decided] == NO_REASON) & ~log.filled[decided]]
    filled = np.flatnonzero(log.filled) if mandate.is_enforced else skipped[:0]
    for bar in np.union1d(skipped, filled):
        weights = log.weights[bar]
        problem, involved = _first_breach(mandate, np.abs(weights), run)
        if not problem:
            continue
        if (involved & mandate.keep).any():
            cause = "keep wins, so nothing that is kept is sold for it."
        elif not log.filled[bar]:
            cause = "The rebalance is within the band, so that drift is left as it is."
        elif not run.moves.tradable[bar, involved].all():
            cause = "An asset with no fresh price could not be traded."
        elif not log.traded[bar].any():
            cause = "No order was large enough to place, so that drift is left as it is."
        else:
            cause = "The target, or a flow of the same date, was that far too."
        yield Event(run.dates[bar], PAST_A_LIMIT, "", f"{problem}. {cause}")


def _first_breach(mandate: Mandate, sizes: Floats, run: StepRecord) -> tuple[str, np.ndarray]:
    """Return a broken limit in words, or nothing, and the assets that have a part in it."""
    places = np.arange(len(sizes))
    is_held = sizes > 0
    for column in np.flatnonzero(sizes > mandate.caps + NOTICEABLE):
        limit = f"above its max_weight of {mandate.caps[column]:.1%}"
        return f"{run.assets[column]} is at {sizes[column]:.2%}, {limit}", places == column
    for members, cap in zip(mandate.groups > 0, mandate.group_caps, strict=True):
        if sizes[members].sum() > cap + NOTICEABLE:
            names = ", ".join(map(str, run.assets[members & is_held][:5]))
            limit = f"above its cap of {cap:.1%}"
            return (
                f"The group of {names} is at {sizes[members].sum():.2%}, {limit}",
                members & is_held,
            )
    if is_held.sum() > mandate.max_assets:
        return f"{is_held.sum()} assets are held, and max_assets is {mandate.max_assets}", is_held
    for column in np.flatnonzero(is_held & (sizes < mandate.min_weight - NOTICEABLE)):
        limit = f"below the min_weight of {mandate.min_weight:.1%}"
        return f"{run.assets[column]} is at {sizes[column]:.2%}, {limit}", places == column
    return "", is_held


def _kept_sold(run: StepRecord) -> Iterator[Event]:
    log = run.log
    for column in np.flatnonzero(run.rules.orders.mandate.keep):
        traded = log.traded[:, column]
        after = log.weights[:, column] * log.wealth * log.units
        for bar in np.flatnonzero(np.abs(after) < np.abs(after - traded) - NOTICEABLE * log.wealth):
            is_withdrawal = run.moves.flows[bar] < 0
            who = "The withdrawal" if is_withdrawal and not run.guard_log.cut[bar] else "The guard"
            share = abs(traded[bar] / (after[bar] - traded[bar]))
            detail = f"{who} sold {share:.1%} of it, since selling the others was not enough."
            yield Event(run.dates[bar], "kept asset sold", str(run.assets[column]), detail)
