"""Numbers as people write them: with currency signs, grouping, and either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    [
        *("", "-", "--", "---", "–", "—", ".", "..", "...", "?", "*"),
        *("na", "n/a", "n.a.", "n.a", "n/d", "nd", "nan", "-nan", "nat", "<na>", "null", "none"),
        *("nil", "missing", "\\n", "k.a.", "n.v.", "no data", "#n/a", "#na", "#n/a n/a", "#nv"),
        *("#value!", "#wert!", "#ref!", "#div/0!", "#num!", "#null!", "#name?"),
    ]
)
# It stands for a workbook's formula that has no result. It counts as a number in finding a table's
# shape, so that its row is not passed over, and is an error only where its value is needed.
UNCALCULATED = "0 (a formula that was never calculated)"
RECALCULATE = "Open the file in a spreadsheet program, recalculate all of it, and save it again."
_CODES = "USD|EUR|GBP|GBX|GBp|CHF|JPY|CNY|RMB|HKD|CAD|AUD|NZD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|BRL"
_CURRENCY = re.compile(
    rf"(?:US|HK|NZ|NT|[ACRS])?\$|[¢-¥₠-₿円元]|{_CODES}|MXN|ZAR|TRY|HUF|kr\.?|zł|Kč|Rs\.?|Fr\.|p$",
    re.IGNORECASE,
)
# Each currency with its other spellings, in small letters and without spaces or dots.
_SPELLINGS = {
    "USD": "us$ u$ usdollar usdollars",
    "EUR": "€ euro euros",
    "GBP": "£ pound pounds sterling poundsterling britishpound",
    "GBp": "p gbx pence",
    "CHF": "fr sfr swissfranc",
    "JPY": "円 yen japaneseyen",
    "CNY": "元 rmb cnh yuan",
    "CAD": "c$ ca$ canadiandollar",
    "AUD": "a$ au$ australiandollar",
    "HKD": "hk$",
    "NZD": "nz$",
    "SGD": "s$",
    "TWD": "nt$",
    "BRL": "r$",
    "INR": "₹",
    "KRW": "₩",
    "ILS": "₪",
    "RUB": "₽",
    "TRY": "₺",
    "PLN": "zł",
    "CZK": "kč",
    "USX": "¢",
    "ZAc": "zax",
    "$": "dollar dollars",
    "Rs": "₨",
}
_OTHER_CODES = (
    "AED ARS BGN CLP COP DKK EGP HUF IDR ILA ISK KES KWD KWF LKR MAD MXN MYR NGN NOK PEN PHP PKR "
    "QAR RON SAR SEK THB UAH VND ZAR"
).split()
# Signs that several currencies share.
_SHARED = {
    "$": {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "ARS", "CLP", "COP"},
    "¥": {"JPY", "CNY"},
    "kr": {"SEK", "NOK", "DKK", "ISK"},
    "Rs": {"INR", "PKR", "LKR"},
}
_NAMED = {
    spelling: currency
    for currency in [*_SPELLINGS, *_OTHER_CODES, *_SHARED]
    for spelling in [currency.lower(), *_SPELLINGS.get(currency, "").split()]
} | {"gbp": "GBP", "GBp": "GBp", "USd": "USX"}  # One small letter marks a hundredth.
# A group mark is followed by three digits, or by two in Indian notation.
_SHAPES = {
    mark: re.compile(
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})?"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'"})


def clean(text: str) -> str:
    """Return a cell without padding, invisible characters, or the quoting that keeps it text."""
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    text = text.strip()
    if len(text) > 1 and text.startswith(('="', '"', "'")) and text[-1] == text.lstrip("=")[0]:
        text = text.lstrip("=")[1:-1].strip()
    return text


def is_missing(text: str) -> bool:
    """Return whether a cell is empty, or has one of the many marks for a missing value."""
    lower = clean(text).lower()
    return lower in MISSING or lower.startswith("#n/a") or _CURRENCY.sub("", lower).strip() == "-"


def is_spreadsheet_error(text: str) -> bool:
    """Return whether a cell is like #REF!, #N/A, Err:502, or the ### of too narrow a column."""
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|#N/?[AV]\b.*|#{2,}|Err:\d+", text, re.IGNORECASE))


def is_unit(text: str) -> bool:
    """Return whether a cell under a column's name only gives its unit, or nothing."""
    bare = re.sub(r"^in |[][()%]|^[ymd]{2,4}[-/.][ymd/.-]+$", "", text.lower())
    return not _CURRENCY.sub("", bare).strip(" -")


def has_currency(text: str) -> bool:
    """Return whether a number, or a heading's last word, is marked as money."""
    if is_number(text):
        return bool(_CURRENCY.search(text))
    words = re.findall(r"[^\s()[\]_]+", text)
    return bool(words and _CURRENCY.fullmatch(words[-1]))


def currency_of(text: str) -> str | None:
    """Return the currency that a number, a heading or a cell of a currency column names.

    It is a code such as USD, GBp for pence, or a sign such as $ that several currencies share.
    """
    text = unicodedata.normalize("NFKC", clean(text))
    if is_number(text):
        marks = _CURRENCY.findall(text)
    elif whole := _named(re.sub(r"^in |[][()]", "", text)):
        return whole
    else:
        # Only the last word counts, since a fund may be called "EUR Hedged Gold".
        last = re.findall(r"[^\s()[\]_,:/-]+", text)[-1:]
        # KR, RS and P are tickers, as in "Kroger (KR)".
        is_ticker = bool(last) and re.fullmatch("[A-Z]{1,2}", last[0])
        marks = [] if is_ticker else [m for m in last if _CURRENCY.fullmatch(m) or m == "pence"]
    return clearest(_named(mark) or mark for mark in marks)


def _named(text: str) -> str | None:
    return _NAMED.get(text) or _NAMED.get(re.sub(r"[ .]", "", text).lower())


def one_currency(found: Iterable[str]) -> bool:
    """Return whether these can all be the same currency, as $ and USD can, but not GBp and GBP."""
    meanings = [meanings_of(each) for each in set(found)]
    return not meanings or bool(set.intersection(*meanings))


def meanings_of(mark: str) -> set[str]:
    """Return the currencies that a code or a sign can stand for."""
    name = _named(mark) or mark
    return set(_SHARED.get(name, {name}))


def clearest(found: Iterable[str]) -> str | None:
    """Return the first of these currencies, or a later one that says which $ or kr it is."""
    names = list(found)
    if not names:
        return None
    return next((name for name in names if name in _SHARED.get(names[0], ())), names[0])


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number in a cell, leaving any percent sign aside; or None if there is none."""
    text = unicodedata.normalize("NFKC", clean(text)).translate(_PLAIN).lstrip("'")
    text = _CURRENCY.sub("", text).replace("%", "").strip()
    sign, digits = _sign_and_digits(text)
    if not _SHAPES[decimal].fullmatch(digits):
        return None
    try:
        value = float(re.sub(f"[^0-9eE+{decimal}-]", "", digits).replace(",", "."))
    except ValueError:
        return None
    return sign * value if math.isfinite(value) else None


def _sign_and_digits(text: str) -> tuple[int, str]:
    """Return 1 or -1, and the rest. A negative number is written -5, 5- or (5)."""
    if text.startswith("(") and text.endswith(")"):
        sign, rest = -1, text[1:-1]
    elif text.startswith("-"):
        sign, rest = -1, text[1:]
    elif text.endswith("-"):
        sign, rest = -1, text[:-1]
    else:
        sign, rest = 1, text
    return sign, rest.removeprefix("+").strip()


def is_number(text: str) -> bool:
    if text == UNCALCULATED:
        return True
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that reads one way only, which 1,234 does not."""
    for cell in cells:
        if "." in cell or "," in cell:
            readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(readings) == 1:
                return readings[0]
    return None
