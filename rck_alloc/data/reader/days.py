"""Each row's time, and the day that a daily bar with a time of day belongs to."""

import re
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.reader.headers import is_named
from rck_alloc.data.reader.options import ReadOptions, option
from rck_alloc.data.reader.stamps import FOUR_DIGIT_YEAR, Times, month_named, parse_dates
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vocabulary import DATE_PARTS, word
from rck_alloc.data.time.evenings import evenings_before
from rck_alloc.errors import InputError


def times(table: Table, time_column: int | None, options: ReadOptions) -> Times:
    """Return each row's stamp. Raises InputError, naming the row, for one that is no date."""
    column = table.cells[table.date_column]
    if column.isna().any():
        row = int(column.isna().to_numpy().argmax())
        raise InputError(f"{table.where(row)} has no date. Correct or delete it.")
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.floor("s")
    if column.dtype.kind == "M" and time_column is None:
        return Times.of(pd.DatetimeIndex(column)).in_zone(options.timezone)
    if time_column is not None:
        day = column.astype(str).str.removesuffix(" 00:00:00")
        clock = table.cells[time_column].astype(str)
        column = day + " " + clock.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", regex=True)
    codes, texts = pd.factorize(column)
    local, offsets = parse_dates(
        [str(text) for text in texts],
        options.date_order or table.date_order,
        lambda code: table.where(int(np.argmax(codes == code))),
    ).in_zone(options.timezone)
    return Times(local[codes], offsets[codes])


def trading_days(table: Table, stamps: Times, options: ReadOptions) -> pd.DatetimeIndex:
    """Return the day of each daily or longer bar, and note any that moved or may have to."""
    days = stamps.local.normalize()
    later, doubtful = evenings_before(*stamps, zone_is_stated=options.timezone is not None)
    if later.any() or doubtful:
        found = (
            f"{later.sum():,} bar(s) stamped on the evening before their day were dated a day later"
            if later.any()
            else "the bars were dated as written, but may start at another zone's midnight, and so "
            "be a day early"
        )
        table.notices.append(
            f"{table.name}: {found}. To date them by their market's clock, pass "
            f"{option('timezone', 'Asia/Tokyo')} or the like."
        )
    return days + pd.to_timedelta(later.astype(int), "D").as_unit("us")


def join_date_parts(table: Table) -> Table:
    """Return the table with any columns of quarters, months and days joined to that of years."""
    labels = table.header[-1] if table.header else []
    if not FOUR_DIGIT_YEAR.fullmatch(str(table.cells[table.date_column].iloc[0]).strip()):
        return table
    years = table.cells[table.date_column].astype(str).str.strip()
    if sum(len(str(label)) > 2 and bool(month_named(str(label))) for label in labels) > 9:
        raise InputError(
            f"{table.name} has years down and months across. Give each month a row of its own."
        )
    places = {DATE_PARTS[word(x)]: p for p, x in enumerate(labels) if word(x) in DATE_PARTS}
    if "month" in places:
        dates = years + "-" + table.cells[places["month"]].map(_count)
        if "day" in places:
            dates += "-" + table.cells[places["day"]].map(_count)
    elif "quarter" in places:
        quarters = table.cells[places["quarter"]].map(_count)
        dates = years + "-" + quarters.map(lambda q: str(3 * int(q)) if q.isdecimal() else q)
    else:
        dates = years + "-12-31"
        places = {}
    table.cells[table.date_column] = dates
    for place in places.values():
        table.cells[place] = np.nan
        for row in (row for row in table.header if place < len(row) and is_named(row[place])):
            row[place] = ""
    return table


def _count(cell: Any) -> str:
    """Return "3" for 3, 3.0, Q3 or March. Anything else is left for the date's error."""
    digits = re.fullmatch(r"[QM]?(\d\d?)(\.0)?", str(cell).strip(), re.IGNORECASE)
    return digits[1] if digits else str(month_named(str(cell)) or "?")
