"""The optimality conditions, as a check of any bet."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Numbers
from rck_alloc._support.by_asset import ByAsset
from rck_alloc._support.checks import checked_seed, number, whole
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

# Above this E x^-λ, the tangents are too steep to say anything about the gap.
_MAX_RISK_FOR_GAP = 1e6


@dataclass(frozen=True, eq=False)
class BetCheck:
    """What `check_bet` found: whether a bet is allowed, and how far it is from the best one.

    Below, x is the bet's gross return. On a sampler, the numbers are estimates.

    Attributes:
        feasible: Whether the bet is within the limits, and `risk` is at most 1 (plus three
            standard errors).
        optimal: Whether it is feasible, and `gap` is at most the tolerance (plus `gap_error`).
        growth: The mean log growth per period, E log x.
        risk: E x^-λ, which the risk constraint keeps at or below 1.
        gap: No feasible bet has a log growth per period that is higher by more than this. It is
            infinite for a bet so risky that nothing can be proved.
        kappa: The multiplier κ of the risk constraint that proves `gap`.
        residuals: For each asset, how much the Lagrangian gains from moving wealth there from
            cash. At an optimum with no caps or costs, they are equal for the assets held long,
            and no larger for the others. They are a Series if the returns had labels.
        growth_error: The standard error of `growth`. It is 0 on a table of outcomes.
        risk_error: The standard error of `risk`. It is 0 on a table of outcomes.
        gap_error: How large a gap sampling noise alone can show. It is 0 on a table of outcomes.
        problem: Why the bet is not feasible, in words, or None.

    Examples:
        A stake of 3% keeps the default promise, but a larger one would too:

        >>> import rck_alloc as ra
        >>> check = ra.check_bet([0.03], [[2.0], [0.0]], [0.6, 0.4])
        >>> check.feasible, check.optimal, round(check.risk, 4)
        (True, False, 0.9827)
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
    """Return the risky weights and the cash of a Bet, a mapping by asset, or an array."""
    weights = bet.weights if isinstance(bet, Bet) else bet
    if isinstance(weights, Mapping) and assets is None:
        raise InputError(
            "The bet names its assets, but the returns have no column names. "
            "Give the returns as a DataFrame, or the weights as a list."
        )
    if isinstance(weights, Mapping | pd.Series) and assets is not None:
        for name in weights.keys():  # noqa: SIM118 - a Series iterates over its values
            if name not in assets:
                raise unknown("asset", name, map(str, assets))
        weights = pd.Series(weights, dtype=float).reindex(assets, fill_value=0.0)
    values = np.atleast_1d(as_floats("The bet's weights", weights))
    if values.shape != (count,) or not np.isfinite(values).all():
        raise InputError(f"The bet needs one finite weight for each of the {count} risky assets.")
    cash = bet.cash if isinstance(bet, Bet) else float(1 - values.sum())
    return values, cash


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
    """Check whether a bet meets the risk constraint, and whether any allowed bet grows faster.

    These are the optimality conditions of RCK, and at `lam=0` those of Kelly. If none of `alpha`,
    `beta` and `lam` is given, a `Bet` is checked at its own λ.

    Args:
        bet: A `Bet`, or risky weights as shares of wealth, in the order of the columns or by asset.
        returns: Gross returns, outcomes by risky assets, as for `solve_rck`. Or a sampler: a
            function `(rng, count)` that gives `count` such rows.
        probabilities: One for each outcome, summing to 1. Equal by default. A sampler takes none.
        alpha: The share of the starting wealth to stay above. The default, 0.7, is 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default, 0.1, is 10%.
        lam: The risk aversion λ, in place of `alpha` and `beta`.
        limits: Position limits. The default is a `Bet`'s own, or else long only with no borrowing.
        tolerance: The largest gap that counts as optimal, in log growth per period.
        samples: The number of outcomes to draw from a sampler.
        seed: The seed of those draws.
        held: The risky weights held now, as shares of wealth. By default, all is in cash.
        cost: The cost per unit traded and per period, as for `solve_rck`. With it, bets are
            compared net of the cost of moving from `held`.

    Returns:
        The findings. A bet that breaks a limit or the constraint is reported there, not refused.

    Raises:
        InputError: An argument is not valid, or the weights do not match the assets.
        SolverError: The linear program that gives the gap could not be solved.

    Examples:
        A stake of 20% is the Kelly bet, and too risky for the default promise:

        >>> import rck_alloc as ra
        >>> returns, chances = [[2.0], [0.0]], [0.6, 0.4]
        >>> ra.check_bet([0.2], returns, chances, lam=0).optimal
        True
        >>> ra.check_bet([0.2], returns, chances, alpha=0.7, beta=0.1).feasible
        False
    """
    limits = limits or getattr(bet, "limits", None)
    if isinstance(bet, Bet) and alpha is None and beta is None and lam is None:
        lam = bet.lam
    lam = risk_aversion(alpha, beta, lam)
    chunks: Iterable[tuple[Floats, Floats]]
    if callable(returns):
        draws = whole("samples", samples, 2, 1e10)
        count, assets = sampling.describe(returns, probabilities)
        rng = np.random.default_rng(checked_seed(seed))
        chunks = (
            (chunk, np.full(len(chunk), 1 / draws))
            for chunk in sampling.chunks(returns, rng, draws, count)
        )
    else:
        gross, chances, assets = unpack(returns, probabilities)
        check_returns(gross, assets)
        draws = 0
        count = gross.shape[1]
        chunks = [(gross, chances)]
    region = region_of(limits, count, assets)
    values, cash = stakes_of(bet, count, assets)
    expectations = _Expectations(chunks, values, cash, lam, region)
    costs = costs_of(held, cost, count, assets)
    return expectations.check(values, assets, costs, draws, number("tolerance", tolerance, 0))


class _Expectations:
    """The expectations that the optimality conditions need, gathered in one pass.

    Each array has a first entry or row for the objective, and a second for the constraint.

    Attributes:
        means: E log x and E x^-λ - 1.
        squares: The second moments of the terms of `means`.
        tangents: The input of `tangent_gap`. Its columns are the assets, 1 and x - 1.
        tangent_squares: The second moments of the terms of `tangents`.
        is_ruinous: Whether some outcome loses everything. The sums are then incomplete.
    """

    def __init__(
        self,
        chunks: Iterable[tuple[Floats, Floats]],
        values: Floats,
        cash: float,
        lam: float,
        region: Region,
    ) -> None:
        self.lam = lam
        self.region = region
        self.is_ruinous = False
        self.means = np.zeros(2)
        self.squares = np.zeros(2)
        self.tangents = np.zeros((2, len(values) + 2))
        self.tangent_squares = np.zeros((2, len(values) + 2))
        for gross, chances in chunks:
            x = region.gross_returns(gross, values, cash)
            if x.min() <= 0:
                self.is_ruinous = True
                return
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.array([np.log(x), np.expm1(-lam * np.log(x))])
                self.means += terms @ chances
                self.squares += terms**2 @ chances
                directions = np.column_stack([gross - 1, np.ones(len(x)), x - 1])
                derivatives = np.array(slopes(x, lam))
                self.tangents += (derivatives * chances) @ directions
                self.tangent_squares += (derivatives**2 * chances) @ directions**2

    def check(
        self,
        values: Floats,
        assets: pd.Index | None,
        costs: Costs | None,
        draws: int,
        tolerance: float,
    ) -> BetCheck:
        """Return the findings for the weights `values`. `draws` is 0 for a table of outcomes."""
        lam = self.lam
        growth = float(self.means[0])
        risk = float(1 + self.means[1])
        gap = math.inf
        kappa = 0.0
        residuals = np.full(len(values), np.nan)
        growth_error, risk_error, gap_error = 0.0, 0.0, 0.0
        names = range(len(values)) if assets is None else list(assets)
        problem = self.region.violation(values, names)
        if self.is_ruinous:
            growth = -math.inf
            risk = math.inf
            problem = problem or "it can lose everything"
        elif risk < _MAX_RISK_FOR_GAP:
            strain = (risk - 1) / lam if lam else 0.0
            gap, kappa = tangent_gap(self.tangents, strain, lam, self.region, costs, values)
            residuals = self.tangents[0, :-2] + kappa * lam * self.tangents[1, :-2]
            if draws:
                growth_error, risk_error, gap_error = self._sampling_errors(values, kappa, draws)
        if problem is None and not risk <= 1 + RISK_TOLERANCE + 3 * risk_error:
            problem = f"its risk, E x^-λ, is {risk:.12g}, which is above 1"
        return BetCheck(
            feasible=problem is None,
            optimal=problem is None and gap <= tolerance + gap_error,
            growth=growth,
            risk=risk,
            gap=gap,
            kappa=kappa,
            residuals=residuals if assets is None else pd.Series(residuals, assets),
            growth_error=growth_error,
            risk_error=risk_error,
            gap_error=gap_error,
            problem=problem,
        )

    def _sampling_errors(
        self, values: Floats, kappa: float, draws: int
    ) -> tuple[float, float, float]:
        """Return the standard errors of growth and risk, and the gap that noise alone can show."""
        variances = (self.squares - self.means**2).clip(0)
        growth_error, risk_error = np.sqrt(variances / (draws - 1))
        tangent_errors = np.sqrt(self.tangent_squares[:, :-2].max(axis=1) / draws)
        gradient_error = tangent_errors @ [1, kappa * self.lam]
        largest_rival = self.region.max_gross
        if kappa:
            # A binding constraint keeps the rival bets about as small as this one.
            largest_rival = min(largest_rival, 2 * np.abs(values).sum())
        gap_error = 4 * float(gradient_error * largest_rival + kappa * risk_error)
        return float(growth_error), float(risk_error), gap_error
