"""The answer of a solver."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.solvers.limits import Limits


@dataclass(frozen=True, eq=False, repr=False)
class Bet:
    """A solver's answer: the shares of wealth to hold, and what they yield in one period.

    Below, x is the bet's gross return, and a period is that of the returns it was solved on.

    Attributes:
        values: The risky weights as a plain array, one for each asset (0.1 is 10% of wealth).
            `weights` is the same with its labels.
        cash: The share of wealth left in cash. It is negative if cash is borrowed.
        growth: The mean log growth per period, E log x, before `cost`. It is exact on the
            scenarios.
        risk: E x^-λ, also exact. If it is 1 or less, the chance of ever falling below α times the
            starting wealth is under α^λ.
        lam: The λ of `risk`. It is 0 for a bet with no risk constraint.
        kappa: The multiplier κ of the risk constraint. It is 0 where that does not bind.
        gap: The certificate: no allowed bet beats this one by more, in the problem that was
            solved. For fractional Kelly, that is the Kelly bet before scaling. With `confidence`,
            it is RCK at a stricter λ. With `max_assets` or `min_weight`, it is the distance to the
            best bet without them, so most of it may be out of any allowed bet's reach.
        method: The back end that gave the answer, such as "native".
        assets: The labels of the returns' columns, or None if they had none.
        limits: The limits that the bet was solved under.
        cost: The cost of moving to the bet from `held`, as a share of wealth per period.
        reason: Why the bet is all cash, if `confidence` left nothing to bet on. Otherwise None.

    Examples:
        >>> import rck_alloc as ra
        >>> bet = ra.solve_rck([[2.0], [0.0]], [0.6, 0.4])
        >>> bet.weights.round(4), round(bet.cash, 4)
        (array([0.0543]), 0.9457)
        >>> round(bet.growth, 4), round(bet.risk, 4)
        (0.0094, 1.0)
    """

    values: Floats
    cash: float
    growth: float
    risk: float
    lam: float
    kappa: float
    gap: float
    method: str
    assets: pd.Index | None = None
    limits: Limits | None = None
    cost: float = 0.0
    reason: str | None = None

    @cached_property
    def weights(self) -> "pd.Series | Floats":
        """The risky weights, as shares of wealth: a Series if there are labels, or an array."""
        if self.assets is None:
            return self.values
        return pd.Series(self.values, index=self.assets, name="weight")

    def __repr__(self) -> str:
        names = range(len(self.values)) if self.assets is None else self.assets
        pairs = zip(names, self.values, strict=True)
        held = ", ".join(f"{name!r}: {weight:.4g}" for name, weight in pairs if weight)
        reason = f", reason={self.reason!r}" if self.reason else ""
        return (
            f"Bet(weights={{{held}}}, cash={self.cash:.4g}, growth={self.growth:.6g}, "
            f"risk={self.risk:.6g}, lam={self.lam:.5g}, gap={self.gap:.1e}, method={self.method!r}"
            f"{reason})"
        )
