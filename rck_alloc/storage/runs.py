"""Run folders. docs/runs.md describes the format.

Tables go into a new folder, and replacing run.json then switches to them in one step. A save
that stops at any point leaves the earlier run whole.
"""

import hashlib
import json
import os
import platform
import re
import shutil
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.csv import column_kinds, from_csv, to_csv
from rck_alloc._support.files import write_atomically
from rck_alloc._support.json import dumps, plain
from rck_alloc.engine.record import Record
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError
from rck_alloc.report.page import SIGNATURE
from rck_alloc.solvers.limits import Limits

FORMAT = 1
MANIFEST, REPORT, CELLS = "run.json", "report.html", "cells"
_OWN = re.compile(r"tables-[0-9a-f]{8}")
_DRAFT = re.compile(r"\.(run\.json|report\.html)\.[0-9a-f]{8}\.tmp")
_PACKAGES = ("rck-alloc", "numpy", "pandas", "scipy", "numba", "cvxpy")


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("application") == "rck-alloc"
    return manifest if ours else None


def is_run(folder: Path) -> bool:
    return _manifest(folder) is not None


def _is_ours(entry: Path) -> bool:
    if entry.name == REPORT and entry.is_file():
        with entry.open("rb") as file:
            return SIGNATURE.encode() in file.read(500)
    if entry.name == CELLS and entry.is_dir():
        return all(file.suffix == ".jsonl" for file in entry.iterdir())
    return bool(_OWN.fullmatch(entry.name) or _DRAFT.fullmatch(entry.name))


def check_destination(folder: Path) -> None:
    """A run goes into a new or empty folder, or over an earlier run."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. A run is saved as a folder: choose another name.")
    manifest = _manifest(folder)
    if manifest:
        _check_format(folder, manifest)
    at_risk = [entry for entry in sorted(folder.iterdir()) if not manifest or entry.name == REPORT]
    if foreign := [e.name for e in at_risk if not _is_ours(e) and e.name != ".DS_Store"]:
        raise InputError(
            f"{folder} holds other files ({', '.join(foreign[:3])}), so nothing was written. "
            "Choose a new or empty folder, or that of an earlier run."
        )


def _check_format(folder: Path, manifest: dict[str, Any]) -> None:
    if manifest.get("format_version") != FORMAT:
        raise InputError(
            f"{folder} has format {manifest.get('format_version')}, and this version knows "
            f"format {FORMAT}. Upgrade rck-alloc."
        )


class _Writer:
    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, f"tables-{uuid.uuid4().hex[:8]}"

    def table(self, file: str, frame: pd.DataFrame, *, dated: bool = False) -> dict[str, Any]:
        if dated:
            frame = frame.rename_axis("date").reset_index(allow_duplicates=True)
        content = to_csv(frame).encode()
        write_atomically(self.folder / self.name / file, content)
        return {
            "file": f"{self.name}/{file}",
            "sha256": hashlib.sha256(content).hexdigest(),
            "columns": list(frame.columns),
            "kinds": column_kinds(frame),
        }

    def record(self, number: int, record: Record) -> dict[str, Any]:
        place, rate = (
            f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', record.name)[:40]}",
            record.settings.cash_rate,
        )
        settings = plain(record.settings)
        if isinstance(rate, pd.Series):
            settings["cash_rate"] = self.table(
                f"{place}/cash_rate.csv", rate.to_frame("rate"), dated=True
            )
        if isinstance(caps := record.settings.limits.max_weight, Mapping):
            settings["limits"]["max_weight"] = {
                "by_asset": list(caps.items())
            }  # keys keep their types
        dated = {"wealth": record.bars, "targets": record.targets, "weights": record.weights}
        tables = {key: self.table(f"{place}/{key}.csv", f, dated=True) for key, f in dated.items()}
        trades = record.trades.astype({"asset": str})
        tables["trades"] = self.table(f"{place}/trades.csv", trades)
        tables["events"] = self.table(f"{place}/events.csv", record.events)
        names = ("name", "allocator", "promises_bound", "parameters", "data")
        return {key: getattr(record, key) for key in names} | {
            "settings": settings,
            "tables": tables,
        }

    def study(self, label: str, study: Any) -> dict[str, Any]:
        keys = [field.name for field in fields(study) if field.name != "about"]
        tables = {key: self.table(f"{label}/{key}.csv", getattr(study, key)) for key in keys}
        return {"about": study.about, "tables": tables}


def save(
    path: str | os.PathLike[str], records: Sequence[Record], studies: Mapping[str, Any]
) -> Path:
    folder = Path(path)
    check_destination(folder)
    writer = _Writer(folder)
    try:
        manifest = {
            "application": "rck-alloc",
            "format_version": FORMAT,
            "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
            "strategies": [writer.record(n, record) for n, record in enumerate(records, 1)],
            "studies": {k: writer.study(k, s) for k, s in studies.items() if s is not None},
        }
        write_atomically(folder / MANIFEST, dumps(manifest))
    finally:
        # Whichever manifest now stands, drop the tables that it does not use.
        standing = json.dumps(_manifest(folder))
        for entry in folder.iterdir() if folder.is_dir() else ():
            if _OWN.fullmatch(entry.name) and f'"{entry.name}/' not in standing:
                shutil.rmtree(entry, ignore_errors=True)
    return folder


def _read_table(folder: Path, entry: dict[str, Any], *, dated: bool = False) -> pd.DataFrame:
    path = folder / entry["file"]
    if not path.resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"{entry['file']} is outside the folder")
    content = path.read_bytes()
    # Git and editors may change line ends, which does no harm.
    spellings = (content, content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    if all(hashlib.sha256(each).hexdigest() != entry["sha256"] for each in spellings):
        raise ValueError(f"{entry['file']} was changed after it was saved")
    frame = from_csv(content, entry["kinds"])
    if dated:
        return frame.set_index(0).rename_axis("Date").set_axis(entry["columns"][1:], axis=1)
    return frame.set_axis(entry["columns"], axis=1)


def _read_record(folder: Path, entry: dict[str, Any]) -> dict[str, Any]:
    settings, tables = entry["settings"], entry["tables"]
    if isinstance(settings["cash_rate"], dict):
        settings["cash_rate"] = _read_table(folder, settings["cash_rate"], dated=True)["rate"]
    if isinstance(caps := settings["limits"]["max_weight"], dict):
        settings["limits"]["max_weight"] = dict(caps["by_asset"])
    bars, targets, weights = (
        _read_table(folder, tables[key], dated=True) for key in ("wealth", "targets", "weights")
    )
    trades, traded = _read_table(folder, tables["trades"]), np.zeros(weights.shape)
    columns = weights.columns.map(str).get_indexer(trades["asset"])
    traded[weights.index.get_indexer(trades["date"]), columns] = trades["value"]
    return {key: value for key, value in entry.items() if key != "tables"} | {
        "settings": Settings(**settings | {"limits": Limits(**settings["limits"])}),
        "bars": bars,
        "targets": targets,
        "weights": weights,
        "traded": pd.DataFrame(traded, weights.index, weights.columns),
        "events": _read_table(folder, tables["events"]),
    }


def load(path: str | os.PathLike[str]) -> tuple[list[dict[str, Any]], dict[str, dict[str, Any]]]:
    """The fields of each record, and of each study by its label."""
    folder = Path(path)
    manifest = _manifest(folder)
    if manifest is None:
        raise InputError(f"{folder} is not a saved run: it has no readable {MANIFEST}.")
    _check_format(folder, manifest)
    try:
        records = [_read_record(folder, entry) for entry in manifest["strategies"]]
        studies = {
            label: {key: _read_table(folder, table) for key, table in study["tables"].items()}
            | {"about": study["about"]}
            for label, study in manifest["studies"].items()
        }
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The run in {folder} is damaged: {error}. Run it again.") from None
    return records, studies
