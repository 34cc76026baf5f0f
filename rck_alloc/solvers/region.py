"""The allowed bets, as plain arrays. `Limits` turns into this once its assets are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.solvers.slots import Slots, slots_for

SLACK = 1e-9  # rounding allowed on any limit, as a share of wealth


@dataclass(frozen=True, eq=False)
class Region:
    """Caps apply to the sizes of positions, long or short.

    The linear form, for CVXPY and the certificate, has non-negative variables: the longs, the
    shorts if they are allowed, and a loan.
    """

    limits: Any  # the Limits that it was made from
    caps: Floats
    max_net: float
    max_gross: float
    spread: float
    short: bool
    group_names: tuple[str, ...]
    group_members: Floats  # groups by assets, 0 or 1
    group_caps: Floats

    @cached_property
    def _is_plain(self) -> bool:
        return not self.group_names and bool(np.isinf(self.caps).all())

    @cached_property
    def slots(self) -> Slots:
        loan = self.max_net > 1 and self.spread > 0
        limits = self.group_members, self.group_caps, self.max_net, self.max_gross
        return slots_for(self.caps, *limits, self.short, loan)

    @cached_property
    def equal_weights(self) -> Floats:
        return self.pulled_in(np.full(len(self.caps), 1 / len(self.caps)))

    def gross_returns(self, returns: Floats, weights: Floats, cash: float) -> Floats:
        """x in each scenario, after the spread on borrowed cash and on short positions."""
        borrowed = max(-cash, 0.0) - weights[weights < 0].sum()
        return returns @ weights + (cash - self.spread * borrowed)

    def columns(self, excess: Floats, unit: Floats) -> Floats:
        """x - 1 for each variable. `unit` is what 1 becomes in the rows of `excess`."""
        fee = self.spread * unit[:, None]
        return np.hstack([excess, -excess - fee, -fee] if self.short else [excess, -fee])

    def weights(self, variables: Floats) -> Floats:
        count = len(self.caps)
        return variables[:count] - (variables[count:-1] if self.short else 0.0)

    def inequalities(self) -> tuple[Floats, Floats]:
        """The matrix and the right side of `matrix @ variables <= side`."""
        count, capped = len(self.caps), np.flatnonzero(np.isfinite(self.caps))
        singles = np.zeros((len(capped), count))
        singles[np.arange(len(capped)), capped] = 1.0
        longs = np.vstack([np.ones((3, count)), singles, self.group_members])
        shorts = np.vstack([-longs[:2], longs[2:]])
        loan = np.zeros((len(longs), 1))
        loan[0] = -1.0
        matrix = np.hstack([longs, shorts, loan] if self.short else [longs, loan])
        most_loan = np.eye(1, matrix.shape[1], matrix.shape[1] - 1)
        sides = [[1.0, self.max_net, self.max_gross], self.caps[capped], self.group_caps]
        return np.vstack([matrix, most_loan]), np.concatenate([*sides, [self.max_gross]])

    def pulled_in(self, weights: Floats) -> Floats:
        """`weights` clipped to their caps, then scaled down until every limit holds."""
        weights = np.clip(weights, -self.caps if self.short else 0.0, self.caps)
        sizes = np.abs(weights)
        for members, cap in zip(self.group_members, self.group_caps, strict=True):
            if members @ sizes > cap:
                weights = np.where(members > 0, weights * (cap / (members @ sizes)), weights)
                sizes = np.abs(weights)
        return weights / max(1.0, weights.sum() / self.max_net, sizes.sum() / self.max_gross)

    def widened_to(self, weights: Floats) -> "Region":
        """With each limit that `weights` are past moved out to them."""
        sizes = np.abs(weights)
        return replace(
            self,
            caps=np.maximum(self.caps, sizes),
            max_net=max(self.max_net, weights.sum()),
            max_gross=max(self.max_gross, sizes.sum()),
            group_caps=np.maximum(self.group_caps, self.group_members @ sizes),
        )

    def outside(self, rows: Floats) -> Flags:
        """Whether each row of finite weights has a `violation`."""
        sizes = np.abs(rows)
        sums = np.column_stack([sizes.sum(axis=1), rows.sum(axis=1), sizes @ self.group_members.T])
        over = sums > np.array([self.max_gross, self.max_net, *self.group_caps]) + SLACK
        singly = (sizes > self.caps + SLACK) | (rows < (-np.inf if self.short else -SLACK))
        return over.any(axis=1) | singly.any(axis=1)

    def violation(self, weights: Floats, names: Sequence[object]) -> str | None:
        """The first thing wrong with `weights`, in words."""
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
        held = self.group_members @ sizes
        for name, size, cap in zip(self.group_names, held, self.group_caps, strict=True):
            if size > cap + SLACK:
                return f"group {name!r} holds {size:.6g}, above its cap of {cap:g}"
        return None


def _is_long_within(weights: Floats, most: float) -> bool:
    """For the usual few assets, a list is several times as quick as two NumPy reductions."""
    values = weights.tolist()
    return min(values) >= 0 and sum(values) <= most
