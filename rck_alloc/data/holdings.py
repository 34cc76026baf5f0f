"""An account's positions, from a mapping, a frame or a file."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import TableFile, read_file
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.tables.positions import PositionsFile, read_positions
from rck_alloc.errors import InputError


def read_holdings(holdings: Any, ignore: Collection[Hashable] | None = None) -> Any:
    """Return the positions in a frame, a file or a mapping, but for those to `ignore`."""
    if holdings is None or isinstance(holdings, PositionsFile):
        return holdings
    if isinstance(holdings, Mapping | pd.Series):
        names = set(map(word, ignore or ()))
        if not names:
            return holdings
        return {name: count for name, count in holdings.items() if word(name) not in names}
    if isinstance(holdings, TableFile):
        return read_file(holdings, lambda file: read_positions(file, file.options, ignore or ()))
    return read_positions(as_pandas(holdings), ReadOptions(), ignore or ())


def basis_in(holdings: object, assets: pd.Index) -> dict[str, float] | None:
    """Return what a share has cost, by the names of these assets, or None if that is not given."""
    if not isinstance(holdings, PositionsFile):
        return None
    find_asset = asset_finder(assets)
    found = {name: find_asset(name) for name in holdings.basis}
    return {str(a): holdings.basis[name] for name, a in found.items() if a is not None} or None


def notices_in(holdings: object) -> list[str]:
    return holdings.notices if isinstance(holdings, PositionsFile) else []


def checked_holdings(
    holdings: Any, cash: float | None, assets: pd.Index, *, short: bool, if_unpriced: str = ""
) -> tuple[pd.Series, float]:
    """Return the shares of each of `assets`, and the cash, from a mapping, a frame or a file.

    `if_unpriced` is more advice, for a holding that is none of the assets.
    """
    holdings = read_holdings(holdings)
    find_asset = asset_finder(assets)
    shares = pd.Series(0.0, assets)
    balances = [] if cash is None else [number("cash", cash)]
    rows = [] if holdings is None else holdings.items()
    for name, amount in rows:
        asset = find_asset(name)
        if asset is not None:
            count = number(f"The holding of {name!r}", amount)
            if count < 0 and not short:
                raise InputError(
                    f"The holding of {name!r} must be at least 0, not {count:g}. If it is a short "
                    "position, set Limits(allow_short=True) (--allow-short)."
                )
            shares[asset] += count
        elif word(name) == "cash":
            balances.append(number("cash", amount))
        elif amount:
            raise InputError(
                f"{name!r} is held, but has no prices here, so the account cannot be valued. "
                "Add its prices, or take it out of the holdings. If it is no part of the account, "
                f"name it in ignore (--ignore).{if_unpriced}"
            )
    if len(balances) != 1:
        raise InputError(
            "State the cash once: as a row named cash in the holdings, or with cash= (--cash)."
        )
    return shares, balances[0]


def refuse_part_contracts(contracts: pd.Series) -> None:
    """Raise InputError unless each of these holdings of futures is a whole number."""
    for asset, count in contracts[contracts != contracts.round()].items():
        raise InputError(
            f"The holdings have {count:g} of {asset}. Futures come in whole contracts."
        )


def asset_finder(assets: pd.Index) -> Callable[[object], Hashable | None]:
    """Return a function that finds an asset by its name or its bare letters, as BRK.B by brk/b.

    Two assets that are as alike as that, or one named cash, must be spelled exactly.
    """
    counts = Counter(map(word, assets))
    counts["cash"] += 1
    by_name = {str(asset): asset for asset in assets}
    by_spelling = {word(asset): asset for asset in assets if counts[word(asset)] == 1}
    return lambda name: by_name.get(str(name), by_spelling.get(word(name)))
