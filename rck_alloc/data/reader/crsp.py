"""CRSP's stock files: keyed by PERMNO, and read from their returns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vendors import CRSP_CODES, CRSP_KEY, CRSP_PRICES, CRSP_RETURNS
from rck_alloc.data.reader.vocabulary import word

MOST_COLUMNS = 99  # A wider table has a column for each asset.


def prepare(table: Table, options: ReadOptions) -> ReadOptions:
    """Mend the table if it is CRSP's, and return the options to read it with."""
    labels = table.header[-1] if table.header else []
    if table.assets or len(labels) >= MOST_COLUMNS:
        return options
    places = {word(label): place for place, label in enumerate(labels)}
    has_prices = bool(CRSP_PRICES & places.keys())
    returns = CRSP_RETURNS & places.keys()
    if not (has_prices or (returns and CRSP_KEY in places)):
        return options
    if CRSP_KEY in places and "ticker" in places:
        _key_by_number(table, places[CRSP_KEY], places["ticker"])
    for name in returns:
        _clear_codes(table, places[name])

    if options.column is not None or options.kind != "prices":
        return options
    if not returns:
        table.notices.append(
            f"{table.name}: CRSP's prices are not adjusted for splits or dividends. Export RET too."
        )
        return options
    if "dlret" in places and table.cells[places["dlret"]].notna().any():
        table.notices.append(
            f"{table.name}: DLRET is not read. Compound it into RET, or set delisting_return."
        )
    return replace(options, kind="returns", column=str(labels[places[min(returns)]]))


def _clear_codes(table: Table, place: int) -> None:
    """Empty the cells in which a letter or a code says why a return is missing."""
    cells = table.cells[place]
    is_coded = pd.to_numeric(cells, errors="coerce").isin(CRSP_CODES)
    is_coded |= cells.astype(str).str.fullmatch(r"\s*[A-Z]\s*")
    table.cells[place] = cells.mask(is_coded)
    if is_coded.any():
        table.notices.append(f"{table.name}: {is_coded.sum()} coded return(s) count as missing.")


def _key_by_number(table: Table, number: int, ticker: int) -> None:
    """Name the assets by PERMNO, unless each ticker stands for one security throughout."""
    pairs = table.cells[[number, ticker]].astype(str).replace("", np.nan).drop_duplicates()
    if not (pairs[number].is_unique and pairs[ticker].is_unique and pairs[ticker].notna().all()):
        table.key_column = number
        table.notices.append(
            f"{table.name}: tickers change or are reused, so PERMNOs name the assets."
        )
