"""An account's journal: entries that are only added. docs/account-format.md lists them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.shell import quoted
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

FOLDER = "<folder>"  # It stands for the account's folder in stored text, since a folder can move.
OPENING_ID = 1  # Every journal starts with the entry that opens the account.


class Kind(StrEnum):
    """What an entry tells. Most are named after the command that writes them."""

    OPEN = "open"
    PRICES = "prices"
    HOLDINGS = "holdings"
    FLOW = "flow"
    WITHDRAW = "withdraw"
    SPLIT = "split"
    RENAME = "rename"
    CASH_OUT = "cash-out"
    SET = "set"
    CODE = "code"
    SOURCE = "source"
    ACCEPT = "accept"
    UNDO = "undo"


class Entry(NamedTuple):
    """One thing that the account was told.

    Attributes:
        date: When it happened, which may be long before it was told.
        summary: The same in words, for people. Nothing is derived from it.
    """

    id: int
    kind: str
    date: pd.Timestamp
    facts: dict[str, Any]
    summary: str


def undone_ids(entries: Iterable[Entry]) -> set[int]:
    """Return the entries that have been taken back. Undoing an undo brings its entry back."""
    undone: set[int] = set()
    for entry in reversed(list(entries)):
        if entry.kind == Kind.UNDO and entry.id not in undone:
            undone.add(entry.facts["entry"])
    return undone


def journal_table(entries: list[Entry], recorded: list[pd.Timestamp]) -> pd.DataFrame:
    """Return a row for each entry. `recorded` are the times at which they were written."""
    undone = undone_ids(entries)
    ids = [entry.id for entry in entries]
    columns = {
        "id": ids,
        "date": [entry.date for entry in entries],
        "kind": [str(entry.kind) for entry in entries],
        "amount": [entry.facts.get("amount", float("nan")) for entry in entries],
        "detail": [entry.summary for entry in entries],
        "undone": [each in undone for each in ids],
        "recorded": recorded,
    }
    return pd.DataFrame(columns, index=ids)


def command(name: str, *arguments: object, date: pd.Timestamp | None = None) -> str:
    """Return an account command as the user would type it."""
    words = [*map(str, arguments), *(() if date is None else ("--date", show(date)))]
    return " ".join(["rck-alloc account", name, FOLDER, *map(quoted, words)])


def with_folder(text: str, folder: str) -> str:
    """Return the text with the account's folder in its commands."""
    return text.replace(FOLDER, quoted(folder))


@contextmanager
def in_folder(folder: str) -> Iterator[None]:
    """Put the account's folder into the commands of any error's message."""
    try:
        yield
    except InputError as error:
        error.args = (with_folder(str(error), folder),)
        raise
