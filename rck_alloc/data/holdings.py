"""An account's positions, from a mapping, a frame or a file."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from rck_alloc._support.checks import number
from rck_alloc.data.exchange import Exchange, whole_unit
from rck_alloc.data.reader.binary import as_pandas
from rck_alloc.data.reader.numbers import currency_of, one_currency
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import TableFile, as_file, read_file
from rck_alloc.data.reader.telling import told_how
from rck_alloc.data.reader.vocabulary import word
from rck_alloc.data.tables.position_columns import currency_of_cash
from rck_alloc.data.tables.positions import POSITIONS, PositionsFile, read_positions
from rck_alloc.errors import InputError

ForeignCash = dict[str, tuple[float, float]]  # by currency: the sum, and the rate that it counts at
_OTHER_COLUMN = (
    " If its ticker is in another column, name that in columns (--columns asset=COLUMN)."
)


class Held(NamedTuple):
    """What some holdings come to. `cash` is in the account's currency, and has `foreign_cash`."""

    shares: pd.Series
    cash: float
    foreign_cash: ForeignCash


def read_holdings(holdings: Any, ignore: Collection[Hashable] | None = None) -> Any:
    """Return the positions in a frame, a file or a mapping, but for those to `ignore`."""
    if holdings is None or isinstance(holdings, PositionsFile):
        return holdings
    if file := as_file(holdings) or (isinstance(holdings, str) and TableFile(holdings)):
        return read_file(file, partial(_from_file, ignore=ignore or ()))
    if not isinstance(holdings, Mapping | pd.Series):
        return read_positions(as_pandas(holdings), ReadOptions(), ignore or ())
    names = set(map(word, ignore or ()))
    if not names:
        return holdings
    return {name: count for name, count in holdings.items() if word(name) not in names}


def _from_file(file: TableFile, ignore: Collection[Hashable]) -> PositionsFile:
    with told_how(POSITIONS, file):
        return read_positions(file, file.options, ignore)


def notices_in(holdings: object) -> list[str]:
    return holdings.notices if isinstance(holdings, PositionsFile) else []


def checked_holdings(
    holdings: Any,
    cash: float | None,
    assets: pd.Index,
    exchange: Exchange | None,
    bars: pd.DatetimeIndex,
    *,
    short: bool,
    if_unpriced: str = "",
) -> Held:
    """Return the shares of each of `assets`, and the cash at the rates of the last of the `bars`.

    `if_unpriced` is more advice, for a holding that is none of the assets.
    """
    holdings = read_holdings(holdings)
    find_asset = asset_finder(assets)
    shares = pd.Series(0.0, assets)
    balances = [] if cash is None else [("", number("cash", cash))]
    for name, amount in () if holdings is None else holdings.items():
        asset = find_asset(name)
        currency = exchange and _currency_named(str(name))
        if asset is not None:
            count = number(f"The holding of {name!r}", amount)
            if count < 0 and not short:
                raise InputError(
                    f"The holding of {name!r} must be at least 0, not {count:g}. If it is a short "
                    "position, set Limits(allow_short=True) (--allow-short)."
                )
            shares[asset] += count
        elif name == "cash" and isinstance(holdings, PositionsFile):
            balances += holdings.cash.items()
        elif currency or word(name) == "cash":
            balances.append((currency or "", number("cash", amount)))
        elif amount:
            advice = _OTHER_COLUMN if isinstance(holdings, PositionsFile) else ""
            raise _unpriced(name, if_unpriced + advice)
    if isinstance(holdings, PositionsFile) and not exchange:
        _refuse_mixed(holdings)
    rows_of_cash = len(holdings.cash) if isinstance(holdings, PositionsFile) else 0
    is_stated_twice = cash is not None and rows_of_cash and not exchange
    if not balances or is_stated_twice or [each for each, _ in balances].count("") > 1:
        raise InputError(
            "State the cash once: as a row named cash in the holdings, or with cash= (--cash)."
        )
    return _with_cash(shares, balances, exchange, bars, is_given=cash is not None)


def _with_cash(
    shares: pd.Series,
    balances: list[tuple[str, float]],
    exchange: Exchange | None,
    bars: pd.DatetimeIndex,
    is_given: bool,
) -> Held:
    """Return the holdings with these sums of cash. With `is_given`, the first is the argument."""
    if exchange is None:
        return Held(shares, sum(amount for _, amount in balances), {})
    total = 0.0
    foreign: ForeignCash = {}
    for place, (mark, amount) in enumerate(balances):
        currency = exchange.code_of(mark) if mark else exchange.currency
        whole = whole_unit(currency)
        money = amount * exchange.at(currency, bars)
        total += money
        if whole != whole_unit(exchange.currency):
            rate = exchange.at(whole, bars)
            amount = amount if whole == currency else money / rate
            foreign[whole] = foreign.get(whole, (0.0,))[0] + amount, rate
        elif is_given and place:
            raise InputError(
                f"The holdings have cash in {whole} already. Leave out cash= (--cash)."
            )
    return Held(shares, total, foreign)


def _currency_named(name: str) -> str | None:
    """Return the currency of a row of cash that is named like "cash USD", or just "USD"."""
    return currency_of_cash(name) or (
        name if len(name) == 3 and currency_of(name) == name else None
    )


def _unpriced(name: object, advice: str) -> InputError:
    if _currency_named(str(name)):
        advice += " If it is cash in another currency, set currency and exchange_rates."
    return InputError(
        f"{name!r} is held, but has no prices here, so the account cannot be valued. Add its "
        "prices, or take it out of the holdings. If it is no part of the account, name it in "
        f"ignore (--ignore).{advice}"
    )


def _refuse_mixed(holdings: PositionsFile) -> None:
    if not one_currency(holdings.currencies):
        raise InputError(
            f"{holdings.name} mixes {' and '.join(holdings.currencies)}. Set currency (--currency) "
            "to the one that the account counts in, and give exchange_rates (--exchange-rates)."
        )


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
