"""A list of deposits and withdrawals, as a bank, a broker or its owner keeps it."""

import json
import re
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.shell import quoted
from rck_alloc.data.reader.load import read_table
from rck_alloc.data.reader.numbers import clearest, currency_of, is_missing, one_currency
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.telling import Kind
from rck_alloc.data.reader.vocabulary import CURRENCY_LABELS, TYPES, tokens, word
from rck_alloc.data.tables.activity import (
    MONEY_IN,
    MONEY_OUT,
    NOT_PAID,
    is_known_flow,
    refuse_other_activity,
)
from rck_alloc.data.tables.by_asset import value_column
from rck_alloc.errors import InputError

_AMOUNTS = frozenset("amount flow flows cashflow net total sum value betrag montant".split())
_KIND = Kind(
    needs=("date", "amount"),
    others=("deposit", "withdrawal", "type", "currency"),
    labels=_AMOUNTS,
    is_wanted=is_known_flow,
    void_words=NOT_PAID,
)


def read_transfers(name: str, source: object) -> pd.DataFrame:
    """Return each flow by its date: its `amount`, with money out as negative, and its `currency`.

    That is empty where the table does not say.
    """
    return read_table(name, source, _KIND, _transfers_in, example="date,amount")


def read_net_flows(name: str, source: object) -> pd.Series:
    """Return the net sum of each date, oldest first. Its `attrs` have any `currency` it names."""
    transfers = read_transfers(name, source)
    currency = only_currency(name, transfers)
    flows = transfers["amount"].groupby(level=0).sum().rename("flow")
    flows.attrs = {"currency": currency} if currency else {}
    return flows


def only_currency(name: str, transfers: pd.DataFrame) -> str | None:
    """Return the currency that the flows name, if any. Raises InputError if they name several."""
    found = sorted(set(transfers["currency"].unique()) - {""})
    if not one_currency(found):
        raise InputError(f"{name} mixes {' and '.join(found)}. Convert them to one currency.")
    return clearest(found)


def _transfers_in(records: Records) -> pd.DataFrame:
    dates = records.dates()
    amounts, places = _amounts(records)
    is_empty = np.isnan(amounts)
    if is_empty.any():
        first = records.where(int(is_empty.argmax())).removeprefix(f"{records.name}, ")
        records.tell(
            f"{is_empty.sum()} row(s) have no amount and were skipped, the first at {first}."
        )
    transfers = {"amount": amounts, "currency": _currencies(records, places)}
    return pd.DataFrame(transfers, dates)[~is_empty]


def _direction(text: Hashable) -> int:
    """Return 1 if the words say money in, -1 if they say money out, and 0 for neither or both."""
    words = tokens(re.sub(r"(?i)(?<=\w) in (?-i:[A-Z]{3})$|\(in .*\)", "", str(text)))
    words |= {word(text)}
    return bool(words & MONEY_IN) - bool(words & MONEY_OUT)


def _currencies(records: Records, places: list[int]) -> pd.Categorical:
    """Return each row's currency, or "": by its sum's sign, a label, a column or the title."""
    listing = [place for place in records.named(CURRENCY_LABELS) if records.is_text(place)]
    listing += [place - 1 for place in places if _lists_currencies(records, place - 1)]
    listing += [place + 1 for place in places if _lists_currencies(records, place + 1)]
    found = np.full(len(records), "", object)
    for place in reversed(listing):
        _fill(found, records.texts(place), lambda cell: currency_of(cell) or cell.upper())
    for place in places:
        if heading := currency_of(str(records.labels[place])):
            found[:] = heading
        if not records.is_numeric(place):
            signs = np.array([re.sub(r"\d+", "1", cell) for cell in records.texts(place)], object)
            _fill(found, signs, currency_of)
    if records.title_currency:
        found[found == ""] = records.title_currency
    if not listing and not any(found):  # Most tables name none, and this is far quicker.
        return pd.Categorical.from_codes(np.zeros(len(found), np.int8), [""])
    return pd.Categorical(found)


def _lists_currencies(records: Records, place: int) -> bool:
    """Return whether a column has only codes like EUR, as some have beside each sum."""
    if place not in records.labels or not records.is_text(place):
        return False
    cells = [cell for cell in records.coded(place)[1] if cell]
    return all(currency_of(cell) == cell for cell in cells)


def _fill(currencies: np.ndarray, cells: np.ndarray, read: Callable[[str], str | None]) -> None:
    """Set the currency that each cell names. A sign like $ gives way to one that is known."""
    for cell in pd.unique(cells):
        if not is_missing(cell) and (currency := read(cell)):
            rows = cells == cell
            currencies[rows] = [clearest([currency, known]) for known in currencies[rows]]


def _amounts(records: Records) -> tuple[Floats, list[int]]:
    """Return each row's signed amount, or NaN if it has none; and the columns that they are in."""
    labels = records.labels
    filled = [place for place in labels if not records.is_empty(place)]
    numeric = [place for place in filled if not records.is_text(place)]
    directed = [place for place in labels if _direction(labels[place])]
    directed = [p for p in directed if p in numeric or not tokens(labels[p]) & TYPES]
    directed = directed if set(directed) & set(filled) else []
    stated = records.stated
    if stated.keys() & {"amount", "deposit", "withdrawal"}:
        directed = [stated[name] for name in ("deposit", "withdrawal") if name in stated]
        numeric = [stated["amount"]] if "amount" in stated else directed
    for place in numeric:
        if records.has_percent_signs(place) and (place in directed or len(numeric) == 1):
            raise InputError(
                f"{records.name}: {labels[place]!r} has percentages. Give sums of money."
            )
    if not directed:
        place = value_column(records, _AMOUNTS)
        if "balance" in tokens(labels[place]):
            raise UnclearError(f"{records.name} has balances, and not the sums that moved.")
        values = records.numbers([place])
        refuse_other_activity(records, [place], values)
        return _signed_by_kind(records, values[:, 0]), [place]

    signs = [_direction(labels[place]) for place in directed]
    rivals = [
        place for place in records.named(_AMOUNTS) if place in numeric and place not in directed
    ]
    if rivals and len(set(signs)) == 1:
        raise UnclearError(
            f"{records.name} has both {labels[rivals[0]]!r} and {labels[directed[0]]!r}. "
            "Keep the one that has the flows."
        )
    values = records.numbers(directed)
    refuse_other_activity(records, directed, values)
    for column, sign in enumerate(signs):
        if sign < 0:
            values[:, column] = _as_money_out(records, values[:, column], labels[directed[column]])
    return np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1)), directed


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
        is_kind = _names_kinds(label) or place in records.picked_by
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
                    f"before each withdrawal, or {_how_to_say(label, example)}."
                )
        if is_unclear.any():
            row = int(is_unclear.argmax())
            raise InputError(
                f"{records.where(row)}: it is unclear whether {cells[codes[row]]!r} is money paid "
                "in or taken out. Put a minus before each withdrawal, or "
                f"{_how_to_say(label, cells[codes[row]])}."
            )
        if says_out.any():
            withdrawals = _as_money_out(records, np.where(says_out, amounts, np.nan), label)
            amounts = np.where(says_out, withdrawals, amounts)
    return amounts


def _how_to_say(label: Hashable, cell: str) -> str:
    form = json.dumps({str(label): {cell: "deposit", "WORD": "withdrawal"}}, ensure_ascii=False)
    flag = quoted(f"{label}={cell}=deposit,WORD=withdrawal")
    return f'say which each word is, with "only": {form} (--only {flag})'


def _says_out(cell: str, is_kind: bool) -> bool:
    """Return whether a cell surely marks money out. A "direct debit" often pays money in."""
    words = tokens(cell)
    if len(words) > 1 and (not is_kind or words & MONEY_OUT == {"debit"}):
        return False
    return _direction(cell) < 0


def _names_kinds(label: Hashable) -> bool:
    """Return whether it is a label like "Type" or "Debit/Credit"."""
    return bool(tokens(label) & TYPES) or _names_both_ways(label)


def _names_both_ways(label: Hashable) -> bool:
    """Return whether it is a label like "Debit/Credit" or "Direction"."""
    words = tokens(label)
    if (words & MONEY_IN and words & MONEY_OUT) or words == {"s", "h"}:
        return True
    return word(label) in ("direction", "dc", "drcr", "debitcredit", "inout")
