"""What to hold on one date, and the orders that reach it."""

from dataclasses import dataclass

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.report import page
from rck_alloc.report.allocation import blocks
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """What to hold after the last date of the prices.

    Attributes:
        strategy, date: The allocator's name, and that date.
        age_days: Days from it to today.
        targets: The allocator's latest weights: a row of a backtest's `targets`.
        weights, cash: What to hold. The guard may have scaled the targets down.
        growth: The yearly growth over cash of `weights`, if the estimator's scenarios are right.
        risk: Their E x^-λ on those scenarios.
        binds: Whether the risk constraint holds the targets back; None if there is none, or no
            decision on this date.
        floor: The guard's floor as a share of today's wealth; None without the guard.
        orders: By asset: signed `shares`, `price`, `value` and `shares_after`.
            None from `allocate` without holdings.
        cash_after: The account's cash after those orders and their costs.
        notices: What was assumed, and what could not be done.
        trade_today, reason: Whether to place orders now, and why or why not.
        next_decision: When an account's allocator is next asked. The guard may act on any bar.
        balance: The money in the account, if it is known.
        questions: What an account cannot explain, each with its likely causes and their commands.
            Settle them before you trade. They are the first of the `notices` too.
        repeat: An account's update has given this answer already. Do not place its orders twice.
    """

    strategy: str
    date: pd.Timestamp
    age_days: int
    targets: pd.Series
    weights: pd.Series
    cash: float
    growth: float
    risk: float
    binds: bool | None
    floor: float | None
    orders: pd.DataFrame | None
    cash_after: float | None
    notices: tuple[str, ...]
    trade_today: bool = True
    reason: str = "rebalance now"
    next_decision: pd.Timestamp | None = None
    balance: float | None = None
    questions: tuple[str, ...] = ()
    repeat: bool = False

    @property
    def headline(self) -> str:
        """Whether to trade and why, in one line."""
        verb = "Trade today" if self.trade_today else "No trade today"
        return f"{verb}: {self.reason} ({self.strategy}, at the close of {show(self.date)})."

    def __repr__(self) -> str:
        parts = blocks(self, weights=True)
        return "\n".join(each if isinstance(each, str) else each.to_string() for each in parts)

    def _repr_html_(self) -> str:
        return page.fragment(Section("", blocks(self, weights=True)), Colours())


def days_since(date: pd.Timestamp) -> int:
    return int((pd.Timestamp.now().normalize() - date.normalize()).days)
