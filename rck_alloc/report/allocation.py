"""An allocation in words and tables, for the terminal and for notebooks."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.report.formats import Column, formatted, percent
from rck_alloc.report.section import Alert, Lead

Block: TypeAlias = str | pd.DataFrame


@dataclass(frozen=True, match_args=False)
class Advice(Protocol):
    """What is shown of an `Allocation`. That class, in a later layer, describes each field."""

    date: pd.Timestamp
    targets: pd.Series
    weights: pd.Series
    cash: float
    floor: float | None
    orders: pd.DataFrame | None
    cash_after: float | None
    balance: float | None
    owed: float
    currency: str | None
    futures: Mapping[Hashable, float]
    next_look: pd.Timestamp | None
    trade_today: bool
    repeat: bool
    next_decision: pd.Timestamp | None
    questions: tuple[str, ...]
    notices: tuple[str, ...]

    @property
    def headline(self) -> str: ...


def weight_text(weight: float, digits: int = 1) -> str:
    """Return a weight in percent. The dust that rounding leaves is shown as none."""
    return percent(round(weight, 9), digits)


def cash_target(today: Advice) -> float:
    """Return the share of wealth that the targets leave in cash. Futures use none."""
    return float(1 - today.targets.drop(list(today.futures)).sum())


def weight_table(today: Advice) -> pd.DataFrame:
    """Return what to hold, beside the allocator's targets if the two differ."""
    assets = pd.DataFrame({"Target": today.targets, "Hold": today.weights})
    assets = assets[assets.any(axis=1)]
    assets = assets.sort_values("Target", ascending=False).rename(index=str)
    cash = pd.DataFrame({"Target": cash_target(today), "Hold": today.cash}, ["(cash)"])
    table = pd.concat([assets, cash]).rename_axis("asset").map(weight_text, digits=2)
    return table[["Hold"]] if table["Target"].equals(table["Hold"]) else table


def order_list(orders: pd.DataFrame) -> pd.DataFrame:
    """Return the orders as a broker takes them: a side, and a number of shares without a sign."""
    rows = orders.assign(
        side=["buy" if count > 0 else "sell" for count in orders["shares"]],
        shares=orders["shares"].abs(),
        value=orders["value"].abs(),
    )
    if "currency" in rows:
        quotes = zip(rows["quoted_price"], rows["currency"], strict=True)
        rows["quoted"] = [f"{price:,.6g} {currency}" for price, currency in quotes]
    columns = {
        "side": Column("Order", str),
        "shares": Column("Shares", "{:,.10g}".format),
        "quoted": Column("Quoted", str),
        "price": Column("Price", "{:,.6g}".format),
        "value": Column("Value", "{:,.2f}".format),
        "shares_after": Column("Shares after", "{:,.10g}".format),
        "gain": Column("Gain", lambda gain: "" if pd.isna(gain) else f"{gain:z,.2f}"),
    }
    return formatted(rows, columns)


def blocks(today: Advice, *, weights: bool) -> list[Block]:
    """Return any open questions, the orders, where the account stands, and the notices."""
    found = [*question_blocks(today), *order_blocks(today)]
    if weights:
        found.append(weight_table(today))
    return [*found, *standing_blocks(today), *notes(today)]


def question_blocks(today: Advice) -> list[Alert]:
    """Return each open question, which comes before any order."""
    return [Alert(f"Open question: {question}") for question in today.questions]


def order_blocks(today: Advice) -> list[Block]:
    """Return whether to trade, and the orders."""
    found: list[Block] = []
    has_orders = today.orders is not None and len(today.orders) > 0
    if today.repeat:
        advice = " Do not place these orders a second time." if has_orders else ""
        found.append(Alert(f"This is a repeat of an answer that was given already.{advice}"))
    found.append(Lead(today.headline))
    if has_orders and today.questions:
        found.append("Settle the open questions first, since the answers may change these orders.")
    if has_orders:
        found.append(order_list(today.orders))
        found += _multipliers(today)
        found.append(f"Cash after the orders and their costs: {today.cash_after:z,.2f}")
    return found


def _multipliers(today: Advice) -> list[str]:
    listed = ", ".join(f"{asset} {each:,.10g}" for asset, each in today.futures.items())
    return [f"For futures, shares are contracts. Their multipliers: {listed}."] if listed else []


def floor_sentence(floor: float, balance: float | None) -> str:
    """Return where the guard's floor is, given as a share of today's wealth."""
    side = "below" if floor <= 1 else "above"
    in_money = f", at {floor * balance:,.2f}" if balance else ""
    return f"The guard's floor is {percent(abs(1 - floor))} {side} today's wealth{in_money}."


def standing_blocks(today: Advice) -> list[str]:
    """Return the balance, the floor and the next decision."""
    found = []
    if today.balance and today.cash_after is not None:
        in_cash = today.cash_after / today.balance
        share = f"{percent(1 - in_cash - today.owed / today.balance)} invested"
        has_orders = today.orders is not None and len(today.orders) > 0
        if today.futures and not has_orders:
            share = f"{percent(in_cash)} in cash"
        if has_orders:  # What is not in cash then is not all invested: some pays the costs.
            share = f"{percent(in_cash)} in cash after the orders"
        currency = f" {today.currency}" if today.currency else ""
        found.append(f"Balance: {today.balance:,.2f}{currency}, with {share}.")
    if today.floor is not None:
        found.append(floor_sentence(today.floor, today.balance))
    if today.next_decision is not None:
        sentence = f"Next decision: {show(today.next_decision)}."
        if today.floor is not None and today.next_look is None:
            sentence += " Update after every close until then, since the guard may have to sell."
        found.append(sentence)
    if today.next_look is not None:
        found.append(f"Next look: update after the close of {show(today.next_look)}.")
    return found


def notes(today: Advice) -> list[str]:
    """Return the notices that are no questions."""
    return [f"Note: {notice}" for notice in today.notices[len(today.questions) :]]
