"""Spells a run as commands that the user can paste."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.shell import quoted
from rck_alloc.solvers.limits import Limits

_PROMISE = ("alpha", "beta", "lam")
_ONLY_IN_BACKTESTS = ("flows", "start", "end", "capital")


class Arguments(NamedTuple):
    """The price files of a run and, by setting, the words that give it on the command line."""

    files: list[str]
    options: dict[str, list[str]]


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
        values = value
    words = []
    for each in values:
        words += [f"--{flag}", _text(name, each)]
    return words


def _text(name: str, value: object) -> str:
    """Return a value as it is typed. A table gets the name of a file, for the user to fill in."""
    if isinstance(value, Mapping) and not any(isinstance(v, Iterable) for v in value.values()):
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


def commands(arguments: Arguments, alpha: float, beta: float) -> tuple[str, str]:
    """Return the command that backtests this promise, and the one that opens its account."""
    options = arguments.options | {"promise": ["--alpha", f"{alpha:g}", "--beta", f"{beta:g}"]}
    for_account = {name: each for name, each in options.items() if name not in _ONLY_IN_BACKTESTS}
    capital = options.get("capital") or ["--capital", "SUM"]
    for_account["cash"] = ["--cash", capital[-1]]
    return (
        _line(["backtest", *arguments.files], options),
        _line(["account", "open", "my-account", *arguments.files], for_account),
    )


def _line(start: list[str], options: dict[str, list[str]]) -> str:
    words = [*start, *(word for each in options.values() for word in each)]
    return " ".join(["rck-alloc", *map(quoted, words)])
