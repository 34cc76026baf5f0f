"""Builds one strategy at several values of α, for a plan."""

from collections.abc import Iterable, Mapping
from typing import Any

from rck_alloc._support.checks import number
from rck_alloc.data.market_data import MarketData
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble, entries
from rck_alloc.extension.options import merged, sort_options

ALPHAS = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5)
MOST_ALPHAS = 50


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
