"""The entries of an account's journal, which are only ever added: one class for each kind.

A class's own fields are the entry's `facts` on the disk, which docs/account-format.md lists. So a
field can be added, with a default of None, but never renamed.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.data.holdings import ForeignCash
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

OPENING_ID = 1  # Every journal starts with the entry that opens the account.
KINDS: dict[str, type["Entry"]] = {}

# For decisions that were not known to be due: their first date, and the date they were taken on.
Postponed = tuple[pd.Timestamp, pd.Timestamp]


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One thing that the account was told.

    Attributes:
        kind: Most are named after the command that writes them.
        id: Its place in the journal, or 0 until it has one.
        date: When it happened, which may be long before it was told.
        summary: The same in words, for people. Nothing is derived from it.
    """

    kind: ClassVar[str]
    id: int = 0
    date: pd.Timestamp
    summary: str = ""

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        KINDS[kind] = cls

    def __post_init__(self) -> None:
        vars(self).update(self._checked())
        vars(self)["summary"] = self.summary or self._in_words()

    def _checked(self) -> dict[str, Any]:
        """Return the clean value of each field that a user gives. Raises InputError if wrong."""
        return {}

    def _in_words(self) -> str:
        """Return the summary, if it follows from the fields."""
        return ""

    @property
    def facts(self) -> dict[str, Any]:
        """The fields of its own kind that have a value, for storing."""
        own = {k: v for k, v in vars(self).items() if k not in ("id", "date", "summary")}
        return {name: value for name, value in own.items() if value is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenEntry(Entry, kind="open"):
    """An account of format 1 has the record that was `carried` over, and may have no `shares`."""

    strategy: dict[str, Any]
    values: dict[str, Any]
    code: dict[str, Any]
    shares: dict[str, float] | None = None
    cash: float = 0.0
    foreign_cash: ForeignCash | None = None
    basis: dict[str, float] | None = None
    from_broker: bool = False
    carried: dict[str, Any] | None = None
    postponed: Postponed | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PricesEntry(Entry, kind="prices"):
    """The closes of one file that are new or corrected, as dates by assets with NaN for the rest.

    Attributes:
        scale: By asset, the file's level over that of the account's first file.
        adjustments: For each past return that has changed: the asset, the date and the factor.
        histories, events: The fields of each `LateHistory` and each `Event`.
        about: The file's description and hash.
        exchange: If a download has converted the closes, its `Exchange` with the latest rates.
    """

    dates: np.ndarray
    assets: list[Hashable]
    closes: Floats
    scale: Floats
    adjustments: list[tuple[str, pd.Timestamp, float]]
    histories: list[Any]
    events: list[Any]
    about: dict[str, str]
    currency: str | None = None
    exchange: dict[str, Any] | None = None
    postponed: Postponed | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class HoldingsEntry(Entry, kind="holdings"):
    shares: dict[str, float]
    cash: float
    foreign_cash: ForeignCash | None = None  # the part of `cash` in other currencies
    basis: dict[str, float] | None = None  # what a share has cost

    def _in_words(self) -> str:
        held = [f"{count:,.10g} {asset}" for asset, count in self.shares.items()]
        foreign = [f"{sums[0]:,.2f} {each}" for each, sums in (self.foreign_cash or {}).items()]
        cash = f"{self.cash:,.2f} in cash" + (f" (with {', '.join(foreign)})" if foreign else "")
        return f"Holdings of {', '.join([*held, cash])}"


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowEntry(Entry, kind="flow"):
    """A deposit (positive) or a withdrawal. If an update gave it, that one's date is `told_on`."""

    amount: float
    told_on: pd.Timestamp | None = None

    def _checked(self) -> dict[str, Any]:
        return {"amount": number("The amount", self.amount), "told_on": self.told_on or self.date}

    def _in_words(self) -> str:
        return f"{flow_kind(self.amount).capitalize()} of {abs(self.amount):,.2f}"


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowsEntry(Entry, kind="flows"):
    """The flows that one export added: each one's date, amount, and sum as written there."""

    flows: list[tuple[pd.Timestamp, float, float]]

    @property
    def amount(self) -> float:
        return sum(amount for _, amount, _ in self.flows)

    def one_by_one(self) -> list[FlowEntry]:
        """Return each flow under this entry's id, by which they are all taken back together."""
        return [FlowEntry(id=self.id, date=date, amount=amount) for date, amount, _ in self.flows]

    def _in_words(self) -> str:
        listed = ", ".join(f"{amount:+,.2f} on {show(date)}" for date, amount, _ in self.flows[:5])
        more = f", and {len(self.flows) - 5} more" if len(self.flows) > 5 else ""
        return f"Flows of {self.amount:+,.2f} in all: {listed}{more}"


@dataclass(frozen=True, eq=False, kw_only=True)
class WithdrawEntry(Entry, kind="withdraw"):
    amount: float

    def _checked(self) -> dict[str, Any]:
        return {"amount": number("The amount to withdraw", self.amount, 0, strict=True)}

    def _in_words(self) -> str:
        return f"Planned a withdrawal of {self.amount:,.2f}"


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitEntry(Entry, kind="split"):
    asset: str
    ratio: float

    def _checked(self) -> dict[str, Any]:
        ratio = number("The ratio of a split", self.ratio, 0, strict=True)
        if ratio == 1:
            raise InputError(
                "A ratio of 1 is no split. Give the new shares for each old one, such as 4."
            )
        return {"ratio": ratio}

    def _in_words(self) -> str:
        return f"Each share of {self.asset} became {self.ratio:.6g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class RenameEntry(Entry, kind="rename"):
    asset: str
    new_name: str | int

    def _in_words(self) -> str:
        return f"{self.asset} was renamed to {self.new_name}"


@dataclass(frozen=True, eq=False, kw_only=True)
class CashOutEntry(Entry, kind="cash-out"):
    asset: str
    price: float

    def _checked(self) -> dict[str, Any]:
        return {"price": number("The price for each share", self.price, 0)}

    def _in_words(self) -> str:
        return f"Each share of {self.asset} was paid out at {self.price:,.6g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class SetEntry(Entry, kind="set"):
    """New `values` count from the bar of the date, and `later_values` from the next."""

    values: dict[str, Any]
    later_values: dict[str, Any]
    added_rows: dict[str, Any]  # by the name of a table
    decides: bool  # The allocator is asked at that bar, whatever the schedule says.
    code: dict[str, Any] | None = None
    postponed: Postponed | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CodeEntry(Entry, kind="code"):
    code: dict[str, Any]  # the `hashes` and the `copy` of an `OwnCode`


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceEntry(Entry, kind="source"):
    """Where the command finds later prices and the plugins."""

    data: dict[str, Any] | None = None  # the keys of a spec's [data]
    plugins: list[str] | None = None
    from_folder: dict[str, str] | None = None  # each path as seen from the account's folder

    def _in_words(self) -> str:
        data = self.data or {}
        where = data.get("files") or data.get("tickers", "the sample")
        return f"Prices come from {where if isinstance(where, str) else ', '.join(where)}"


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadingEntry(Entry, kind="reading"):
    tables: dict[str, dict[str, Any]]  # by table: the options to read its next file with

    def _in_words(self) -> str:
        return f"Noted how to read {' and '.join(self.tables)}"


@dataclass(frozen=True, eq=False, kw_only=True)
class AcceptEntry(Entry, kind="accept"):
    questions: list[tuple[pd.Timestamp, str, float]]  # the date, kind and amount of each

    def _in_words(self) -> str:
        return f"Accepted {len(self.questions)} question(s) from {show(self.date)}"


@dataclass(frozen=True, eq=False, kw_only=True)
class UndoEntry(Entry, kind="undo"):
    entry: int  # the id that it takes back


CorporateAction = SplitEntry | RenameEntry | CashOutEntry


def flow_kind(amount: float) -> str:
    """Return "deposit" for money that comes in, and "withdrawal" for money that goes out."""
    return "deposit" if amount > 0 else "withdrawal"


def numbered(entries: Iterable[Entry], first: int = OPENING_ID) -> list[Entry]:
    """Return the entries with the ids from `first` on."""
    return [replace(entry, id=each) for each, entry in enumerate(entries, first)]


def undone_ids(entries: Iterable[Entry]) -> set[int]:
    """Return the entries that have been taken back. Undoing an undo brings its entry back."""
    undone: set[int] = set()
    for entry in reversed(list(entries)):
        if isinstance(entry, UndoEntry) and entry.id not in undone:
            undone.add(entry.entry)
    return undone


def journal_table(entries: list[Entry], recorded: list[pd.Timestamp]) -> pd.DataFrame:
    """Return a row for each entry. `recorded` are the times at which they were written."""
    undone = undone_ids(entries)
    ids = [entry.id for entry in entries]
    columns = {
        "id": ids,
        "date": [entry.date for entry in entries],
        "kind": [entry.kind for entry in entries],
        "amount": [getattr(entry, "amount", float("nan")) for entry in entries],
        "detail": [entry.summary for entry in entries],
        "undone": [each in undone for each in ids],
        "recorded": recorded,
    }
    return pd.DataFrame(columns, index=ids)
