"""An allocation in words and tables, for the terminal and for notebooks."""

from typing import Any

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.report.section import Alert, Lead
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
    """Return any open questions, the orders, where the account stands, and the notices."""
    found = [*question_blocks(today), *order_blocks(today)]
    if weights:
        found.append(weight_table(today))
    return found + standing_blocks(today) + notes(today)


def question_blocks(today: Any) -> list[Any]:
    """Return each open question, which comes before any order."""
    return [Alert(f"Open question: {question}") for question in today.questions]


def order_blocks(today: Any) -> list[Any]:
    """Return whether to trade, and the orders."""
    found: list[Any] = [Lead(today.headline)]
    has_orders = today.orders is not None and len(today.orders) > 0
    if today.repeat:
        advice = " Do not place these orders a second time." if has_orders else ""
        found.insert(0, Alert(f"This is a repeat of an answer that was given already.{advice}"))
    if has_orders and today.questions:
        found.append("Settle the open questions first, since the answers may change these orders.")
    if has_orders:
        found.append(order_list(today.orders))
        found.append(f"Cash after the orders and their costs: {today.cash_after:z,.2f}")
    elif today.trade_today and today.orders is not None:
        found.append("At today's prices, less than a lot would change.")
    return found


def standing_blocks(today: Any) -> list[Any]:
    """Return the balance, the floor and the next decision."""
    found = []
    if today.balance and today.cash_after is not None:
        invested = percent(1 - today.cash_after / today.balance)
        after = " after the orders" if today.trade_today else ""
        found.append(f"Balance: {today.balance:,.2f}, with {invested} invested{after}.")
    if today.floor is not None:
        side = "below" if today.floor <= 1 else "above"
        in_money = f", at {today.floor * today.balance:,.2f}" if today.balance else ""
        distance = percent(abs(1 - today.floor))
        found.append(f"The guard's floor is {distance} {side} today's wealth{in_money}.")
    if today.next_decision is not None:
        daily = "" if today.floor is None else " The guard needs an update at every bar until then."
        found.append(f"Next decision: {show(today.next_decision)}.{daily}")
    return found


def notes(today: Any) -> list[Any]:
    """Return the notices that are no questions."""
    return [f"Note: {notice}" for notice in today.notices[len(today.questions) :]]
