"""The settings of a run, declared once for Python, the command line and spec files."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rck_alloc._support.checks import described, flag, number, whole
from rck_alloc.data.cash import checked_rate
from rck_alloc.data.dates import moment
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.aversion import ALPHA, BETA, risk_aversion
from rck_alloc.solvers.limits import Limits

SCHEDULES = ("daily", "weekly", "monthly", "quarterly")
EXPANDING = "expanding"
ENOUGH_TO_START = 504


@dataclass(frozen=True, eq=False)
class Settings:
    """Pass any of these to `backtest` by name. Once built, none of α, β and λ is None."""

    alpha: float = described(None, "Stay above this share of the wealth at entry. Default: 0.7.")
    beta: float = described(None, "The chance allowed of ever falling below alpha. Default: 0.1.")
    lam: float = described(None, "The risk aversion itself, in place of alpha and beta.")
    estimator: Any = described("empirical", "What turns the window into scenarios.")
    window: int | str = described(252, 'Returns in the window, or "expanding".')
    min_window: int = described(None, "Returns needed to start. Default: window, at most 504.")
    horizon: int = described(1, "Bars that one scenario covers.")
    rebalance: int | str = described(
        "monthly", "daily, weekly, monthly, quarterly or every n bars."
    )
    lag: int = described(1, "Bars from a decision to its fill.")
    cost_bps: float = described(5.0, "Cost of trading, in basis points of the value traded.")
    cash_rate: "float | pd.Series" = described(0.0, "Yearly rate on cash: 0.03 is 3%.")
    guard: bool = described(False, "Cut risk back as needed to keep the bound on the actual path.")
    stress: float = described(0.2, "The guard allows for this loss within lag + 1 bars.")
    start: Any = described(None, "No decision before this date. Earlier prices fill the window.")
    end: Any = described(None, "The last date used.")
    delist_after: int = described(10, "Bars that a price is carried before the asset becomes cash.")
    delisting_return: float = described(0.0, "Return on the last price when an asset becomes cash.")
    seed: int = described(0, "Seed of every random draw.")
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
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
            "start": None if self.start is None else moment("start", self.start),
            "end": None if self.end is None else moment("end", self.end, last=True),
            "delist_after": whole("delist_after", self.delist_after, 0),
            "delisting_return": number("delisting_return", self.delisting_return, -1, 1),
            "seed": whole("seed", self.seed, 0),
            "limits": Limits() if self.limits is None else self.limits,
        }
        vars(self).update(checked)
        self._check_together(longest)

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


def _count_or_word(name: str, value: Any) -> Any:
    words = (EXPANDING,) if name == "window" else SCHEDULES
    if not isinstance(value, str):
        return whole(name, value, 1)
    if value.lstrip("-").isdecimal():
        return whole(name, int(value), 1)
    if value not in words:
        raise unknown(name, value, [*words, "a number of bars"])
    return value
