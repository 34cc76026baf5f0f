"""The words and numbers that all parts of a plan's page share."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from rck_alloc.report.formats import MISSING, percent_range, whole_percent
from rck_alloc.report.sentences import promise_in_words
from rck_alloc.studies.plan import Plan, is_own

SPENDING_CHANCE = 0.05  # unless the user allows another


class Wishes(NamedTuple):
    """What the user could not stand. These are the arguments of `choose`."""

    max_drawdown: float | None = None
    chance: float = 0.1
    ran_out: float | None = None

    @property
    def are_given(self) -> bool:
        return self.max_drawdown is not None or self.ran_out is not None

    @property
    def spending_chance(self) -> float:
        return self.ran_out if self.ran_out and self.ran_out < 1 else SPENDING_CHANCE

    def best_alpha(self, plan: Plan) -> float | None:
        if not self.are_given:
            return None
        return plan.best_alpha(self.max_drawdown, self.chance, ran_out=self.ran_out)


NO_WISHES = Wishes()


def own_alphas(plan: Plan) -> list[float]:
    """Return the α of the plan's own strategy that are shown: just one, if it ignores α."""
    alphas = [float(alpha) for alpha in plan.weights.index[is_own(plan)]]
    return alphas[:1] if plan.about["ignores_alpha"] else alphas


def shown(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are shown, of a table that has them all."""
    return table[~is_own(plan) | table.index.isin(own_alphas(plan))]


def name_of(plan: Plan, label: Hashable) -> str:
    """Return what a row is called in a sentence."""
    if isinstance(label, str):
        return label
    return plan.about["strategy"] if plan.about["ignores_alpha"] else f"α = {label:g}"


def years_in_words(plan: Plan) -> str:
    years = plan.about["years"]
    return "1 year" if years == 1 else f"{years:g} years"


def money(plan: Plan, value: float) -> str:
    """Return a sum to three digits, since the futures support no more; or a multiple."""
    if plan.about["capital"] is None:
        return f"{value:,.2f}×"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}"


def chance_in(row: pd.Series, name: str) -> str:
    """Return a chance, with its sampling interval in brackets."""
    if pd.isna(row[name]):
        return MISSING
    interval = percent_range((row[f"{name}_low"], row[f"{name}_high"]), 0)
    return f"{whole_percent(row[name])} ({interval})"


def against_cash(plan: Plan) -> str:
    """Return the words to add to a fall below the start, if cash earns interest."""
    return ", relative to cash" if abs(plan.about["cash_rate"]) > 1e-12 else ""


def promise(plan: Plan, alpha: float) -> str:
    return f"{promise_in_words(alpha, plan.about['beta'])} from the start{against_cash(plan)}"


def shows_spending(plan: Plan) -> bool:
    return plan.about["has_withdrawals"] and "spending" in plan.histories


def each_period(plan: Plan) -> str:
    """Return "a month", or the like, for the withdrawal of `spending`."""
    period = plan.about["spending_period"]
    return f"a {'day' if period == 'daily' else period.removesuffix('ly')}"
