"""Brings weights within a mandate, with as little change as it can.

All arrays are weights by asset. A *move* goes from `start` toward `goal`, and only the assets that
are `free` can change. docs/mandates.md states the rules.
"""

import math
from typing import NamedTuple

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.costs.order_limits import Mandate
from rck_alloc.engine.kernel.vectors import distance_between, gross

NONE = -1  # in place of an asset, or of a group: then all assets are meant
SLACK = 5e-10  # of wealth: less past a limit is only rounding
HALVINGS = 40
MOST_ROUNDS = 8  # Mending one limit can break another, but seldom twice.


class Move(NamedTuple):
    """A move, and the limits that it must keep.

    Attributes:
        excused: A limit that these weights break is widened to fit them.
        least: The smallest trade that is worth an order.
        most: The highest exposure that mending may leave.
    """

    start: Floats
    goal: Floats
    excused: Floats
    free: Flags
    mandate: Mandate
    least: float
    most: float


@inner
def count_of(weights: Floats) -> int:
    count = 0
    for weight in weights:
        count += weight != 0.0
    return count


@inner
def _is_member(mandate: Mandate, group: int, asset: int) -> bool:
    return group == NONE or mandate.groups[group, asset] > 0.0


@inner
def group_size(mandate: Mandate, group: int, weights: Floats) -> float:
    total = 0.0
    for asset in range(len(weights)):
        total += abs(weights[asset]) * _is_member(mandate, group, asset)
    return total


@inner
def _is_kept(mandate: Mandate, held: Floats, asset: int) -> bool:
    """Return whether an asset must stay. One that is not held yet is bought like any other."""
    return mandate.keep[asset] and held[asset] != 0.0


@inner
def _least_size(move: Move, asset: int) -> float:
    if _is_kept(move.mandate, move.start, asset):
        return 0.0
    excused = abs(move.excused[asset])
    return min(move.mandate.min_weight, excused) if excused > 0.0 else move.mandate.min_weight


@inner
def _over_cap(move: Move, weights: Floats, asset: int) -> float:
    return abs(weights[asset]) - max(move.mandate.caps[asset], abs(move.excused[asset]))


@inner
def _over_group(move: Move, weights: Floats, group: int) -> float:
    if group == NONE:
        return gross(weights) - move.most
    cap = max(move.mandate.group_caps[group], group_size(move.mandate, group, move.excused))
    return group_size(move.mandate, group, weights) - cap


@inner
def _too_many(move: Move, weights: Floats) -> int:
    return count_of(weights) - max(move.mandate.max_assets, count_of(move.excused))


@inner
def holds_wrong_assets(move: Move, weights: Floats) -> bool:
    """Return whether the weights break `max_assets` or `min_weight`."""
    found = _too_many(move, weights) > 0
    for asset in range(len(weights)):
        found |= 0.0 < abs(weights[asset]) < _least_size(move, asset) - SLACK
    return found


@inner
def breaks_limits(move: Move, weights: Floats) -> bool:
    found = holds_wrong_assets(move, weights)
    for asset in range(len(weights)):
        found |= _over_cap(move, weights, asset) > SLACK
    for group in range(len(move.mandate.group_caps)):
        found |= _over_group(move, weights, group) > SLACK
    return found


@inner
def _mend_small(move: Move, weights: Floats) -> None:
    """Raise each position that is too small and is to stay. Close, or never open, the others."""
    for asset in range(len(weights)):
        least = _least_size(move, asset)
        if move.free[asset] and 0.0 < abs(weights[asset]) < least - SLACK:
            is_wanted = weights[asset] * move.goal[asset] > 0.0
            is_a_hair_short = abs(weights[asset]) > 0.99 * least  # as after costs
            stays = is_wanted and (weights[asset] * move.start[asset] > 0.0 or is_a_hair_short)
            weights[asset] = math.copysign(least, weights[asset]) if stays else 0.0


@inner
def _mend_count(move: Move, weights: Floats) -> None:
    """Drop the smallest new positions, and then the smallest of those that are to be closed."""
    for _ in range(_too_many(move, weights)):
        found = NONE
        lowest = math.inf
        for asset in range(len(weights)):
            is_new = move.start[asset] == 0.0
            if weights[asset] != 0.0 and move.free[asset] and (is_new or move.goal[asset] == 0.0):
                rank = abs(weights[asset]) + (0.0 if is_new else 1e3)
                if rank < lowest:
                    found = asset
                    lowest = rank
        if found != NONE:
            weights[found] = 0.0


@inner
def _shrink(move: Move, weights: Floats, asset: int, amount: float) -> None:
    """Take this much off a position, or more if that would leave an order below the least."""
    size = abs(weights[asset]) - amount
    start = abs(move.start[asset])
    if abs(size - start) < move.least:
        least_left = _least_size(move, asset) if move.goal[asset] != 0.0 else 0.0
        size = start if size >= start else min(size, max(start - move.least, least_left))
    weights[asset] = math.copysign(size, weights[asset]) if size > SLACK else 0.0


@inner
def _most_to_spare(move: Move, weights: Floats, group: int, needed: float) -> int:
    """Return the member that can best make room for a kept one, which costs have lifted."""
    found = NONE
    for asset in range(len(weights)):
        spare = abs(weights[asset]) - move.mandate.min_weight
        may_sell = move.free[asset] and not move.mandate.keep[asset]
        if may_sell and spare >= needed and _is_member(move.mandate, group, asset):
            found = asset
            needed = spare
    return found


@inner
def _mend_group(move: Move, weights: Floats, group: int) -> None:
    """Bring a group within its cap, starting with the member that is furthest over its goal."""
    for _ in range(len(weights)):
        excess = _over_group(move, weights, group)
        found = NONE
        largest = 0.0
        for asset in range(len(weights) if excess > SLACK else 0):
            is_same_side = weights[asset] * move.goal[asset] > 0.0
            over = abs(weights[asset]) - abs(move.goal[asset]) * is_same_side
            may_sell = move.free[asset] and not move.mandate.keep[asset]
            if may_sell and over > largest and _is_member(move.mandate, group, asset):
                found = asset
                largest = over
        if found == NONE and excess > SLACK and group != NONE:
            found = _most_to_spare(move, weights, group, excess)
            largest = excess
        if found == NONE:
            return
        _shrink(move, weights, found, min(largest, excess))


@inner
def mend(move: Move, weights: Floats) -> None:
    """Change the weights toward the goal, just far enough to meet the limits."""
    for _ in range(MOST_ROUNDS):
        _mend_small(move, weights)
        _mend_count(move, weights)
        for asset in range(len(weights)):
            excess = _over_cap(move, weights, asset)
            if excess > SLACK and move.free[asset]:
                _shrink(move, weights, asset, excess)
        for group in range(NONE, len(move.mandate.group_caps)):
            _mend_group(move, weights, group)
        if not breaks_limits(move, weights):
            return


@inner
def _done_in_turn(sizes: Floats, others: Floats, asset: int, share: float, order: float) -> float:
    """Return how much of one position is traded, if `share` of all such trades are made in turn.

    The trades are of `sizes`, wherever `others` is 0. An `order` of 1 puts the smallest first, and
    one of -1 the largest.
    """
    size = abs(sizes[asset])
    left = 0.0
    for other in range(len(sizes)):
        if others[other] == 0.0:
            difference = order * (abs(sizes[other]) - size)
            comes_first = difference < 0.0 or (difference == 0.0 and other < asset)
            left += abs(sizes[other]) * (share - comes_first)
    return math.copysign(min(max(left, 0.0), size), sizes[asset])


@inner
def _go_part_way(move: Move, weights: Floats, share: float) -> None:
    """Set the weights to a share of the move, mended.

    If the number or the size of holdings is limited, they are closed and opened one at a time.
    """
    start, goal = move.start, move.goal
    for asset in range(len(weights)):
        change = share * (goal[asset] - start[asset])
        if move.mandate.picks_assets and change != 0.0:
            if goal[asset] == 0.0:
                change = -_done_in_turn(start, goal, asset, share, 1.0)
            elif start[asset] == 0.0:
                change = _done_in_turn(goal, start, asset, share, -1.0)
        weights[asset] = start[asset] + change * move.free[asset]
    mend(move, weights)


@inner
def go_within_turnover(move: Move, weights: Floats, max_turnover: float) -> None:
    """Set the weights to the longest part of the move that trades no more, and meets the limits.

    If the limits alone take more, they win.
    """
    within, beyond = 0.0, 1.0
    for halving in range(HALVINGS):
        share = (within + beyond) / 2 if halving else 1.0
        _go_part_way(move, weights, share)
        if distance_between(weights, move.start) > max_turnover + SLACK:
            beyond = share
        elif halving:
            within = share
        else:
            return
    _go_part_way(move, weights, within)


@inner
def _floor_of(mandate: Mandate, held: Floats, asset: int, weight: float) -> float:
    if _is_kept(mandate, held, asset):
        return abs(held[asset])
    return min(mandate.min_weight, abs(weight))


@inner
def smallest_free(mandate: Mandate, weights: Floats, held: Floats) -> int:
    """Return the smallest position that is not both kept and held, or NONE."""
    found = NONE
    for asset in range(len(weights)):
        is_free = weights[asset] != 0.0 and not _is_kept(mandate, held, asset)
        if is_free and (found == NONE or abs(weights[asset]) < abs(weights[found])):
            found = asset
    return found


@inner
def _size_at(mandate: Mandate, weights: Floats, held: Floats, scale: float) -> float:
    total = 0.0
    for asset in range(len(weights)):
        total += max(scale * abs(weights[asset]), _floor_of(mandate, held, asset, weights[asset]))
    return total


@inner
def scale_down(
    mandate: Mandate, weights: Floats, held: Floats, pinned: Flags, size: float, ceiling: float
) -> None:
    """Scale the weights down to an exposure, but none below `min_weight` or below what is kept.

    If that leaves too much, the smallest positions go. Kept ones are sold only above the `ceiling`,
    or to repay a loan that is not allowed. Those that are `pinned` are not added to.
    """
    size = min(size, mandate.most_kept)
    kept = 0.0
    for asset in range(len(weights)):
        if mandate.keep[asset]:
            kept += abs(held[asset])
            if pinned[asset] or (held[asset] != 0.0 and weights[asset] * held[asset] <= 0.0):
                weights[asset] = held[asset]
    if kept >= size:
        share = 1.0 if kept <= max(size, ceiling) + SLACK else size / kept
        if share * kept > mandate.most_kept + SLACK:
            share = mandate.most_kept / kept
        for asset in range(len(weights)):
            weights[asset] = share * held[asset] * mandate.keep[asset]
        return
    while _size_at(mandate, weights, held, 0.0) > size + SLACK:
        weights[smallest_free(mandate, weights, held)] = 0.0
    scale = 1.0
    if _size_at(mandate, weights, held, scale) > size + 1e-12:
        scale, too_much = 0.0, 1.0
        for _ in range(HALVINGS):
            middle = (scale + too_much) / 2
            if _size_at(mandate, weights, held, middle) > size:
                too_much = middle
            else:
                scale = middle
    for asset in range(len(weights)):
        floor = _floor_of(mandate, held, asset, weights[asset])
        weights[asset] = math.copysign(max(scale * abs(weights[asset]), floor), weights[asset])


@inner
def size_around_kept(mandate: Mandate, target: Floats, held: Floats, pinned: Flags) -> None:
    """Raise the target's kept assets to what is held, and make room for them.

    The rest of wealth is split as the target splits it, cash included. `pinned` is set where the
    target asks for no more than is held.
    """
    whole = max(gross(target), 1.0)
    asked = 0.0
    kept = 0.0
    for asset in range(len(target)):
        pinned[asset] = False
        if mandate.keep[asset]:
            asked += abs(target[asset])
            wants_more = target[asset] * held[asset] > held[asset] ** 2 + SLACK * abs(held[asset])
            pinned[asset] = held[asset] != 0.0 and not wants_more
            if pinned[asset]:
                target[asset] = held[asset]
            kept += abs(target[asset])
    if kept == asked:
        return
    if whole - asked > SLACK and kept > asked:
        scale = max((whole - kept) / (whole - asked), 0.0)
        size = kept + scale * (gross(target) - kept)
        scale_down(mandate, target, held, pinned, size, math.inf)
    fit_groups_around_kept(mandate, target, held)
    for _ in range(count_of(target) - mandate.max_assets):
        target[smallest_free(mandate, target, held)] = 0.0


@inner
def fit_groups_around_kept(mandate: Mandate, weights: Floats, held: Floats) -> None:
    """Scale down the other members of each group that a kept asset has taken past its cap."""
    for group in range(len(mandate.group_caps)):
        size = group_size(mandate, group, weights)
        kept = 0.0
        for asset in range(len(weights)):
            if _is_kept(mandate, held, asset):
                kept += abs(weights[asset]) * mandate.groups[group, asset]
        if size <= mandate.group_caps[group] + SLACK or not 0.0 < kept < size:
            continue
        scale = max((mandate.group_caps[group] - kept) / (size - kept), 0.0)
        for asset in range(len(weights)):
            if _is_member(mandate, group, asset) and not _is_kept(mandate, held, asset):
                weights[asset] *= scale
                if abs(weights[asset]) < mandate.min_weight - SLACK:
                    weights[asset] = 0.0
