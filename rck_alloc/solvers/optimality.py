"""The optimality conditions, as a check of any bet."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Numbers
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import number, whole
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers import sampling
from rck_alloc.solvers.aversion import risk_aversion
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.certificate import RISK_TOLERANCE, slopes, tangent_gap
from rck_alloc.solvers.costs import costs_of
from rck_alloc.solvers.limits import Limits, region_of
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.sampling import Sampler
from rck_alloc.solvers.scenarios import Returns, as_floats, check_returns, unpack
from rck_alloc.solvers.slots import Costs


@dataclass(frozen=True, eq=False)
class BetCheck:
    """How a bet stands with the RCK problem. On a sampler, the numbers are estimates.

    Attributes:
        feasible: It is within the limits, and `risk` is at most 1 (plus three standard errors).
        optimal: It is feasible, and `gap` is at most the tolerance (plus `gap_error`).
        growth, risk: E log x and E x^-λ.
        gap: No feasible bet grows faster by more than this.
        kappa: The multiplier that proves `gap`.
        residuals: By asset, how much the Lagrangian gains from moving wealth there from cash.
            At an optimum they are equal for the assets held, and no larger for the others.
        growth_error, risk_error: Standard errors; 0 on scenarios.
        gap_error: How large a gap sampling noise alone can show; 0 on scenarios.
        problem: Why it is not feasible, or None.
    """

    feasible: bool
    optimal: bool
    growth: float
    risk: float
    gap: float
    kappa: float
    residuals: "pd.Series | Floats"
    growth_error: float
    risk_error: float
    gap_error: float
    problem: str | None


Stakes: TypeAlias = Bet | ByAsset | Numbers


def stakes_of(bet: Any, count: int, assets: pd.Index | None) -> tuple[Floats, float]:
    """The risky weights and cash of a Bet, a mapping by asset, or an array."""
    weights = bet.weights if isinstance(bet, Bet) else bet
    if isinstance(weights, Mapping | pd.Series) and assets is not None:
        for name in weights.keys():  # noqa: SIM118 - a Series iterates over its values
            if name not in assets:
                raise unknown("asset", name, map(str, assets))
        weights = pd.Series(weights, dtype=float).reindex(assets, fill_value=0.0)
    values = np.atleast_1d(as_floats("The bet's weights", weights))
    if values.shape != (count,) or not np.isfinite(values).all():
        raise InputError(f"The bet needs one finite weight for each of the {count} risky assets.")
    return values, bet.cash if isinstance(bet, Bet) else float(1 - values.sum())


def check_bet(
    bet: Stakes,
    returns: Returns | Sampler,
    probabilities: Numbers | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    limits: Limits | None = None,
    tolerance: float = 1e-7,
    samples: int = 1_000_000,
    seed: int = 0,
    held: ByAsset | Numbers | None = None,
    cost: ByAsset | Numbers | None = None,
) -> BetCheck:
    """Check a Bet, or any weights, against the optimality conditions of RCK (of Kelly at λ = 0).

    `returns` is a table of outcomes, as for `solve_rck`, or a sampler, of which `samples` draws
    are used. If none of `alpha`, `beta` and `lam` is given, a Bet is checked at its own λ,
    and without `limits`, within its own. With `held` and `cost`, the objective is net of costs.

    >>> check = check_bet([0.2], [[2.0], [0.0]], [0.6, 0.4], lam=0)
    >>> check.optimal, check_bet([0.2], [[2.0], [0.0]], [0.6, 0.4], lam=6).feasible
    (True, False)
    """
    limits = limits or getattr(bet, "limits", None)
    if isinstance(bet, Bet) and alpha is beta is lam is None:
        lam = bet.lam
    lam = risk_aversion(alpha, beta, lam)
    if callable(returns):
        draws, (count, assets) = whole("samples", samples, 2, 1e10), sampling.describe(returns)
        rng = np.random.default_rng(whole("seed", seed, 0))
        parts: Iterable[tuple[Floats, Floats]] = (
            (chunk, np.full(len(chunk), 1 / draws))
            for chunk in sampling.chunks(returns, rng, draws, count)
        )
    else:
        gross, weights, assets = unpack(returns, probabilities)
        check_returns(gross, assets)
        draws, count, parts = 0, gross.shape[1], [(gross, weights)]
    region = region_of(limits, count, assets)
    values, cash = stakes_of(bet, count, assets)
    sums = _Sums(parts, values, cash, lam, region)
    costs = costs_of(held, cost, count, assets)
    return sums.verdict(values, assets, costs, draws, number("tolerance", tolerance, 0))


class _Sums:
    """The expectations that the conditions need, gathered in one pass."""

    def __init__(
        self,
        parts: Iterable[tuple[Floats, Floats]],
        values: Floats,
        cash: float,
        lam: float,
        region: Region,
    ) -> None:
        self.lam, self.region, self.ruinous = lam, region, False
        # Rows: the objective and the constraint. Columns of `tangents`: assets, 1 and x - 1.
        self.means, self.squares = np.zeros(2), np.zeros(2)
        self.tangents, self.noise = np.zeros((2, 2, len(values) + 2))
        for gross, chances in parts:
            x = region.gross_returns(gross, values, cash)
            if x.min() <= 0:
                self.ruinous = True
                return
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.array([np.log(x), np.expm1(-lam * np.log(x))])
                self.means += terms @ chances
                self.squares += terms**2 @ chances
                directions = np.column_stack([gross - 1, np.ones(len(x)), x - 1])
                steepness = np.array(slopes(x, lam))
                self.tangents += (steepness * chances) @ directions
                self.noise += (steepness**2 * chances) @ directions**2

    def verdict(
        self,
        values: Floats,
        assets: pd.Index | None,
        costs: Costs | None,
        draws: int,
        tolerance: float,
    ) -> BetCheck:
        lam, names = self.lam, range(len(values)) if assets is None else list(assets)
        growth, risk = float(self.means[0]), float(1 + self.means[1])
        gap, kappa, residuals = math.inf, 0.0, np.full(len(values), np.nan)
        errors, gap_error = np.zeros(2), 0.0
        problem = self.region.violation(values, names)
        if self.ruinous:
            growth, risk, problem = -math.inf, math.inf, problem or "it can lose everything"
        elif risk < 1e6:  # beyond that, the tangents are too steep to say anything
            strain = (risk - 1) / lam if lam else 0.0
            gap, kappa = tangent_gap(self.tangents, strain, lam, self.region, costs, values)
            residuals = self.tangents[0, :-2] + kappa * lam * self.tangents[1, :-2]
            if draws:
                errors = np.sqrt((self.squares - self.means**2).clip(0) / (draws - 1))
                spread = np.sqrt(self.noise[:, :-2].max(axis=1) / draws) @ [1, kappa * lam]
                # A binding constraint keeps the rival bets about as small as this one.
                reach = min(self.region.max_gross, 2 * np.abs(values).sum() if kappa else math.inf)
                gap_error = 4 * float(spread * reach + kappa * errors[1])
        if problem is None and not risk <= 1 + RISK_TOLERANCE + 3 * errors[1]:
            problem = f"its risk, E x^-λ, is {risk:.12g}, which is above 1"
        return BetCheck(
            feasible=problem is None,
            optimal=problem is None and gap <= tolerance + gap_error,
            growth=growth,
            risk=risk,
            gap=gap,
            kappa=kappa,
            residuals=residuals if assets is None else pd.Series(residuals, assets),
            growth_error=float(errors[0]),
            risk_error=float(errors[1]),
            gap_error=gap_error,
            problem=problem,
        )
