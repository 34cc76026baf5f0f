"""Finds an account's allocator and estimator again, by the names that it has stored."""

import hashlib
import inspect
from dataclasses import replace
from functools import partial
from typing import Any

from rck_alloc.engine import decisions
from rck_alloc.engine.allocator_state import is_built_in
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.built_ins import keeps_own_schedule
from rck_alloc.extension.parts import Part
from rck_alloc.extension.registry import ALLOCATOR, BUILT_IN, ESTIMATOR, registry
from rck_alloc.trading.account.books import AccountSnapshot, Books
from rck_alloc.trading.account.track_record import Memory


def source_hashes(strategy: Strategy) -> dict[str, str | None]:
    """Return, for each kind of part that is the user's own, a hash of its source if it has one."""
    parts = {ALLOCATOR: strategy.allocator_code, ESTIMATOR: strategy.estimator_code}
    return {kind: _source_hash(part) for kind, part in parts.items() if not is_built_in(part)}


def strategy_of(books: Books) -> Strategy:
    """Return the account's strategy. A part is looked up only if its stored copy will not do."""
    heading = books.heading
    return Strategy(
        **heading,
        new_allocator=partial(_built, books, ALLOCATOR, heading["allocator"]),
        new_estimator=partial(_built, books, ESTIMATOR, str(heading["settings"].estimator)),
        allocator_code=None,
        estimator_code=None,
        own_schedule=ALLOCATOR not in books.code and keeps_own_schedule(heading["allocator"]),
    )


def registered(books: Books, kind: str, name: str) -> Part | None:
    """Return the part of that name, unless it is a built-in one and the account's was not."""
    parts = [part for part in registry().parts(kind) if part.name == name]
    fitting = any((part.origin == BUILT_IN) != (kind in books.code) for part in parts)
    return registry().resolve(kind, name) if fitting else None


def _built(books: Books, kind: str, name: str) -> decisions.Part:
    if (part := registered(books, kind, name)) is None:
        raise InputError(
            f"The account needs its {kind} {name!r}, of which it has no usable copy. Register it "
            "under that name, or load its plugin (--plugin)."
        )
    given = {k: v for k, v in books.heading["parameters"].items() if k in part.parameters}
    return part.build(part.values(given))


def _source_hash(target: Any) -> str | None:
    try:
        return hashlib.sha256(inspect.getsource(target).encode()).hexdigest()
    except (OSError, TypeError):  # an object, or code that is in no file
        return None


def with_current_code(
    books: Books, close: AccountSnapshot, notices: list[str]
) -> tuple[Books, AccountSnapshot]:
    """Return both without the stored parts, if a registered one has been edited since."""
    names = {
        ALLOCATOR: books.heading["allocator"],
        ESTIMATOR: str(books.heading["settings"].estimator),
    }
    for kind, before in books.code.items():
        part = registered(books, kind, names[kind])
        if before and part and (now := _source_hash(part.target)) not in (None, before):
            notices.append(
                f"The {kind} {part.name!r} has been edited. The new code runs from now on."
            )
            books = replace(books, code=books.code | {kind: now})
            line, unguarded = close.line._replace(memory=Memory()), close.unguarded
            close = replace(
                close, line=line, unguarded=unguarded and unguarded._replace(memory=Memory())
            )
    return books, close
