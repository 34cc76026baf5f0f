"""The table of every setting, with which a report ends."""

from dataclasses import fields

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Record
from rck_alloc.engine.setting_types import BetOptions
from rck_alloc.engine.settings import DECLARED, is_worth_naming
from rck_alloc.report.formats import MISSING, percent_range
from rck_alloc.report.tables import Runs

_OF_AN_EQUITY_CURVE = ("alpha", "beta", "lam", "cash_rate", "seed")


def settings_table(runs: Runs) -> pd.DataFrame:
    """Return a row for each setting. If the strategies differ in it, it says whose is which."""
    users: dict[str, dict[str, list[str]]] = {}  # by setting, then by value: the runs' names
    for run in runs:
        for name, value in _values_of(run).items():
            by_value = users.setdefault(name, {})
            by_value.setdefault(_as_text(value), []).append(run.name)
    if all(run.name == run.allocator for run in runs):
        users.pop("allocator", None)
    cells = {name: _cell(by_value, len(runs)) for name, by_value in users.items()}
    return pd.DataFrame({"Value": cells}).rename_axis("setting")


def _values_of(run: Record) -> dict[str, object]:
    """Return the settings, parameters and limits that a run's report names."""
    values = {"allocator": run.allocator, **vars(run.settings), **run.parameters}
    limits = values.pop("limits")
    values |= {field.name: getattr(limits, field.name) for field in fields(limits)}
    for name in ("max_assets", "min_weight"):
        if values[name] is None:
            del values[name]
    values["groups"] = limits.groups or None
    values["start"] = run.wealth.index[0]
    values["end"] = run.wealth.index[-1]
    if run.weights.columns.empty:  # It is an equity curve, so nothing was traded here.
        values = {name: values[name] for name in _OF_AN_EQUITY_CURVE}
    if run.bets is not None:
        names = ("allocator", *BetOptions.__annotations__, "capital", "max_weight", "min_cash")
        values = {name: values[name] for name in (*names, *run.parameters) if name in values}
    rate = values.get("cash_rate")
    if isinstance(rate, pd.Series):
        values["cash_rate"] = f"a series, {percent_range((rate.min(), rate.max()), 2)}"
    return {
        name: value
        for name, value in values.items()
        if name not in DECLARED or is_worth_naming(name, value)
    }


def _as_text(value: object) -> str:
    if value is None:
        return MISSING
    if isinstance(value, pd.Series | pd.DataFrame | pd.DatetimeIndex):
        dates = getattr(value, "index", value)
        if isinstance(dates, pd.DatetimeIndex) and len(dates):
            return f"{len(dates):,} date(s), {show(dates[0])} to {show(dates[-1])}"
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    if isinstance(value, float):
        return f"{value:.6g}"
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _cell(names_by_value: dict[str, list[str]], run_count: int) -> str:
    parts = []
    for value, names in names_by_value.items():
        is_shared = len(names) == run_count
        parts.append(value if is_shared else f"{value} ({', '.join(names)})")
    return "; ".join(parts)
