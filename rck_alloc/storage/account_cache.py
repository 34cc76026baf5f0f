"""A cache of all that is derived from an account's journal, so that a daily update reads little.

It can be deleted at any time. It is used only if it is whole, and was written by the same source
code for the journal as it is now, byte for byte. Reading it runs no code.

The file is one line of JSON (the key, the size of the text and a checksum), then the packed text,
and then the packed numbers.
"""

import hashlib
import json
import os
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from rck_alloc._support.files import mode_of, set_mode
from rck_alloc._support.packing import Packed, pack, unpack
from rck_alloc.data.events import Event
from rck_alloc.engine.results.tables import StepTables
from rck_alloc.storage.journal_file import JOURNAL, Head
from rck_alloc.trading.account import answer
from rck_alloc.trading.account.journal import closes, facts
from rck_alloc.trading.account.journal.decision_log import DecisionLog
from rck_alloc.trading.account.journal.entries import (
    KINDS,
)
from rck_alloc.trading.account.journal.settings_periods import Change
from rck_alloc.trading.account.journal.statements import ToldStatements
from rck_alloc.trading.account.parts import Memory
from rck_alloc.trading.account.questions.question import Question
from rck_alloc.trading.account.replay import history
from rck_alloc.trading.account.replay.open_items import Difference, OpenItems, Owed
from rck_alloc.trading.account.replay.pending_orders import Order, PendingOrders
from rck_alloc.trading.account.replay.transfers import Transfer
from rck_alloc.trading.account.state import Derived

CACHE = "cache.bin"
# The only classes that the cache may hold.
_CLASSES = (
    Derived,
    facts.Facts,
    facts.OwnCode,
    *KINDS.values(),
    closes.Closes,
    closes.LateHistory,
    Event,
    ToldStatements,
    Change,
    DecisionLog,
    Memory,
    answer.Answer,
    Question,
    history.History,
    history.Checkpoint,
    StepTables,
    OpenItems,
    Difference,
    Owed,
    PendingOrders,
    Order,
    Transfer,
)


@cache
def _code_digest() -> str:
    """Return a hash of the package's source, so that any edit or upgrade outdates the cache."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()


def _key(head: Head) -> list[object]:
    """Return what a cache must have been written for: this journal, by this code."""
    return [*head, _code_digest()]


def _checksum(text: bytes, block: bytes) -> int:
    return zlib.crc32(block, zlib.crc32(text))


def is_cached(folder: Path, head: Head) -> bool:
    """Return whether the cache was written for this state of the journal, which is then whole."""
    with suppress(OSError, ValueError, TypeError), (folder / CACHE).open("rb") as file:
        key, *_ = json.loads(file.readline())
        return key == _key(head)
    return False


def read_cache(folder: Path, head: Head) -> Derived | None:
    """Return what is cached for this state of the journal, or None."""
    try:
        with (folder / CACHE).open("rb") as file:
            key, text_size, checksum = json.loads(file.readline())
            if key != _key(head):
                return None
            text = file.read(text_size)
            block = file.read()
    except (OSError, ValueError, TypeError):
        return None
    if _checksum(text, block) != checksum:
        return None
    return unpack(Packed(text.decode(), block), _CLASSES)


def write_cache(folder: Path, head: Head, derived: Derived) -> None:
    """Write the cache with the journal's permissions. A failure costs only time, and is ignored."""
    packed = pack(derived, _CLASSES)
    text = packed.text.encode()
    first_line = json.dumps([_key(head), len(text), _checksum(text, packed.block)]) + "\n"
    path = folder / CACHE
    with suppress(OSError):
        mode = mode_of(folder / JOURNAL) or 0o600
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            set_mode(path, mode)
            file.writelines([first_line.encode(), text, packed.block])
