"""Builds a plan's strategies, each at several values of α."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc._support.declaration import Topic
from rck_alloc.data.market_data import MarketData
from rck_alloc.engine.settings import DECLARED
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble, entries
from rck_alloc.extension.options import merged, sort_options
from rck_alloc.extension.registry import ALLOCATOR, registry

ALPHAS = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5)
MOST_ALPHAS = 50
_SHARED_TOPICS = (Topic.MONEY, Topic.PRICES, Topic.TRADING, Topic.RUNNING)
_OF_THE_PLAN = ("alpha", "beta", "lam", "capital", "flows", "inflation", "seed")


def options_of(allocator: object, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with those that come with the allocator, as in a spec's strategy."""
    return merged(options, entries([allocator])[0].options)


def assemble_ladder(
    allocator: object, alphas: Iterable[float] | None, options: Mapping[str, Any], data: MarketData
) -> list[Strategy]:
    """Return the strategy at each α, strictest first. An `alpha` among the options is one more."""
    entry = entries([allocator])[0]
    options = options_of(allocator, options)
    stated = sort_options(options).settings
    if stated.get("lam") is not None and stated.get("beta") is None:
        raise InputError("A plan varies alpha at one beta, so it takes no lam. Give beta instead.")
    if isinstance(alphas, str) or not isinstance(alphas, Iterable | None):
        raise InputError(f"alphas must be a list such as [0.9, 0.8, 0.7], not {alphas!r}.")
    wanted = list(ALPHAS if alphas is None else alphas)
    if stated.get("alpha") is not None:
        wanted.append(stated["alpha"])
    levels = {number("Each of alphas", alpha, 0, 1, strict=True) for alpha in wanted}
    if not 0 < len(levels) <= MOST_ALPHAS:
        raise InputError(f"Give from 1 to {MOST_ALPHAS} alphas, not {len(levels)}.")
    named = [{"allocator": entry.allocator, "name": entry.name}]
    return [
        assemble(named, merged(options, {"alpha": alpha}), data)[0]
        for alpha in sorted(levels, reverse=True)
    ]


def assemble_rivals(
    against: object, ladder: list[Strategy], options: Mapping[str, Any], data: MarketData
) -> list[list[Strategy]]:
    """Return each of the other strategies at the ladder's α.

    They share the market, money, costs and window, but not the guard, limits or estimator.
    """
    if against is None:
        return []
    settings = sort_options(options, ladder[0].parameters).settings
    shared = {name: value for name, value in settings.items() if _is_shared(name)}
    shared["beta"] = ladder[0].settings.beta
    alphas = [strategy.settings.alpha for strategy in ladder]
    rivals = []
    for entry in entries(_with_mixes(against)):
        for name in sort_options(entry.options).settings:
            if DECLARED[name].shapes_market or name in _OF_THE_PLAN:
                raise InputError(f"The strategies of a plan share {name}. Take it out of against.")
        listed = {"allocator": entry.allocator, "name": entry.name, **entry.options}
        rivals.append(assemble_ladder(listed, alphas, shared, data))
    names = [each[0].name for each in (ladder, *rivals)]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"Two strategies are named {name!r}. In against, give each its own name.")
    return rivals


def _is_shared(name: str) -> bool:
    if name in ("holding_period", "benchmark"):
        return False
    return DECLARED[name].topic in _SHARED_TOPICS or name in ("window", "min_window")


def _with_mixes(against: object) -> object:
    """Return the strategies, with each dict of weights by asset as a fixed mix."""
    if _is_mix(against):
        against = [against]
    if isinstance(against, list | tuple):
        return [_mix(each) if _is_mix(each) else each for each in against]
    if not isinstance(against, Mapping):
        return against
    return {
        name: _mix(listed) | {"name": name}
        if _is_mix(listed) and name not in _allocators()
        else listed
        for name, listed in against.items()
    }


def _is_mix(listed: object) -> bool:
    if not isinstance(listed, Mapping | pd.Series) or not len(listed):
        return False
    return all(isinstance(weight, Real) and key not in DECLARED for key, weight in listed.items())


def _mix(weights: Any) -> dict[str, object]:
    name = ", ".join(f"{weight:.0%} {asset}" for asset, weight in weights.items())
    return {"allocator": "fixed-mix", "name": name, "weights": weights}


def _allocators() -> set[str]:
    return {part.name for part in registry().parts(ALLOCATOR)}
