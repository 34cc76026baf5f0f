"""All that a journal says, gathered so that an entry can be added without reading it again."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from rck_alloc.trading.account.journal.closes import Closes, no_closes, with_prices
from rck_alloc.trading.account.journal.entries import (
    CodeEntry,
    Entry,
    FlowEntry,
    FlowsEntry,
    HoldingsEntry,
    OpenEntry,
    Postponed,
    PricesEntry,
    SetEntry,
    undone_ids,
)
from rck_alloc.trading.account.journal.settings_periods import Change, with_change
from rck_alloc.trading.account.journal.statements import (
    ToldStatements,
    no_statements,
    with_statement,
)

# Each builds on those before it, so undoing one means gathering all the facts anew.
CUMULATIVE = (PricesEntry, SetEntry, CodeEntry)
E = TypeVar("E", bound=Entry)


class OwnCode(NamedTuple):
    """The user's own allocator or estimator, if there is one.

    Attributes:
        entry_id: The entry that brought this code.
        since: The date from which it runs, if it replaced other code. Earlier decisions stand.
        hashes: By kind of part, for each that is the user's own: a hash of its source, or None.
        copy: The fields of a `Memory` of the parts before their first decision.
    """

    entry_id: int
    since: pd.Timestamp | None
    hashes: dict[str, str | None]
    copy: dict[str, Any]


class Facts(NamedTuple):
    """The facts of every entry up to `last_id`.

    Attributes:
        entries: Those whose facts are not gathered in the other fields, undone or not.
    """

    last_id: int
    entries: list[Entry]
    closes: Closes
    statements: ToldStatements
    changes: list[Change]
    code: OwnCode
    postponed: list[Postponed]

    @property
    def opening(self) -> OpenEntry:
        assert isinstance(self.entries[0], OpenEntry)
        return self.entries[0]

    def flows(self) -> list[FlowEntry]:
        """Return each deposit and withdrawal that stands, be it told by hand or by an export."""
        imported = [flow for entry in self.in_force(FlowsEntry) for flow in entry.one_by_one()]
        return self.in_force(FlowEntry) + imported

    def in_force(self, kind: type[E]) -> list[E]:
        """Return the entries of this kind that have not been undone."""
        undone = undone_ids(self.entries)
        return [each for each in self.entries if isinstance(each, kind) and each.id not in undone]


def gathered(entries: Iterable[Entry]) -> Facts:
    """Return the facts of a whole journal."""
    entries = list(entries)
    undone = undone_ids(entries)
    facts = Facts(0, [], no_closes(), no_statements(), [], OwnCode(0, None, {}, {}), [])
    for entry in entries:
        if entry.id not in undone or not isinstance(entry, CUMULATIVE):
            facts = with_entry(facts, entry)
    return facts._replace(last_id=entries[-1].id)


def with_entry(facts: Facts, entry: Entry) -> Facts:
    """Return the facts with those of the next entry."""
    facts = facts._replace(last_id=entry.id)
    if isinstance(entry, OpenEntry | PricesEntry | SetEntry) and entry.postponed:
        facts = facts._replace(postponed=[*facts.postponed, entry.postponed])
    match entry:
        case OpenEntry():
            if entry.shares is not None:
                facts = facts._replace(statements=with_statement(facts.statements, entry))
            return facts._replace(
                entries=[entry],
                changes=[Change(entry.date, False, entry.values, True)],
                code=OwnCode(entry.id, None, **entry.code),
            )
        case PricesEntry():
            return facts._replace(closes=with_prices(facts.closes, entry))
        case HoldingsEntry():
            return facts._replace(statements=with_statement(facts.statements, entry))
        case SetEntry():
            code = OwnCode(entry.id, entry.date, **entry.code) if entry.code else facts.code
            return facts._replace(changes=with_change(facts.changes, entry), code=code)
        case CodeEntry():
            return facts._replace(code=OwnCode(entry.id, entry.date, **entry.code))
        case _:
            return facts._replace(entries=[*facts.entries, entry])
