"""The account's commands, as its messages offer them to the user."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from rck_alloc._support.shell import quoted
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

FOLDER = "<folder>"  # It stands for the account's folder in stored text, since a folder can move.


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
