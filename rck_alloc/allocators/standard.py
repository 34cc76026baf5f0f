"""The allocators that come with the package."""

from collections.abc import Callable
from typing import Any, TypeVar

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Context
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.kelly import solve_fractional_kelly, solve_kelly, solve_qrck, solve_rck
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.markowitz import solve_markowitz

F = TypeVar("F", bound=Callable[..., Any])


def traits(**attributes: Any) -> Callable[[F], F]:
    """Set the optional attributes that the registry reads from any allocator.

    `promises_bound`: it aims to stay within α^λ. `defaults`: settings that it prefers.
    """

    def decorate(function: F) -> F:
        vars(function).update(attributes)
        return function

    return decorate


def kelly(context: Context, method: str = "auto") -> Bet:
    """The fastest growth, whatever the drawdowns."""
    return solve_kelly(context.scenarios, method=method, limits=context.limits)


@traits(promises_bound=True)
def rck(context: Context, method: str = "auto") -> Bet:
    """The fastest growth within the drawdown bound, if the scenarios are right."""
    return solve_rck(context.scenarios, lam=context.lam, method=method, limits=context.limits)


@traits(promises_bound=True, defaults={"estimator": "blended", "window": 1260, "guard": True})
def guarded_rck(context: Context, method: str = "auto") -> Bet:
    """RCK on a long window with blended means, inside the guard. The recommended one."""
    return rck(context, method)


@traits(promises_bound=True)
def qrck(context: Context, method: str = "auto") -> Bet:
    """RCK with growth and risk expanded to second order."""
    return solve_qrck(context.scenarios, lam=context.lam, method=method, limits=context.limits)


def fractional_kelly(context: Context, fraction: float = 0.5, method: str = "auto") -> Bet:
    """A fixed fraction of the Kelly bet."""
    return solve_fractional_kelly(
        context.scenarios, fraction=fraction, method=method, limits=context.limits
    )


def markowitz(context: Context, gamma: float | None = None, method: str = "auto") -> Bet:
    """The best mean minus gamma / 2 times variance. By default gamma is (λ + 1) / 2, near QRCK."""
    gamma = (context.lam + 1) / 2 if gamma is None else gamma
    return solve_markowitz(context.scenarios, gamma=gamma, method=method, limits=context.limits)


def equal_weight(context: Context) -> Floats:
    """The same weight in every asset, without borrowing. What the limits cut stays in cash."""
    count = len(context.assets)
    return region_of(context.limits, count, context.assets).equal_weights.copy()
