"""Turns new settings, parameters, lots and tables into a `set` entry."""

import math
from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from rck_alloc._support.by_asset import merged_by_asset
from rck_alloc._support.declaration import Dates
from rck_alloc._support.json import is_same
from rck_alloc.data.reader.source import as_file
from rck_alloc.data.tables.exchange_rates import checked_currencies
from rck_alloc.data.tables.universe import ALWAYS
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import show
from rck_alloc.engine.eligibility import is_ignored
from rck_alloc.engine.settings import DECLARED, Settings, completed, overlaid, tables_on
from rck_alloc.engine.strategy import Heading
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension.assembly import guard_if_needed, trait
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.extension.options import merged, sort_options
from rck_alloc.extension.registry import ALLOCATOR, ESTIMATOR
from rck_alloc.trading.account.answer import Answer
from rck_alloc.trading.account.journal.entries import (
    Entry,
    SetEntry,
)
from rck_alloc.trading.account.journal.settings_periods import (
    LOT_SIZE,
    PARAMETERS,
    WEIGHTS,
    SettingsPeriod,
    setting_values,
)
from rck_alloc.trading.account.parts import (
    Hashes,
    code_facts,
    part_names,
    registered,
    required,
    strategy_of,
)
from rck_alloc.trading.account.replay.timeline import Timeline
from rck_alloc.trading.account.state import AccountState
from rck_alloc.trading.order_inputs import checked_lots, refuse_unsupported

OPENING_ONLY = ("start", "end", "capital", "allocator", "name", "futures", "currency")


def change_entry(state: AccountState, options: Mapping[str, Any]) -> Entry:
    """Return the entry for `Account.change`. What bears on a decision counts on the last date."""
    timeline = state.timeline
    options = dict(options)
    if _lists_assets(options.get("universe")):
        options["universe"] = _universe_of(options["universe"], timeline)
    period = timeline.periods[-1]
    hashes = timeline.facts.code.hashes
    values, heading = _new_values(period, hashes, options, Clock(timeline.dates))
    if not values:
        raise InputError("Nothing would change. Give a setting with a new value, such as alpha.")
    _refuse_to_ignore_holdings(heading["settings"], timeline, state.derived.answer)
    later = {k: v for k, v in values.items() if k in DECLARED and not DECLARED[k].shapes_decision}
    now = {name: value for name, value in values.items() if name not in later}
    code = None
    if hashes and _changes_own_part(period, heading, hashes):
        code = code_facts(strategy_of(heading, hashes), hashes)
    return SetEntry(
        date=timeline.dates[-1],
        summary=_in_words(period, values),
        values=now,
        later_values=later,
        added_rows={},
        decides=bool(now.keys() - {LOT_SIZE}),
        code=code,
    )


def _refuse_to_ignore_holdings(settings: Settings, timeline: Timeline, answer: Answer) -> None:
    for asset in timeline.assets[is_ignored(settings, timeline.assets) & (answer.shares != 0)]:
        raise InputError(
            f"The account holds {asset}, so with ignore its value would count as a loss. To stop "
            f"its sales, use keep. To take it out of the account, give holdings without it, "
            "record its value as a withdrawal, and then set ignore."
        )


def renewal_entry(
    timeline: Timeline, options: Mapping[str, Any], clock: Clock, date: pd.Timestamp
) -> SetEntry | None:
    """Return the entry for the new values of an update, which count from `date`; or None."""
    period = timeline.periods[-1]
    hashes = timeline.facts.code.hashes
    if WEIGHTS in options and (ALLOCATOR in hashes or WEIGHTS not in period.parameters):
        raise InputError(f"{period.about['allocator']} takes no weights. Leave them out.")
    values, _ = _new_values(period, hashes, options, clock)
    if not values:
        return None
    summary = _in_words(period, values)
    last_decision = timeline.dates[timeline.due][-1]
    added_rows = {}
    for key in list(values):
        name = WEIGHTS if key == PARAMETERS else key
        old, new = period.values[key], values[key]
        if key == PARAMETERS:
            old, new = old[WEIGHTS], new[WEIGHTS]
        rows = _added_rows(old, new)
        is_series = name in DECLARED and DECLARED[name].by_date is Dates.SERIES
        if rows is not None and (is_series or rows.index[0] > last_decision):
            added_rows[name] = rows
            del values[key]
    return SetEntry(
        date=date,
        summary=summary,
        values=values,
        later_values={},
        added_rows=added_rows,
        decides=False,
    )


def _added_rows(old: object, new: object) -> Any:
    """Return the rows by which a table is longer, or None if it is new in any other way."""
    if not isinstance(old, pd.DataFrame | pd.Series) or not isinstance(new, type(old)):
        return None
    is_longer = len(new) > len(old) and is_same(new.iloc[: len(old)], old)
    return new.iloc[len(old) :] if is_longer else None


def _lists_assets(value: object) -> bool:
    is_text = isinstance(value, str) and not as_file(value) and value.lower() != "none"
    return is_text or isinstance(value, list | tuple | set | frozenset | pd.Index)


def _universe_of(assets: Any, timeline: Timeline) -> pd.DataFrame:
    """Return a universe that is as it was until the last date, and then has these assets."""
    names = [each.strip() for each in assets.split(",")] if isinstance(assets, str) else assets
    columns = timeline.listings.columns
    today = pd.DataFrame(0.0, timeline.dates[-1:], timeline.assets)
    for name in map(str, names):
        if name not in columns:
            raise InputError(
                f"{unknown('asset', name, map(str, timeline.assets))} To add one, first update the "
                "account with prices that have it."
            )
        today.iloc[0, columns[name]] = 1.0
    earlier = timeline.periods[-1].settings.universe
    if not isinstance(earlier, pd.DataFrame):
        earlier = pd.DataFrame(1.0, pd.DatetimeIndex([ALWAYS]), timeline.assets)
    tables = earlier[earlier.index < timeline.dates[-1]], today
    return pd.concat([table.rename(columns=str) for table in tables]).fillna(0.0)


def _new_values(
    period: SettingsPeriod, hashes: Hashes, options: Mapping[str, Any], clock: Clock
) -> tuple[dict[str, Any], Heading]:
    """Return the values that these options change, and the strategy with them."""
    options = merged(options)
    old = period.heading()
    values = {}
    if options.get(LOT_SIZE) is not None and LOT_SIZE not in old["parameters"]:
        lots = merged_by_asset(period.lot_size, checked_lots(options.pop(LOT_SIZE)))
        if lots != period.lot_size:
            values[LOT_SIZE] = lots
    for name in OPENING_ONLY:
        if (name in options or name in options[PARAMETERS]) and name not in old["parameters"]:
            raise InputError(
                f"{name} is fixed when an account opens. To change it, open another account."
            )
    chosen, given = sort_options(options, old["parameters"])
    if chosen.get("currencies"):  # As with lots, it changes only the assets that it names.
        named = checked_currencies("currencies", chosen["currencies"])
        chosen["currencies"] = {**cast(Any, old["settings"].currencies or {}), **named}
    settings = _new_settings(old, hashes, chosen | guard_if_needed(chosen, options), clock)
    refuse_unsupported(settings)
    new = old.copy()
    new["settings"] = settings
    if given or settings.estimator != old["settings"].estimator:
        new["parameters"] = _new_parameters(new, hashes, given, clock)
        if not is_same(new["parameters"], old["parameters"]):
            values[PARAMETERS] = new["parameters"]
    before = setting_values(old["settings"])
    after = setting_values(settings)
    return values | {k: v for k, v in after.items() if not is_same(v, before[k])}, new


def _new_settings(
    heading: Heading, hashes: Hashes, chosen: dict[str, Any], clock: Clock
) -> Settings:
    """Return the settings with the chosen ones. A default that follows another is redone."""
    old = heading["settings"]
    if not chosen:
        return old
    if "estimator" in chosen and (ESTIMATOR in hashes or not isinstance(chosen["estimator"], str)):
        raise InputError(
            "An account can change only from one built-in estimator to another. Edit the code of "
            "your own, or open another account."
        )
    allocator = None if ALLOCATOR in hashes else required(ALLOCATOR, heading["allocator"], hashes)
    if "rebalance" in chosen and allocator and trait(allocator, "schedule"):
        raise InputError(f"{allocator.name} sets its own dates. Give other weights instead.")
    derive: Any = (allocator and trait(allocator, "derived")) or (lambda settings: {})
    followers = {"min_window": Settings(window=old.window).min_window} | derive(old)
    kept = {
        name: value
        for name, value in vars(old).items()
        if name not in followers or not _is_close(value, followers[name])
    }
    values = overlaid(kept, chosen)
    settings = completed(values)
    tables = {name: table for name, table in tables_on(clock, settings).items() if name in chosen}
    return completed(derive(settings) | values | tables)


def _is_close(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other)
    return one == other


def _new_parameters(
    heading: Heading, hashes: Hashes, given: dict[str, Any], clock: Clock
) -> dict[str, Any]:
    """Return all the parameters of both parts, with the given ones converted and checked."""
    old = heading["parameters"]
    parameters: dict[str, Any] = {}
    for kind, name in reversed(part_names(heading).items()):
        part = registered(kind, name, hashes)
        if part is None and kind in hashes and not given.keys() & old.keys():
            parameters = old | parameters
            continue
        part = part or required(kind, name, hashes)
        own = {key: value for key, value in (old | given).items() if key in part.parameters}
        parameters |= part.with_defaults(part.values(own))
    for name in given.keys() - parameters.keys():
        raise unknown("setting or parameter", name, {*DECLARED, *parameters, LOT_SIZE})
    if WEIGHTS in given and heading["allocator"] == TABLE and ALLOCATOR not in hashes:
        parameters[WEIGHTS] = clock.restated(parameters[WEIGHTS])
    return parameters


def _changes_own_part(period: SettingsPeriod, heading: Heading, hashes: Hashes) -> bool:
    """Return whether one of the user's own parts gets a new parameter, and must be built anew."""
    old, new = period.parameters, heading["parameters"]
    changed = {name for name in new if name not in old or not is_same(new[name], old[name])}
    parts = [registered(kind, part_names(heading)[kind], hashes) for kind in hashes]
    return any(part and changed & part.parameters.keys() for part in parts)


def _in_words(period: SettingsPeriod, values: Mapping[str, Any]) -> str:
    old = dict(period.values)
    new = dict(values)
    for group in (PARAMETERS, "limits"):
        if group in new:
            inner = new.pop(group)
            new |= {k: v for k, v in inner.items() if not is_same(v, old[group].get(k))}
    if "alpha" in new or "beta" in new:
        new.pop("lam", None)
    return "Set " + ", ".join(f"{name} to {_text(name, value)}" for name, value in new.items())


def _text(name: str, value: Any) -> str:
    if name == "universe" and value is not None and len(value.columns) <= 30:
        members = ", ".join(map(str, value.columns[value.iloc[-1] > 0]))
        return f"{members} (from {show(value.index[-1])})"
    dates = value if isinstance(value, pd.DatetimeIndex) else getattr(value, "index", None)
    if isinstance(dates, pd.DatetimeIndex):
        return f"{len(dates):,} date(s) up to {show(dates[-1])}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
