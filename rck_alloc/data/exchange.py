"""Turns sums in other currencies into the one that an account counts in.

A rate is a close like any other, so `closes_known` says at which bar it is first known.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats
from rck_alloc._support.by_asset import OTHERS, each_of
from rck_alloc.data.events import Event
from rck_alloc.data.reader.numbers import meanings_of, one_currency
from rck_alloc.data.reader.vendors import SUBUNITS
from rck_alloc.data.time.as_of import closes_known
from rck_alloc.data.time.dates import show
from rck_alloc.data.time.periods import closing_dates
from rck_alloc.errors import InputError

RATE_HOLDS_FOR = pd.Timedelta(days=7)  # longer than any holiday
_BARS_TO_TELL_THE_PERIOD = 30  # of a weekly or monthly bar, from the dates before it
_IN_RATES = "exchange_rates (--exchange-rates)"

RateTable: TypeAlias = "pd.DataFrame | Mapping[str, float]"  # by pair, such as EURUSD


class Rates(NamedTuple):
    """What one unit of a currency buys of another, by bar.

    Attributes:
        values: The latest that is known, or NaN.
        ages: How old that is, or NaT. If it goes through a third currency, the older rate counts.
        pairs: The pair that is so old.
    """

    values: Floats
    ages: pd.TimedeltaIndex
    pairs: np.ndarray

    @property
    def is_usable(self) -> Flags:
        return np.asarray(self.ages <= RATE_HOLDS_FOR)

    @property
    def is_carried(self) -> Flags:
        return np.asarray(self.ages >= pd.Timedelta(days=1))


def whole_unit(currency: str) -> str:
    """Return GBP for pence, and likewise for other fractions. Any other currency stays."""
    return SUBUNITS.get(currency, (currency,))[0]


def _parts(currency: str) -> int:
    return SUBUNITS.get(currency, (currency, 1))[1]


def rates_on(table: RateTable, source: str, target: str, bars: pd.DatetimeIndex) -> Rates:
    """Return what a unit of `source` buys of `target`. Raises InputError if no pair tells."""
    values = np.full(len(bars), _parts(target) / _parts(source))
    ages = np.zeros(len(bars), "timedelta64[us]")
    pairs = np.full(len(bars), "", object)
    for pair, power in _route(table, whole_unit(source), whole_unit(target)):
        own, own_ages = _of_pair(table[pair], bars)
        values = values * own if power > 0 else values / own
        is_older = ~(own_ages <= ages) & ~np.isnat(ages)
        ages = np.where(is_older, own_ages, ages)
        pairs[is_older] = pair
    return Rates(values, pd.TimedeltaIndex(ages), pairs)


def _of_pair(rates: "pd.Series | float", bars: pd.DatetimeIndex) -> tuple[Floats, np.ndarray]:
    if not isinstance(rates, pd.Series):
        return np.full(len(bars), rates), np.zeros(len(bars), "timedelta64[us]")
    rates = rates[rates > 0]
    if rates.empty:
        return np.full(len(bars), np.nan), np.full(len(bars), "NaT", "timedelta64[us]")
    rows = closes_known(rates.index, bars)
    struck = closing_dates(rates.index).tz_localize(None).values[rows]
    ages = (closing_dates(bars).values - struck).astype("timedelta64[us]")
    ages[rows < 0] = np.timedelta64("NaT")
    return np.where(rows < 0, np.nan, rates.to_numpy()[rows]), ages


def _route(table: RateTable, source: str, target: str) -> list[tuple[str, int]]:
    """Return the fewest pairs that lead from one currency to another, each with 1 or -1."""
    routes: dict[str, list[tuple[str, int]]] = {source: []}
    reached = [source]
    for here in reached:
        steps = [(pair[3:], pair, 1) for pair in table if pair[:3] == here]
        steps += [(pair[:3], pair, -1) for pair in table if pair[3:] == here]
        for there, pair, power in steps:
            if there not in routes:
                routes[there] = [*routes[here], (pair, power)]
                reached.append(there)
    if target not in routes:
        has = f"has only {', '.join(table)}" if len(list(table)) else "is not given"
        raise InputError(
            f"{source} must be converted into {target}, and {_IN_RATES} {has}. Give a table with "
            f"the column {source}{target} or {target}{source}."
        )
    return routes[target]


@dataclass(frozen=True, eq=False)
class Exchange:
    """The currency that an account counts in, and the way there from any other.

    Attributes:
        currencies: By asset, that of its closes. Any asset that it leaves out is in `currency`.
        quoted_in: By asset, what its market quotes, if a download has converted that already.
    """

    currency: str
    currencies: Mapping[Hashable, str] = field(default_factory=dict)
    table: RateTable = field(default_factory=dict)
    quoted_in: Mapping[str, str] = field(default_factory=dict)

    def of_closes(self, asset: Hashable) -> str:
        """Return the currency of an asset's closes."""
        return self.currencies.get(asset, self.currencies.get(OTHERS, self.currency))

    def of_quotes(self, asset: Hashable) -> str:
        """Return the currency in which a broker quotes an asset."""
        return self.quoted_in.get(str(asset)) or self.of_closes(asset)

    def by_bar(self, currency: str, bars: pd.DatetimeIndex, is_needed: Flags) -> Rates:
        """Return a currency's rates. Raises InputError if a bar that needs one has none."""
        rates = rates_on(self.table, currency, self.currency, bars)
        for bar in np.flatnonzero(is_needed & ~rates.is_usable)[:1]:
            lead = f"exchange_rates has no {rates.pairs[bar]} for {show(bars[bar])}"
            if pd.isna(rates.ages[bar]):
                raise InputError(f"{lead}. Give earlier rates, or prices that start later.")
            raise InputError(
                f"{lead}: the last one is {rates.ages[bar].days:,} days old, and a rate holds for "
                f"{RATE_HOLDS_FOR.days}. Add it to {_IN_RATES}."
            )
        return rates

    def at(self, currency: str, bars: pd.DatetimeIndex) -> float:
        """Return what a unit of a currency is worth at the last of these bars."""
        recent = bars[-_BARS_TO_TELL_THE_PERIOD:]
        is_last = np.arange(len(recent)) == len(recent) - 1
        return float(self.by_bar(self.code_of(currency), recent, is_last).values[-1])

    def for_prices(self, prices: pd.DataFrame) -> tuple[Floats, list[Event]]:
        """Return each close's rate, by bar and asset, and an event for those that are carried."""
        own = np.array(each_of("currencies", dict(self.currencies), prices.columns, self.currency))
        matrix = np.ones(prices.shape)
        events = []
        for currency in sorted(set(own.tolist()) - {self.currency}):
            is_needed = (prices.to_numpy()[:, own == currency] > 0).any(axis=1)
            rates = self.by_bar(currency, prices.index, is_needed)
            matrix[:, own == currency] = (
                pd.Series(rates.values).bfill().fillna(1.0).to_numpy()[:, None]
            )
            if (is_carried := is_needed & rates.is_carried).any():
                first = int(is_carried.argmax())
                detail = f"On {is_carried.sum():,} date(s) it has no rate, so the last one is used."
                events.append(
                    Event(prices.index[first], "rate carried", rates.pairs[first], detail)
                )
        return matrix, list(dict.fromkeys(events))

    def carried_at(self, currencies: Iterable[str], bars: pd.DatetimeIndex) -> list[str]:
        """Return a notice of each rate for which the last of these bars takes an older one."""
        notices = {}
        for currency in currencies:
            rates = rates_on(self.table, currency, self.currency, bars[-_BARS_TO_TELL_THE_PERIOD:])
            if rates.is_carried[-1]:
                notices[rates.pairs[-1]] = (
                    f"There is no {rates.pairs[-1]} of {show(bars[-1])}, so one that is "
                    f"{rates.ages[-1].days} day(s) older is used."
                )
        return list(notices.values())

    def code_of(self, mark: str) -> str:
        """Return the currency that a sign like $ stands for. Raises InputError if unclear."""
        meanings = meanings_of(mark)
        if len(meanings) == 1:
            return next(iter(meanings))
        known = {self.currency, *(code for pair in self.table for code in (pair[:3], pair[3:]))}
        found = sorted(meanings & known)
        if len(found) != 1:
            example = (found or ["USD" if mark == "$" else min(meanings)])[0]
            raise InputError(
                f"{mark!r} can stand for several currencies. Write a code such as {example}, or "
                f"give each asset's in currencies (--currencies), and its rates in {_IN_RATES}."
            )
        return found[0]

    def with_marks(self, marks: Mapping[Hashable, str]) -> dict[Hashable, str]:
        """Return `currencies`, filled in with those that a file of prices has marked."""
        currencies = dict(self.currencies)
        for asset, mark in marks.items():
            stated = currencies.get(asset)
            # A file may say pounds for pence, but never pence for pounds.
            is_too_large = bool(stated) and _parts(mark) > _parts(stated or "")
            if stated and (
                is_too_large or not one_currency([whole_unit(stated), whole_unit(mark)])
            ):
                raise InputError(
                    f"The prices of {asset} are marked as {mark}, but currencies has {stated} for "
                    "it. Correct one of them."
                )
            others = currencies.get(OTHERS)
            if not stated and not (others and one_currency([others, mark])):
                currencies[asset] = self.code_of(mark)
        return currencies
