"""Turns an allocator and keyword options into a bettor, and refuses what bets have no use for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rck_alloc._support.checks import number
from rck_alloc.allocators import standard
from rck_alloc.engine.bankroll.bettor import Bettor, flat
from rck_alloc.engine.bankroll.trust import checked_trust
from rck_alloc.engine.settings import DECLARED
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble
from rck_alloc.extension.options import merged, sort_options
from rck_alloc.extension.registry import ALLOCATOR, registry
from rck_alloc.solvers.cards.solve import refuse_unsupported

FLAT = "flat"
SETTINGS = (
    *("alpha", "beta", "lam", "seed", "guard", "max_loss", "max_drawdown"),
    *("capital", "start", "end", "limits"),
)
_FOR_PRICES = (standard.guarded_rck, standard.adaptive_rck, standard.steady_rck)


def bettor_of(
    allocator: object,
    name: str | None,
    options: Mapping[str, Any],
    trust: object,
    min_stake: object,
    max_stake: object,
    *,
    strict: bool = True,
) -> Bettor:
    """Return the bettor. Unless the options say otherwise, it has the guard and a floor at α.

    If `strict`, it must take every parameter among the options.
    """
    is_flat = isinstance(allocator, str) and allocator == FLAT
    part = registry().resolve(ALLOCATOR, flat if is_flat else allocator)
    if any(part.target is each for each in _FOR_PRICES):
        raise InputError(f"{part.name} estimates returns from prices. For bets, use rck.")
    options = merged(options)
    chosen = sort_options(options, part.parameters).settings
    for setting, value in chosen.items():
        if setting not in SETTINGS and value is not DECLARED[setting].default:
            raise InputError(
                f"{setting} does not work with bets. Remove it. They take {', '.join(SETTINGS)}."
            )
    if "settings" not in options or "guard" not in chosen:
        options = {"guard": True} | options
    entry = {"allocator": flat if is_flat else allocator, "name": name}
    strategy = assemble([entry], options, strict=strict)[0]
    settings = strategy.settings
    if settings.guard and "max_loss" not in chosen:
        strategy = strategy.with_settings(max_loss=1 - settings.alpha)
    _check_limits(settings.limits)
    least, most = _stake_limits(min_stake, max_stake, settings.capital)
    trust = checked_trust(trust)
    parameters = _checked_parameters(part.target, strategy.parameters) | {"trust": trust}
    parameters |= {k: v for k, v in (("min_stake", least), ("max_stake", most)) if v is not None}
    return Bettor(replace(strategy, parameters=parameters), trust, least, most)


def _check_limits(limits: Any) -> None:
    refuse_unsupported(limits)
    if limits.groups or not isinstance(limits.max_weight, float | None):
        name = "groups" if limits.groups else "max_weight by asset"
        raise InputError(f"{name} does not work with bets, which differ each day. Remove it.")


def _stake_limits(
    min_stake: object, max_stake: object, capital: float | None
) -> tuple[float | None, float | None]:
    least = None if min_stake is None else number("min_stake", min_stake, 0)
    most = None if max_stake is None else number("max_stake", max_stake, 0, strict=True)
    if (least or most) and capital is None:
        name = "min_stake" if least else "max_stake"
        raise InputError(f"{name} is a sum of money, so it needs the bankroll: give capital.")
    if least and most and least > most:
        raise InputError("min_stake is above max_stake. Swap them.")
    return least, most


def _checked_parameters(allocator: object, parameters: Mapping[str, object]) -> dict[str, object]:
    if allocator is standard.rck and parameters["confidence"] is not None:
        raise InputError("confidence does not work with a log of bets, where trust does its job.")
    if allocator is standard.fractional_kelly:
        number("fraction", parameters["fraction"], 0, 1)
    if allocator is flat:
        number("stake", parameters["stake"], 0, 1)
    return dict(parameters)
