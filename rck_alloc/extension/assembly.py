"""Turns an allocator and keyword options into strategies that the engine can run."""

import math
import warnings
from collections.abc import Collection, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from rck_alloc._support.checks import whole
from rck_alloc.data.tables.dated import is_file
from rck_alloc.engine.settings import ADDED, OF_THE_GUARD, Settings, completed, overlaid, stated
from rck_alloc.engine.settings import NAMES as SETTINGS
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError, RckWarning, unknown
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.extension.parts import Typed
from rck_alloc.extension.registry import ALLOCATOR, BUILT_IN, ESTIMATOR, registry
from rck_alloc.solvers.limits import Limits

SWEEP_LAMBDAS = (2.0, 4.0, 10.0, 15.0, 25.0, 40.0)
SWEEP_FRACTIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
DEFAULT_SWEEP = ("guarded-rck", "rck", "qrck", "fractional-kelly")
DEFAULT_STRESS = ("guarded-rck", "rck")
DEFAULT_COMPARISON = (
    "adaptive-rck",
    "guarded-rck",
    "rck",
    "qrck",
    "fractional-kelly",
    "kelly",
    "equal-weight",
)


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Options in which each layer overrides those before it."""
    options: dict[str, Any] = {}
    for layer in map(unpacked, layers):
        parameters = {**options.get("parameters", {}), **(layer.get("parameters") or {})}
        options = overlaid(options, layer) | {"parameters": parameters}
    return options


def unpacked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options with what their `settings` state, if they have any, under the other keywords."""
    if not isinstance(settings := options.get("settings"), Settings):
        return dict(options)
    values = stated(settings)
    # Only the added ones stay inside, where no parameter of the same name can claim them.
    inside = Settings(**{key: values.pop(key) for key in ADDED if key in values})
    return overlaid(values, {**options, "settings": inside})


def _split(
    options: Mapping[str, Any], claimed: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Settings, and the rest. `parameters` can reach one that has a setting's name."""
    options, settings = dict(options), {}
    if isinstance(options.get("settings"), Settings):
        settings = stated(options.pop("settings"))
    own = dict(options.pop("parameters", None) or {})
    names = set(SETTINGS) - set(ADDED).intersection(claimed)
    settings |= {
        k: v.readings()[0] if isinstance(v, Typed) else v for k, v in options.items() if k in names
    }
    return settings, {key: value for key, value in options.items() if key not in names} | own


def _assemble(allocator: Any, name: str | None, options: Mapping[str, Any]) -> Strategy:
    """Parameters that neither the allocator nor the estimator takes are passed over."""
    part = registry().resolve(ALLOCATOR, allocator)
    preferred = getattr(part.target, "defaults", None)
    preferred = preferred if isinstance(preferred, Mapping) else {}
    everything = merged(preferred, options)
    estimator = registry().resolve(ESTIMATOR, everything.get("estimator", Settings.estimator))
    chosen, given = _split(everything, {*part.parameters, *estimator.parameters})
    if "estimator" not in options:  # otherwise some may be meant for the preferred estimator
        for key in _split(preferred)[1].keys() - {*part.parameters, *estimator.parameters}:
            raise unknown(f"key in the defaults of {part.name!r}:", key, SETTINGS)
    for key in (options.keys() & part.parameters.keys() & set(SETTINGS)) - given.keys():
        warnings.warn(
            f"{key} set the run's setting, not the parameter of {part.name!r} with that name. "
            f"For that, use parameters={{{key!r}: ...}} (--param {key}=...).",
            RckWarning,
            stacklevel=2,
        )
    own, its = (
        each.values({key: value for key, value in given.items() if key in each.parameters})
        for each in (part, estimator)
    )
    schedule = getattr(part.target, "schedule", None) if part.origin == BUILT_IN else None
    fixed = {"estimator": estimator.name} | ({"rebalance": schedule(**own)} if schedule else {})
    asked = (*OF_THE_GUARD, "stress") if chosen.get("stress") == "auto" else OF_THE_GUARD
    if floors := [key for key in asked if chosen.get(key) and key in _split(options)[0]]:
        if options.get("guard") is False and "settings" not in options:
            raise InputError(f"{floors[0]} is kept by the guard. Drop it, or drop guard=False.")
        fixed |= {"guard": options.get("guard", True)}
    settings = completed(chosen | fixed)
    if part.origin == BUILT_IN and (derived := getattr(part.target, "derived", None)):
        settings = completed(derived(settings) | chosen | fixed)
    return Strategy(
        name=part.name if name is None else str(name),
        allocator=part.name,
        promises_bound=settings.guard or bool(getattr(part.target, "promises_bound", False)),
        settings=settings,
        parameters=estimator.with_defaults(its) | part.with_defaults(own),
        new_allocator=partial(part.build, own),
        new_estimator=partial(estimator.build, its),
        allocator_code=part.target,
        estimator_code=estimator.target,
        unstated=frozenset(SETTINGS).difference(_split(options)[0]),
        own_schedule=bool(schedule),
    )


def refuse_unused(options: Mapping[str, Any], strategies: list[Strategy]) -> None:
    taken = {name for strategy in strategies for name in strategy.parameters}
    for name, value in _split(options)[1].items():
        if name == "settings" and name not in taken:
            raise InputError(f"settings must be an rck_alloc.Settings, not {value!r}.")
        if name in SETTINGS and name not in taken:
            raise InputError(f"{name!r} is a setting, not a parameter. Give it by its own name.")
        if name in vars(Limits()) and name not in taken:
            raise InputError(
                f"{name!r} is a limit. Give it inside limits, as in Limits({name}=...)."
            )
        if name not in taken:
            raise unknown("setting or parameter", name, {*SETTINGS, *taken})


def entries(strategies: Any) -> list[tuple[str | None, Any, dict[str, Any]]]:
    """Name, allocator and own options of each strategy, from any form that `compare` takes."""
    if isinstance(strategies, str | pd.DataFrame) or is_file(strategies) or callable(strategies):
        strategies = [strategies]
    if not isinstance(strategies, Mapping | list | tuple) or not strategies:
        raise InputError(f"Give an allocator, or a list or dict of them, not {strategies!r}.")
    pairs = strategies.items() if isinstance(strategies, Mapping) else product([None], strategies)
    found = []
    for name, entry in pairs:
        own = dict(entry) if isinstance(entry, Mapping) else {"allocator": entry}
        name, allocator = own.pop("name", name), own.pop("allocator", name)
        if isinstance(allocator, pd.DataFrame) or is_file(allocator):
            name = name or (Path(allocator).stem if is_file(allocator) else None)
            own["parameters"] = {**own.get("parameters", {}), "weights": allocator}
            allocator = TABLE
        found.append((name, allocator, own))
    return found


def assemble(strategies: Any, options: Mapping[str, Any], *, strict: bool = True) -> list[Strategy]:
    """A shared parameter goes to each strategy that takes it. If `strict`, one of them must."""
    built: list[Strategy] = []
    for name, allocator, own in entries(strategies):
        strategy = _assemble(allocator, name, merged(options, own))
        refuse_unused(own, [strategy])
        if any(other.name == strategy.name for other in built):
            raise InputError(
                f"Two strategies are named {strategy.name!r}. List each once, or give each "
                "its own name."
            )
        built.append(strategy)
    if strict:
        refuse_unused(options, built)
    return built


def assemble_grid(
    strategies: Any, grid: Mapping[str, Any] | None, options: Mapping[str, Any]
) -> list[tuple[Strategy, dict[str, Any]]]:
    """Each strategy at each point of the grid, as far as it takes the grid's keys."""
    for key, values in (grid or {}).items():
        if (
            isinstance(values, str | Mapping)
            or not isinstance(values, Collection)
            or not len(values)
        ):
            raise InputError(f"The grid needs a list of values for {key!r}, not {values!r}.")
    whole("The grid's number of cells", math.prod(map(len, (grid or {}).values())), 1, 1e5)
    cells: dict[tuple[str, str], tuple[Strategy, dict[str, Any]]] = {}
    bases = assemble(strategies, options, strict=False)
    for base, (_, allocator, own) in zip(bases, entries(strategies), strict=True):
        axes = _default_grid(base) if grid is None else grid
        for values in product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            cell = _assemble(allocator, base.name, merged(options, own, point))
            point = {k: v for k, v in point.items() if k in SETTINGS or k in cell.parameters}
            cells[base.name, repr(point)] = cell, point
    refuse_unused({**options, **(grid or {})}, [cell for cell, _ in cells.values()])
    return list(cells.values())


def _default_grid(strategy: Strategy) -> dict[str, Any]:
    if "fraction" in strategy.parameters:
        return {"fraction": SWEEP_FRACTIONS}
    if strategy.promises_bound or strategy.allocator == "markowitz":
        return {"lam": sorted({*SWEEP_LAMBDAS, strategy.settings.lam})}
    return {}
