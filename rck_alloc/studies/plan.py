"""The tables of a plan, and what can be read from them.

A row is known by its label: α for the plan's own strategy, and text for any other.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc.errors import InputError
from rck_alloc.risk.monte_carlo import share_estimate

_RANGES = (
    *("growth", "final_balance", "max_drawdown", "years_under_water"),
    *("tax_paid", "balance_after_tax"),
)
QUANTILES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
CLEAR_LEAD = 0.05  # A chance that is this much lower is clearly so, however few the futures.


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The tables of a plan. `PlanResult` describes and shows them."""

    about: dict[str, Any]
    histories: pd.DataFrame
    fan: pd.DataFrame
    weights: pd.DataFrame
    past: pd.DataFrame
    failures: pd.DataFrame

    def _by_row(self, figures: dict[Hashable, dict[str, float]]) -> pd.DataFrame:
        return pd.DataFrame(list(figures.values()), self.weights.index)

    def summary(self) -> pd.DataFrame:
        """Return the range of outcomes, with a row for each α, strictest first.

        Any strategies of `against` follow, by name.

        Returns:
            The 10%, 50% and 90% quantiles of `growth`, `final_balance`, `max_drawdown` and
            `years_under_water`, in columns like `growth_p10`. Then the chances `below_alpha`,
            `ran_out` (with flows) and `reached_goal` (with a goal), each with a 95% interval in
            columns like `ran_out_low` and `ran_out_high`. Then today's `exposure`, and the
            backtest's figures in columns like `past_growth`. With `tax_rate`, it has the quantiles
            of `tax_paid` and `balance_after_tax` too, and the goal is held against the latter.
        """
        rows = {}
        for label, futures in self.histories.groupby("alpha", sort=False):
            row: dict[str, float] = {}
            for name in (each for each in _RANGES if each in futures):
                row |= {f"{name}_{key}": futures[name].quantile(q) for key, q in QUANTILES.items()}
            row |= _chance("below_alpha", futures["below_alpha"])
            if self.about["has_flows"]:
                row |= _chance("ran_out", futures["ran_out"])
            if self.about["goal"] is not None:
                final = futures.get("balance_after_tax", futures["final_balance"])
                row |= _chance("reached_goal", final >= self.about["goal"])
            rows[label] = row | {"exposure": self.weights.loc[label].abs().sum()}
        return pd.concat([self._by_row(rows), self.past.add_prefix("past_")], axis=1)

    def chance_of_fall(self, max_drawdown: float) -> pd.DataFrame:
        """Return the chance of a fall from a peak that is at least this deep.

        Args:
            max_drawdown: A fraction: 0.25 is 25%.

        Returns:
            By row, the `chance`, and its 95% interval from `chance_low` to `chance_high`.

        Raises:
            InputError: `max_drawdown` is not between 0 and 1.
        """
        depth = number("max_drawdown", max_drawdown, 0, 1, strict=True)
        by_row = self.histories.groupby("alpha", sort=False)["max_drawdown"]
        return self._by_row({label: _chance("chance", falls >= depth) for label, falls in by_row})

    def spending(self, chance: float = 0.05) -> pd.Series:
        """Return the regular withdrawal that each row can bear.

        It is the plan's own first one, with any later ones scaled alike, and all other flows as
        they are. If the plan has none, it is a monthly one from the end of any phases of saving.

        Args:
            chance: The most that you allow for the chance that the money runs out.

        Returns:
            By row, a positive sum for each period of that withdrawal. With `inflation`, it is in
                today's money.

        Raises:
            InputError: `chance` is not between 0 and 1, or the plan ends before any withdrawal.
        """
        chance = number("chance", chance, 0, 1, strict=True)
        if "spending" not in self.histories:
            raise InputError("The plan ends before any regular withdrawal. Plan for more years.")
        by_row = self.histories.groupby("alpha", sort=False)["spending"]
        sums = [np.sort(own)[math.floor(chance * len(own) + 1e-9)] for _, own in by_row]
        return pd.Series(sums, self.weights.index, name="spending")

    def best_alpha(
        self,
        max_drawdown: float | None = None,
        chance: float = 0.1,
        *,
        ran_out: float | None = None,
    ) -> float | None:
        """Return the α that grows fastest among those whose risks you can stand.

        Args:
            max_drawdown: The fall from a peak that you could not stand: 0.25 is 25%.
            chance: The most that you allow for the chance of it, within the plan's years.
            ran_out: The most that you allow for the chance that the money runs out.

        Returns:
            The α of the plan's own strategy with the highest median CAGR among those that
                qualify, or None if none does.

        Raises:
            InputError: An argument is not between 0 and 1, neither limit is given, or `ran_out` is
                given for a plan with no flows.
        """
        allowed = qualifying(self, max_drawdown, chance, ran_out)
        growth = self.summary()["growth_p50"][allowed & is_own(self)]
        return float(growth.idxmax()) if len(growth) else None


def _chance(name: str, happened: pd.Series) -> dict[str, float]:
    """Return a chance with its interval, or NaN if the event has no meaning for the row."""
    if happened.isna().any():
        return dict.fromkeys((name, f"{name}_low", f"{name}_high"), math.nan)
    share, low, high = share_estimate(int(happened.sum()), len(happened))
    return {name: share, f"{name}_low": low, f"{name}_high": high}


def is_own(plan: Plan) -> pd.Series:
    """Return by row whether it is one of the plan's own strategy."""
    labels = plan.weights.index
    return pd.Series([not isinstance(label, str) for label in labels], labels)


def qualifying(
    plan: Plan, max_drawdown: float | None, chance: float, ran_out: float | None
) -> pd.Series:
    """Return by row whether it is within these limits, which are those of `best_alpha`."""
    if max_drawdown is None and ran_out is None:
        raise InputError("Say what to choose by: max_drawdown, ran_out or both.")
    allowed = pd.Series(True, plan.weights.index)
    if max_drawdown is not None:
        most = number("chance", chance, 0, 1, strict=True)
        allowed &= plan.chance_of_fall(max_drawdown)["chance"] <= most
    if ran_out is not None:
        if not plan.about["has_flows"]:
            raise InputError("The money cannot run out in a plan with no flows. Give it flows.")
        allowed &= plan.summary()["ran_out"] <= number("ran_out", ran_out, 0, 1)
    return allowed


def last_clearly_longer(plan: Plan, label: Hashable) -> list[Hashable]:
    """Return the rows that run out clearly less often than this one, the best first.

    That is by `CLEAR_LEAD`, or by a sign test at 5% on the futures in which only one does.
    """
    from scipy.special import bdtr

    by_row = plan.histories.groupby("alpha", sort=False)["ran_out"]
    ran_out = {row: own.to_numpy(bool) for row, own in by_row}
    ours = ran_out[label]
    found = []
    for row, theirs in ran_out.items():
        only_ours, only_theirs = int((ours & ~theirs).sum()), int((theirs & ~ours).sum())
        is_unlikely = only_ours > 0 and bdtr(only_theirs, only_ours + only_theirs, 0.5) <= 0.05
        if is_unlikely or ours.mean() - theirs.mean() >= CLEAR_LEAD - 1e-9:
            found.append(row)
    return sorted(found, key=lambda row: ran_out[row].mean())
