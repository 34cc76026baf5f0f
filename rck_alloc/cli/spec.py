"""A run described in a TOML file. Paths in it are relative to the file."""

import math
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from rck_alloc.cli.reading import MAY_BE_FILES
from rck_alloc.data.reader.files import as_utf8
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import as_file, is_file
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.limits import Limits

_TABLES = {
    "data": (
        "files",
        "tickers",
        "source",
        "refresh",
        "currency",
        *(f.name for f in fields(ReadOptions)),
    ),
    "stress": ("histories", "block", "haircut"),
    "sweep": ("grid", "split"),
    "plan": (
        *("years", "alphas", "histories", "goal", "block", "estimation_error", "against"),
        *("worst_fall", "chance", "runs_out"),
    ),
}

MOST_NESTED = 50


@dataclass
class Spec:
    """The tables of a spec file, by their names. Under `settings`, `limits` is still a dict."""

    plugins: list[Path] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    strategies: list[dict[str, Any]] = field(default_factory=list)
    stress: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, Any] = field(default_factory=dict)
    plan: dict[str, Any] = field(default_factory=dict)


def read_spec(path: Path) -> Spec:
    """Return a spec file's content. Raises InputError if it cannot be read, or has a wrong shape.

    The keys of the settings and strategies are checked later, when the plugins are known.
    """
    try:
        utf8 = as_utf8(path.name, path.read_bytes(), None)[0]
        content = tomllib.loads(utf8.decode())
        depth: float = _depth(content)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except RecursionError:
        depth = math.inf
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if depth > MOST_NESTED:
        raise InputError(
            f"{path} has lists or tables over {MOST_NESTED} deep. Check its brackets and its keys."
        )
    try:
        return _interpret(content, path.parent)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _depth(value: object) -> int:
    """Return how deeply tables and lists are nested in a value."""
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _table(name: str, value: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """Return a TOML table. Raises InputError if it is none, or has a key that is not in `keys`."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table of keys and values, not {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key in {name}:", key, keys)
    return value


def _paths(name: str, value: Any, folder: Path) -> list[Path]:
    """Return one path or a list of them, as seen from the spec's folder."""
    listed = [value] if isinstance(value, str) else value
    if not isinstance(listed, list) or not all(isinstance(each, str) for each in listed):
        raise InputError(f"{name} must be a path in quotes, or a list of them.")
    return [folder / Path(each).expanduser() for each in listed]


def _settings(name: str, value: Any, folder: Path) -> dict[str, Any]:
    """Return a table of settings, with its files as seen from the spec's folder."""
    settings = _table(name, value)
    _table("limits", settings.get("limits", {}), [each.name for each in fields(Limits)])
    _table("parameters", settings.get("parameters", {}))
    for key in settings.keys() & MAY_BE_FILES:
        settings[key] = _with_path(key, settings[key], folder)
    return settings


def _with_path(key: str, value: Any, folder: Path) -> object:
    """Return a setting with its file found in the folder. One that names no file is unchanged."""
    if key == "flows" and isinstance(value, list):
        return [_with_path(key, entry, folder) for entry in value]
    if isinstance(value, dict) and "file" in value:
        path = _paths(f"The file of {key}", value["file"], folder)[0]
        described = value | {"file": str(path)}
        is_of_rates = "unit" in described or key == "cash_rate"
        return described if is_of_rates else as_file(described)
    if is_file(value):
        path = folder / Path(value).expanduser()
        if path.exists():
            return str(path)
    return value


def _interpret(content: dict[str, Any], folder: Path) -> Spec:
    _table("the top level", content, [each.name for each in fields(Spec)])
    tables = {name: _table(name, content.get(name, {}), keys) for name, keys in _TABLES.items()}
    if "files" in tables["data"]:
        tables["data"]["files"] = _paths("files", tables["data"]["files"], folder)
    listed = content.get("strategies", [])
    if not isinstance(listed, list):
        raise InputError("Start each strategy with [[strategies]], in double brackets.")
    entries = [{"allocator": entry} if isinstance(entry, str) else entry for entry in listed]
    strategies = [_settings("A strategy", entry, folder) for entry in entries]
    for strategy in strategies:
        if "allocator" not in strategy:
            raise InputError(f"A strategy needs the key 'allocator', but has {list(strategy)}.")
    return Spec(
        plugins=_paths("plugins", content.get("plugins", []), folder),
        settings=_settings("settings", content.get("settings", {}), folder),
        strategies=strategies,
        **tables,
    )
