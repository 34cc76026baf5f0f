"""The allowed bets, as plain arrays. `Limits` turns into this once its assets are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.errors import InputError
from rck_alloc.solvers.slots import Slots, slots_for

SLACK = 1e-9  # rounding allowed on any limit, as a share of wealth


@dataclass(frozen=True, eq=False)
class Region:
    """The limits on a bet, for known assets, in shares of wealth.

    The size of a position is its weight without the sign. The linear form, for CVXPY and the
    certificate, has non-negative variables: the longs, the shorts if they are allowed, and a loan.

    Attributes:
        limits: The `Limits` that it was made from.
        caps: The largest size of each position, which may be infinite.
        max_net: The largest sum of the weights.
        max_gross: The largest sum of the sizes.
        spread: The charge on borrowed cash and on short positions, for one period.
        short: Whether weights may be negative.
        group_names: The name of each group.
        group_members: Groups by assets: 1 for a member, and otherwise 0.
        group_caps: The largest sum of the sizes in each group.
        max_assets: The most positions, which may be infinite.
        least: The least size of each position, if it is held at all.
    """

    limits: Any  # not annotated as Limits, whose module imports this one
    caps: Floats
    max_net: float
    max_gross: float
    spread: float
    short: bool
    group_names: tuple[str, ...]
    group_members: Floats
    group_caps: Floats
    max_assets: float
    least: Floats

    @cached_property
    def picks_assets(self) -> bool:
        """Whether the limits on holdings can bind. The region is then not convex."""
        return self.max_assets < len(self.caps) or bool(self.least.any())

    @cached_property
    def _is_plain(self) -> bool:
        """Whether there are no limits but those on the totals."""
        return not (self.group_names or self.picks_assets) and bool(np.isinf(self.caps).all())

    @cached_property
    def slots(self) -> Slots:
        """The same limits, laid out for the native solver."""
        return slots_for(
            self.caps,
            self.group_members,
            self.group_caps,
            self.max_net,
            self.max_gross,
            short=self.short,
            has_costly_loan=self.max_net > 1 and self.spread > 0,
        )

    @cached_property
    def equal_weights(self) -> Floats:
        """The same weight in every asset, cut to the limits."""
        return self.pulled_in(np.full(len(self.caps), 1 / len(self.caps)))

    def gross_returns(self, returns: Floats, weights: Floats, cash: float) -> Floats:
        """Return a bet's gross return in each scenario, after the spread on loans and shorts."""
        borrowed = max(-cash, 0.0) - weights[weights < 0].sum()
        return returns @ weights + (cash - self.spread * borrowed)

    def columns(self, excess: Floats, unit: Floats) -> Floats:
        """Return what each variable of the linear form adds to the bet's net return.

        `excess` has the assets' net returns, or multiples of them. `unit` is what a return of 1
        becomes in each of its rows.
        """
        fee = self.spread * unit[:, None]
        if self.short:
            return np.hstack([excess, -excess - fee, -fee])
        return np.hstack([excess, -fee])

    def weights(self, variables: Floats) -> Floats:
        """Return the weights that the variables of the linear form stand for."""
        count = len(self.caps)
        shorts = variables[count:-1] if self.short else 0.0
        return variables[:count] - shorts

    def inequalities(self) -> tuple[Floats, Floats]:
        """Return the matrix and the right side of `matrix @ variables <= side`.

        The rows are the budget, the net limit, the gross limit, the caps, the groups, and a limit
        on the loan.
        """
        count = len(self.caps)
        capped = np.flatnonzero(np.isfinite(self.caps))
        cap_rows = np.zeros((len(capped), count))
        cap_rows[np.arange(len(capped)), capped] = 1.0
        longs = np.vstack([np.ones((3, count)), cap_rows, self.group_members])
        # A short counts against the budget and the net limit with its sign, and elsewhere by size.
        shorts = np.vstack([-longs[:2], longs[2:]])
        loan = np.zeros((len(longs), 1))
        loan[0] = -1.0
        matrix = np.hstack([longs, shorts, loan] if self.short else [longs, loan])
        loan_row = np.zeros(matrix.shape[1])
        loan_row[-1] = 1.0
        totals = [1.0, self.max_net, self.max_gross]
        side = np.concatenate([totals, self.caps[capped], self.group_caps, [self.max_gross]])
        return np.vstack([matrix, loan_row]), side

    def pulled_in(self, weights: Floats) -> Floats:
        """Return `weights` clipped to their caps, and then scaled down until every limit holds."""
        lowest = -self.caps if self.short else 0.0
        weights = np.clip(weights, lowest, self.caps)
        sizes = np.abs(weights)
        for members, cap in zip(self.group_members, self.group_caps, strict=True):
            group_size = members @ sizes
            if group_size > cap:
                weights = np.where(members > 0, weights * (cap / group_size), weights)
                sizes = np.abs(weights)
        return weights / max(1.0, weights.sum() / self.max_net, sizes.sum() / self.max_gross)

    def widened_to(self, weights: Floats) -> "Region":
        """Return the region with each cap and total that `weights` exceed raised to fit them."""
        sizes = np.abs(weights)
        return replace(
            self,
            max_assets=max(self.max_assets, int((sizes > SLACK).sum())),
            least=np.where(sizes > SLACK, np.minimum(self.least, sizes), self.least),
            caps=np.maximum(self.caps, sizes),
            max_net=max(self.max_net, weights.sum()),
            max_gross=max(self.max_gross, sizes.sum()),
            group_caps=np.maximum(self.group_caps, self.group_members @ sizes),
        )

    def only(self, columns: Ints) -> "Region":
        """Return the region of these assets alone."""
        return replace(
            self,
            caps=self.caps[columns],
            group_members=self.group_members[:, columns],
            least=self.least[columns],
        )

    def for_share(self, fraction: float) -> "Region":
        """Return the region for a bet of which only this fraction will be placed."""
        least = self.least / fraction
        if (least > np.minimum(self.caps, self.max_gross) + SLACK).all():
            raise InputError(
                f"A fraction of {fraction:g} of the largest position that the limits allow is "
                "below min_weight. Raise fraction, or lower min_weight."
            )
        return replace(self, least=least)

    def outside(self, rows: Floats) -> Flags:
        """Return whether each row of finite weights has a `violation`."""
        sizes = np.abs(rows)
        sums = np.column_stack([sizes.sum(axis=1), rows.sum(axis=1), sizes @ self.group_members.T])
        max_sums = np.array([self.max_gross, self.max_net, *self.group_caps])
        is_sum_over = sums > max_sums + SLACK
        is_weight_outside = sizes > self.caps + SLACK
        if not self.short:
            is_weight_outside |= rows < -SLACK
        if self.picks_assets:
            is_weight_outside |= (sizes > SLACK) & (sizes < self.least - SLACK)
            is_sum_over[:, 0] |= (sizes > SLACK).sum(axis=1) > self.max_assets
        return is_sum_over.any(axis=1) | is_weight_outside.any(axis=1)

    def violation(self, weights: Floats, names: Sequence[object]) -> str | None:
        """Return the first thing wrong with `weights`, as a clause for a message, or None."""
        if self._is_plain and _is_long_within(weights, self.max_net + SLACK):
            return None
        sizes = np.abs(weights)
        if not np.isfinite(sizes).all():
            worst = int(np.isfinite(sizes).argmin())
            return f"the weight of {names[worst]!r} is {weights[worst]}, which is not finite"
        if not self.short and weights.min() < -SLACK:
            worst = int(weights.argmin())
            return (
                f"the weight of {names[worst]!r} is {weights[worst]:.6g}, "
                "and short positions need Limits(allow_short=True)"
            )
        if (sizes > self.caps + SLACK).any():
            worst = int((sizes - self.caps).argmax())
            return (
                f"the weight of {names[worst]!r} is {weights[worst]:.6g}, "
                f"beyond its max_weight of {self.caps[worst]:g}"
            )
        if sizes.sum() > self.max_gross + SLACK:
            return (
                f"the positions sum to {sizes.sum():.9g}, "
                f"above the max_leverage of {self.max_gross:g}"
            )
        if weights.sum() > self.max_net + SLACK:
            return f"cash is {1 - weights.sum():.6g}, below the min_cash of {1 - self.max_net:g}"
        group_sizes = self.group_members @ sizes
        for name, size, cap in zip(self.group_names, group_sizes, self.group_caps, strict=True):
            if size > cap + SLACK:
                return f"group {name!r} holds {size:.6g}, above its cap of {cap:g}"
        if (count := int((sizes > SLACK).sum())) > self.max_assets:
            return f"it holds {count} assets, above the max_assets of {self.max_assets:g}"
        for worst in np.flatnonzero((sizes > SLACK) & (sizes < self.least - SLACK)).tolist():
            return (
                f"the weight of {names[worst]!r} is {weights[worst]:.6g}, "
                f"below the min_weight of {self.least[worst]:g}"
            )
        return None


def _is_long_within(weights: Floats, max_sum: float) -> bool:
    """Return whether no weight is negative, and their sum is at most `max_sum`."""
    # For the usual few assets, a list is several times as quick as two NumPy reductions.
    values = weights.tolist()
    return min(values) >= 0 and sum(values) <= max_sum
