"""The answer of a solver."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.solvers.limits import Limits


@dataclass(frozen=True, eq=False, repr=False)
class Bet:
    """Shares of wealth, and what they yield in one period.

    Attributes:
        values: The risky weights as a plain array. `weights` is the same with its labels.
        cash: The rest of wealth; negative if it is borrowed.
        growth: E log x, where x is the bet's gross return. Exact on the scenarios.
        risk: E x^-λ, exact too. At 1 or less, the chance of ever falling below α is under α^λ.
        lam: The λ of `risk`; 0 for a bet with no risk constraint.
        kappa: The multiplier of the risk constraint; 0 where it does not bind.
        gap: The certificate: no allowed bet beats this one by more in the problem that was
            solved. For fractional Kelly, that is the Kelly bet before scaling; with `confidence`,
            RCK at a stricter λ.
        method: The back end that gave the answer.
        assets: The labels of the returns' columns, if there were any.
        limits: Those that it was solved under.
        cost: That of moving to it from `held`, per period. `growth` is before this.
        reason: Why it is all cash, if `confidence` left nothing to bet on.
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
        """The risky weights: a Series if the returns had labels, otherwise an array."""
        if self.assets is None:
            return self.values
        return pd.Series(self.values, index=self.assets, name="weight")

    def __repr__(self) -> str:
        names = range(len(self.values)) if self.assets is None else self.assets
        pairs = zip(names, self.values, strict=True)
        held = ", ".join(f"{name!r}: {weight:.4g}" for name, weight in pairs if weight)
        return (
            f"Bet(weights={{{held}}}, cash={self.cash:.4g}, growth={self.growth:.6g}, "
            f"risk={self.risk:.6g}, lam={self.lam:.5g}, gap={self.gap:.1e}, method={self.method!r}"
            + (f", reason={self.reason!r})" if self.reason else ")")
        )
