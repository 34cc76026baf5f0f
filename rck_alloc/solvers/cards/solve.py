"""Kelly, RCK and QRCK stakes on a card of any size."""

import math
from dataclasses import replace

import numpy as np

from rck_alloc._support.arrays import Floats
from rck_alloc.errors import InputError
from rck_alloc.solvers.backends import qrck_from_moments, solve_task
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.cards.card import Card
from rck_alloc.solvers.cards.interior import Problem, solve_interior
from rck_alloc.solvers.cards.transform import Transform
from rck_alloc.solvers.certificate import growth_and_risk
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.region import Region
from rck_alloc.solvers.task import Task

MOST_ENUMERATED = 8192  # joint outcomes. With more, the transform is quicker.
LEAST_CASH = 1e-4  # on a card that is not enumerated
TRANSFORM = "transform"  # the `method` of its bet
_DUST = 1e-7  # A stake below this share of the largest is what an interior method leaves of 0.


def refuse_unsupported(limits: Limits) -> None:
    """Raise InputError for a limit that has no meaning for stakes, or that is not convex."""
    unsupported = {
        "allow_short": limits.allow_short,
        "max_leverage": limits.max_leverage > 1,
        "max_assets": limits.max_assets,
        "min_weight": limits.min_weight,
    }
    for name in filter(unsupported.get, unsupported):
        raise InputError(
            f"{name} does not work with a log of bets, or with a card this large. Remove it."
        )


def solve_card(card: Card, lam: float, quadratic: bool, region: Region, method: str) -> Bet:
    """Return the RCK stakes at `lam`, or if `quadratic` the QRCK stakes."""
    start = card.single_kelly()
    is_barred = (region.caps <= 0) | region.group_members[region.group_caps <= 0].any(axis=0)
    if is_barred.any():
        start = replace(card, odds=np.where(is_barred, 1e-9, card.odds)).single_kelly()
    backed = np.flatnonzero(start > 0)
    stakes = np.zeros(len(card))
    if not len(backed):
        return Bet(stakes, 1.0, 0.0, 1.0, lam, 0.0, 0.0, "closed-form", limits=region.limits)
    short_card = card.only(backed)
    members = region.group_members[:, backed]
    narrow = replace(
        region, caps=region.caps[backed], least=region.least[backed], group_members=members
    )
    if short_card.joint_outcomes <= MOST_ENUMERATED:
        task = Task(*short_card.enumerated(), None, narrow, None)
        bet = solve_task(task, lam, quadratic, method)
    elif method != "auto":
        raise InputError(f"A card this large has a solver of its own. Remove method={method!r}.")
    elif quadratic:
        bet = restated(qrck_from_moments(*short_card.moments(), lam, narrow), short_card, lam)
    else:
        bet = _by_transform(short_card, start[backed], lam, narrow)
    stakes[backed] = bet.values
    return replace(bet, values=stakes)


def _by_transform(card: Card, kelly: Floats, lam: float, region: Region) -> Bet:
    has_room = region.group_caps > 0
    rows = np.vstack([np.ones(len(card)), region.group_members[has_room]])
    budget = min(region.max_net, region.max_gross, 1 - LEAST_CASH)
    sides = np.append(budget, region.group_caps[has_room])
    problem = Problem(card, lam, np.minimum(region.caps, 1.0), rows, sides)
    # Small stakes meet the risk constraint at about 2 / (λ + 1) of Kelly's.
    stakes, multiplier, gap = solve_interior(problem, kelly * min(1.8 / (lam + 1), 0.9))
    stakes = within_risk(card, np.where(stakes < _DUST * stakes.max(), 0.0, stakes), lam)
    kappa = multiplier / lam if lam and multiplier > 1e-6 else 0.0
    bet = Bet(stakes, 0.0, 0.0, 0.0, lam, kappa, gap, TRANSFORM, limits=region.limits)
    return restated(bet, card, lam)


def growth_and_risk_of(card: Card, stakes: Floats, lam: float) -> tuple[float, float]:
    """Return E log x and E x^-λ of any stakes on the card."""
    staked = card.only(stakes > 0)
    stakes = stakes[stakes > 0]
    cash = 1 - stakes.sum()
    if not len(staked):
        return 0.0, 1.0
    if staked.joint_outcomes <= MOST_ENUMERATED:
        returns, chances = staked.enumerated()
        return growth_and_risk((returns @ stakes + cash)[chances > 0], chances[chances > 0], lam)
    if cash < 1e-12:  # All can be lost.
        return -math.inf, math.inf if lam else 1.0
    transform = Transform(staked, stakes, lam)
    return transform.growth, math.exp(min(lam * transform.strain, 700))


def restated(bet: Bet, card: Card, lam: float) -> Bet:
    """Return the bet with its cash, its growth and its risk at `lam` worked out on the card."""
    growth, risk = growth_and_risk_of(card, bet.values, lam)
    return replace(bet, cash=1 - float(bet.values.sum()), growth=growth, risk=risk, lam=lam)


def within_risk(card: Card, stakes: Floats, lam: float) -> Floats:
    """Return the stakes, or nearly the largest share of them that meets the risk constraint."""
    cut = 1e-9
    while growth_and_risk_of(card, stakes, lam)[1] > 1 + 1e-12:
        stakes = stakes * (1 - cut)
        cut = min(4 * cut, 0.01) if stakes.max() > 1e-9 else 1.0
    return stakes
