"""Finds where wealth fell through a floor or the budget was overrun, and why."""

import pandas as pd

from rck_alloc.data.events import Event, in_words
from rck_alloc.data.time.calendar import fewest_bars_a_year
from rck_alloc.data.time.dates import YEAR, show
from rck_alloc.engine.schedule import bars_between_looks
from rck_alloc.engine.settings import FEE_YEARS, Settings


class Floor:
    """One of the guard's floors, held against the wealth that a run had.

    Attributes:
        setting: "max_loss" or "max_drawdown".
        limit: The largest fall that it allows.
        basis: What the fall is measured from, in words.
        falls: The fall by date, relative to cash.
        breached: Whether it was past the limit, by date.
    """

    def __init__(self, setting: str, limit: float, basis: str, share_left: pd.Series) -> None:
        self.setting = setting
        self.limit = limit
        self.basis = basis
        self.falls = 1 - share_left
        self.breached = share_left < (1 - limit) * (1 - 1e-12)


def floors_of(bars: pd.DataFrame, settings: Settings) -> list[Floor]:
    """Return the floors that the guard was to keep."""
    if not settings.guard:
        return []
    wealth = bars["wealth"] / bars["cash"]
    floors = []
    if settings.max_loss:
        floors.append(Floor("max_loss", settings.max_loss, "its opening value", wealth))
    if settings.max_drawdown:
        basis = "its peak"
        peaks = wealth.cummax()
        if settings.peak_years:
            basis = f"its peak of the last {settings.peak_years:g} years"
            peaks = wealth.rolling(settings.peak_years * YEAR, closed="both").max()
        floors.append(Floor("max_drawdown", settings.max_drawdown, basis, wealth / peaks))
    return floors


def failure_events(
    bars: pd.DataFrame,
    settings: Settings,
    events: list[Event] | None,
    capital: float | None = None,
) -> list[Event]:
    """Return an event for the first date of each failure.

    The run's `events` supply the causes. If they are not known, no cause is named.
    With the `capital`, a fall through a floor also gives the balance.
    """
    failures = []
    for date in _first_dates(bars["budget_used"] > 1):
        cause = _cause(date, bars.index, settings, events)
        detail = (
            "Too many start dates have been followed by a deep fall, so the guard's allowance is "
            f"overdrawn. {cause}"
        )
        failures.append(Event(date, "budget overrun", "", detail.strip()))
    breaches: dict[pd.Timestamp, list[str]] = {}
    for floor in floors_of(bars, settings):
        for date in _first_dates(floor.breached):
            breaches.setdefault(date, []).append(_fall_in_words(floor, date, settings))
    for date, sentences in breaches.items():
        if capital is not None:
            balance = capital * bars["units"][date] * bars["wealth"][date]
            sentences.append(f"The balance is {balance:,.2f}.")
        detail = " ".join([*sentences, _cause(date, bars.index, settings, events)])
        failures.append(Event(date, "floor breached", "", detail.strip()))
    return failures


def _fall_in_words(floor: Floor, date: pd.Timestamp, settings: Settings) -> str:
    """Return how far wealth has fallen, and which setting was to prevent that."""
    text = (
        f"Wealth is {floor.falls[date]:.1%} below {floor.basis}, and {floor.setting} "
        f"allows {floor.limit * 100:.3g}%."
    )
    if floor.setting == "max_loss" and floor.limit == 1 - settings.alpha:
        text += " Unless you give max_loss, adaptive-rck sets it to 1 - alpha, as does steady-rck."
    return text


def _first_dates(failed: pd.Series) -> pd.DatetimeIndex:
    """Return the date on which each spell of failure begins."""
    return failed.index[failed & ~failed.shift(fill_value=False)]


def _cause(
    date: pd.Timestamp, dates: pd.DatetimeIndex, settings: Settings, events: list[Event] | None
) -> str:
    """Return a sentence that names the events which can explain a failure on this date."""
    if events is None:
        return ""
    # For how many bars after each kind of event the guard may still be unable to sell.
    wait = settings.lag
    if settings.watch != 1:
        wait += bars_between_looks(settings.watch, fewest_bars_a_year(dates)) - 1
    reach = {
        "loss beyond stress": wait,
        "trade delayed": wait + settings.delist_after + 1,
        "unexpected value": wait,
    }
    bar = dates.get_loc(date)
    latest: dict[str, Event] = {}
    for event in sorted(events):
        if event.kind in reach and dates[max(bar - reach[event.kind], 0)] <= event.date <= date:
            latest[event.kind] = event
    if not latest and settings.yearly_fee:
        return (
            f"The cause: the yearly_fee goes on in cash too, and the guard keeps room for only "
            f"{FEE_YEARS:g} year of it."
        )
    if not latest:
        return "The cause: more was invested than the guard allows, and it fell before the sale."
    named = [f"the {in_words(event.kind)} on {show(event.date)}" for event in latest.values()]
    return f"The cause: {' and '.join(named)}."
