"""Saves and loads run folders. docs/runs.md describes the format."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from rck_alloc._support.files import check_drive, exists, reading_from, write_atomically
from rck_alloc.engine.results.record import Record
from rck_alloc.errors import InputError
from rck_alloc.storage.entries import read_strategy, read_trades, write_strategy, write_trades
from rck_alloc.storage.folder import (
    REPORT,
    Format,
    Writer,
    is_left_over,
    is_our_report,
    is_plan_page,
    read_table,
)
from rck_alloc.storage.lock import locked

RUN = Format("run", 1, "Run it again.")
CELLS = "cells"
PLAN_TABLE = "plan.csv"

SavedRun = tuple[list[dict[str, Any]], dict[str, dict[str, Any]]]


def is_run(folder: Path) -> bool:
    """Return whether the folder holds a saved run. Raises InputError if it cannot be read."""
    return RUN.manifest(folder) is not None


def _is_ours(entry: Path) -> bool:
    """Return whether a file or subfolder is one that a save may share a folder with, or replace."""
    if entry.name == REPORT and entry.is_file():
        return is_our_report(entry)
    if entry.name == CELLS and entry.is_dir():
        return all(file.suffix == ".jsonl" or is_left_over(file) for file in entry.iterdir())
    return is_left_over(entry)


def check_destination(folder: Path, *, for_plan: bool = False) -> None:
    """Raise InputError unless the folder is new, is empty or holds an earlier run, or plan."""
    if not exists(folder):
        check_drive(folder)
        return
    with reading_from(folder):
        if not folder.is_dir():
            raise InputError(
                f"{folder} is a file. A run is saved as a folder: choose another name."
            )
        # Listed first, or a manifest that another save has just added would look foreign.
        entries = sorted(folder.iterdir())
        manifest = RUN.manifest(folder)
        has_plan = is_plan_page(folder / REPORT)
        if manifest if for_plan else has_plan and not manifest:
            held = "a run" if for_plan else "a plan"
            raise InputError(
                f"{folder} holds {held}, whose report would be lost. Choose another folder (--out)."
            )
        if has_plan:
            entries = [entry for entry in entries if entry.name != PLAN_TABLE]
        if manifest:
            RUN.check_version(folder, manifest)
            entries = [entry for entry in entries if entry.name == REPORT]
        foreign = [entry.name for entry in entries if not _is_ours(entry)]
    if foreign:
        raise InputError(
            f"{folder} holds other files ({', '.join(foreign[:3])}), so nothing was written. "
            "Choose a new or empty folder, or that of an earlier run."
        )


def _write_record(writer: Writer, number: int, record: Record) -> dict[str, Any]:
    """Write one strategy's tables into a subfolder, and return the manifest's entry for it."""
    safe_name = re.sub(r"[^A-Za-z0-9]+", "-", record.name)[:40]
    prefix = f"{number}-{safe_name}/"
    dated = {"wealth": record.bars, "targets": record.targets, "weights": record.weights}
    tables = {
        key: writer.table(f"{prefix}{key}.csv", frame, dated=True) for key, frame in dated.items()
    }
    tables["trades"] = write_trades(writer, f"{prefix}trades.csv", record.trades)
    tables["events"] = writer.table(f"{prefix}events.csv", record.events)
    if record.bets is not None:
        tables["bets"] = writer.table(f"{prefix}bets.csv", record.bets)
    names = ("name", "allocator", "promises_bound", "parameters", "data", "settings")
    heading = {key: getattr(record, key) for key in names}
    return write_strategy(writer, prefix, heading) | {"tables": tables}


def _write_study(writer: Writer, label: str, study: Any) -> dict[str, Any]:
    """Write each table of a study, such as a sweep, and return the manifest's entry for it."""
    keys = [field.name for field in fields(study) if field.name != "about"]
    tables = {key: writer.table(f"{label}/{key}.csv", getattr(study, key)) for key in keys}
    return {"about": study.about, "tables": tables}


def save(
    path: str | os.PathLike[str],
    records: Sequence[Record],
    studies: Mapping[str, Any],
    render_report: Callable[[], str],
    always_report: bool,
) -> Path:
    """Save the run, and return its folder.

    The report is written if `always_report` is set, or if the folder has one already.
    """
    folder = Path(path)
    check_destination(folder)  # Check first, so that no lock file is left in a foreign folder.
    with locked(folder):
        check_destination(folder)
        report = None
        if always_report or exists(folder / REPORT):
            report = render_report()
        earlier = RUN.manifest(folder)
        try:
            _write_run(folder, records, studies)
            if report is not None:
                write_atomically(folder / REPORT, report)
        except BaseException:
            with suppress(InputError, OSError):
                if RUN.manifest(folder) != earlier:  # The report may still show the earlier run.
                    (folder / REPORT).unlink()
            raise
    return folder


def _write_run(folder: Path, records: Sequence[Record], studies: Mapping[str, Any]) -> None:
    """Replace the folder's tables and manifest in one step."""
    with RUN.writing(folder) as writer:
        writer.manifest["strategies"] = [
            _write_record(writer, number, record) for number, record in enumerate(records, 1)
        ]
        writer.manifest["studies"] = {
            label: _write_study(writer, label, study)
            for label, study in studies.items()
            if study is not None
        }


def _read_record(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of one strategy's `Record`."""
    tables = entry["tables"]
    bars = read_table(folder, tables["wealth"], dated=True)
    targets = read_table(folder, tables["targets"], dated=True)
    weights = read_table(folder, tables["weights"], dated=True)
    bets = read_table(folder, tables["bets"]) if "bets" in tables else None
    traded, paid = read_trades(folder, tables["trades"], weights, in_one_column=bets is not None)
    return read_strategy(folder, entry) | {
        "bars": bars,
        "targets": targets,
        "weights": weights,
        "traded": traded,
        "paid": paid,
        "events": read_table(folder, tables["events"]),
        "bets": bets,
    }


def _read_study(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of one study: its tables, and `about`."""
    tables = {key: read_table(folder, table) for key, table in entry["tables"].items()}
    return tables | {"about": entry["about"]}


def load(path: str | os.PathLike[str]) -> SavedRun:
    """Return the fields of each record, and those of each study by its label."""
    return RUN.read(Path(path), _read)


def _read(folder: Path, manifest: dict[str, Any]) -> SavedRun:
    records = [_read_record(folder, entry) for entry in manifest["strategies"]]
    studies = {label: _read_study(folder, entry) for label, entry in manifest["studies"].items()}
    return records, studies
