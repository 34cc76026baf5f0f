"""Spells a run as commands that the user can paste."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.shell import quoted
from rck_alloc.data.tables.phases import YEARS
from rck_alloc.data.time.periods import PERIODS
from rck_alloc.solvers.limits import Limits

MOST_TYPED = 12  # dated sums in one option
_PROMISE = ("alpha", "beta", "lam")
_ONLY_IN_BACKTESTS = ("flows", "start", "end", "capital", "inflation")
_TO_FILL_IN = re.compile(r"SUM|[A-Z_]+\.(csv|py)")


class Arguments(NamedTuple):
    """A run, as the command line gives it.

    Attributes:
        files: The price files, or the spec.
        options: By setting, the words that give it.
        in_spec: The settings that the spec gives.
        in_strategy: Those that it gives for this strategy alone, which no option overrides.
    """

    files: list[str]
    options: dict[str, list[str]]
    in_spec: frozenset[str] = frozenset()
    in_strategy: frozenset[str] = frozenset()


def arguments_of(
    files: Iterable[str | os.PathLike[str]],
    options: Mapping[str, Any],
    parameters: Mapping[str, Any],
) -> Arguments:
    """Return the words for these options. A table that is in no file gets a name to fill in."""
    options = dict(options)
    limits = options.pop("limits", None)
    if limits:
        options |= _limit_options(limits)
    if isinstance(options.get("cash_rate"), pd.Series):
        options["cash_rate_unit"] = "yearly"
    options["param"] = [
        *options.get("param", ()),
        *(f"{name}={_text(name, value)}" for name, value in parameters.items()),
    ]
    words = {name: _words(name, value) for name, value in options.items() if name not in _PROMISE}
    return Arguments([os.fspath(file) for file in files], words)


def _limit_options(limits: Limits) -> dict[str, object]:
    """Return the limits that are not the default, by the names of their options."""
    values = {field.name: getattr(limits, field.name) for field in fields(limits)}
    options = {name: value for name, value in values.items() if value != getattr(Limits(), name)}
    groups = options.pop("groups", {})
    texts = [f"{name}={_text(name, assets)}:{cap:g}" for name, (assets, cap) in groups.items()]
    return options | {"group": texts}


def _words(name: str, value: object) -> list[str]:
    """Return the words that give an option this value."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    values = [value]
    if isinstance(value, list) and name != "rebalance":  # The option is repeated for each.
        values = [_pairs(each) if name == "flows" else each for each in value]
    words = []
    for each in values:
        words += [f"--{flag}", _text(name, each)]
    return words


def _pairs(entry: object) -> object:
    """Return a phase of flows, or a few dated sums, as it is typed."""
    if not isinstance(entry, Mapping) or "file" in entry or len(entry) > MOST_TYPED:
        return entry
    return ",".join(f"{str(key)[:10]}={_text('flows', each)}" for key, each in entry.items())


def _text(name: str, value: object) -> str:
    """Return a value as it is typed. A table gets the name of a file, for the user to fill in."""
    if isinstance(value, Mapping) and _can_be_typed(name, value):
        return ",".join(f"{key}={_text(name, each)}" for key, each in value.items())
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.DatetimeIndex):
        return _text(name, value.to_dict())
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return f"{name.upper()}.csv"
    if isinstance(value, list | tuple | pd.Index):
        return ",".join(_text(name, each) for each in value)
    if isinstance(value, float):
        return f"{value:.10g}"
    if value is None:
        return "none"
    return getattr(value, "__name__", str(value))


def _can_be_typed(name: str, mapping: Mapping[Any, Any]) -> bool:
    """Return whether an option takes this mapping as KEY=VALUE, and not only as a file."""
    if name == "flows":
        return mapping.keys() <= {*PERIODS, YEARS}
    return not any(isinstance(value, Iterable) for value in mapping.values())


def commands(arguments: Arguments, alpha: float, beta: float) -> tuple[str, str]:
    """Return the command that backtests this promise, and the one that opens its account."""
    options = arguments.options | {"promise": ["--alpha", f"{alpha:g}", "--beta", f"{beta:g}"]}
    for_account = {name: each for name, each in options.items() if name not in _ONLY_IN_BACKTESTS}
    if "capital" in arguments.in_spec:
        for_account["capital"] = options.get("capital", [])
    else:
        *_, capital = options.get("capital", ["SUM"])
        for_account["cash"] = ["--cash", capital]
    return (
        _line(["backtest", *arguments.files], options),
        _line(["account", "open", "my-account", *arguments.files], for_account),
    )


def remarks(arguments: Arguments, lines: Iterable[str]) -> list[str]:
    """Return what the user must do before these commands give what the plan showed."""
    found = []
    words = " ".join(lines).split()
    capitals = [word for word in dict.fromkeys(words) if _TO_FILL_IN.fullmatch(word)]
    blanks = [word for word in capitals if not os.path.isfile(word)]  # SPY.csv may be a real file.
    if blanks:
        found.append(f"Put your own in place of: {', '.join(blanks)}.")
    overriding = [name for name in _PROMISE if name in arguments.in_strategy]
    if overriding:
        found.append(f"First take {' and '.join(overriding)} out of the spec's strategy.")
    if "flows" in arguments.in_spec:
        found.append("For the account, take flows out of the spec, and record each as it happens.")
    if "inflation" in arguments.in_spec:
        found.append("For the account, take inflation out of the spec.")
    if "end" in arguments.options:
        found.append("The account opens on the latest prices, so its weights are not the plan's.")
    return found


def _line(start: list[str], options: dict[str, list[str]]) -> str:
    words = [*start, *(word for each in options.values() for word in each)]
    return " ".join(["rck-alloc", *map(quoted, words)])
