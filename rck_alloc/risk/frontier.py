"""Growth against simulated drawdown risk, and the search for a given risk."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Numbers
from rck_alloc._support.checks import number, whole
from rck_alloc.errors import unknown
from rck_alloc.risk.monte_carlo import Estimate, simulate_bet
from rck_alloc.solvers import sampling
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.kelly import solve_fractional_kelly, solve_qrck, solve_rck
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.sampling import Sampler
from rck_alloc.solvers.scenarios import Returns

FAMILIES = ("rck", "qrck", "fractional-kelly")
LAMBDAS = (0.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.5, 8.0, 11.0, 15.0)
FRACTIONS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)


@dataclass(frozen=True, eq=False)
class Tuned:
    """A bet whose simulated risk meets a target. **It carries no guarantee.**

    It is fitted to one simulation of limited length, and the risk over a longer time is higher.
    Only α^λ at the bet's own λ is assured, and only for RCK.

    Attributes:
        parameter: The λ, or the fraction of Kelly.
        risk: The simulated chance of falling below α.
    """

    bet: Bet
    parameter: float
    risk: Estimate
    guaranteed: bool = field(default=False, init=False)


class _Bench:
    """Solves and simulates one family after another, on the same draws."""

    def __init__(
        self,
        returns: Returns | Sampler,
        probabilities: Any,
        alpha: float,
        periods: int,
        paths: int,
        samples: int,
        seed: int,
        limits: Limits | None,
    ) -> None:
        self.returns, self.probabilities, self.limits = returns, probabilities, limits
        self.simulation: dict[str, Any] = {"periods": periods, "paths": paths, "seed": seed}
        self.alpha = number("alpha", alpha, 0, 1, strict=True)
        self.scenarios: Any = returns
        if callable(returns):
            rng = np.random.default_rng([whole("seed", seed, 0), 1])
            drawn = sampling.draw(returns, rng, whole("samples", samples, 2, 1e8))
            labels = sampling.describe(returns)[1]
            self.scenarios = drawn if labels is None else pd.DataFrame(drawn, columns=labels)

    def solve(self, family: str, parameter: float) -> Bet:
        problem, limits = (self.scenarios, self.probabilities), self.limits
        if family == "fractional-kelly":
            return solve_fractional_kelly(*problem, fraction=parameter, limits=limits)
        return (solve_rck if family == "rck" else solve_qrck)(
            *problem, lam=parameter, limits=limits
        )

    def try_out(self, family: str, parameter: float) -> Tuned:
        bet = self.solve(family, parameter)
        simulated = simulate_bet(bet, self.returns, self.probabilities, keep=0, **self.simulation)
        return Tuned(bet, parameter, simulated.risk(self.alpha))


def frontier(
    returns: Returns | Sampler,
    probabilities: Numbers | None = None,
    alpha: float = 0.7,
    *,
    lams: Sequence[float] = LAMBDAS,
    fractions: Sequence[float] = FRACTIONS,
    periods: int = 100,
    paths: int = 10_000,
    samples: int = 200_000,
    seed: int = 0,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Growth and simulated risk of RCK and QRCK at each λ, and of Kelly at each fraction.

    The columns are `family`, `parameter`, `growth`, `risk`, `risk_low`, `risk_high` and `bound`,
    which only RCK has. If `returns` is a sampler, bets are solved on `samples` draws and
    simulated on others.
    """
    bench = _Bench(returns, probabilities, alpha, periods, paths, samples, seed, limits)
    rows = []
    for family, parameters in zip(FAMILIES, (lams, lams, fractions), strict=True):
        for parameter in np.ravel(parameters).tolist():
            tried = bench.try_out(family, parameter)
            bound = alpha**parameter if family == "rck" else np.nan
            rows.append((family, parameter, tried.bet.growth, *tried.risk, bound))
    columns = ["family", "parameter", "growth", "risk", "risk_low", "risk_high", "bound"]
    return pd.DataFrame(rows, columns=columns)


def tune_to_risk(
    returns: Returns | Sampler,
    probabilities: Numbers | None = None,
    alpha: float = 0.7,
    beta: float = 0.1,
    *,
    family: str = "rck",
    periods: int = 100,
    paths: int = 10_000,
    samples: int = 200_000,
    seed: int = 0,
    limits: Limits | None = None,
) -> Tuned:
    """The boldest bet of `family` whose simulated chance of falling below `alpha` is `beta`
    or less. The bound is not tight, so this grows faster than `solve_rck`, with no guarantee."""
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    beta = number("beta", beta, 0, 1, strict=True)
    bench = _Bench(returns, probabilities, alpha, periods, paths, samples, seed, limits)

    def try_out(boldness: float) -> Tuned:
        # Stakes are roughly in proportion to the fraction, and to 2 / (λ + 1).
        lam = 2 / boldness - 1 if boldness < 1 else 0.0
        return bench.try_out(family, boldness if family == "fractional-kelly" else lam)

    safe, rash = 1.0, 1.0
    while (best := try_out(safe)).risk.value > beta:
        safe, rash = safe / 2, safe
    while rash - safe > 1e-3 * safe:
        tried = try_out(middle := (safe + rash) / 2)
        safe, rash, best = (
            (middle, rash, tried) if tried.risk.value <= beta else (safe, middle, best)
        )
    return best
