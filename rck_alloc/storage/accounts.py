"""Account folders. docs/account.md describes the format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from rck_alloc._support import by_asset
from rck_alloc._support.arrays import new_struct, values_of
from rck_alloc._support.files import exists, reading_from
from rck_alloc.engine.kernel.state import State, Totals, opening_state
from rck_alloc.engine.results.record import trade_list
from rck_alloc.engine.strategy import Heading
from rck_alloc.errors import InputError
from rck_alloc.storage.entries import read_strategy, read_trades, write_strategy, write_trades
from rck_alloc.storage.folder import Format, Writer, is_left_over, read_file, read_table
from rck_alloc.storage.lock import locked
from rck_alloc.trading.account.books import AccountSnapshot, Books
from rck_alloc.trading.account.statement import Order, PendingOrders, Statement
from rck_alloc.trading.account.track_record import Memory, TrackRecord
from rck_alloc.trading.share_orders import Positions

ACCOUNT = Format("account", 1, "Restore it from a backup.")
_SUMS = ("capital", "pending", "unexplained")
_LINES, _LINE_TABLES = ("line", "unguarded"), ("bars", "targets", "found")


def is_account(folder: Path) -> bool:
    """Return whether the folder holds an account. Raises InputError if it cannot be read."""
    return exists(folder / ACCOUNT.manifest_name)


def check_destination(folder: Path) -> None:
    """Raise InputError unless the folder is new or empty."""
    if is_account(folder):
        raise InputError(f"{folder} holds an account already. Update it, or choose another folder.")
    if not exists(folder):
        return
    with reading_from(folder):
        is_empty = folder.is_dir() and all(map(is_left_over, folder.iterdir()))
    if not is_empty:
        raise InputError(f"{folder} is in use. Open the account in a new or empty folder.")


def create(folder: Path, books: Books) -> None:
    """Save a new account, unless another has been opened in the folder meanwhile."""
    with locked(folder):
        check_destination(folder)
        save(folder, books)


@contextmanager
def updating(folder: Path) -> Iterator[Books]:
    """Give the account's books, and keep other writers out until the block ends."""
    ACCOUNT.required_manifest(folder)  # Locking would make a missing folder.
    with locked(folder):
        yield load(folder)


def save(folder: Path, books: Books) -> None:
    latest, real = books.latest, books.statement.positions
    with ACCOUNT.writing(folder) as writer:
        dated = {"prices": books.prices, "weights": latest.weights}
        for name in _LINES:
            if line := getattr(latest, name):
                dated |= {f"{name}-{key}": getattr(line, key) for key in _LINE_TABLES}
        tables = {key: writer.table(f"{key}.csv", f, dated=True) for key, f in dated.items()}
        trades = trade_list(latest.traded, latest.paid, latest.weights)
        tables["trades"] = write_trades(writer, "trades.csv", trades)
        tables["events"] = writer.table("events.csv", latest.events)
        orders = books.today["orders"].reset_index()
        tables["orders"] = write_trades(writer, "orders.csv", orders)
        by_position = {key: books.today[key].to_numpy() for key in ("targets", "weights")}
        writer.manifest = {
            "strategy": write_strategy(writer, "", books.heading),
            "code": books.code,
            "lot_size": by_asset.to_json(books.lot_size),
            "source": books.source,
            "data": books.data,
            "tables": tables,
            "previous": _write_close(writer, "previous", books.previous),
            "latest": _write_close(writer, "latest", latest),
            "statement": books.statement._asdict() | {"positions": real and real._asdict()},
            "today": {k: v for k, v in books.today.items() if k != "orders"} | by_position,
        }


def _write_close(writer: Writer, label: str, close: AccountSnapshot) -> dict[str, Any]:
    entry = {key: getattr(close, key) for key in (*_SUMS, "marks")}
    entry |= {"shares": close.listed.shares, "orders": [o._asdict() for o in close.listed.orders]}
    for name in _LINES:
        if line := getattr(close, name):
            content = line.memory.content
            file = content and writer.file(f"{label}-{name}.pickle", content)
            entry[name] = {
                "state": line.state._asdict() | {"totals": values_of(line.state.totals)},
                "memory": line.memory._asdict() | {"content": file},
            }
    return entry


def load(folder: Path) -> Books:
    """Return the account's books. It runs no code from the folder."""
    return ACCOUNT.read(folder, _read)


def _read(folder: Path, manifest: dict[str, Any]) -> Books:
    entries, plain = manifest["tables"], ("events", "orders")
    tables = {
        key: read_table(folder, entry, dated=key not in plain)
        for key, entry in entries.items()
        if key != "trades"
    }
    tables["traded"], tables["paid"] = read_trades(folder, entries["trades"], tables["weights"])
    prices, heading = tables["prices"], manifest["strategy"]
    real, last = manifest["statement"]["positions"], prices.index[-1]
    return Books(
        heading=cast(Heading, read_strategy(folder, heading)),
        code=manifest["code"],
        lot_size=by_asset.from_json(manifest["lot_size"]),
        source=manifest["source"],
        data=manifest["data"],
        prices=prices,
        previous=_read_close(folder, manifest["previous"], tables, last),
        latest=_read_close(folder, manifest["latest"], tables, pd.Timestamp.max),
        statement=Statement(
            real and Positions(np.array(real["shares"], float), real["cash"]),
            tuple(manifest["statement"]["flows"]),
            manifest["statement"]["backdated"],
        ),
        today=_read_today(manifest["today"], tables["orders"], prices.columns),
    )


def _read_close(
    folder: Path, entry: dict[str, Any], tables: dict[str, pd.DataFrame], until: pd.Timestamp
) -> AccountSnapshot:
    def rows(key: str) -> pd.DataFrame:
        return tables[key][tables[key].index < until]

    def line(name: str) -> TrackRecord:
        memory = entry[name]["memory"]
        content = memory["content"] and read_file(folder, memory["content"])
        bars, targets, found = (rows(f"{name}-{key}") for key in _LINE_TABLES)
        state = _read_state(entry[name]["state"])
        return TrackRecord(bars, targets, found, state, Memory(**memory | {"content": content}))

    return AccountSnapshot(
        **{key: entry[key] for key in _SUMS},
        line=line("line"),
        unguarded=line("unguarded") if "unguarded-bars" in tables else None,
        weights=rows("weights"),
        traded=rows("traded"),
        paid=rows("paid"),
        events=tables["events"][tables["events"]["date"] < until],
        marks=np.array(entry["marks"], float),
        listed=PendingOrders(
            np.array(entry["shares"], float),
            tuple(Order(each["due"], np.array(each["shares"], float)) for each in entry["orders"]),
        ),
    )


def _read_state(entry: dict[str, Any]) -> State:
    state = opening_state(len(entry["holdings"]), len(entry["order_sizes"]) - 1)
    for name in entry.keys() - {"totals"}:
        getattr(state, name)[:] = entry[name]
    return state._replace(totals=new_struct(Totals, **entry["totals"]))


def _read_today(entry: dict[str, Any], orders: pd.DataFrame, assets: pd.Index) -> dict[str, Any]:
    labels = assets.take(assets.map(str).get_indexer(orders["asset"])).rename("asset")
    return entry | {
        "date": pd.Timestamp(entry["date"]),
        "next_decision": entry["next_decision"] and pd.Timestamp(entry["next_decision"]),
        "targets": pd.Series(entry["targets"], assets, float, "target"),
        "weights": pd.Series(entry["weights"], assets, float, "weight"),
        "orders": orders.drop(columns="asset").set_axis(labels),
        "notices": tuple(entry["notices"]),
        **{key: np.nan for key in ("growth", "risk") if entry[key] is None},
    }
