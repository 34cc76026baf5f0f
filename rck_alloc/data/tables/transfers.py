"""A list of deposits and withdrawals, as a bank, a broker or its owner keeps it."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.vocabulary import tokens, word
from rck_alloc.data.tables.activity import KINDS, MONEY_IN, MONEY_OUT, refuse_other_activity
from rck_alloc.data.tables.by_asset import value_column
from rck_alloc.errors import InputError

_AMOUNTS = frozenset("amount flow flows cashflow net total sum value betrag montant".split())


def flows_in(records: Records) -> pd.Series:
    """Return the net sum of each date, oldest first, with money out as negative."""
    dates = records.dates()
    for place in records.named(frozenset(["currency", "ccy"])):
        if records.is_text(place) and len(found := _currencies(records, place)) > 1:
            raise InputError(
                f"{records.name} mixes {' and '.join(sorted(found))}. Convert them to one currency."
            )
    amounts = _amounts(records)
    is_empty = np.isnan(amounts)
    if is_empty.any():
        first = records.where(int(is_empty.argmax())).removeprefix(f"{records.name}, ")
        records.tell(
            f"{is_empty.sum()} row(s) have no amount and were skipped, the first at {first}."
        )
    return pd.Series(amounts, dates, name="flow")[~is_empty].groupby(level=0).sum()


def _direction(text: Hashable) -> int:
    """Return 1 if the words say money in, -1 if they say money out, and 0 for neither or both."""
    words = tokens(re.sub(r"(?i)(?<=\w) in (?-i:[A-Z]{3})$|\(in .*\)", "", str(text)))
    return bool(words & MONEY_IN) - bool(words & MONEY_OUT)


def _currencies(records: Records, place: int) -> set[str]:
    return {cell.upper() for cell in set(records.texts(place)) if cell}


def _amounts(records: Records) -> Floats:
    """Return each row's signed amount, or NaN if it has none."""
    labels = records.labels
    numeric = [place for place in labels if not records.is_text(place)]
    directed = [place for place in labels if _direction(labels[place])]
    directed = [p for p in directed if p in numeric or not tokens(labels[p]) & KINDS]
    for place in numeric:
        if records.has_percent_signs(place) and (place in directed or len(numeric) == 1):
            raise InputError(
                f"{records.name}: {labels[place]!r} has percentages. Give sums of money."
            )
    if not directed:
        place = value_column(records, _AMOUNTS)
        if "balance" in tokens(labels[place]):
            raise InputError(f"{records.name} has balances. Give the sums paid in and taken out.")
        values = records.numbers([place])
        refuse_other_activity(records, [place], values)
        return _signed_by_kind(records, values[:, 0])

    signs = [_direction(labels[place]) for place in directed]
    rivals = [
        place for place in records.named(_AMOUNTS) if place in numeric and place not in directed
    ]
    if rivals and len(set(signs)) == 1:
        raise InputError(
            f"{records.name} has both {labels[rivals[0]]!r} and {labels[directed[0]]!r}. "
            "Keep the one that has the flows."
        )
    values = records.numbers(directed)
    refuse_other_activity(records, directed, values)
    for column, sign in enumerate(signs):
        if sign < 0:
            values[:, column] = _as_money_out(records, values[:, column], labels[directed[column]])
    return np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))


def _as_money_out(records: Records, amounts: Floats, label: Hashable) -> Floats:
    """Return withdrawals as negative sums, whichever sign they were all written with."""
    if (amounts > 0).any() and (amounts < 0).any():
        rows = sorted([int((amounts > 0).argmax()), int((amounts < 0).argmax())])
        raise InputError(
            f"{records.where(*rows)}: the sums under {label!r} differ in sign, so it is unclear "
            "which are money out. Use one column named amount, with a minus for each withdrawal."
        )
    return -np.abs(amounts)


def _signed_by_kind(records: Records, amounts: Floats) -> Floats:
    """Return the amounts with the signs that a column of words like "Withdrawal" gives them."""
    for place in filter(records.is_text, records.labels):
        label = records.labels[place]
        codes, cells = pd.factorize(records.texts(place))
        is_kind = _names_kinds(label)
        signs = np.array([_direction(cell) for cell in cells])[codes]
        says_out = np.array([_says_out(cell, is_kind) for cell in cells])[codes]
        is_unknown = is_kind & (signs == 0)
        is_unclear = np.zeros(len(amounts), bool)
        if not (amounts < 0).any():  # With no minus, only the words can mark money out.
            is_unclear |= (signs < 0) & ~says_out & (amounts > 0)
            if says_out.any() or _names_both_ways(label):
                is_unclear |= is_unknown
            elif is_unknown.any() and len(cells) > 1:
                example = cells[codes[is_unknown.argmax()]]
                records.tell(
                    f"no sum has a minus, so all count as deposits, {example!r} too. Put a minus "
                    "before each withdrawal."
                )
        if is_unclear.any():
            row = int(is_unclear.argmax())
            raise InputError(
                f"{records.where(row)}: it is unclear whether {cells[codes[row]]!r} is money paid "
                "in or taken out. Keep only deposits and withdrawals, with a minus for the latter, "
                f"and delete {label!r}."
            )
        if says_out.any():
            withdrawals = _as_money_out(records, np.where(says_out, amounts, np.nan), label)
            amounts = np.where(says_out, withdrawals, amounts)
    return amounts


def _says_out(cell: str, is_kind: bool) -> bool:
    """Return whether a cell surely marks money out. A "direct debit" often pays money in."""
    words = tokens(cell)
    if len(words) > 1 and (not is_kind or words & MONEY_OUT == {"debit"}):
        return False
    return _direction(cell) < 0


def _names_kinds(label: Hashable) -> bool:
    """Return whether it is a label like "Type" or "Debit/Credit"."""
    return bool(tokens(label) & KINDS) or _names_both_ways(label)


def _names_both_ways(label: Hashable) -> bool:
    """Return whether it is a label like "Debit/Credit" or "Direction"."""
    words = tokens(label)
    if (words & MONEY_IN and words & MONEY_OUT) or words == {"s", "h"}:
        return True
    return word(label) in ("direction", "dc", "drcr", "debitcredit", "inout")
