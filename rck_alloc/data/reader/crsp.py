"""CRSP's stock files: keyed by PERMNO, and read from their returns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.table import Table
from rck_alloc.data.reader.vendors import CRSP_CODES, CRSP_KEY, CRSP_PRICES, CRSP_RETURNS
from rck_alloc.data.reader.vocabulary import word


def prepare(table: Table, options: ReadOptions) -> ReadOptions:
    """Mends the table if it is CRSP's, and gives the options to read it with."""
    labels = table.header[-1] if table.header else []
    places = {word(label): place for place, label in enumerate(labels)} if len(labels) < 99 else {}
    prices, returns = CRSP_PRICES & places.keys(), CRSP_RETURNS & places.keys()
    if table.assets or not (prices or (returns and CRSP_KEY in places)):
        return options
    if CRSP_KEY in places and "ticker" in places:
        _key_by_number(table, places[CRSP_KEY], places["ticker"])
    for place in map(places.__getitem__, returns):
        cells = table.cells[place]
        coded = pd.to_numeric(cells, errors="coerce").isin(CRSP_CODES)
        coded |= cells.astype(str).str.fullmatch(r"\s*[A-Z]\s*")
        table.cells[place] = cells.mask(coded)
        if coded.any():
            table.notices.append(f"{table.name}: {coded.sum()} coded return(s) count as missing.")
    if options.column is None and options.kind == "prices":
        if returns:
            if "dlret" in places and table.cells[places["dlret"]].notna().any():
                table.notices.append(
                    f"{table.name}: DLRET is not read. Compound it into RET, or set "
                    "delisting_return."
                )
            return replace(options, kind="returns", column=str(labels[places[min(returns)]]))
        table.notices.append(
            f"{table.name}: CRSP's prices are not adjusted for splits or dividends. Export RET too."
        )
    return options


def _key_by_number(table: Table, number: int, ticker: int) -> None:
    """The tickers stay as names only if each stands for one security throughout."""
    pairs = table.cells[[number, ticker]].astype(str).replace("", np.nan).drop_duplicates()
    if not (pairs[number].is_unique and pairs[ticker].is_unique and pairs[ticker].notna().all()):
        table.key_column = number
        table.notices.append(
            f"{table.name}: tickers change or are reused, so PERMNOs name the assets."
        )
