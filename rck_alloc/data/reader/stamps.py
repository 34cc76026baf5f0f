"""Dates and times as people write them."""

import calendar
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc.data.reader.numbers import clean
from rck_alloc.data.reader.options import option
from rck_alloc.data.reader.vocabulary import DATE_RANK, YEARS, word
from rck_alloc.errors import InputError

# The starts of month names in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz maer mrt maa|apr avr abr|may mai mag mei|jun juin giu|"
    "jul juil lug|aug aou ago|sep set|oct okt ott out|nov|dec dez dic"
)
_MONTH_STARTS = [tuple(month.split()) for month in _MONTHS.split("|")]
_TIME = re.compile(
    r"(?:[ T,]+|(?<=\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap])?(?:\.?m\.?)?"
    r"\s*(?:(?:utc|gmt)?([-+]\d\d?):?(\d\d)?|(z|utc|gmt)|[a-z]{1,4}|[a-z]+/\w+)?$",
    re.IGNORECASE,
)
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # places of year, month, day
_NOT_MONTH_FIRST = re.compile(r"\d+\.\s?\d+\.\s?\d+")
# "As of" before a date is only a label. After one, it brings a date on which nobody knew yet.
_AS_OF = re.compile(r"^as (of|at):? | as of .*", re.IGNORECASE)
_UNIX = re.compile(r"-?\d{1,19}(\.\d+)?")
FOUR_DIGIT_YEAR = re.compile(r"(1[89]|20)\d\d")
_TICKS = (1, 10**3, 10**6, 10**9)  # of Unix time in a second


class Times(NamedTuple):
    """Stamps that may each have another zone, or none."""

    local: pd.DatetimeIndex  # as written
    offsets: pd.TimedeltaIndex  # from UTC; NaT where none is known

    @classmethod
    def of(cls, stamps: pd.DatetimeIndex) -> "Times":
        local = stamps.as_unit("us").tz_localize(None)
        return cls(local, local - stamps.tz_convert(None) if stamps.tz else _unknown(len(local)))

    @property
    def universal(self) -> pd.DatetimeIndex:
        return (self.local - self.offsets.fillna(pd.Timedelta(0))).as_unit("us")

    def in_zone(self, zone: str | None) -> "Times":
        """Return the times in this zone. Those with none are taken as UTC, and plain dates stay."""
        if zone is None or (self.local.is_normalized and self.offsets.isna().all()):
            return self
        return Times.of(self.universal.tz_localize("UTC").tz_convert(zone))


def _unknown(count: int) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(np.full(count, np.timedelta64("NaT", "us")))


def month_named(text: str) -> int | None:
    """Return the number of the month that the text names, if it names one."""
    return _month_among(_words(text))


def _month_among(words: list[str]) -> int | None:
    """Return the month of the last word that can be one, since mardi and martes are weekdays."""
    for each in reversed(words):
        for month, starts in enumerate(_MONTH_STARTS, 1):
            if each.startswith(starts):
                return month
    return None


def _words(text: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    return re.findall("[a-z]{3,}", plain)


class _Written:
    """One date, split up but not yet interpreted."""

    def __init__(self, text: str) -> None:
        text = unicodedata.normalize("NFKC", clean(text)).lstrip("'")
        text = _AS_OF.sub("", text)
        self.time = timedelta()
        self.offset: timedelta | None = None
        if compact := re.fullmatch(r"(\d{8})[ T]?(\d\d)(\d\d)(\d\d)(Z?)", text):
            text = "{} {}:{}:{}{}".format(*compact.groups())
        if clock := _TIME.search(text):
            self.time, self.offset = _time_and_offset(clock)
            text = text[: clock.start()]
        self.text = text
        self.numbers = re.findall(r"\d+", text)
        words = _words(text)
        self.month = _month_among(words)
        self.is_prose = (
            len(words) > bool(self.month) + 1
        )  # A weekday is the one other word allowed.

    @property
    def needs_order(self) -> bool:
        """Whether it is like 01/02/03, which reads differently in each order."""
        return self.month is None and len(self.numbers) == 3 and len(self.numbers[0]) < 3

    def local(self, order: str) -> datetime | None:
        """Return the date and time when read in this order, or None if there is no such date."""
        try:
            found = None if self.is_prose else self._date(order)
        except (ValueError, OverflowError):
            return None
        return found + self.time if found and 1678 <= found.year <= 2261 else None

    def _date(self, order: str) -> datetime | None:
        numbers = self.numbers
        if self.month and len(numbers) == 2:
            year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
            year, day = numbers if year_first else numbers[::-1]
            return datetime(_year(year), self.month, int(day))
        if self.month:
            return _month_end(_year(numbers[0]), self.month) if len(numbers) == 1 else None
        if re.fullmatch(r"\d+(\.0+)?|\d{5}\.\d+", self.text):
            return _from_digits(self.text)
        if len(numbers) == 3:
            year, month, day = (numbers[i] for i in _ORDERS[order if self.needs_order else "ymd"])
            return datetime(_year(year), int(month), int(day))
        if re.fullmatch(r"\d{4}[-/M]\d\d?|\d\d?[-/]\d{4}|\d{4}年\d\d?月", self.text):
            month, year = sorted(numbers, key=len)
            return _month_end(int(year), int(month))
        return None


def _time_and_offset(clock: re.Match[str]) -> tuple[timedelta, timedelta | None]:
    """Return the time of day in a match of `_TIME`, and its offset from UTC if it has one."""
    hour, minute, second, half_of_day, zone_hours, zone_minutes, in_utc = clock.groups()
    hours = int(hour)
    if half_of_day:
        hours = hours % 12 + (12 if half_of_day in "pP" else 0)
    seconds = float((second or "0").replace(",", "."))
    time = timedelta(hours=hours, minutes=int(minute), seconds=seconds)
    if zone_hours:
        sign = zone_hours[0]
        return time, timedelta(hours=int(zone_hours), minutes=int(sign + (zone_minutes or "0")))
    return time, timedelta() if in_utc else None


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    latest = datetime.now().year + 1  # Prices are of the past.
    return latest - (latest - int(digits)) % 100


def _month_end(year: int, month: int) -> datetime:
    return datetime(year, month, calendar.monthrange(year, month)[1])


def _from_digits(text: str) -> datetime | None:
    digits = text.partition(".")[0]
    if len(digits) == 8:
        return datetime(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    if len(digits) == 6:
        return _month_end(int(digits[:4]), int(digits[4:]))
    if len(digits) == 5:  # a spreadsheet's day number
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86400))
    return None


def _is_unix(text: str) -> bool:
    """Return whether it can be Unix time. Near 1970, only whole minutes tell that from a count."""
    if not _UNIX.fullmatch(text):
        return False
    digits = text.partition(".")[0]
    return len(digits.lstrip("-")) >= 9 or int(digits) % 60 == 0


def _from_unix(texts: Sequence[str]) -> Times | None:
    """Return the times if all are Unix time, in seconds or a fraction of one; otherwise None."""
    if not all(map(_is_unix, texts)):
        return None
    if len(texts) < 3 and all(_Written(text).local("ymd") for text in texts):
        return None
    if {len(text) for text in texts} in ({12}, {14}):
        shape = "%Y%m%d%H%M%S" if len(texts[0]) == 14 else "%Y%m%d%H%M"
        compact = pd.to_datetime(texts, format=shape, errors="coerce")
        if not compact.hasnans and 1900 <= compact.year.min() <= compact.year.max() <= 2100:
            return Times.of(compact)
    values = np.array([float(text) for text in texts])
    ticks = _ticks_a_second(values)
    if np.abs(values / ticks).max() >= 5e9:
        return None
    micros = np.round(values * (1e6 / ticks)).astype(np.int64)
    return Times.of(pd.to_datetime(micros, unit="us", utc=True))


def _ticks_a_second(values: np.ndarray) -> np.ndarray:
    """Return the unit of Unix times, as the count of it in a second: one for all, or for each."""
    if values.min() >= 5e8:  # Each goes by its size, since Binance changes unit within a history.
        ticks = np.select([values < 5e9 * each for each in _TICKS], _TICKS, 1)
        mixes_in_seconds = ticks.min() == 1 and ticks.max() > 1
        return np.asarray(ticks.max()) if mixes_in_seconds else ticks
    step = np.median(np.abs(np.diff(values))) if len(values) > 1 else 0
    least = max(np.abs(values).max() / 5e9, step / 4e7)  # up to 2128, and bars of a year
    return np.select([least < each for each in _TICKS], _TICKS, 1)


def is_date_under(label: object, text: str) -> bool:
    """Return whether a cell is a date. For a year or another bare number, its label decides."""
    if word(label) in YEARS and FOUR_DIGIT_YEAR.fullmatch(text):
        return True
    return is_date(text, bare=word(label) in DATE_RANK)


def is_date(text: str, *, bare: bool = True) -> bool:
    """Return whether a cell can be a date.

    Without `bare`, a number cannot, unless it is like 20210301 or a Unix time of this century.
    """
    if len(text) > 60:
        return False
    if _is_unix(text) and (bare or re.fullmatch(r"1\d{9}(\d{3}){0,3}", text)):
        return True
    written = _Written(text)
    if not bare and re.fullmatch(r"[\d.]+", written.text) and len(written.numbers) < 3:
        return len(written.text) in (6, 8) and written.local("ymd") is not None
    return any(written.local(order) for order in _ORDERS)


def evident_order(texts: Iterable[str]) -> str | None:
    """Return "dmy" or "mdy", if the dates with whole years among these texts fit only that."""
    dates = [
        each for each in map(_Written, texts) if each.needs_order and len(each.numbers[2]) == 4
    ]
    fits = {tuple(order for order in ("dmy", "mdy") if each.local(order)) for each in dates}
    evident = {orders[0] for orders in fits if len(orders) == 1}
    return evident.pop() if len(evident) == 1 else None


def parse_dates(texts: Sequence[str], order: str | None, where: Callable[[int], str]) -> Times:
    """Return the dates, all read in one order. Raises InputError if none fits, or if several do.

    `where` is given a text's position, and returns its place in the file.
    """
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:]{5,8})?", text) for text in texts):
        quick = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not quick.hasnans and 1678 <= quick.year.min() <= quick.year.max() <= 2261:
            return Times.of(quick)
    if (unix := _from_unix(texts)) is not None:
        return unix
    written = [_Written(text) for text in texts]
    open_to_doubt = order is None and any(each.needs_order for each in written)
    readings = {
        name: [each.local(name) for each in written]
        for name in (_ORDERS if open_to_doubt else [order or "dmy"])
    }
    valid = {name: pd.DatetimeIndex(dates) for name, dates in readings.items() if all(dates)}
    if not valid:
        best_reading = min(readings.values(), key=lambda dates: dates.count(None))
        first = best_reading.index(None)
        raise InputError(
            f"{where(first)}: {texts[first]!r} is not a date"
            f"{f' in the order {order}' if order else ' like the others'}. "
            "Correct it; 2021-03-31 is always understood."
        )
    local = _only_reading(valid, written, where).as_unit("us")
    mixed = open_to_doubt and not all(each.needs_order for each in written)
    if mixed and not (local.is_monotonic_increasing or local.is_monotonic_decreasing):
        raise InputError(
            f"{where(0)}: the dates are spelled in two ways, and are out of order. A spreadsheet "
            "may have swapped day and month in some. Export them again, or write them all alike."
        )
    return Times(local, pd.to_timedelta([each.offset for each in written]))


def _only_reading(
    valid: dict[str, pd.DatetimeIndex], written: list[_Written], where: Callable[[int], str]
) -> pd.DatetimeIndex:
    """Return the one plausible reading among the valid ones, which are by order."""
    doubtful = next((i for i, each in enumerate(written) if each.needs_order), 0)
    if "dmy" in valid and _NOT_MONTH_FIRST.fullmatch(written[doubtful].text):
        valid.pop("mdy", None)  # Nobody puts the month first between dots.
    if "ymd" in valid and len(valid) > 1:
        # With two-digit years, the wrong end for the year scatters the dates over decades.
        steps = {name: np.abs(np.diff(dates.values)).sum() for name, dates in valid.items()}
        rival = min(step for name, step in steps.items() if name != "ymd")
        if steps["ymd"] * 3 < rival:
            return valid["ymd"]
        if rival * 3 < steps["ymd"]:
            del valid["ymd"]
    first, *others = valid.values()
    if not all(first.equals(other) for other in others):
        raise InputError(
            f"{where(doubtful)}: day and month cannot be told apart in dates like "
            f"{written[doubtful].text!r}. Say which comes first with "
            f"{option('date_order', *valid)}."
        )
    return first
