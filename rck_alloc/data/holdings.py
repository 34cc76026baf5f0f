"""An account's positions, from a mapping or a file."""

import math
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.plain import read_plain
from rck_alloc.data.reader.vocabulary import SYMBOL_RANK, word
from rck_alloc.errors import InputError

_SHARES = ("shares", "quantity", "qty", "units", "position", "holding", "holdings")


def read_positions(path: str | os.PathLike[str], options: ReadOptions) -> dict[str, float]:
    """Several lots of one asset are added up."""
    table = read_plain(path, options)
    words = [word(label) for label in table.header]
    counts = [place for place, each in enumerate(words) if each in _SHARES]
    if not counts:
        raise InputError(
            f"{table.name} needs a header like asset,shares, and rows like AAPL,10 and cash,5000."
        )
    names = min(range(len(words)), key=lambda place: SYMBOL_RANK.get(words[place], 99))
    positions: dict[str, float] = {}
    for line, row in table.rows.items():
        positions[row[names]] = positions.get(row[names], 0.0) + table.number(line, counts[0])
    return positions


def checked_holdings(
    holdings: Any, cash: float | None, assets: pd.Index, *, short: bool
) -> tuple[pd.Series, float]:
    """Shares of each of `assets`, and the cash, from a mapping or a file."""
    if holdings is not None and not isinstance(holdings, Mapping | pd.Series):
        holdings = read_positions(holdings, ReadOptions())
    least = -math.inf if short else 0
    by_name = {str(asset): asset for asset in assets}
    shares, balances = pd.Series(0.0, assets), [] if cash is None else [number("cash", cash)]
    for name, amount in () if holdings is None else holdings.items():
        if str(name) in by_name:
            shares[by_name[str(name)]] += number(f"The holding of {name!r}", amount, least)
        elif word(name) == "cash":
            balances.append(number("cash", amount))
        elif amount:
            raise InputError(
                f"{name!r} is held, but has no prices here, so the account cannot be valued. "
                "Add its prices, or take it out of the holdings."
            )
    if len(balances) != 1:
        raise InputError("State the cash once: as a row named cash, or with cash= (--cash).")
    return shares, balances[0]
