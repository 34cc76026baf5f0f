"""Numbers as text, and the label under which each figure is shown."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc.risk.verdict import PATHS

MISSING = "–"


class Column(NamedTuple):
    """A figure's label, and the function that writes its value."""

    label: str
    write: Callable[[Any], str]


Columns = Mapping[str, Column]  # by the figure's key


def percent(value: float, digits: int = 1) -> str:
    """Return a share in percent. One that would round to zero gets more digits."""
    if not math.isfinite(value):
        return decimal(value)
    would_round_to_zero = value < 0.5 / 10 ** (digits + 2)
    if value >= 1e-6 and would_round_to_zero:
        return f"{value * 100:.1g}%"
    return f"{value:z,.{digits}%}"


def whole_percent(value: float) -> str:
    return percent(value, 0)


def fine_percent(value: float) -> str:
    return percent(value, 2)


def short_percent(value: float) -> str:
    """Return a setting in percent, without trailing zeros: 30%, or 2.5%."""
    return f"{value * 100:.3g}%"


def percent_range(ends: tuple[float, float], digits: int = 1) -> str:
    low, high = ends
    return f"{percent(low, digits)} to {percent(high, digits)}"


def decimal(value: float) -> str:
    """Return a ratio or a sum of money, with two decimals."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:z,.2f}"


def whole_number(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:,.0f}"


def multiple(value: float) -> str:
    return f"{value:.2g}×" if value >= 1e6 else f"{value:,.2f}×"


def p_value(value: float) -> str:
    """Return a p-value, or the smallest one that the simulated paths can show."""
    smallest = 1 / (PATHS + 1)
    return f"≤ {smallest:g}" if value < 1.5 * smallest else f"{value:.3f}"


def depth_of(alpha: float) -> str:
    """Return the fall that takes wealth to `alpha` of its start: 30% for 0.7."""
    return short_percent(1 - alpha)


FIGURES: Columns = {
    "growth": Column("CAGR", percent),
    "volatility": Column("Volatility", percent),
    "sharpe": Column("Sharpe", decimal),
    "sortino": Column("Sortino", decimal),
    "calmar": Column("Calmar", decimal),
    "max_drawdown": Column("Max drawdown", percent),
    "worst_ratio": Column("Limit used", whole_percent),
    "exposure": Column("Mean invested", whole_percent),
    "largest_position": Column("Largest position", whole_percent),
    "excess_growth": Column("Excess CAGR", percent),
    "beta": Column("Beta", decimal),
    "jensen_alpha": Column("Jensen's alpha", percent),
    "tracking_error": Column("Tracking error", percent),
    "information_ratio": Column("Information ratio", decimal),
    "final_balance": Column("Final balance", decimal),
    "real_growth": Column("Real CAGR", percent),
    "real_final_balance": Column("In the start's money", decimal),
    "net_flows": Column("Net deposits", decimal),
    "money_weighted_return": Column("Money-weighted return", percent),
    "final_wealth": Column("Final wealth", multiple),
    "realised_lam": Column("Realised λ", decimal),
    "p_value": Column("p-value", p_value),
    "turnover": Column("Turnover a year", whole_percent),
    "orders_per_year": Column("Orders a year", whole_number),
    "costs": Column("Costs a year", fine_percent),
    "commissions": Column("Of which commissions", fine_percent),
    "impact": Column("Of which impact", fine_percent),
    "tax_paid": Column("Tax paid", decimal),
    "balance_after_tax": Column("Balance if sold and taxed", decimal),
    "return_after_tax": Column("Return after tax", percent),
    "bets": Column("Bets placed", whole_number),
    "return_on_stakes": Column("Return on stakes", percent),
    "trust": Column("Trust now", whole_percent),
    "borrowing_costs": Column("Borrowing a year", fine_percent),
}

# For a log of bets, these have other names.
STAKES: Columns = {
    "exposure": Column("Mean at stake", percent),
    "largest_position": Column("Largest stake", percent),
}


def columns_of(*keys: str) -> dict[str, Column]:
    """Return the columns for these keys of `summary()`."""
    return {key: FIGURES[key] for key in keys}


def fell_column(depth: str) -> dict[str, Column]:
    """Return the column for the share of start dates that were later `depth` down."""
    return {"breach_share": Column(f"Fell {depth}", percent)}


def formatted(rows: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return the rows as text, under their labels. A column that they lack is left out."""
    texts = {
        column.label: rows[key].map(column.write) for key, column in columns.items() if key in rows
    }
    return pd.DataFrame(texts, index=rows.index)
