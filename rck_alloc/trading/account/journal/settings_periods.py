"""An account's settings over time: those that it opened with, and each change since."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.by_asset import ByAsset
from rck_alloc.data.time.as_of import first_bars
from rck_alloc.engine.settings import DECLARED, Settings
from rck_alloc.engine.strategy import Heading
from rck_alloc.extension.built_ins import TABLE
from rck_alloc.solvers.limits import Limits
from rck_alloc.trading.account.journal.entries import (
    SetEntry,
)

# Beside the settings, a change can give these a new value.
PARAMETERS = "parameters"
LOT_SIZE = "lot_size"
# These are facts about the prices, so the latest values count for all the bars.
TIMELESS = ("currencies", "exchange_rates")
WEIGHTS = "weights"  # the parameter of a fixed mix or a table


class Change(NamedTuple):
    """New values that count from the bar of `date`, or from the one after it."""

    date: pd.Timestamp
    from_next_bar: bool
    values: dict[str, Any]
    decides: bool  # The allocator is asked at that bar, whatever the schedule says.
    summary: str = ""  # in words, if the record should tell of it


def setting_values(settings: Settings) -> dict[str, Any]:
    """Return the settings as the plain values that a journal keeps."""
    limits = {field.name: getattr(settings.limits, field.name) for field in fields(Limits)}
    return vars(settings) | {"limits": limits}


def opening_facts(heading: Heading, lot_size: ByAsset) -> dict[str, Any]:
    """Return the fields in which an `OpenEntry` keeps the strategy and its first settings."""
    values = setting_values(heading["settings"])
    about = {name: value for name, value in heading.items() if name not in ("settings", PARAMETERS)}
    return {
        "strategy": about,
        "values": values | {PARAMETERS: heading["parameters"], LOT_SIZE: lot_size},
    }


def with_change(changes: list[Change], entry: SetEntry) -> list[Change]:
    """Return the changes with those of a `set` entry."""
    changes = list(changes)
    for name, rows in entry.added_rows.items():
        _lengthen(changes, name, rows)
    if entry.values:
        summary = entry.summary if entry.decides or entry.later_values else ""
        changes.append(Change(entry.date, False, entry.values, entry.decides, summary))
    if entry.later_values:
        summary = "" if entry.values else entry.summary
        changes.append(Change(entry.date, True, entry.later_values, False, summary))
    return changes


def _lengthen(changes: list[Change], name: str, rows: pd.DataFrame | pd.Series) -> None:
    """Add rows to the latest table of that name. It is no new term, since it says nothing else."""
    key = PARAMETERS if name == WEIGHTS else name
    place = max(place for place, change in enumerate(changes) if key in change.values)
    value = changes[place].values[key]
    if name == WEIGHTS:
        longer = value | {WEIGHTS: pd.concat([value[WEIGHTS], rows])}
    else:
        longer = pd.concat([value, rows])
    changes[place] = changes[place]._replace(values=changes[place].values | {key: longer})


@dataclass(frozen=True, eq=False)
class SettingsPeriod:
    """The strategy and the lots that are in force from one bar on.

    Attributes:
        about: The strategy's `name`, its `allocator`, and whether that `promises_bound` by itself.
        values: The settings, `parameters` and `lot_size`, with assets named as they were given.
        names: Today's name for each asset that has had another.
        has_own_allocator: Its parameters are the user's own, and are handed on as they are.
    """

    start: int
    decides: bool
    about: Mapping[str, Any]
    values: Mapping[str, Any]
    names: Mapping[str, Hashable]
    has_own_allocator: bool

    @cached_property
    def parameters(self) -> dict[str, Any]:
        parameters = self.values[PARAMETERS]
        if self.has_own_allocator or WEIGHTS not in parameters:
            return parameters
        return parameters | {WEIGHTS: _renamed(parameters[WEIGHTS], self.names)}

    @cached_property
    def settings(self) -> Settings:
        values = {name: value for name, value in self.values.items() if name in DECLARED}
        for name, value in values.items():
            if DECLARED[name].by_asset or isinstance(value, pd.DataFrame):
                values[name] = _renamed(value, self.names)
            elif name == "keep" and value:
                values[name] = [self.names.get(asset, asset) for asset in value]
        if isinstance(benchmark := values.get("benchmark"), str):
            values["benchmark"] = self.names.get(benchmark, benchmark)
        if self.about["allocator"] == TABLE and not self.has_own_allocator:
            values["rebalance"] = self.parameters[WEIGHTS].index
        values["limits"] = _limits(values["limits"], self.names)
        return Settings(**values)

    @property
    def lot_size(self) -> ByAsset:
        return _renamed(self.values[LOT_SIZE], self.names)

    def heading(self) -> Heading:
        return Heading(
            name=self.about["name"],
            allocator=self.about["allocator"],
            promises_bound=self.about["promises_bound"] or self.settings.guard,
            settings=self.settings,
            parameters=self.parameters,
        )


def periods_of(
    changes: Iterable[Change], dates: pd.DatetimeIndex, **shared: Any
) -> list[SettingsPeriod]:
    """Return the periods in order. The last may start after the last bar.

    `shared` are the fields of `SettingsPeriod` that no change touches.
    """
    changes = list(changes)
    bars = first_bars(pd.DatetimeIndex([change.date for change in changes]), dates)
    starts = [int(bar) + change.from_next_bar for bar, change in zip(bars, changes, strict=True)]
    timeless = {k: each.values[k] for each in changes for k in TIMELESS if k in each.values}
    periods = []
    for start in sorted(set(starts)):
        values: dict[str, Any] = {}
        decides = False
        for own_start, change in zip(starts, changes, strict=True):
            if own_start <= start:
                values |= change.values
            decides |= own_start == start and change.decides
        values |= timeless
        periods.append(SettingsPeriod(start=start, decides=decides, values=values, **shared))
    return periods


def _limits(values: Mapping[str, Any], names: Mapping[str, Hashable]) -> Limits:
    groups = {
        group: (list(dict.fromkeys(names.get(str(asset), asset) for asset in members)), cap)
        for group, (members, cap) in values["groups"].items()
    }
    caps = _renamed(values["max_weight"], names)
    return Limits(**{**values, "max_weight": caps, "groups": groups})


def _renamed(value: Any, names: Mapping[str, Hashable]) -> Any:
    """Return a value by asset, or a table with a column for each, under today's names."""
    if isinstance(value, dict):
        return {names.get(str(asset), asset): each for asset, each in value.items()}
    if not isinstance(value, pd.DataFrame) or not names:
        return value
    table = value.rename(columns=lambda asset: names.get(str(asset), asset))
    if table.columns.is_unique:
        return table
    # Under two names, an asset has its value in the one that is filled in.
    by_name = table.where(table != 0).T.groupby(level=0, sort=False).last().T
    return by_name.fillna(table.T.groupby(level=0, sort=False).last().T)
