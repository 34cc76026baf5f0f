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
"""Mark a function of a plugin as a hook, which offers several parts at once.

The function must be named `rck_alloc_allocators`, `rck_alloc_estimators`,
`rck_alloc_price_sources` or `rck_alloc_report_sections`. It takes no argument, and returns a dict
from names to parts. Hooks are read from a file given to `load_plugin`, and from a module that an
entry point of the group `rck_alloc` names. One that lacks this mark is ignored, with a warning.

Examples:
    >>> import rck_alloc as ra
    >>> def all_cash(context):
    ...     return {}
    >>> @ra.hookimpl
    ... def rck_alloc_allocators():
    ...     return {"all-cash": all_cash}
"""

Parts = Mapping[str, Callable[..., Any]] | None


@hookspec
def rck_alloc_allocators() -> Parts:
    """Return the plugin's allocators by name.

    Each takes a `Context`, and returns weights (a dict, a Series, an array or a `Bet`) or `HOLD`.
    """


@hookspec
def rck_alloc_estimators() -> Parts:
    """Return the plugin's estimators by name.

    Each takes a `Window`, and returns gross returns: `Scenarios`, an array or a DataFrame.
    """


@hookspec
def rck_alloc_price_sources() -> Parts:
    """Return the plugin's price sources by name.

    Each takes a `PriceRequest`, and returns a DataFrame of prices, dates by tickers.
    """


@hookspec
def rck_alloc_report_sections() -> Parts:
    """Return the plugin's report sections by name.

    Each takes a `Comparison`, and returns a `Section`, or None to stay out of that report.
    """
