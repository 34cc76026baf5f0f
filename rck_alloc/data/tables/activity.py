"""Tells flows from the other rows of an account's activity: trades, income, fees and balances.

No list can hold every broker's words for those. So where a table says what its rows are, each row
must be known as a flow, or be picked as one by the user. Only its owner's own notes may say
anything.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.numbers import is_missing
from rck_alloc.data.reader.records import Records
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.vocabulary import (
    ACCOUNTS,
    BALANCES,
    CURRENCY_LABELS,
    TYPES,
    tokens,
    word,
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Words in cells.
_DEPOSITS = _set(
    "deposit deposits deposited contribution contributions inflow inflows einzahlung einlage "
    "storting versement ingreso deposito aporte aportacion versamento insattning innskudd "
    "indbetaling talletus wpłata 入金 topup"
)
_WITHDRAWALS = _set(
    "withdrawal withdrawals withdraw withdrawn outflow outflows auszahlung entnahme opname retrait "
    "retiro retirada saque prelievo uttag uttak udbetaling nosto wypłata 出金"
)
MONEY_IN = _DEPOSITS | _set("credit credits cr in received subscription haben bij")
MONEY_OUT = _WITHDRAWALS | _set(
    "debit debits dr out redemption redemptions distribution distributions spent spending soll af"
)
_FLOWS = _DEPOSITS | _WITHDRAWALS
# Beside a security, these may mean a trade or its income.
_CASH_FLOWS = _set(
    "transfer transfers wire ach eft sepa bacs directdebit standingorder cardpayment fasterpayment "
    "bankpayment monthlysaving monthlysavings rollover salary paycheck payroll employer gift "
    "inheritance spent spending uberweisung lastschrift dauerauftrag virement cotisation apport "
    "overboeking terugstorting transferencia bonifico overforing"
)
# So may these among other words, as in "Savings plan" or "Redemption of World Fund".
_CASH_FLOWS_IF_ALONE = _set(
    "funding subscription redemption redemptions distribution distributions saving savings pay "
    "bonus pension rent sparrate depot"
)
_ONLY_A_DIRECTION = _set(
    "credit credits cr c debit debits dr d in out received sent paid cash money funds haben soll "
    "h s bij af"
)
_INCOME = _set(
    "dividend dividends div interest coupon reinvest reinvestment withholding sweep dividende "
    "dividenden dividendo dividendos ausschuttung utdelning zinsen interets intereses ranta"
)
# In a note, these may also tell of life outside the account.
_DEALS_AND_FEES = _set(
    "buy bought sell sold purchase sale fee fees commission charge charges tax kauf verkauf gebuhr "
    "gebuhren steuer achat vente frais compra venta venda comision acquisto vendita koop aankoop "
    "verkoop kosten kop salj avgift"
)
NOT_PAID = _set("cancelled canceled failed rejected declined reversed void pending")
_BALANCE = re.compile(
    r"(?i)\W*((opening|closing|starting|ending|beginning|previous|final) )?balance"
    r"( (brought |carried )?forward| [bc]/f)?\W*"
)
_QUANTITY_OR_TICKER = re.compile(r"\b(\d{1,3}|[A-Z]{2,5})\b")

# Words in labels.
_NOTES = _set(
    "note notes comment comments remark remarks reason purpose why label tag goal notiz bemerkung "
    "kommentar commentaire remarque nota notas comentario opmerking"
)
_DESCRIPTIONS = _set("description details memo reference ref category text")
_CIRCUMSTANCES = _set(
    "bank broker status state method source from to who owner person investor client id date time "
    "day month year"
).union(ACCOUNTS, CURRENCY_LABELS)
_SECURITIES = _set("symbol ticker isin cusip sedol wkn security instrument symbole")
_QUANTITIES = _set("quantity qty shares units quantite anzahl stuck cantidad aantal antal")

_ADVICE = "Keep only the rows of money that was paid in or taken out."


class _Columns(NamedTuple):
    """The places of a table's columns of words, by what they say."""

    texts: list[int]  # all of them
    kinds: list[int]  # like "Type"
    notes: list[int]  # its owner's remarks
    telling: list[int]  # those that may say what a row is: kinds, descriptions and unknown ones


def refuse_other_activity(records: Records, sources: list[int], amounts: Floats) -> None:
    """Raise InputError for a row with an amount, unless it is known to be a flow.

    `amounts` has a column for each of the table's columns in `sources`.
    """
    has_amount = np.count_nonzero(np.nan_to_num(amounts), axis=1) > 0
    columns = _columns_of(records)
    if picking := _picking(records, columns):
        _refuse_unpicked_words(records, columns, picking, has_amount)
        return
    _refuse_known_words(records, columns, has_amount)
    is_named_flow = _rows_known_by(records, columns, _names_a_flow)
    securities = records.named(_SECURITIES | _QUANTITIES)
    _refuse_securities(records, has_amount & ~is_named_flow)
    if all(_names_a_flow(str(records.labels[place])) for place in sources):
        return

    is_unknown = has_amount & ~is_named_flow & ~_rows_known_by(records, columns, _names_a_cash_flow)
    if found := _first(records, columns.telling, _says_more_than_direction, is_unknown):
        is_statement = securities or records.named(BALANCES) or is_named_flow.any()
        may_be_notes = all(_may_be_notes(records, place, is_unknown) for place in columns.telling)
        if is_statement or not may_be_notes:
            raise UnclearError(f"{found} is not known to be a deposit or a withdrawal. {_ADVICE}")
        _tell_of(records, found)


def is_known_flow(cell: str) -> bool:
    """Return whether a row with these words for its type is surely a deposit or a withdrawal."""
    return (_names_a_flow(cell) or _names_a_cash_flow(cell)) and not _may_be_internal(cell)


def _picking(records: Records, columns: _Columns) -> list[int]:
    """Return the columns that say what a row is, among those by which the user picked the rows."""
    return [place for place in records.picked_by if place in columns.kinds + columns.telling]


def _refuse_unpicked_words(
    records: Records, columns: _Columns, picking: list[int], has_amount: Flags
) -> None:
    """Raise InputError if a column that the user has not spoken for shows a row to be no flow."""
    others = _Columns(*([p for p in places if p not in picking] for places in columns))
    _refuse_known_words(records, others._replace(telling=[], notes=[]), has_amount)
    if not set(picking) & set(columns.kinds):  # That column may name an account, in any language.
        _refuse_securities(records, has_amount & ~_rows(records, picking, _names_a_flow))
    for cell in filter(_names_a_flow, records.left_out):
        if not _may_be_internal(cell):
            records.tell(f"only leaves out the rows with {cell!r}, which may be flows too.")


def _refuse_securities(records: Records, rows: Flags) -> None:
    if found := _first(records, records.named(_SECURITIES | _QUANTITIES), _is_filled, rows):
        raise UnclearError(f"{found} may show a trade or its income, which is no flow. {_ADVICE}")


def _columns_of(records: Records) -> _Columns:
    texts = [place for place in records.labels if records.is_text(place)]
    kinds = [place for place in records.named(TYPES) if place in texts]
    kinds = [place for place in kinds if not tokens(records.labels[place]) & ACCOUNTS]
    notes = [place for place in records.named(_NOTES) if place in texts and place not in kinds]
    circumstances = [place for place in records.named(_CIRCUMSTANCES) if place not in kinds]
    telling = [place for place in texts if place not in notes + circumstances]
    return _Columns(texts, kinds, notes, telling)


def _refuse_known_words(records: Records, columns: _Columns, has_amount: Flags) -> None:
    """Raise InputError for a row whose words show a trade, income, a fee or no payment at all."""
    is_untyped = has_amount & ~_rows(records, columns.kinds, _names_a_flow)
    for places, is_wrong, rows in (
        (columns.texts, _is_no_payment, has_amount),
        (columns.kinds, _may_be_internal, has_amount),
        (columns.telling, _may_be_internal, is_untyped),
        (columns.notes, _notes_a_trade, is_untyped),
    ):
        if found := _first(records, places, is_wrong, rows):
            raise UnclearError(f"{found} does not look like a deposit or a withdrawal. {_ADVICE}")
    if found := _first(records, columns.notes, _may_be_internal, is_untyped):
        _tell_of(records, found)


def _rows_known_by(records: Records, columns: _Columns, test: Callable[[str], bool]) -> Flags:
    """Return whether each row's kind passes the test, or if it has none, its description."""
    has_kind = _rows(records, columns.kinds, _says_more_than_direction)
    by_kind = _rows(records, columns.kinds, test)
    return np.where(has_kind, by_kind, _rows(records, columns.telling, test))


def _tell_of(records: Records, found: str) -> None:
    cell = found.removeprefix(f"{records.name}, ")
    records.tell(f"{cell} counts as a flow. Delete any row whose money stayed in the account.")


def _rows(records: Records, places: Iterable[int], test: Callable[[str], bool]) -> Flags:
    """Return, for each row, whether a cell in any of these columns passes the test."""
    passes = np.zeros(len(records), bool)
    for place in places:
        codes, cells = records.coded(place)
        passes |= np.array([test(cell) for cell in cells], bool)[codes]
    return passes


def _first(
    records: Records, places: list[int], test: Callable[[str], bool], rows: Flags
) -> str | None:
    """Return the place and the text of the first cell in these rows that passes the test."""
    found = np.flatnonzero(_rows(records, places, test) & rows)
    if not len(found):
        return None
    row = int(found[0])
    place = next(place for place in places if test(records.texts(place)[row]))
    return f"{records.where(row)}: {records.texts(place)[row]!r} under {records.labels[place]!r}"


def _may_be_notes(records: Records, place: int, rows: Flags) -> bool:
    """Return whether these rows of a column may be its owner's remarks, and not a broker's."""
    if (_rows(records, [place], lambda cell: bool(_QUANTITY_OR_TICKER.search(cell))) & rows).any():
        return False
    words = _words(records.labels[place])
    if words & _DESCRIPTIONS or not is_named(records.labels[place]):
        return True
    return not words & TYPES and len(set(records.texts(place))) == 1


def _words(text: object) -> frozenset[str]:
    return tokens(text) | {word(text)}


def _names_a_flow(cell: str) -> bool:
    return bool(_words(cell) & _FLOWS)


def _names_a_cash_flow(cell: str) -> bool:
    return bool(_words(cell) & _CASH_FLOWS) or word(cell) in _CASH_FLOWS_IF_ALONE


def _is_no_payment(cell: str) -> bool:
    is_trade = cell.casefold() in ("buy", "bought", "sell", "sold")
    return is_trade or cell.casefold() in NOT_PAID or bool(_BALANCE.fullmatch(cell))


def _may_be_internal(cell: str) -> bool:
    return bool(tokens(cell) & (_INCOME | _DEALS_AND_FEES))


def _notes_a_trade(cell: str) -> bool:
    """Return whether a note is like "Dividend" or "Sold 5 KO", and unlike "school fees"."""
    words = tokens(cell)
    is_specific = len(words) == 1 or _QUANTITY_OR_TICKER.search(cell)
    return bool(words & _INCOME or (words & _DEALS_AND_FEES and is_specific))


def _is_filled(cell: str) -> bool:
    return not is_missing(cell) and word(cell).strip("0") not in ("", "cash")


def _says_more_than_direction(cell: str) -> bool:
    return not is_missing(cell) and bool(tokens(cell) - _ONLY_A_DIRECTION)
