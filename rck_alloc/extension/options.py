"""Sorts a call's keyword options into settings and the parameters of its parts."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from rck_alloc.engine.settings import DECLARED, Settings, overlaid, parameters_of, stated
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension.parts import Typed
from rck_alloc.solvers.limits import Limits


class SortedOptions(NamedTuple):
    settings: dict[str, Any]
    parameters: dict[str, Any]


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Return options in which each layer overrides those before it."""
    options: dict[str, Any] = {}
    for layer in map(unpacked, layers):
        parameters = {**options.get("parameters", {}), **(layer.get("parameters") or {})}
        options = overlaid(options, layer) | {"parameters": parameters}
    return options


def unpacked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with the values inside their `settings` moved out as keywords.

    A keyword that is already there wins. Settings that came after the first release stay inside
    `settings`, since a parameter of the same name would take their keyword. Parameters that came
    with the settings are moved out too.
    """
    settings = options.get("settings")
    if not isinstance(settings, Settings):
        return dict(options)
    values = stated(settings)
    outside = {k: v for k, v in values.items() if k in DECLARED and DECLARED[k].in_first_release}
    inside = Settings(**{k: v for k, v in values.items() if k not in outside})
    options = {**options, "settings": inside}
    for name, value in parameters_of(settings).items():
        if name in DECLARED:
            options["parameters"] = {name: value, **(options.get("parameters") or {})}
        else:
            outside[name] = value
    return overlaid(outside, options)


def sort_options(options: Mapping[str, Any], claimed: Collection[str] = ()) -> SortedOptions:
    """Return the settings among the options, and the rest as parameters.

    `claimed` are the names of the parts' parameters. One of those keeps its keyword against a
    setting that came after the first release. `parameters={...}` can reach any of them.
    """
    keywords = dict(options)
    explicit_parameters = dict(keywords.pop("parameters", None) or {})
    settings = {}
    if isinstance(keywords.get("settings"), Settings):
        settings = stated(keywords.pop("settings"))
    parameters = {}
    for name, value in keywords.items():
        if name in DECLARED and (DECLARED[name].in_first_release or name not in claimed):
            settings[name] = value.readings()[0] if isinstance(value, Typed) else value
        else:
            parameters[name] = value
    return SortedOptions(settings, parameters | explicit_parameters)


def refuse_unused(options: Mapping[str, Any], strategies: Sequence[Strategy]) -> None:
    """Raise InputError for an option that is no setting, and that no strategy takes."""
    taken = {name for strategy in strategies for name in strategy.parameters}
    for name, value in sort_options(options).parameters.items():
        if name in taken:
            continue
        if name == "settings":
            raise InputError(f"settings must be an rck_alloc.Settings, not {value!r}.")
        if name in DECLARED:
            raise InputError(f"{name!r} is a setting, not a parameter. Give it by its own name.")
        if name in vars(Limits()):
            raise InputError(
                f"{name!r} is a limit. Give it inside limits, as in limits=Limits({name}=...)."
            )
        listed_in = (
            "For the settings, see the command's --help or --help-all, or help(ra.Settings)."
        )
        if taken:
            listed_in += f" The parameters are: {', '.join(sorted(taken))}."
        raise unknown("setting or parameter", name, {*DECLARED, *taken}, listed_in)
