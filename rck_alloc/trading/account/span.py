"""Some bars of an account that have the same terms, with the stretch that runs them."""

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.engine.driver import Driver
from rck_alloc.engine.kernel.state import State, with_lag
from rck_alloc.trading.account.terms import Terms
from rck_alloc.trading.account.timeline import Timeline
from rck_alloc.trading.day_orders import Day
from rck_alloc.trading.order_inputs import quotes_in
from rck_alloc.trading.share_orders import Positions, Quotes


class Span:
    """Its methods take bars of the timeline. The stretch counts its own from `first`.

    Args:
        past: The `wealth` and `cash` of the account's earlier bars.
        state: The step's state after those, or None if there are none.
    """

    def __init__(
        self,
        timeline: Timeline,
        terms: Terms,
        bars: slice,
        past: pd.DataFrame | None,
        state: State | None,
    ) -> None:
        self.terms = terms
        self.first: int = bars.start
        self.market = timeline.held_market(terms)
        self.due = np.flatnonzero(timeline.due[bars])
        self.attended = np.ones(bars.stop - bars.start, bool)
        self._closes = timeline.listings.closes
        self._quotes = quotes_in(self.market, terms.settings, terms.lot_size)
        if state is not None and bars.start == terms.start:
            state = _under_new_terms(state, timeline.terms_at(bars.start - 1), terms)
        driver = Driver(terms.settings, timeline.dates[: timeline.opening + 1], past, state)
        self.stretch = driver.start(self.market, bars, self.due)

    def set_capital(self, capital: float) -> None:
        """Tell the step the opening sum, against which it holds commissions and `min_order`."""
        self.stretch.moves.opening_sum[:] = capital

    def close(self, bar: int) -> None:
        """Run to the end of this bar."""
        self.stretch.close(bar - self.first)

    def attend(self, bar: int, is_attended: bool) -> None:
        """Say whether someone is there to place this bar's orders."""
        self.attended[bar - self.first] = is_attended
        if self.stretch.rules.attended != is_attended:
            self.close(bar - 1)
            self.stretch.rules = self.stretch.rules._replace(attended=is_attended)

    def prices(self, bar: int) -> Floats:
        """Return the closes by which orders are sized. An asset with none has 1."""
        closes = self._closes[bar]
        return np.where(closes > 0, closes, 1.0)

    def quotes(self, bar: int) -> Quotes:
        fixed = self._quotes
        tradable = self.market.tradable[bar]
        return Quotes(fixed.assets, self.prices(bar), tradable, fixed.lots, fixed.costs)

    def day(
        self,
        bar: int,
        held: Positions,
        owed: float,
        *,
        on_paper: bool,
        still_to_make: Floats | None = None,
    ) -> Day:
        """Close a bar and return it. `held` are the positions after its flow, with `owed`."""
        self.close(bar)
        return Day(
            stretch=self.stretch,
            settings=self.terms.settings,
            quotes=self.quotes(bar),
            is_listed=self.market.age[bar] >= 0,
            positions=held,
            owed=owed,
            on_paper=on_paper,
            still_to_make=still_to_make,
            flow=float(self.stretch.moves.flows[bar - self.first]),
        )


def _under_new_terms(state: State, old: Terms, new: Terms) -> State:
    """Return the state as the first bar of new terms needs it."""
    if new.settings.lag != old.settings.lag:
        state = with_lag(state, new.settings.lag)
    if new.decides:
        state.totals.peak_at = -1  # The guard searches for the peak,
        state.totals.refit_in = 2  # and fits its stress, even if the allocator answers HOLD.
    return state
