"""What bounds an order, and whether the step must pick its orders one by one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, FloatTable
from rck_alloc.engine.costs.commission import has_rates
from rck_alloc.engine.setting_checks import UNDERWEIGHT
from rck_alloc.engine.settings import Settings, sums_of_money
from rck_alloc.errors import unknown
from rck_alloc.solvers.limits import narrowed, region_of


class Mandate(NamedTuple):
    """The position limits that a rebalance must leave met. Arrays are by asset.

    Attributes:
        is_enforced: Some rule could keep an order from them, so the step checks each.
        picks_assets: There is a `max_assets` or a `min_weight`.
        most_kept: Kept assets are sold down to this exposure, since more would need a loan.
        groups: Groups by assets: 1 for a member, and otherwise 0.
    """

    is_enforced: bool
    picks_assets: bool
    keep: Flags
    most_kept: float
    max_assets: int
    min_weight: float
    caps: Floats
    groups: FloatTable
    group_caps: Floats


class OrderLimits(NamedTuple):
    """The rules for single orders.

    Attributes:
        min_order: The smallest order in money, or 0.
        to_underweight: A flow trades the assets that are furthest from their targets.
        picks_fills: It matters into how many orders a rebalance is split.
        picks_flows: A flow trades some holdings, and not all in proportion.
        may_fall_short: A fill may buy less than was ordered.
    """

    min_order: float
    mandate: Mandate
    to_underweight: bool
    picks_fills: bool
    picks_flows: bool
    may_fall_short: bool

    @property
    def picks_orders(self) -> bool:
        return self.picks_fills or self.picks_flows or self.mandate.is_enforced


def order_limits(settings: Settings, assets: pd.Index) -> OrderLimits:
    """Return the limits for these assets, of which there may be none yet."""
    mandate = _mandate(settings, assets)
    to_underweight = settings.flows_to == UNDERWEIGHT
    reshapes_orders = mandate.picks_assets or bool(settings.keep)
    has_own_costs = bool(sums_of_money(settings)) or has_rates(settings.commission)
    return OrderLimits(
        min_order=settings.min_order or 0.0,
        mandate=mandate,
        to_underweight=to_underweight,
        picks_fills=has_own_costs or reshapes_orders,
        picks_flows=to_underweight or bool(settings.min_order or settings.keep),
        may_fall_short=bool(settings.min_order) or reshapes_orders,
    )


def _mandate(settings: Settings, assets: pd.Index) -> Mandate:
    limits = settings.limits
    count = len(assets)
    picks_assets = bool(limits.max_assets or limits.min_weight)
    has_caps = limits.max_weight is not None or bool(limits.groups)
    stops_short = settings.max_turnover or settings.min_order or settings.flows_to == UNDERWEIGHT
    may_pass_wealth = limits.max_leverage > 1 or limits.allow_short or settings.futures
    mandate = Mandate(
        is_enforced=bool(picks_assets or settings.keep or (has_caps and stops_short)),
        picks_assets=picks_assets,
        keep=kept_among(settings, assets),
        most_kept=np.inf if may_pass_wealth else 1.0,
        max_assets=limits.max_assets or count,
        min_weight=limits.min_weight or 0.0,
        caps=np.full(count, np.inf),
        groups=np.empty((0, count)),
        group_caps=np.empty(0),
    )
    # A host's position limits may be for assets that it has yet to offer.
    fits = not isinstance(limits.max_weight, tuple) or len(limits.max_weight) == count
    if not (has_caps and count and fits):
        return mandate
    region = region_of(narrowed(limits, assets, assets, 0.0), count, assets)
    return mandate._replace(
        caps=region.caps, groups=region.group_members, group_caps=region.group_caps
    )


def kept_among(settings: Settings, assets: pd.Index) -> Flags:
    """Return which assets are in `keep`. Raises InputError for a name that is none of them."""
    if not settings.keep or not len(assets):
        return np.zeros(len(assets), bool)
    names = assets.map(str)
    for name in set(settings.keep).difference(names):
        raise unknown("asset in keep", name, names)
    return names.isin(settings.keep)
