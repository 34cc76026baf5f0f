"""An allocation in words and tables, for the terminal and for notebooks."""

from typing import Any

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.report.tables import Columns, formatted, percent


def weight_table(found: Any) -> pd.DataFrame:
    table = pd.DataFrame({"Target": found.targets, "Hold": found.weights})
    table = table[table.any(axis=1)].sort_values("Target", ascending=False).rename(index=str)
    cash = pd.DataFrame({"Target": 1 - found.targets.sum(), "Hold": found.cash}, ["(cash)"])
    table = pd.concat([table, cash]).rename_axis("asset").map(lambda w: percent(round(w, 9), 2))
    return table[["Hold"]] if table["Target"].equals(table["Hold"]) else table


def order_list(orders: pd.DataFrame) -> pd.DataFrame:
    columns: Columns = {
        "side": ("Order", str),
        "shares": ("Shares", lambda count: f"{abs(count):,.10g}"),
        "price": ("Price", "{:,.6g}".format),
        "value": ("Value", lambda value: f"{abs(value):,.2f}"),
        "shares_after": ("Shares after", "{:,.10g}".format),
    }
    sides = ["buy" if count > 0 else "sell" for count in orders.shares]
    return formatted(orders.assign(side=sides), columns)


def blocks(today: Any, *, weights: bool) -> list[Any]:
    """Whether to trade, the orders, where the account stands, and the notices."""
    found: list[Any] = [today.headline]
    if today.orders is not None and len(today.orders):
        found += [
            order_list(today.orders),
            f"Cash after the orders and their costs: {today.cash_after:,.2f}",
        ]
    elif today.trade_today and today.orders is not None:
        found.append("At today's prices, less than a lot would change.")
    found += [weight_table(today)] * weights
    if today.balance and today.cash_after is not None:
        invested, after = percent(1 - today.cash_after / today.balance), " after the orders"
        found.append(
            f"Balance: {today.balance:,.2f}, with {invested} invested{after * today.trade_today}."
        )
    if today.floor is not None:
        side = "below" if today.floor <= 1 else "above"
        found.append(f"The guard's floor is {percent(abs(1 - today.floor))} {side} today's wealth.")
    if today.next_decision is not None:
        daily = " The guard needs an update at every bar until then." * (today.floor is not None)
        found.append(f"Next decision: {show(today.next_decision)}.{daily}")
    return found + [f"Note: {notice}" for notice in today.notices]
