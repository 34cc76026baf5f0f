"""The settings of a run, declared once for Python, the command line and spec files."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields
from datetime import date
from functools import partial
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, get_args

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.checks import described, flag, number, whole
from rck_alloc.data.calendar import checked_calendar
from rck_alloc.data.cash import checked_rate
from rck_alloc.data.dates import moment
from rck_alloc.data.spans import checked_span
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.aversion import ALPHA, BETA, risk_aversion
from rck_alloc.solvers.limits import Limits

Schedule: TypeAlias = Literal["daily", "weekly", "monthly", "quarterly"]
Moment: TypeAlias = str | int | date | np.datetime64
NameOrCallable: TypeAlias = str | Callable[..., object]

SCHEDULES = get_args(Schedule)
EXPANDING = "expanding"
ENOUGH_TO_START = 504


class SettingValues(TypedDict, total=False):
    """The fields of `Settings` as keywords, for type checkers and editors."""

    alpha: float | None
    beta: float | None
    lam: float | None
    estimator: NameOrCallable
    window: int | Literal["expanding"] | None
    min_window: int | None
    horizon: int
    rebalance: int | Schedule
    lag: int
    cost_bps: float
    cash_rate: float | Labelled
    guard: bool
    stress: float
    start: Moment | None
    end: Moment | None
    delist_after: int
    delisting_return: float
    seed: int
    limits: Limits | None
    calendar: str | None
    holding_period: int | str | None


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
    window: int | Literal["expanding"] = described(252, 'Returns in the window, or "expanding".')
    min_window: int = described(None, "Returns needed to start. Default: window, at most 504.")
    horizon: int = described(1, "Bars that one scenario covers.")
    rebalance: int | Schedule = described(
        "monthly", "daily, weekly, monthly, quarterly or every n bars."
    )
    lag: int = described(1, "Bars from a decision to its fill.")
    cost_bps: float = described(5.0, "Cost of trading, in basis points of the value traded.")
    cash_rate: "float | pd.Series" = described(0.0, "Yearly rate on cash: 0.03 is 3%.")
    guard: bool = described(False, "Cut risk back as needed to keep the bound on the actual path.")
    stress: float = described(0.2, "The guard allows for this loss within lag + 1 bars.")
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
    holding_period: int | str | None = described(
        None, "The Kelly family weighs a trade's cost against its gain over these bars, or 6mo."
    )
    _: KW_ONLY
    _original: InitVar[object] = _Itself()

    def __post_init__(self, _original: object) -> None:
        if isinstance(_original, Settings):
            changes = {k: v for k, v in vars(self).items() if v is not getattr(_original, k)}
            twin = _original.replace(**changes)
            object.__setattr__(self, "_stated", twin._stated)
            vars(self).update(vars(twin))
            return
        window = _count_or_word("window", EXPANDING if self.window is None else self.window)
        longest = math.inf if window == EXPANDING else window
        least = min(longest, ENOUGH_TO_START) if self.min_window is None else self.min_window
        checked = {
            **self._promise(),
            "window": window,
            "min_window": whole("min_window", least, 1),
            "horizon": whole("horizon", self.horizon, 1),
            "rebalance": _count_or_word("rebalance", self.rebalance),
            "lag": whole("lag", self.lag, 0),
            "cost_bps": number("cost_bps", self.cost_bps, 0, 1000),
            "cash_rate": checked_rate(self.cash_rate),
            "guard": flag("guard", self.guard),
            "stress": number("stress", self.stress, 0, 1, strict=True),
            "start": _optional(moment, "start", self.start),
            "end": None if self.end is None else moment("end", self.end, last=True),
            "delist_after": whole("delist_after", self.delist_after, 0),
            "delisting_return": number("delisting_return", self.delisting_return, -1, 1),
            "seed": whole("seed", self.seed, 0),
            "limits": Limits() if self.limits is None else self.limits,
            "calendar": None if self.calendar is None else checked_calendar(self.calendar),
            "holding_period": _optional(checked_span, "holding_period", self.holding_period),
        }
        vars(self).update(checked)
        self._check_together(longest)

    def replace(self, **changes: Unpack[SettingValues]) -> "Settings":
        """A copy with these changes. What was derived, such as λ, is derived anew."""
        for name in changes.keys() - set(NAMES):
            raise unknown("setting", name, NAMES)
        return Settings(**overlaid(self._stated, changes))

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

    def _check_together(self, longest: float) -> None:
        if not isinstance(self.limits, Limits):
            raise InputError(f"limits must be an rck_alloc.Limits, not {self.limits!r}.")
        if self.min_window > longest:
            raise InputError(f"min_window ({self.min_window}) cannot exceed window ({longest}).")
        if self.horizon > self.min_window:
            raise InputError(
                f"horizon ({self.horizon}) cannot exceed min_window ({self.min_window})."
            )
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError("start is after end. Swap them.")
        if self.cost_bps * self.limits.max_leverage >= 5000:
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


def _count_or_word(name: str, value: Any) -> Any:
    words = (EXPANDING,) if name == "window" else SCHEDULES
    if not isinstance(value, str):
        return whole(name, value, 1)
    if value.lstrip("-").isdecimal():
        return whole(name, int(value), 1)
    if value not in words:
        raise unknown(name, value, [*words, "a number of bars"])
    return value
