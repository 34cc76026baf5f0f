"""Turns allocators and keyword options into strategies that the engine can run."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.prices import currency_notices
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.source import as_file, is_file
from rck_alloc.data.time.as_of import Clock
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.costs.by_bar import has_impact
from rck_alloc.engine.costs.commission import schedules_in
from rck_alloc.engine.settings import DECLARED, Settings, completed, exchange_of, tables_on
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.extension.options import merged, refuse_unused, sort_options
from rck_alloc.extension.parts import Part
from rck_alloc.extension.registry import ALLOCATOR, BUILT_IN, ESTIMATOR, registry

DEFAULT_SWEEP = ("guarded-rck", "rck", "qrck", "fractional-kelly")
DEFAULT_STRESS = ("guarded-rck", "rck")
DEFAULT_COMPARISON = (
    "steady-rck",
    "adaptive-rck",
    "guarded-rck",
    "rck",
    "qrck",
    "fractional-kelly",
    "kelly",
    "equal-weight",
)

Prices: TypeAlias = MarketData | Clock | None  # A host gives only their clock, or nothing yet.


class Entry(NamedTuple):
    """One strategy as the user listed it."""

    name: str | None
    allocator: object
    options: dict[str, Any]


def entries(strategies: Any) -> list[Entry]:
    """Return an entry for each strategy, from any form that `compare` takes."""
    is_frame = isinstance(as_pandas(strategies), pd.DataFrame)
    if is_frame or isinstance(strategies, str) or is_file(strategies) or callable(strategies):
        strategies = [strategies]
    if not isinstance(strategies, Mapping | list | tuple) or not strategies:
        raise InputError(f"Give an allocator, or a list or dict of them, not {strategies!r}.")
    if isinstance(strategies, Mapping):
        return [_entry(name, listed) for name, listed in strategies.items()]
    return [_entry(None, listed) for listed in strategies]


def _entry(key: str | None, listed: object) -> Entry:
    """Return the entry of an allocator, or of a dict of it and its options. `key` names it."""
    options: dict[str, Any] = dict(listed) if isinstance(listed, Mapping) else {"allocator": listed}
    allocator = options.pop("allocator", key)
    name = options.pop("name", key)
    if is_table_of_weights(allocator):
        if file := as_file(allocator):
            name = name or Path(file).stem
        options["parameters"] = {**options.get("parameters", {}), "weights": allocator}
        allocator = TABLE
    return Entry(name, allocator, options)


def is_table_of_weights(allocator: object) -> bool:
    """Return whether it is a frame, a file, or a dict whose keys could be dates."""
    if as_file(allocator):
        return True
    if isinstance(allocator, Mapping):
        return bool(allocator) and all(str(key)[:1].isdigit() for key in allocator)
    return isinstance(as_pandas(allocator), pd.DataFrame)


def assemble(
    strategies: object,
    options: Mapping[str, Any],
    prices: Prices = None,
    *,
    strict: bool = True,
) -> list[Strategy]:
    """Return the strategies, with `options` shared among them.

    A shared parameter goes to each strategy that takes it. If `strict`, at least one must.
    Their tables by date are restated on the clock of the `prices`.
    """
    built: list[Strategy] = []
    for entry in entries(strategies):
        strategy = assemble_one(entry.allocator, entry.name, merged(options, entry.options), prices)
        refuse_unused(entry.options, [strategy])
        if any(other.name == strategy.name for other in built):
            raise InputError(
                f"Two strategies are named {strategy.name!r}. List each once, or give each "
                "its own name."
            )
        built.append(strategy)
    if strict:
        refuse_unused(options, built)
    return built


def usable_defaults(
    defaults: Sequence[str], options: Mapping[str, Any], data: MarketData
) -> list[str]:
    """Return those of the default allocators that can run, and warn of the others."""
    markets = Markets(data.prices)
    usable = []
    errors = {}
    for name in defaults:
        try:
            markets.first_decision(assemble(name, options, data, strict=False)[0])
            usable.append(name)
        except InputError as error:
            errors[name] = str(error).removeprefix(f"{name}: ")
    if not usable:
        raise InputError(errors[defaults[-1]])
    warn([f"{name} is left out. {error}" for name, error in errors.items()])
    return usable


def assemble_one(
    wanted: object, name: str | None, options: Mapping[str, Any], prices: Prices
) -> Strategy:
    """Return one strategy. Parameters that neither of its parts takes are passed over."""
    clock = prices.clock if isinstance(prices, MarketData) else prices
    allocator = registry().resolve(ALLOCATOR, wanted)
    preferred = getattr(allocator.target, "defaults", None)
    if not isinstance(preferred, Mapping):
        preferred = {}
    everything = merged(preferred, options)
    estimator = registry().resolve(ESTIMATOR, everything.get("estimator", Settings.estimator))
    parameter_names = {*allocator.parameters, *estimator.parameters}
    chosen, parameters = sort_options(everything, parameter_names)

    if "estimator" not in options:  # Otherwise some may be meant for the preferred estimator.
        _refuse_unknown_defaults(allocator, preferred, parameter_names)
    _warn_of_shadowed_parameters(allocator, options, parameters)
    allocator_values = _values_for(allocator, parameters)
    estimator_values = _values_for(estimator, parameters)

    chosen["estimator"] = estimator.name
    schedule = trait(allocator, "schedule")
    if schedule:
        if clock and isinstance(allocator_values["weights"], pd.DataFrame):
            allocator_values["weights"] = clock.restated(allocator_values["weights"])
        chosen["rebalance"] = schedule(**allocator_values)
    chosen |= guard_if_needed(chosen, options)
    settings = completed(chosen)
    tables = tables_on(clock, settings)
    if isinstance(prices, MarketData):
        tables |= _from_the_prices(settings, prices)
    derive_defaults = trait(allocator, "derived")
    if tables or derive_defaults:
        derived = derive_defaults(settings) if derive_defaults else {}
        settings = completed(derived | chosen | tables)
    return Strategy(
        name=allocator.name if name is None else str(name),
        allocator=allocator.name,
        promises_bound=settings.guard or bool(getattr(allocator.target, "promises_bound", False)),
        settings=settings,
        parameters=estimator.with_defaults(estimator_values)
        | allocator.with_defaults(allocator_values),
        new_allocator=partial(allocator.build, allocator_values),
        new_estimator=partial(estimator.build, estimator_values),
        allocator_code=allocator.target,
        estimator_code=estimator.target,
        unstated=frozenset(DECLARED).difference(sort_options(options).settings),
        own_schedule=bool(schedule),
    )


def _from_the_prices(settings: Settings, data: MarketData) -> dict[str, Any]:
    """Return what the prices add to the settings: their currencies, and any volumes needed."""
    found: dict[str, Any] = {}
    exchange = exchange_of(settings, data.exchange)
    if not settings.currency:
        warn(currency_notices(data.origin.currencies))
    elif exchange and (currencies := exchange.with_marks(data.origin.currencies)):
        found["currencies"] = currencies
    is_per_share = any(each.per_share for each in schedules_in(settings.commission))
    if data.origin.rebased and (is_per_share or has_impact(settings)):
        raise InputError(
            f"{'A commission per_share' if is_per_share else 'impact'} needs the real prices of "
            "shares, and these were rebuilt from returns. Give the closes."
        )
    volumes = data.volumes() if has_impact(settings) and settings.volumes is None else None
    return found if volumes is None else found | {"volumes": volumes}


def _refuse_unknown_defaults(
    allocator: Part, defaults: Mapping[str, Any], parameter_names: set[str]
) -> None:
    """Raise InputError for a default of the allocator that is neither setting nor parameter."""
    for key in sort_options(defaults).parameters:
        if key not in parameter_names:
            raise unknown(f"key in the defaults of {allocator.name!r}:", key, DECLARED)


def _warn_of_shadowed_parameters(
    allocator: Part, options: Mapping[str, Any], parameters: Mapping[str, Any]
) -> None:
    """Warn of each option that went to a setting, though the allocator has such a parameter."""
    ambiguous = options.keys() & allocator.parameters.keys() & DECLARED.keys()
    for key in ambiguous - parameters.keys():
        message = (
            f"{key} set the run's setting, not the parameter of {allocator.name!r} with that "
            f"name. For that, use parameters={{{key!r}: ...}} (--param {key}=...)."
        )
        warn([message])


def _values_for(part: Part, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked values of those parameters that the part takes."""
    return part.values({key: value for key, value in parameters.items() if key in part.parameters})


def trait(part: Part, name: str) -> Any:
    """Return an attribute that only built-in parts may have, or None."""
    return getattr(part.target, name, None) if part.origin == BUILT_IN else None


def guard_if_needed(chosen: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, object]:
    """Return `{"guard": ...}` if the user gave a setting that needs the guard, and else `{}`.

    Raises InputError if the user also turned the guard off.
    """
    for name in sort_options(options).settings:
        if name in chosen and DECLARED[name].needs_guard(chosen[name]):
            if options.get("guard") is False and "settings" not in options:
                raise InputError(f"{name} needs the guard. Remove guard=False.")
            return {"guard": options.get("guard", True)}
    return {}
