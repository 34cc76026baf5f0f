"""Loads the user's own allocator and estimator from an account, whichever release stored them.

A pickle names each function and class by its module, and modules move between releases.
"""

import importlib
import io
import pickle
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import pandas as pd

from rck_alloc.engine.past import AccountView, SavedPast

PACKAGE = "rck_alloc"
# Up to cc65aec, a context that the allocator had kept brought all of these along.
_RETIRED_MODULES = {f"{PACKAGE}.engine.{name}" for name in ("decider", "stepper", "state", "views")}


class _Retired:
    """Takes the place of an object of the former engine, and only holds its values."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: object) -> "_Retired":
        self = super().__new__(cls)
        self.fields = fields
        return self


class _Loader(pickle.Unpickler):
    def __init__(self, content: bytes) -> None:
        super().__init__(io.BytesIO(content))
        self.retired_pasts: list[SavedPast] = []

    def find_class(self, module: str, name: str) -> object:
        package = sys.modules[PACKAGE]
        if module.partition(".")[0] == PACKAGE and name in package.__all__:
            return getattr(package, name)
        if module in _RETIRED_MODULES:
            return self._past_class() if name == "_Past" else _Retired
        if module.startswith("cloudpickle") and name == "subimport":
            return _imported
        return super().find_class(module, name)

    def _past_class(self) -> type:
        """Return a class whose instances are empty `SavedPast`s, which are noted for later."""
        noted = self.retired_pasts

        class RetiredPast(SavedPast):
            def __setstate__(self, state: dict[str, object]) -> None:
                vars(self)["_retired"] = state
                noted.append(self)

        return RetiredPast


def _imported(name: str) -> ModuleType:
    """Return a module that stored code mentions. The package stands in for one that has moved.

    cloudpickle lists every submodule whose name merely occurs in the code, as in `self.data.dates`.
    """
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        if name.partition(".")[0] != PACKAGE:
            raise
        return sys.modules[PACKAGE]


def load_parts(content: bytes, account_at: Callable[[pd.Timestamp], AccountView]) -> Any:
    """Return what was stored. This runs the code in `content`.

    `account_at` gives the account as the decision of a date found it.
    """
    loader = _Loader(content)
    parts = loader.load()
    for past in loader.retired_pasts:
        state = vars(past).pop("_retired")
        decider = vars(state["_decider"])
        market = decider["market"]
        estimator = decider["parts"].fields[1]
        account = account_at(market.dates[state["_bar"]])
        past.arguments = market, decider["settings"], estimator, state["_bar"], account
    return parts
