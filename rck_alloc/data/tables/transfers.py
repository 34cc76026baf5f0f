"""A list of deposits and withdrawals, as a bank, a broker or its owner keeps it."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.vocabulary import tokens, word
from rck_alloc.data.tables.by_asset import value_column
from rck_alloc.errors import InputError

_IN = frozenset(
    "deposit deposits deposited contribution contributions credit credits cr inflow inflows in "
    "received subscription einzahlung einlage haben bij storting versement ingreso".split()
)
_OUT = frozenset(
    "withdrawal withdrawals withdraw withdrawn debit debits dr outflow outflows out redemption "
    "redemptions distribution distributions spent spending auszahlung entnahme soll af opname "
    "retrait retiro".split()
)
_AMOUNTS = frozenset("amount flow flows cashflow net total sum value betrag montant".split())
_KINDS = frozenset("type action direction kind activity category art typ tipo".split())
# Money that moves inside an account is no flow. The later words also describe life outside it.
_TRADES_AND_INCOME = frozenset("buy bought sell sold dividend dividends interest".split())
_INTERNAL = _TRADES_AND_INCOME | {"purchase", "sale", "fee", "fees"}
_NOT_PAID = frozenset("cancelled canceled failed rejected declined reversed void pending".split())
_BALANCE = re.compile(
    r"(?i)\W*((opening|closing|starting|ending|beginning|previous|final) )?balance"
    r"( (brought |carried )?forward| [bc]/f)?\W*"
)


def flows_in(records: Records) -> pd.Series:
    """Return the net sum of each date, oldest first, with money out as negative."""
    dates = records.dates()
    for place in records.named(frozenset(["currency", "ccy"])):
        if records.is_text(place) and len(found := _currencies(records, place)) > 1:
            raise InputError(
                f"{records.name} mixes {' and '.join(sorted(found))}. Convert them to one currency."
            )
    amounts = _amounts(records)
    _refuse_what_is_no_flow(records, amounts)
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
    return bool(words & _IN) - bool(words & _OUT)


def _currencies(records: Records, place: int) -> set[str]:
    return {cell.upper() for cell in set(records.texts(place)) if cell}


def _refuse_what_is_no_flow(records: Records, amounts: Floats) -> None:
    """Raise InputError for a row that its words show to be a balance, a trade, or never paid."""
    has_amount = np.nan_to_num(amounts) != 0
    for place in filter(records.is_text, records.labels):
        codes, cells = pd.factorize(records.texts(place))
        is_wrong = np.array([_is_no_flow(cell) for cell in cells])[codes] & has_amount
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise InputError(
                f"{records.where(row)}: {cells[codes[row]]!r} is no deposit or withdrawal that "
                "was paid. Delete such rows. If they do count, delete the column with that text."
            )
        is_doubtful = np.array([bool(tokens(cell) & _INTERNAL) for cell in cells])[codes]
        is_doubtful &= has_amount
        if is_doubtful.any():
            example = cells[codes[is_doubtful.argmax()]]
            records.tell(
                f"{is_doubtful.sum()} row(s) like {example!r} count as flows. Delete them if that "
                "money stayed inside the account."
            )


def _is_no_flow(text: str) -> bool:
    return text.casefold() in _TRADES_AND_INCOME | _NOT_PAID or bool(_BALANCE.fullmatch(text))


def _amounts(records: Records) -> Floats:
    """Return each row's signed amount, or NaN if it has none."""
    labels = records.labels
    numeric = [place for place in labels if not records.is_text(place)]
    directed = [place for place in labels if _direction(labels[place])]
    directed = [p for p in directed if p in numeric or not tokens(labels[p]) & _KINDS]
    for place in numeric:
        if records.has_percent_signs(place) and (place in directed or len(numeric) == 1):
            raise InputError(
                f"{records.name}: {labels[place]!r} has percentages. Give sums of money."
            )
    if not directed:
        place = value_column(records, _AMOUNTS)
        if "balance" in tokens(labels[place]):
            raise InputError(f"{records.name} has balances. Give the sums paid in and taken out.")
        return _signed_by_kind(records, records.numbers([place])[:, 0])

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
        is_internal = np.array([bool(tokens(cell) & _INTERNAL) for cell in cells])[codes]
        is_unknown = is_kind & (signs == 0)
        is_unclear = is_unknown & is_internal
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
    if len(words) > 1 and (not is_kind or words & _OUT == {"debit"}):
        return False
    return _direction(cell) < 0


def _names_kinds(label: Hashable) -> bool:
    """Return whether it is a label like "Type" or "Debit/Credit"."""
    return bool(tokens(label) & _KINDS) or _names_both_ways(label)


def _names_both_ways(label: Hashable) -> bool:
    """Return whether it is a label like "Debit/Credit" or "Direction"."""
    words = tokens(label)
    if (words & _IN and words & _OUT) or words == {"s", "h"}:
        return True
    return word(label) in ("direction", "dc", "drcr", "debitcredit", "inout")
