"""All that a journal says, gathered so that an entry can be added without reading it again."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc.trading.account.closes import Closes, no_closes, with_prices
from rck_alloc.trading.account.journal import Entry, Kind, undone_ids
from rck_alloc.trading.account.statements import ToldStatements, no_statements, with_statement
from rck_alloc.trading.account.terms import Change, with_change

# Each builds on those before it, so undoing one means gathering all the facts anew.
CUMULATIVE = (Kind.PRICES, Kind.SET, Kind.CODE)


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
        postponed: For decisions that were not known to be due: their first date, and the date on
            which they were taken.
    """

    last_id: int
    entries: list[Entry]
    closes: Closes
    statements: ToldStatements
    changes: list[Change]
    code: OwnCode
    postponed: list[tuple[pd.Timestamp, pd.Timestamp]]

    @property
    def opening(self) -> Entry:
        return self.entries[0]

    def in_force(self, *kinds: Kind) -> list[Entry]:
        """Return the entries of these kinds that have not been undone."""
        undone = undone_ids(self.entries)
        return [each for each in self.entries if each.kind in kinds and each.id not in undone]


def gathered(entries: Iterable[Entry]) -> Facts:
    """Return the facts of a whole journal."""
    entries = list(entries)
    undone = undone_ids(entries)
    facts = Facts(0, [], no_closes(), no_statements(), [], OwnCode(0, None, {}, {}), [])
    for entry in entries:
        if entry.id not in undone or entry.kind not in CUMULATIVE:
            facts = with_entry(facts, entry)
    return facts._replace(last_id=entries[-1].id)


def with_entry(facts: Facts, entry: Entry) -> Facts:
    """Return the facts with those of the next entry."""
    facts = facts._replace(last_id=entry.id)
    told = entry.facts
    if "code" in told:
        since = None if entry.kind == Kind.OPEN else entry.date
        facts = facts._replace(code=OwnCode(entry.id, since, **told["code"]))
    if "shares" in told:
        facts = facts._replace(statements=with_statement(facts.statements, entry))
    if "postponed" in told:
        facts = facts._replace(postponed=[*facts.postponed, told["postponed"]])

    if entry.kind == Kind.PRICES:
        return facts._replace(closes=with_prices(facts.closes, told))
    if entry.kind == Kind.SET:
        return facts._replace(changes=with_change(facts.changes, entry))
    if entry.kind == Kind.OPEN:
        facts = facts._replace(changes=[Change(entry.date, False, told["values"], True)])
    if entry.kind in (Kind.HOLDINGS, Kind.CODE):
        return facts
    return facts._replace(entries=[*facts.entries, entry])
