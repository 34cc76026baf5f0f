"""Turns the options, as they were typed, into the values that the library takes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from rck_alloc._support.by_asset import ByAsset, from_text, merged_by_asset
from rck_alloc._support.notices import warn
from rck_alloc.cli.options import LIMITS, SETTINGS, given, stays_text
from rck_alloc.data.tables.cash_rate import UNITS
from rck_alloc.engine.settings import DECLARED, Settings
from rck_alloc.errors import InputError
from rck_alloc.extension.parts import Typed
from rck_alloc.report.formats import depth_of, short_percent

_WORDS = {"true": True, "false": False, "none": None}


def pair(option: str, text: str, example: str) -> tuple[str, str]:
    """Return the two sides of NAME=VALUE. Raises InputError if one is missing."""
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise InputError(f"--{option} takes the form {example}, not {text!r}.")
    return name, value


def literal(text: str) -> float | str | None:
    """Return the number, truth value or None that the text spells, or else the text."""
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def literals(text: str) -> list[float | str | None]:
    """Return the values of a list that is written with commas."""
    return [literal(each.strip()) for each in text.split(",")]


def without_none(**values: object) -> dict[str, Any]:
    """Return the values that were given."""
    return {name: value for name, value in values.items() if value is not None}


def by_asset(option: str, texts: list[str] | None) -> ByAsset | None:
    """Return a repeated option's VALUE and ASSET=VALUE as one value, or None if it is not given."""
    return from_text(f"--{option}", ",".join(texts)) if texts else None


def setting_values(shared: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `backtest` that were given, apart from the limits."""
    values = given(shared, SETTINGS)
    for field in fields(Settings):
        if field.name in values and stays_text(field):
            text = values[field.name]
            if DECLARED[field.name].by_asset or DECLARED[field.name].lists_assets:
                text = ",".join(text)
            elif isinstance(text, list):  # Flows that are repeated are a list of phases.
                text = text[0] if len(text) == 1 else text
            values[field.name] = text if isinstance(text, list) else Typed(text)

    _warn_if_alpha_may_be_the_fall(values.get("alpha"))

    unit = values.pop("cash_rate_unit", None)
    column = values.pop("cash_rate_column", None)
    if "cash_rate" in values:
        values["cash_rate"] = literal(values["cash_rate"])
    if isinstance(values.get("cash_rate"), str):
        values["cash_rate"] = _rate_file(values["cash_rate"], unit, column)
    elif unit or column:
        raise InputError("--cash-rate-unit and --cash-rate-column need a file as --cash-rate.")

    if "param" in values:
        values["parameters"] = _parameters(values.pop("param"))
    return values


def _warn_if_alpha_may_be_the_fall(alpha: float | None) -> None:
    if alpha is not None and 0 < alpha < 0.5:
        notice = (
            f"--alpha {alpha:g} allows a fall of {depth_of(alpha)}, since alpha is the share that "
            f"is left. If you meant a fall of {short_percent(alpha)}, give --alpha {1 - alpha:g}."
        )
        warn([notice])


def _rate_file(path: str, unit: str | None, column: str | None) -> dict[str, str | None]:
    if unit is None:
        raise InputError(
            f"--cash-rate is a fraction like 0.03 or a file, not {path!r}. For a file, state "
            f"--cash-rate-unit: {', '.join(UNITS)}."
        )
    return {"file": path, "unit": unit, "column": column}


def _parameters(texts: list[str]) -> dict[str, Typed]:
    """Return an allocator's or an estimator's parameters, and warn of any that is given twice."""
    pairs = [pair("param", text, "fraction=0.3") for text in texts]
    counts = Counter(name for name, _ in pairs)
    warn(
        [
            f"{name} is given {count} times, and only the last counts. Join values with commas."
            for name, count in counts.items()
            if count > 1
        ]
    )
    return {name.replace("-", "_"): Typed(value) for name, value in pairs}


def limit_values(shared: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `Limits` that were given."""
    values = given(shared, LIMITS)
    if "max_weight" in values:
        values["max_weight"] = by_asset("max-weight", values["max_weight"])
    if "group" in values:
        values["groups"] = dict(map(_group, values.pop("group")))
    return values


def _group(text: str) -> tuple[str, tuple[list[str], object]]:
    """Return a group's name, and its members with their cap."""
    name, rest = pair("group", text, "tech=AAPL,MSFT:0.3")
    members, colon, cap = rest.rpartition(":")
    if not colon:
        raise InputError(f"--group needs a cap, as in tech=AAPL,MSFT:0.3, but is {text!r}.")
    assets = [member.strip() for member in members.split(",")]
    return name, (assets, literal(cap))


def merged_limits(kept: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits with the new ones. Caps by asset and groups change only those named."""
    limits = {**kept, **new}
    if isinstance(new.get("max_weight"), dict) and isinstance(kept["max_weight"], dict | float):
        limits["max_weight"] = merged_by_asset(kept["max_weight"], new["max_weight"])
    limits["groups"] = {**kept["groups"], **new.get("groups", {})}
    return limits
