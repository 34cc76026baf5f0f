"""Things that happened to the data or to a run, which the user should be able to see."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from rck_alloc.data.time.dates import show

# Kinds that change what a result means, so that they are a warning as well as a record.
SERIOUS = (
    *("zero price", "delisted", "bars missing", "bar length"),
    *("cash rate carried", "cash rate high", "benchmark carried", "calendar ended"),
    *("loss beyond stress", "budget overrun", "floor breached", "leverage withheld", "ruin"),
    *("unexpected value", "ticker reused", "left in cash", "off course", "rebalance stalled"),
    *("money ran out", "flows left out", "too small for fees", "orders too small", "fees high"),
    *("window cut", "limits come first", "kept asset sold", "volumes missing"),
    *("price index ended", "flows to come", "tiny flow"),
)

# Programs read the kinds, so they stay. People are shown these words for the ones that are terse.
_IN_WORDS = {
    "loss beyond stress": "loss larger than the guard allows for",
    "budget overrun": "more falls than the promise allows",
    "leverage withheld": "borrowing left out",
    "off course": "holdings off target",
    "cash rate carried": "old cash rate used",
    "benchmark carried": "old benchmark price used",
}


def in_words(kind: str) -> str:
    """Return a kind of event as it is shown to people."""
    return _IN_WORDS.get(kind, kind)


class Event(NamedTuple):
    date: pd.Timestamp
    kind: str
    asset: str  # empty if it concerns no single asset
    detail: str

    def told(self) -> str:
        """Return the event as one line of a warning or a notice."""
        heading = [self.asset, show(self.date), in_words(self.kind)]
        return f"{', '.join(filter(None, heading))}: {self.detail}"


def event_table(events: Iterable[Event]) -> pd.DataFrame:
    table = pd.DataFrame(list(events), columns=list(Event._fields))
    table = table.astype({"date": "datetime64[us]", "kind": str, "asset": str, "detail": str})
    return table.sort_values("date", kind="stable", ignore_index=True)


def events_in(table: pd.DataFrame) -> list[Event]:
    return [Event(*row) for row in table.itertuples(index=False)]
