"""The settings of a run, declared once for Python, the command line and spec files."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields
from datetime import date
from functools import partial
from typing import Any, Literal, Protocol, TypeAlias, TypedDict, Unpack, get_args

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.by_asset import ByAsset, checked_by_asset, values_in
from rck_alloc._support.checks import described, flag, number, whole
from rck_alloc.data.tables.benchmark import checked_benchmark
from rck_alloc.data.tables.cash_rate import checked_rate
from rck_alloc.data.tables.dated import Dated
from rck_alloc.data.tables.flows import checked_flows
from rck_alloc.data.time.calendar import checked_calendar
from rck_alloc.data.time.dates import moment, moments, show, without_zone
from rck_alloc.data.time.spans import checked_span, years_in
from rck_alloc.engine.forecasts import checked_forecasts, checked_universe
from rck_alloc.engine.kernel.costs import DEFAULT_BPS
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.aversion import ALPHA, BETA, risk_aversion
from rck_alloc.solvers.limits import Limits


class DateIndex(Protocol):
    """A pandas DatetimeIndex."""

    def normalize(self) -> object: ...


Schedule: TypeAlias = Literal["daily", "weekly", "monthly", "quarterly", "yearly", "never"]
Moment: TypeAlias = str | int | date | np.datetime64
Span: TypeAlias = int | str  # bars, or a time like "5y"
NameOrCallable: TypeAlias = str | Callable[..., object]
# A list or tuple, since a mistyped word would pass for a sequence of dates.
Rebalance: TypeAlias = int | Schedule | list[str] | list[date] | tuple[Moment, ...] | DateIndex

SCHEDULES = get_args(Schedule)
EXPANDING = "expanding"
STRESS_YEARS = 5  # of history, for stress="auto"
OF_THE_GUARD = ("guard_years", "max_loss", "max_drawdown")  # each turns it on
MOST_LAG = 10_000
ENOUGH_TO_START, ENOUGH_TIME = 504, "2y"


class SettingValues(TypedDict, total=False):
    """The fields of `Settings` as keywords, for type checkers and editors."""

    alpha: float | None
    beta: float | None
    lam: float | None
    estimator: NameOrCallable
    window: Span | None
    min_window: Span | None
    horizon: int
    rebalance: Rebalance
    lag: int
    cost_bps: ByAsset
    cash_rate: float | Labelled
    guard: bool
    stress: float | Literal["auto"]
    start: Moment | None
    end: Moment | None
    delist_after: int
    delisting_return: float
    seed: int
    limits: Limits | None
    calendar: str | None
    holding_period: Span | None
    band: float | None
    max_turnover: float | None
    capital: float | None
    flows: Dated | None
    benchmark: str | Labelled | os.PathLike[str] | None
    universe: Dated | None
    forecasts: ByAsset | Dated | None
    forecast_weight: float
    guard_years: float | None
    max_loss: float | None
    max_drawdown: float | None
    peak_years: float | None


class _Itself:
    """As a field's default, it is None. `dataclasses.replace` reads the original through it."""

    def __get__(self, instance: object, _: object) -> object:
        return instance


class _Stated:
    """Keeps the arguments as they were given, outside `vars` and the fields."""

    __slots__ = ("_stated",)
    _stated: dict[str, Any]

    def __new__(cls, *values: Any, **named: Any) -> Any:
        self = super().__new__(cls)
        object.__setattr__(self, "_stated", dict(zip(NAMES, values, strict=False)) | named)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._stated), ()


@dataclass(frozen=True, eq=False)
class Settings(_Stated):
    """How a strategy is run. Pass the fields by name, or all together as `settings=`.

    A field that is left out takes the allocator's preference, if it has one. Once built, none of
    α, β and λ is None.

    >>> careful = Settings(alpha=0.8, cost_bps=20)
    >>> round(careful.replace(beta=0.05).lam, 2)
    13.43
    """

    alpha: float = described(None, "Stay above this share of the wealth at entry. Default: 0.7.")
    beta: float = described(None, "The chance allowed of ever falling below alpha. Default: 0.1.")
    lam: float = described(None, "The risk aversion itself, in place of alpha and beta.")
    estimator: NameOrCallable = described("empirical", "What turns the window into scenarios.")
    window: Span = described(252, 'Returns in the window, a time like 5y, or "expanding".')
    min_window: Span = described(
        None, "History needed to start. Default: window, at most 504 or 2y."
    )
    horizon: int = described(1, "Bars that one scenario covers.")
    rebalance: Rebalance = described(
        "monthly", "daily, weekly, monthly, quarterly, yearly, never, every n bars, or dates."
    )
    lag: int = described(1, "Bars from a decision to its fill.")
    cost_bps: ByAsset = described(
        DEFAULT_BPS, "Basis points of the value traded: one number, or by asset."
    )
    cash_rate: "float | pd.Series" = described(0.0, "Yearly rate on cash: 0.03 is 3%.")
    guard: bool = described(False, "Cut risk back as needed to keep the bound on the actual path.")
    stress: float | Literal["auto"] = described(
        0.2, 'The guard allows for this loss within lag + 1 bars; or "auto".'
    )
    start: "pd.Timestamp | None" = described(
        None, "No decision before this date. Earlier prices fill the window."
    )
    end: "pd.Timestamp | None" = described(None, "The last date used.")
    delist_after: int = described(10, "Bars that a price is carried before the asset becomes cash.")
    delisting_return: float = described(0.0, "Return on the last price when an asset becomes cash.")
    seed: int = described(0, "Seed of every random draw.")
    limits: Limits = field(default_factory=Limits)
    calendar: str | None = described(
        None, "An exchange's code, such as XNYS, so that a period's last bar is known on the day."
    )
    holding_period: Span | None = described(
        None, "The Kelly family weighs a trade's cost against its gain over these bars, or 6mo."
    )
    band: float | None = described(None, "Skip a rebalance if no weight is further off than this.")
    max_turnover: float | None = described(
        None, "The most to trade in one rebalance: purchases plus sales, as a share of wealth."
    )
    capital: float | None = described(None, "The opening sum, for the balance and the flows.")
    flows: Dated | None = described(
        None, "Deposits (positive) and withdrawals: by date, or regular like monthly=-500."
    )
    benchmark: "str | pd.Series | os.PathLike[str] | None" = described(
        None, "An asset's name, or prices of its own, to compare with."
    )
    universe: "pd.DataFrame | Dated | None" = described(
        None, "A table by date: which assets may be held."
    )
    forecasts: ByAsset | Dated | None = described(
        None, "Yearly expected returns over cash: by asset, or a table by date."
    )
    forecast_weight: float = described(1.0, "Their weight against the estimator's means.")
    guard_years: float | None = described(
        None, "The guard has this many years' budget from the start."
    )
    max_loss: float | None = described(None, "The guard's largest fall below the opening wealth.")
    max_drawdown: float | None = described(None, "The guard's largest fall from the peak.")
    peak_years: float | None = described(None, "For max_drawdown, a peak counts for this long.")
    _: KW_ONLY
    _original: InitVar[object] = _Itself()

    def __post_init__(self, _original: object) -> None:
        if isinstance(_original, Settings):
            changes = {k: v for k, v in vars(self).items() if v is not getattr(_original, k)}
            twin = _original.replace(**changes)
            object.__setattr__(self, "_stated", twin._stated)
            vars(self).update(vars(twin))
            return
        window = checked_span(
            "window", EXPANDING if self.window is None else self.window, EXPANDING
        )
        least = _enough_to_start(window) if self.min_window is None else self.min_window
        checked = {
            **self._promise(),
            "window": window,
            "min_window": checked_span("min_window", least, least=0),
            "horizon": whole("horizon", self.horizon, 1),
            "rebalance": _checked_rebalance(self.rebalance),
            "lag": whole("lag", self.lag, 0, MOST_LAG),
            "cost_bps": checked_by_asset("cost_bps", self.cost_bps, 0, 1000),
            "cash_rate": checked_rate(self.cash_rate),
            "guard": flag("guard", self.guard),
            "stress": _checked_stress(self.stress),
            "start": _optional(moment, "start", self.start),
            "end": None if self.end is None else moment("end", self.end, last=True),
            "delist_after": whole("delist_after", self.delist_after, 0),
            "delisting_return": number("delisting_return", self.delisting_return, -1, 1),
            "seed": whole("seed", self.seed, 0),
            "limits": Limits() if self.limits is None else self.limits,
            "calendar": None if self.calendar is None else checked_calendar(self.calendar),
            "holding_period": _optional(checked_span, "holding_period", self.holding_period),
            "band": _optional(number, "band", self.band, 0, 1),
            "max_turnover": _optional(number, "max_turnover", self.max_turnover, 1e-6, 4),
            "capital": _optional(number, "capital", self.capital, 1e-6),
            "flows": _optional(checked_flows, "flows", self.flows),
            "benchmark": _optional(checked_benchmark, "benchmark", self.benchmark),
            "universe": _optional(checked_universe, "universe", self.universe),
            "forecasts": _optional(checked_forecasts, "forecasts", self.forecasts),
            "forecast_weight": number("forecast_weight", self.forecast_weight, 0, 1),
            "guard_years": _optional(number, "guard_years", self.guard_years, 0, 100),
            "max_loss": _optional(_share, "max_loss", self.max_loss),
            "max_drawdown": _optional(_share, "max_drawdown", self.max_drawdown),
            "peak_years": _optional(number, "peak_years", self.peak_years, 0.01, 200),
        }
        vars(self).update(checked)
        self._check_together()

    def replace(self, **changes: Unpack[SettingValues]) -> "Settings":
        """A copy with these changes. What was derived, such as λ, is derived anew."""
        for name in changes.keys() - set(NAMES):
            raise unknown("setting", name, NAMES)
        # Tables stand as they were checked, so that a file is read only once.
        tables = {k: v for k, v in vars(self).items() if isinstance(v, pd.DataFrame | pd.Series)}
        return Settings(**overlaid(self._stated | tables, changes))

    __replace__ = replace

    def _promise(self) -> dict[str, float]:
        # A copy of finished settings has all three, in agreement.
        copied = None not in (self.alpha, self.beta, self.lam) and math.isclose(
            number("alpha", self.alpha, 0, 1) ** number("lam", self.lam, 0),
            self.beta,
            rel_tol=1e-12,
        )
        if copied:
            return {}
        lam = risk_aversion(self.alpha, self.beta, self.lam)
        alpha = ALPHA if self.alpha is None else float(self.alpha)
        beta = float(self.beta or BETA) if self.lam is None else alpha**lam
        return {"alpha": alpha, "beta": beta, "lam": lam}

    def _check_together(self) -> None:
        if not isinstance(self.limits, Limits):
            raise InputError(f"limits must be an rck_alloc.Limits, not {self.limits!r}.")
        if _exceeds(self.min_window, self.window):
            raise InputError(
                f"min_window ({self.min_window}) cannot exceed window ({self.window})."
            )
        if self.min_window and _exceeds(self.horizon, self.min_window):
            raise InputError(
                f"horizon ({self.horizon}) cannot exceed min_window ({self.min_window})."
            )
        if self.start and self.end and self.start.tz == self.end.tz and self.start > self.end:
            raise InputError("start is after end. Swap them.")
        if self.flows is not None and self.capital is None:
            raise InputError("flows are sums of money, so they need the opening sum: give capital.")
        if self.peak_years and not self.max_drawdown:
            raise InputError("peak_years needs max_drawdown. Give that, or leave it out.")
        if self.forecasts is None and self.forecast_weight != 1:
            raise InputError("forecast_weight needs forecasts. Give them, or leave it out.")
        if max(values_in(self.cost_bps), default=0) * self.limits.max_leverage >= 5000:
            raise InputError("One trade could cost half of wealth. Lower cost_bps or max_leverage.")
        if self.guard and self.limits.allow_short:
            raise InputError(
                "The guard cannot bound the loss on a short position. Drop guard or allow_short."
            )


NAMES = tuple(each.name for each in fields(Settings))
# Settings that the first release did not have. A saved run names one only if it is set, and a
# plugin's parameter of the same name keeps its keyword.
ADDED = NAMES[NAMES.index("calendar") :]

Settings.__doc__ = f"{(Settings.__doc__ or '').rstrip()}\n\n    Args:\n" + "".join(
    f"        {each.name}: {each.metadata.get('help', 'What may be held: a `Limits`.')}\n"
    for each in fields(Settings)
)


def stated(settings: Settings) -> dict[str, Any]:
    """The arguments that built them."""
    return dict(settings._stated)


def completed(values: Mapping[str, Any]) -> Settings:
    """Settings in which every default counts as stated, so that no allocator overrides it."""
    defaults: dict[str, Any] = {each.name: each.default for each in fields(Settings)}
    return Settings(**{**defaults, "limits": None, **values})


def overlaid(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """`later` over `earlier`. A promise replaces one that was stated the other way."""
    dropped = ["alpha", "beta"] * (later.get("lam") is not None)
    dropped += ["lam"] * (later.get("alpha") is not None or later.get("beta") is not None)
    return {key: value for key, value in earlier.items() if key not in dropped} | dict(later)


def _optional(check: Callable[..., Any], name: str, value: Any, *more: Any) -> Any:
    return None if value is None else check(name, value, *more)


def _checked_stress(value: Any) -> Any:
    if isinstance(value, str) and value != "auto":
        raise InputError(f'stress must be a share such as 0.2, or "auto", not {value!r}.')
    return value if value == "auto" else _share("stress", value)


def _share(name: str, value: Any) -> float:
    return number(name, value, 0, 1, strict=True)


def _enough_to_start(window: Span) -> Span:
    most = ENOUGH_TO_START if isinstance(window, int) or window == EXPANDING else ENOUGH_TIME
    return most if window == EXPANDING or _exceeds(window, most) else window


def _exceeds(one: Span, other: Span) -> bool:
    """A count and a time cannot be compared until the bars are known."""
    if isinstance(one, str) and isinstance(other, str):
        return other != EXPANDING and years_in(one) > years_in(other)
    return isinstance(one, int) and isinstance(other, int) and one > other


def _checked_rebalance(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip("-").isdecimal():
        value = int(value)
    elif isinstance(value, str) and value[:1].isdecimal():
        value = value.split(",")
    if isinstance(value, str):
        if value not in SCHEDULES:
            raise unknown("rebalance", value, [*SCHEDULES, "a number of bars", "a list of dates"])
        return value
    if not isinstance(value, list | tuple | pd.Index | np.ndarray):
        return whole("rebalance", value, 1)
    if not isinstance(value, pd.DatetimeIndex):
        value = moments("Each date of rebalance", value)
    if value.empty or value.hasnans:
        raise InputError("rebalance lists no dates, or a missing one.")
    for place in np.flatnonzero(value[1:] <= value[:-1])[:1]:
        raise InputError(
            f"rebalance: {show(value[place + 1])} follows {show(value[place])}. "
            "Give each date once, oldest first."
        )
    return without_zone(value).rename(None)
