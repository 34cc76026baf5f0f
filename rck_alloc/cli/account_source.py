"""Where an account's commands find its prices and its plugins, even after its folder has moved."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rck_alloc._support.json import plain
from rck_alloc.errors import InputError
from rck_alloc.trading.account.journal.entries import (
    CashOutEntry,
    RenameEntry,
    SourceEntry,
)
from rck_alloc.trading.account.state import AccountState


def source_facts(folder: Path, data: Mapping[str, Any], plugins: list[Path]) -> dict[str, Any]:
    """Return what the journal keeps. Each path is kept whole, and as seen from the folder."""
    files = [Path(os.path.abspath(file)) for file in data.get("files", ())]
    plugins = [Path(os.path.abspath(plugin)) for plugin in plugins]
    from_folder = {
        str(path): Path(os.path.relpath(path, folder)).as_posix()
        for path in files + plugins
        if path.drive == folder.absolute().drive
    }
    data = {**data, "files": files} if files else data
    return plain({"data": data, "plugins": plugins, "from_folder": from_folder})


class Source:
    """The latest source of an account, with its paths as they are now.

    Attributes:
        data: The keys of a spec's [data]; None if the account was opened from Python.
        plugins: The plugin files that are still there.
    """

    def __init__(self, folder: Path, state: AccountState) -> None:
        entries = state.facts.in_force(SourceEntry)
        self.entry = entries[-1] if entries else SourceEntry(date=state.facts.opening.date)
        self._folder = folder
        self._state = state
        self.data = self.entry.data
        if self.data and "files" in self.data:
            self.data = self.data | {"files": [self._found(each) for each in self.data["files"]]}
        found = map(self._found, self.entry.plugins or ())
        self.plugins = [path for path in found if path.is_file()]

    def _found(self, path: str) -> Path:
        """Return a file's path beside the folder if it is there, and else its old one."""
        relative = (self.entry.from_folder or {}).get(path)
        if relative:
            beside_the_folder = Path(os.path.abspath(self._folder / relative))
            if beside_the_folder.exists():
                return beside_the_folder
        return Path(path)

    def latest_prices(self) -> dict[str, Any]:
        """Return the [data] by which to read today's prices. Raises InputError if there is none."""
        if self.data is None:
            raise InputError("Give the latest prices: files, or --tickers. They are remembered.")
        for file in self.data.get("files", ()):
            if not file.exists():
                raise InputError(
                    f"The account's prices were in {file}, which is not there. Give their new "
                    "path after the folder. It is remembered."
                )
        if "tickers" not in self.data:
            return self.data
        return self.data | {"tickers": self._current(self.data["tickers"])}

    def _current(self, tickers: str | list[str]) -> list[str]:
        """Return the tickers under today's names, without those that have been paid out."""
        facts = self._state.facts
        names = tickers
        if isinstance(names, str):
            names = [each.strip() for each in names.split(",")]
        for entry in sorted(facts.in_force(RenameEntry), key=lambda entry: entry.date):
            old = entry.asset
            new = str(entry.new_name)
            names = [new if name.upper() == old.upper() else name for name in names]
        gone = {entry.asset.upper() for entry in facts.in_force(CashOutEntry)}
        return [name for name in dict.fromkeys(names) if name.upper() not in gone]
