"""Options that several commands share, made from the library's own declarations."""

import inspect
import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from rck_alloc._support.by_asset import from_text, merged_by_asset
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import TableFile, as_file, is_file
from rck_alloc.data.tables.cash_rate import UNITS, read_rates
from rck_alloc.engine.declaration import Dates, Support
from rck_alloc.engine.settings import DECLARED, Settings
from rck_alloc.errors import InputError
from rck_alloc.extension.parts import Typed
from rck_alloc.solvers.limits import Limits
from rck_alloc.trading.account.changes import OPENING_ONLY

Group = dict[str, tuple[Any, str]]  # by name: the type and the help


def _with_default(about: str, default: object) -> str:
    return about if default is None else f"{about} Default: {default}."


def _plain_type(annotation: object) -> type:
    return next((kind for kind in (int, float, bool) if annotation is kind), str)


def _setting_options() -> Group:
    """Return an option for each setting but the limits, whose fields have their own."""
    options: Group = {}
    for field in fields(Settings):
        declaration = DECLARED[field.name]
        about = _with_default(declaration.help, declaration.default)
        if declaration.by_asset:
            options[field.name] = list[str], f"{about} ASSET=VALUE may be repeated."
        elif field.type is not Limits:
            options[field.name] = str if _stays_text(field) else _plain_type(field.type), about
    return options


def _stays_text(field: Field[object]) -> bool:
    """Return whether a setting is handed on as it was typed, to be read once its use is known.

    That is so if it may be a number or something else, or if a plugin's parameter may be meant.
    """
    return float in get_args(field.type) or not DECLARED[field.name].in_first_release


FILES: Group = {
    field.name: (_plain_type(field.type), _with_default(field.metadata["help"], field.default))
    for field in fields(ReadOptions)
}
# How dates, numbers and text are written applies to every file of a command.
SPELLING = {name: FILES[name] for name in FILES if name not in ("kind", "column")}
MAY_BE_FILES = {
    "allocator",
    "weights",
    *(name for name, each in DECLARED.items() if each.by_date is not Dates.NONE),
}
DOWNLOADS: Group = {
    "tickers": (str, "Download these, such as SPY,TLT,GLD."),
    "source": (str, "The price source for --tickers. Default: yahoo."),
    "refresh": (bool, "Download again, whatever the cache holds."),
    "currency": (str, "Convert the tickers' prices into this one, such as USD."),
}
CASH: Group = {
    "cash_rate": (str, "Yearly rate on cash (0.03 is 3%), or a file of rates. Default: 0."),
    "cash_rate_unit": (str, f"The unit of that file: {', '.join(UNITS)}."),
    "cash_rate_column": (str, "Its column of rates, if it has several."),
}
SETTINGS: Group = {
    **_setting_options(),
    **CASH,
    "param": (list[str], "NAME=VALUE for the allocator or estimator. --NAME VALUE works too."),
}
RENEWABLE = CASH | {
    name: SETTINGS[name] for name, each in DECLARED.items() if each.in_accounts is Support.RENEWABLE
}
CHANGEABLE = {
    name: option for name, option in SETTINGS.items() if name not in (*OPENING_ONLY, "flows")
}
PROMISE = {name: SETTINGS[name] for name in ("alpha", "beta", "lam", "seed")}
LIMITS: Group = {
    "max_weight": (list[str], "A cap for all assets, or ASSET=CAP. May be repeated."),
    "min_cash": (float, "The least share to keep in cash."),
    "max_leverage": (float, "The largest sum of position sizes. Above 1 borrows."),
    "borrow_spread": (float, "The charge on borrowing: yearly, or per period for bet."),
    "allow_short": (bool, "Allow short positions."),
    "group": (list[str], "A cap on a group, as NAME=AAPL,MSFT:0.3. May be repeated."),
}
PLUGINS: Group = {"plugin": (list[Path], "Load this Python file's parts. May be repeated.")}
RUNNING = {"Settings": SETTINGS, "Limits": LIMITS, "Data": DOWNLOADS | FILES, "Plugins": PLUGINS}


def with_options(panels: Mapping[str, Group]) -> Callable[[Any], Any]:
    """Offer each group's options in place of a command's `**shared`. Those not given are None."""

    def decorate(command: Any) -> Any:
        own = list(inspect.signature(command).parameters.values())[:-1]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, typer.Option(help=about, rich_help_panel=panel)],
            )
            for panel, group in panels.items()
            for name, (kind, about) in group.items()
        ]
        command.__signature__ = inspect.Signature([*own, *added])
        command.__annotations__ = {each.name: each.annotation for each in [*own, *added]}
        return command

    return decorate


def given(shared: Mapping[str, Any], group: Group) -> dict[str, Any]:
    return {name: shared[name] for name in group if shared.get(name) not in (None, [], ())}


def pair(option: str, text: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise InputError(f"--{option} takes the form {example}, not {text!r}.")
    return name, value


def literal(text: str) -> Any:
    """A number, a truth value or None, if the text spells one; otherwise the text."""
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def by_asset(option: str, texts: list[str] | None) -> Any:
    """A repeated option's VALUE and ASSET=VALUE as a value by asset; None if it is not given."""
    return from_text(f"--{option}", ",".join(texts)) if texts else None


def limit_values(shared: Mapping[str, Any]) -> dict[str, Any]:
    values = given(shared, LIMITS)
    if "max_weight" in values:
        values["max_weight"] = by_asset("max-weight", values["max_weight"])
    for text in values.pop("group", ()):
        name, rest = pair("group", text, "tech=AAPL,MSFT:0.3")
        members, colon, cap = rest.rpartition(":")
        if not colon:
            raise InputError(f"--group needs a cap, as in tech=AAPL,MSFT:0.3, but is {text!r}.")
        values.setdefault("groups", {})[name] = (
            [m.strip() for m in members.split(",")],
            literal(cap),
        )
    return values


def merged_limits(kept: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits with the given ones. Caps by asset and groups change only those named."""
    limits = {**kept, **given}
    if isinstance(given.get("max_weight"), dict) and isinstance(kept["max_weight"], dict | float):
        limits["max_weight"] = merged_by_asset(kept["max_weight"], given["max_weight"])
    return limits | {"groups": {**kept["groups"], **given.get("groups", {})}}


def table_file(path: str | os.PathLike[str], spelling: Mapping[str, Any], **own: Any) -> TableFile:
    """Return a file that is to be read with the options that all the command's files share."""
    options = ReadOptions(**given(spelling, SPELLING) | own)
    return TableFile(os.fspath(path), options, shared=True)


def with_files(values: Mapping[str, Any], spelling: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with each path of a table set to be read by `spelling`."""
    values = dict(values)
    for name in values.keys() & MAY_BE_FILES:
        value = values[name]
        if isinstance(value, dict) and "file" in value and "unit" in value:
            own = as_file({k: v for k, v in value.items() if k != "unit" and v is not None})
            own_options = {k: v for k, v in vars(own.options).items() if v} if own else {}
            file = table_file(value["file"], spelling, **own_options)
            values[name] = read_rates(file, value["unit"])
        elif is_file(value) and not isinstance(value, TableFile):
            values[name] = table_file(value, spelling)
    if "weights" in values.get("parameters", ()):
        values["parameters"] = with_files(values["parameters"], spelling)
    return values


def has_files(values: Mapping[str, Any]) -> bool:
    """Return whether any of the options names the file of a table."""
    named = [values[name] for name in values.keys() & MAY_BE_FILES]
    named.append(values.get("parameters", {}).get("weights"))
    return any(is_file(each) or (isinstance(each, dict) and "file" in each) for each in named)


def setting_values(shared: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword options of `backtest` that were given, apart from the limits."""
    values = given(shared, SETTINGS)
    for field in fields(Settings):
        if field.name in values and _stays_text(field):
            texts = values[field.name] if DECLARED[field.name].by_asset else [values[field.name]]
            values[field.name] = Typed(",".join(texts))
    unit, column = values.pop("cash_rate_unit", None), values.pop("cash_rate_column", None)
    if "cash_rate" in values:
        values["cash_rate"] = literal(values["cash_rate"])
    if isinstance(rate := values.get("cash_rate"), str):
        if unit is None:
            raise InputError(
                f"--cash-rate is a fraction like 0.03 or a file, not {rate!r}. For a file, state "
                f"--cash-rate-unit: {', '.join(UNITS)}."
            )
        values["cash_rate"] = {"file": rate, "unit": unit, "column": column}
    elif unit or column:
        raise InputError("--cash-rate-unit and --cash-rate-column need a file as --cash-rate.")
    pairs = [pair("param", text, "fraction=0.3") for text in values.pop("param", ())]
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            warn(
                [
                    f"{name} is given {count} times, and only the last counts. Join values "
                    "with commas."
                ]
            )
    if pairs:
        values["parameters"] = {name.replace("-", "_"): Typed(text) for name, text in pairs}
    return values
