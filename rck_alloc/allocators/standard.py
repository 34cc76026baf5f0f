"""The allocators that come with the package.

The first line of each docstring is the description that `rck-alloc plugins` shows.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from rck_alloc._support.arrays import Floats
from rck_alloc.allocators.context import Context, solver_costs
from rck_alloc.solvers.backends import solve_task
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.confidence import solve_with_confidence
from rck_alloc.solvers.kelly import solve_fractional_kelly, solve_kelly, solve_qrck
from rck_alloc.solvers.limits import region_of
from rck_alloc.solvers.markowitz import solve_markowitz
from rck_alloc.solvers.task import task_of

F = TypeVar("F", bound=Callable[..., Any])


def traits(**attributes: Any) -> Callable[[F], F]:
    """Return a decorator that sets an allocator's optional attributes.

    Any allocator may have these:

    - `promises_bound`: True if it aims to keep the promise, so that it gets a verdict.
    - `defaults`: the settings that it prefers, by name.

    Only built-in ones may have these:

    - `checks`: by parameter, a function that reads and checks its value.
    - `schedule`: a function from its parameters to the `rebalance` setting.
    - `derived`: a function from the settings to further defaults that depend on them.
    """

    def decorate(function: F) -> F:
        vars(function).update(attributes)
        return function

    return decorate


def _terms(context: Context) -> dict[str, Any]:
    """Return a solver's arguments for the limits and the costs."""
    costs = solver_costs(context)
    if costs is None:
        return {"limits": context.limits}
    return {"limits": context.limits, "held": costs.held, "cost": costs}


def kelly(context: Context, method: str = "auto") -> Bet:
    """The fastest growth, whatever the drawdowns."""
    return solve_kelly(context.scenarios, method=method, **_terms(context))


@traits(promises_bound=True)
def rck(context: Context, method: str = "auto", confidence: float | None = None) -> Bet:
    """The fastest growth within the drawdown bound, if the scenarios are right."""
    task = task_of(context.scenarios, None, context.limits)
    if costs := solver_costs(context):
        task = task._replace(costs=costs)
    if confidence is None:
        return solve_task(task, context.lam, False, method)
    observations = context.scenarios.observations
    return solve_with_confidence(task, context.lam, confidence, observations, method)


@traits(promises_bound=True, defaults={"estimator": "blended", "window": 1260, "guard": True})
def guarded_rck(context: Context, method: str = "auto") -> Bet:
    """RCK on a long window with blended means, inside the guard."""
    return rck(context, method)


_ADAPTIVE = {"estimator": "adaptive", "window": "5y", "holding_period": "6mo"}
_ITS_GUARD = {"guard": True, "guard_years": 5, "stress": "auto"}


def _adaptive_defaults(settings: Any) -> dict[str, Any]:
    """Return the defaults of adaptive-rck and steady-rck that depend on other settings."""
    defaults: dict[str, Any] = {"max_loss": 1 - settings.alpha}
    if settings.window == _ADAPTIVE["window"]:
        defaults["min_window"] = "1y"  # A year is enough, since the means lean on their prior.
    return defaults


@traits(promises_bound=True, defaults=_ADAPTIVE | _ITS_GUARD, derived=_adaptive_defaults)
def adaptive_rck(context: Context, method: str = "auto") -> Bet:
    """RCK that follows volatility and weighs costs, inside the guard."""
    return rck(context, method)


_STEADY = {"guard_rule": "gradual", "history": "full", "holding_period": "2mo"}


@traits(promises_bound=True, defaults=_ADAPTIVE | _ITS_GUARD | _STEADY, derived=_adaptive_defaults)
def steady_rck(context: Context, method: str = "auto") -> Bet:
    """Adaptive RCK on full histories, with a guard that sells gradually. The recommended one."""
    return rck(context, method)


@traits(promises_bound=True)
def qrck(context: Context, method: str = "auto") -> Bet:
    """RCK with growth and risk expanded to second order."""
    return solve_qrck(context.scenarios, lam=context.lam, method=method, **_terms(context))


def fractional_kelly(context: Context, fraction: float = 0.5, method: str = "auto") -> Bet:
    """A fixed fraction of the Kelly bet."""
    return solve_fractional_kelly(
        context.scenarios, None, fraction, method=method, **_terms(context)
    )


def markowitz(context: Context, gamma: float | None = None, method: str = "auto") -> Bet:
    """The best mean minus gamma / 2 times variance. By default gamma is (λ + 1) / 2, near QRCK."""
    gamma = (context.lam + 1) / 2 if gamma is None else gamma
    return solve_markowitz(context.scenarios, gamma=gamma, method=method, **_terms(context))


def equal_weight(context: Context) -> Floats:
    """The same weight in every asset, without borrowing. What the limits cut stays in cash."""
    count = len(context.assets)
    return region_of(context.limits, count, context.assets).equal_weights.copy()
