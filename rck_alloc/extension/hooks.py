"""The hooks through which every part, built in or not, is offered.

Each returns a mapping from names to parts. A part is a function, or a class whose instances are
called like that function. Further arguments of the function or of `__init__` are its parameters.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

PROJECT = "rck_alloc"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)

Parts = Mapping[str, Callable[..., Any]] | None


@hookspec
def rck_alloc_allocators() -> Parts:
    """`allocator(context)` returns weights: a dict, a Series, an array or a Bet."""


@hookspec
def rck_alloc_estimators() -> Parts:
    """`estimator(window)` returns gross returns: Scenarios, an array or a DataFrame."""


@hookspec
def rck_alloc_price_sources() -> Parts:
    """`source(request)` returns a DataFrame of prices, dates by tickers."""


@hookspec
def rck_alloc_report_sections() -> Parts:
    """`section(results)` returns a Section, or None to stay out of this report."""
