"""Finds an account's allocator and estimator again: in a stored copy, or by their names."""

import hashlib
import inspect
import platform
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc.engine import decisions
from rck_alloc.engine.allocator_state import is_built_in, to_bytes
from rck_alloc.engine.past import AccountView
from rck_alloc.engine.strategy import Heading, Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.built_ins import keeps_own_schedule
from rck_alloc.extension.parts import Part
from rck_alloc.extension.registry import ALLOCATOR, BUILT_IN, ESTIMATOR, registry
from rck_alloc.trading.account.stored_parts import load_parts

PYTHON = ".".join(platform.python_version_tuple()[:2])

Hashes = Mapping[str, str | None]  # by kind, for each part that is the user's own
OwnParts = list[decisions.Part | None]  # the allocator and the estimator; None for a built-in one


class Memory(NamedTuple):
    """The user's own parts, as they were after the decision of one date."""

    content: bytes | None  # None if they could not be stored
    decided: pd.Timestamp | None = None  # None before the first decision
    python: str = PYTHON  # Code that one version stored would crash another.

    def load(self, account_at: Callable[[pd.Timestamp], AccountView]) -> OwnParts:
        """Return the parts. This runs their code, and so may raise anything."""
        if self.content is None:
            return [None, None]
        if self.python != PYTHON:
            raise ValueError(f"it was stored by Python {self.python}")
        return load_parts(self.content, account_at)


def own_among(parts: decisions.Parts) -> OwnParts:
    """Return the parts with None for each that is built in."""
    return [None if is_built_in(part) else part for part in parts]


def code_facts(strategy: Strategy, hashes: Hashes) -> dict[str, Any]:
    """Return what a journal keeps of the user's own parts: their hashes, and an unused copy."""
    content = to_bytes(own_among(strategy.new_parts())) if hashes else None
    return {"hashes": dict(hashes), "copy": Memory(content)._asdict()}


def source_hashes(strategy: Strategy) -> Hashes:
    """Return, for each kind of part that is the user's own, a hash of its source if it has one."""
    parts = {ALLOCATOR: strategy.allocator_code, ESTIMATOR: strategy.estimator_code}
    return {kind: _source_hash(part) for kind, part in parts.items() if not is_built_in(part)}


def _source_hash(target: Any) -> str | None:
    try:
        return hashlib.sha256(inspect.getsource(target).encode()).hexdigest()
    except (OSError, TypeError):  # an object, or code that is in no file
        return None


def part_names(heading: Heading) -> dict[str, str]:
    """Return the name of the allocator and of the estimator, by kind."""
    return {ALLOCATOR: heading["allocator"], ESTIMATOR: str(heading["settings"].estimator)}


def edited_parts(heading: Heading, hashes: Hashes) -> dict[str, str]:
    """Return, by kind, the new hash of each own part that is registered with another source."""
    edited = {}
    for kind, before in hashes.items():
        part = registered(kind, part_names(heading)[kind], hashes)
        now = part and _source_hash(part.target)
        if before and now and now != before:
            edited[kind] = now
    return edited


def strategy_of(heading: Heading, hashes: Hashes) -> Strategy:
    """Return the account's strategy. A part is looked up by its name only when it is built."""
    return Strategy(
        **heading,
        new_allocator=partial(_built, ALLOCATOR, heading, hashes),
        new_estimator=partial(_built, ESTIMATOR, heading, hashes),
        allocator_code=None,
        estimator_code=None,
        own_schedule=ALLOCATOR not in hashes and keeps_own_schedule(heading["allocator"]),
    )


def registered(kind: str, name: str, hashes: Hashes) -> Part | None:
    """Return the part of that name, unless it is a built-in one and the account's was not."""
    parts = [part for part in registry().parts(kind) if part.name == name]
    fitting = any((part.origin == BUILT_IN) != (kind in hashes) for part in parts)
    return registry().resolve(kind, name) if fitting else None


def required(kind: str, name: str, hashes: Hashes) -> Part:
    """Return the registered part. Raises InputError if there is none."""
    part = registered(kind, name, hashes)
    if part is None:
        raise InputError(
            f"The account needs its {kind} {name!r}, of which it has no usable copy. Register it "
            "under that name, or load its plugin (--plugin)."
        )
    return part


def _built(kind: str, heading: Heading, hashes: Hashes) -> decisions.Part:
    part = required(kind, part_names(heading)[kind], hashes)
    given = {name: each for name, each in heading["parameters"].items() if name in part.parameters}
    return part.build(part.values(given))
