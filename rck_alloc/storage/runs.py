"""Run folders. docs/runs.md describes the format."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from rck_alloc._support.files import exists, reading_from, write_atomically
from rck_alloc.engine.results.record import Record
from rck_alloc.errors import InputError
from rck_alloc.report.page import SIGNATURE
from rck_alloc.storage.entries import read_strategy, read_trades, write_strategy, write_trades
from rck_alloc.storage.folder import REPORT, Format, Writer, is_left_over, read_table
from rck_alloc.storage.lock import locked

RUN = Format("run", 1, "Run it again.")
CELLS = "cells"

SavedRun = tuple[list[dict[str, Any]], dict[str, dict[str, Any]]]


def is_run(folder: Path) -> bool:
    return RUN.manifest(folder) is not None


def _is_ours(entry: Path) -> bool:
    if entry.name == REPORT and entry.is_file():
        with entry.open("rb") as file:
            return SIGNATURE.encode() in file.read(500)
    if entry.name == CELLS and entry.is_dir():
        return all(file.suffix == ".jsonl" or is_left_over(file) for file in entry.iterdir())
    return is_left_over(entry)


def check_destination(folder: Path) -> None:
    """Raise InputError unless the folder is new, is empty or holds an earlier run."""
    if not exists(folder):
        return
    with reading_from(folder):
        if not folder.is_dir():
            raise InputError(
                f"{folder} is a file. A run is saved as a folder: choose another name."
            )
        # Listed first, or a manifest that another save has just added would look foreign.
        entries = sorted(folder.iterdir())
        manifest = RUN.manifest(folder)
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
    place = f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', record.name)[:40]}/"
    dated = {"wealth": record.bars, "targets": record.targets, "weights": record.weights}
    tables = {key: writer.table(f"{place}{key}.csv", f, dated=True) for key, f in dated.items()}
    tables["trades"] = write_trades(writer, f"{place}trades.csv", record.trades)
    tables["events"] = writer.table(f"{place}events.csv", record.events)
    names = ("name", "allocator", "promises_bound", "parameters", "data", "settings")
    heading = {key: getattr(record, key) for key in names}
    return write_strategy(writer, place, heading) | {"tables": tables}


def _write_study(writer: Writer, label: str, study: Any) -> dict[str, Any]:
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
    """Save the run, and return its folder. A report that is there already is renewed."""
    folder = Path(path)
    check_destination(folder)  # Before the lock's file is put among someone else's.
    with locked(folder):
        check_destination(folder)
        report = render_report() if always_report or exists(folder / REPORT) else None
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
    with RUN.writing(folder) as writer:
        writer.manifest = {
            "strategies": [_write_record(writer, n, each) for n, each in enumerate(records, 1)],
            "studies": {k: _write_study(writer, k, s) for k, s in studies.items() if s is not None},
        }


def _read_record(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    tables = entry["tables"]
    bars, targets, weights = (
        read_table(folder, tables[key], dated=True) for key in ("wealth", "targets", "weights")
    )
    traded, paid = read_trades(folder, tables["trades"], weights)
    return read_strategy(folder, entry) | {
        "bars": bars,
        "targets": targets,
        "weights": weights,
        "traded": traded,
        "paid": paid,
        "events": read_table(folder, tables["events"]),
    }


def load(path: str | os.PathLike[str]) -> SavedRun:
    """Return the fields of each record, and those of each study by its label."""
    return RUN.read(Path(path), _read)


def _read(folder: Path, manifest: dict[str, Any]) -> SavedRun:
    records = [_read_record(folder, entry) for entry in manifest["strategies"]]
    studies = {
        label: {key: read_table(folder, table) for key, table in study["tables"].items()}
        | {"about": study["about"]}
        for label, study in manifest["studies"].items()
    }
    return records, studies
