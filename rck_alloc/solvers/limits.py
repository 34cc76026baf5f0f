"""Position limits as the user states them."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.by_asset import (
    ByAsset,
    checked_by_asset,
    for_each_asset,
    only_for,
    values_in,
)
from rck_alloc._support.checks import flag, number, whole
from rck_alloc._support.declaration import Topic, declared_in, setting
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.region import SLACK, Region

_limit = partial(setting, topic=Topic.LIMITS)


def _checked_caps(name: str, caps: Any) -> object:
    if not isinstance(caps, pd.Series) and np.ndim(caps) == 1:
        return tuple(number(name, cap, 0) for cap in caps)
    return checked_by_asset(name, caps, 0)


def _checked_groups(_: str, groups: Any) -> dict[str, tuple[tuple[Hashable, ...], float]]:
    expected = "groups must look like {'tech': (['AAPL', 'MSFT'], 0.3)}"
    if not isinstance(groups, Mapping):
        raise InputError(f"{expected}, not {groups!r}.")
    checked = {}
    for name, group in groups.items():
        is_pair = isinstance(group, tuple | list) and len(group) == 2
        if not is_pair or isinstance(group[0], str) or not isinstance(group[0], Collection):
            raise InputError(f"{expected}, but {name!r} is {group!r}.")
        cap = number(f"The cap of group {name!r}", group[1])
        if cap < 0:
            raise InputError(f"The cap of group {name!r} is negative: {cap:g}. Give 0 or more.")
        checked[str(name)] = tuple(group[0]), cap
    return checked


@dataclass(frozen=True)
class Limits:
    """What a bet may hold, in shares of wealth. The default is long only, with no borrowing.

    The size of a position is its weight without the sign. In a backtest, the limits hold just
    after each rebalance, and holdings may drift past them in between.

    Args:
        max_weight: The largest size of a position (0.4 is 40% of wealth): one number for all, one
            for each column, or a mapping by asset in which `"*"` stands for those not named.
        min_cash: The least share of wealth to keep in cash. It must be below 1.
        max_leverage: The largest sum of the positions' sizes. Above 1, cash may be borrowed.
        borrow_spread: The charge, above the cash rate, on borrowed cash and on the value of short
            positions (0.01 is 1%). A solver takes it for one period of its returns, and a
            backtest for a year.
        allow_short: Whether weights may be negative.
        groups: Caps on the summed sizes of several assets, as `{name: (assets, cap)}`. Groups may
            overlap.
        max_assets: The most assets to hold at once.
        min_weight: The least size of a position that is held at all. With this or `max_assets`, a
            solver searches among the choices of assets, and may miss the best: see `Bet.gap`.

    Attributes:
        max_weight: The caps: None, one number, a tuple by column, or a dict by asset.
        min_cash: The least share of wealth in cash.
        max_leverage: The largest sum of the positions' sizes.
        borrow_spread: The charge on borrowed cash and on short positions.
        allow_short: Whether weights may be negative.
        groups: Each group's assets, as a tuple, and its cap.
        max_assets: The most assets to hold, or None.
        min_weight: The least size of a position, or None.

    Raises:
        InputError: A value is out of its range, a cap looks like a percentage, or a long-only bet
            is asked both to keep cash and to borrow it.

    Examples:
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> returns = pd.DataFrame({"stock": [1.30, 1.05, 0.70], "bond": [0.98, 1.02, 1.03]})
        >>> limits = ra.Limits(max_weight={"stock": 0.2, "*": 0.6}, min_cash=0.1)
        >>> ra.solve_rck(returns, [0.4, 0.4, 0.2], limits=limits).weights.round(2).to_dict()
        {'stock': 0.2, 'bond': 0.6}
    """

    max_weight: ByAsset | Sequence[float] | None = _limit(
        None, "Cap each asset, as 0.4, or one, as KO=0.2.", _checked_caps, placeholder="SHARE"
    )
    min_cash: float = _limit(
        0.0,
        "Keep at least this share in cash.",
        partial(number, low=0, high=1),
        placeholder="SHARE",
    )
    max_leverage: float = _limit(
        1.0,
        "Cap the sum of position sizes. Above 1 it borrows.",
        partial(number, low=0, strict=True),
        placeholder="TIMES",
    )
    borrow_spread: float = _limit(
        0.0,
        "The extra interest on a loan: yearly, or per bet.",
        partial(number, low=0, high=1),
        placeholder="RATE",
    )
    allow_short: bool = _limit(False, "Allow short positions.", flag)
    groups: Mapping[str, tuple[Sequence[Hashable], float]] = _limit(
        {},
        "Cap a group, as tech=AAPL,MSFT:0.3.",
        _checked_groups,
        factory=dict,
        placeholder="NAME=LIST:CAP",
    )
    max_assets: int | None = _limit(
        None, "Hold at most so many assets.", partial(whole, low=1), placeholder="COUNT"
    )
    min_weight: float | None = _limit(
        None,
        "Hold an asset at this size or more, or not at all.",
        partial(number, low=0, high=1),
        placeholder="SHARE",
    )

    def __post_init__(self) -> None:
        values = vars(self)
        for name, declaration in DECLARED_LIMITS.items():
            values[name] = declaration.checked(name, values[name])
        values["_regions"] = {}  # the cache of `region_of`
        group_caps = [cap for _, cap in self.groups.values()]
        largest_cap = max(values_in(self.max_weight or 0.0) + group_caps, default=0)
        if largest_cap > max(self.max_leverage, 2):
            raise InputError(
                f"A cap of {largest_cap:g} limits nothing. Give a fraction: 0.4 means 40%."
            )
        if self.min_cash == 1:
            raise InputError("min_cash=1 leaves nothing to invest. Give a share below 1.")
        if self.min_cash > 0 and self.max_leverage > 1 and not self.allow_short:
            raise InputError("min_cash keeps cash and max_leverage borrows it. Give only one.")
        if self.min_weight:
            _check_room_for_min_weight(self, self.min_weight)


def _check_room_for_min_weight(limits: Limits, least: float) -> None:
    """Raise InputError for a cap that allows something, but less than a position must be."""
    caps = {
        "max_weight": values_in(limits.max_weight or 0.0),
        "max_leverage": [limits.max_leverage],
        "what min_cash leaves": [] if limits.allow_short else [1 - limits.min_cash],
        **{f"the cap of group {name!r}": [cap] for name, (_, cap) in limits.groups.items()},
    }
    for name, values in caps.items():
        for cap in values:
            if 0 < cap < least - SLACK:
                raise InputError(
                    f"min_weight ({least:g}) is above {name} ({cap:g}), so no position can meet "
                    "both. Lower min_weight, or raise the other."
                )


DECLARED_LIMITS = declared_in(Limits)


def region_of(limits: Limits | None, count: int, assets: pd.Index | None) -> Region:
    """Return `limits` as arrays for these assets. Without labels, assets are named by position."""
    if limits is None:
        limits = NO_LIMITS
    elif not isinstance(limits, Limits):
        raise InputError(f"limits must be an rck_alloc.Limits, not {limits!r}.")
    # Limits that name no asset make the same region for any labels.
    key: Hashable = count
    if assets is not None and (limits.groups or type(limits.max_weight) is dict):
        key = tuple(assets)
    regions = vars(limits)["_regions"]
    if key not in regions:
        names = range(count) if assets is None else list(assets)
        regions[key] = _build_region(limits, names)
    return regions[key]


def narrowed(limits: Limits, assets: pd.Index, kept: pd.Index, spread: float) -> Limits:
    """Return the limits for the `kept` part of `assets`, with `spread` as the borrowing spread."""
    caps = limits.max_weight
    if isinstance(caps, tuple):
        caps = dict(zip(assets, caps, strict=True))
    groups = {
        name: (tuple(member for member in members if member in kept), cap)
        for name, (members, cap) in limits.groups.items()
    }
    return replace(limits, max_weight=only_for(caps, kept), groups=groups, borrow_spread=spread)


def _build_region(limits: Limits, names: Sequence[Hashable]) -> Region:
    places = {name: place for place, name in enumerate(names)}

    def place_of(name: Hashable) -> int:
        if name not in places:
            raise unknown("asset in the limits", name, map(str, names))
        return places[name]

    given = np.inf if limits.max_weight is None else limits.max_weight
    if isinstance(given, tuple) and len(given) != len(names):
        raise InputError(
            f"max_weight has {len(given)} caps for {len(names)} assets. "
            "Give one number, or one for each asset."
        )
    members = np.zeros((len(limits.groups), len(names)))
    for row, (assets, _) in enumerate(limits.groups.values()):
        members[row, [place_of(name) for name in assets]] = 1.0
    max_net = limits.max_leverage
    if limits.min_cash > 0:
        max_net = min(max_net, 1 - limits.min_cash)
    return Region(
        limits=limits,
        caps=for_each_asset("the limits", given, names, np.inf),
        max_net=max_net,
        max_gross=limits.max_leverage,
        spread=limits.borrow_spread,
        short=limits.allow_short,
        group_names=tuple(limits.groups),
        group_members=members,
        group_caps=np.array([cap for _, cap in limits.groups.values()]),
        max_assets=limits.max_assets or np.inf,
        least=np.full(len(names), limits.min_weight or 0.0),
    )


NO_LIMITS = Limits()
