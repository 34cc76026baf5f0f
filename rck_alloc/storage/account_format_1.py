"""Reads an account folder of format 1 as the first write of a journal. It runs no code from it."""

from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from rck_alloc._support import by_asset
from rck_alloc.data.events import events_in
from rck_alloc.engine.strategy import Heading
from rck_alloc.storage.entries import read_strategy, read_trades
from rck_alloc.storage.folder import Format, read_file, read_table
from rck_alloc.storage.journal_file import Write
from rck_alloc.trading.account.answer import Answer, allocation_fields
from rck_alloc.trading.account.calls.revisions import prices_entry
from rck_alloc.trading.account.journal.decision_log import DecisionLog
from rck_alloc.trading.account.journal.entries import (
    FlowEntry,
    HoldingsEntry,
    OpenEntry,
    SourceEntry,
    numbered,
)
from rck_alloc.trading.account.journal.settings_periods import opening_facts
from rck_alloc.trading.account.parts import Memory
from rck_alloc.trading.account.replay.open_items import Difference
from rck_alloc.trading.account.replay.runs import ACCOUNT, UNGUARDED
from rck_alloc.trading.account.state import Outcome
from rck_alloc.trading.allocation import Allocation

FORMAT_1 = Format("account", 1, "Restore it from a backup.")
# Format 1 calls the account's own run "line". Each run's tables start with its name.
_RUNS = {ACCOUNT: "line", UNGUARDED: "unguarded"}

Tables = dict[str, pd.DataFrame]


def read_format_1(folder: Path) -> Write:
    """Return the entries and the outcome that stand for the whole account."""
    return FORMAT_1.read(folder, _read)


def _read(folder: Path, manifest: dict[str, Any]) -> Write:
    """Return the write that stands for the account which this manifest describes."""
    tables = {
        key: read_table(folder, entry, dated=key not in ("events", "orders"))
        for key, entry in manifest["tables"].items()
        if key != "trades"
    }
    trades = manifest["tables"]["trades"]
    tables["traded"], tables["paid"] = read_trades(folder, trades, tables["weights"])
    prices = tables["prices"]
    last = prices.index[-1]

    opening = _opening_entry(folder, manifest, tables)
    entries = [opening, prices_entry(prices, manifest["data"])]
    if manifest["source"]:
        entries.append(SourceEntry(date=last, **manifest["source"]))
    held = _positions(manifest, prices.columns)
    if held and opening.shares is None:  # On its first day, the opening has them.
        entries.append(HoldingsEntry(date=last, **held))
    entries += [FlowEntry(date=last, amount=flow) for flow in manifest["statement"]["flows"]]

    first = tables["line-bars"].index[0]
    decisions = {ACCOUNT: (first, _decisions(tables, "line"))}
    if manifest["code"]:
        name = "unguarded" if "unguarded-bars" in tables else "line"
        decisions[UNGUARDED] = first, _decisions(tables, name)
    return Write(numbered(entries), Outcome(_answer(manifest, tables), decisions, reopened=False))


def _positions(manifest: dict[str, Any], assets: pd.Index) -> dict[str, Any] | None:
    """Return the shares and the cash that were given for the last date, if any were."""
    positions = manifest["statement"]["positions"]
    if positions is None:
        return None
    counts = zip(assets, positions["shares"], strict=False)
    shares = {str(asset): count for asset, count in counts if count}
    return {"shares": shares, "cash": positions["cash"]}


def _opening_entry(folder: Path, manifest: dict[str, Any], tables: Tables) -> OpenEntry:
    """Return the entry that opens the journal. It carries the whole record of format 1."""
    dates = tables["line-bars"].index
    assets = tables["prices"].columns
    heading = cast(Heading, read_strategy(folder, manifest["strategy"]))
    facts = opening_facts(heading, by_asset.from_json(manifest["lot_size"]))
    facts["code"] = {"hashes": manifest["code"], "copy": Memory(None)._asdict()}
    facts["carried"] = {
        "assets": list(map(str, assets)),
        "events": events_in(tables["events"]),
        "backdated": manifest["statement"]["backdated"],
        "latest": _close(folder, manifest["latest"], tables, dates[-1]),
        "previous": None,
        ACCOUNT: {
            "weights": tables["weights"],
            "traded": tables["traded"],
            "paid": tables["paid"],
            "targets": tables["line-targets"],
            "bars": _bars(tables, "line"),
        },
    }
    if "unguarded-bars" in tables:
        facts["carried"][UNGUARDED] = {"bars": _bars(tables, "unguarded")}
    if len(dates) > 1:
        facts["carried"]["previous"] = _close(folder, manifest["previous"], tables, dates[-2])
    else:
        held = _positions(manifest, assets) or {}
        facts |= held | {"from_broker": bool(held["shares"])}
        facts["code"]["copy"] = _memory(folder, manifest["previous"]["line"], tables["line-found"])
    if dates[-1] in tables["line-found"].index:  # That decision may have come a bar late.
        facts["postponed"] = dates[-1], dates[-1]
    summary = (
        f"Opened with {manifest['latest']['capital']:,.2f}, to run {heading['name']}. The record "
        f"up to {dates[-1].date()} is from format 1"
    )
    return OpenEntry(date=dates[0], summary=summary, **facts)


def _bars(tables: Tables, name: str) -> pd.DataFrame:
    """Return a run's table of bars, with a column that says whether each had a decision."""
    bars = tables[f"{name}-bars"]
    return bars.assign(decided=bars.index.isin(tables[f"{name}-found"].index))


def _close(
    folder: Path, saved: dict[str, Any], tables: Tables, date: pd.Timestamp
) -> dict[str, Any]:
    """Return the saved state of the account and of each run at one of the last two closes."""
    close = {key: saved[key] for key in ("capital", "pending", "unexplained")}
    close |= {
        "date": date,
        "marks": np.array(saved["marks"], float),
        "shares": np.array(saved["shares"], float),
        "orders": [(each["due"], np.array(each["shares"], float)) for each in saved["orders"]],
    }
    for run, name in _RUNS.items():
        close[run] = None
        if f"{name}-bars" in tables:
            close[run] = {
                "state": saved[name]["state"],
                "memory": _memory(folder, saved[name], tables[f"{name}-found"]),
            }
    return close


def _memory(folder: Path, saved: dict[str, Any], found: pd.DataFrame) -> dict[str, Any]:
    """Return the fields of a `Memory`: the stored copy of the user's own parts, and its date.

    `found` has a row for each decision, with the wealth and the weights that the allocator found.
    """
    memory = saved["memory"]
    content = memory["content"] and read_file(folder, memory["content"])
    decided = None
    if content and memory["decisions"]:
        decided = found.index[memory["decisions"] - 1]
    return Memory(content, decided, memory["python"])._asdict()


def _decisions(tables: Tables, name: str) -> DecisionLog:
    """Return a run's past decisions. What format 1 did not save of them is NaN."""
    found = tables[f"{name}-found"]
    unknown = np.full(len(found), np.nan)
    return DecisionLog(
        assets=list(map(str, found.columns[1:])),
        events=[],
        dates=found.index.values,
        targets=tables[f"{name}-targets"].reindex(found.index).to_numpy(float),
        held=found.to_numpy(float)[:, 1:],
        wealth=found.to_numpy(float)[:, 0],
        wealth_sum=unknown,
        binds=unknown,
    )


def _answer(manifest: dict[str, Any], tables: Tables) -> Answer:
    """Return the account's last answer. Format 1 had no questions."""
    saved = manifest["today"]
    assets = tables["prices"].columns
    orders = tables["orders"]
    ordered = assets.take(assets.map(str).get_indexer(orders["asset"]))
    converted = {
        "date": pd.Timestamp(saved["date"]).as_unit("us"),
        "next_decision": saved["next_decision"] and pd.Timestamp(saved["next_decision"]),
        "targets": pd.Series(saved["targets"], assets, float),
        "weights": pd.Series(saved["weights"], assets, float),
        "orders": orders.drop(columns="asset").set_axis(ordered),
    }
    for key in ("growth", "risk"):
        if saved[key] is None:  # JSON has no NaN.
            converted[key] = np.nan
    today = Allocation(**(saved | converted))
    latest = manifest["latest"]
    unrecorded = []
    if latest["unexplained"]:
        unrecorded.append(Difference(today.date, latest["unexplained"], np.nan, 0.0))
    return Answer(
        allocation=allocation_fields(today),
        questions=[],
        unrecorded=unrecorded,
        shares=np.array(latest["shares"], float),
        prices=np.nan_to_num(np.array(latest["marks"], float), nan=1.0),
        on_paper=manifest["statement"]["positions"] is None,
    )
