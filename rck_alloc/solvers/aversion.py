"""The risk aversion λ, from a drawdown promise or given directly."""

import math

from rck_alloc._support.checks import number
from rck_alloc.errors import InputError

# The default promise: at most a 10% chance of ever being 30% down.
ALPHA = 0.7
BETA = 0.1


def risk_aversion(
    alpha: float | None = None, beta: float | None = None, lam: float | None = None
) -> float:
    """Return `lam` if it is given, and otherwise λ = log β / log α.

    That λ allows at most a chance `beta` of ever falling below `alpha` times the starting wealth.

    >>> round(risk_aversion(alpha=0.7, beta=0.1), 4)
    6.4557
    """
    if lam is None:
        alpha = ALPHA if alpha is None else _checked_alpha(alpha)
        beta = BETA if beta is None else number("beta", beta, 0, 1, strict=True)
        return math.log(beta) / math.log(alpha)
    if alpha is not None or beta is not None:
        raise InputError("Give either lam, or alpha and beta: lam is log(beta) / log(alpha).")
    return number("lam", lam, 0)


def _checked_alpha(alpha: float) -> float:
    try:
        return number("alpha", alpha, 0, 1, strict=True)
    except InputError as error:
        raise InputError(f"{error} It is the share that is left: for 30% down, give 0.7.") from None
