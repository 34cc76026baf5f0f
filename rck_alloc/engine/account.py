"""The compiled accounting, with its arrays made ready."""

import numpy as np

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc.data.market import Market
from rck_alloc.engine.settings import Settings
from rck_alloc.risk.bound import levels_with


class Account:
    """Trades the rows of `targets`, which the caller fills in order, one for each of `bars`.

    It runs only as far as it is asked, so an allocator that never reads its holdings costs one
    compiled call for the whole run.
    """

    def __init__(
        self, market: Market, settings: Settings, bars: Ints, targets: Floats, guard: bool
    ) -> None:
        from rck_alloc.engine.compiled import accounting as kernel
        from rck_alloc.engine.compiled.ledger import new_ledger

        self._kernel, self._bars, self._done = kernel, bars - bars[0], 0
        span = slice(bars[0], None)
        count, assets = shape = market.growth[span].shape
        decisions = np.full(count, -1)
        decisions[self._bars] = np.arange(len(bars))
        cash_growth = np.append(1.0, market.cash_growth[span][1:])
        lag = min(settings.lag, count)
        self.tape = kernel.Tape(
            market.growth[span],
            market.tradable[span],
            market.retired[span],
            cash_growth,
            np.cumprod(cash_growth),
            settings.limits.borrow_spread * np.diff(market.years[span], prepend=0.0),
            decisions,
            targets,
            settings.cost_bps / 1e4,
            lag,
            settings.stress if guard else 0.0,
        )
        levels = levels_with(settings.alpha)
        self.book = kernel.Book(
            holdings=np.zeros(assets),
            money=np.array([1.0, 0.0, levels.max(), 0.0]),
            marks=np.array([0, -1, 0, -1, 0]),
            order_rows=np.zeros(count + lag, np.int64),
            order_sizes=np.full(count + lag, kernel.NO_ORDER),
            held=np.zeros(targets.shape),
            weights=np.zeros(shape),
            traded=np.zeros(shape),
            waiting=np.zeros(shape, bool),
            wealth=np.zeros(count),
            costs=np.zeros(count),
            fees=np.zeros(count),
            floor=np.zeros(count),
            cut=np.zeros(count, bool),
            risky_growth=np.ones(count),
        )
        self.ledger = new_ledger(levels, settings.lam, count if guard else 0)

    def _advance(self, half_bar: int) -> None:
        if half_bar > self._done:
            self._kernel.advance(self.tape, self.book, self.ledger, self._done, half_bar)
            self._done = half_bar

    def held(self, row: int) -> Floats:
        """The weights that decision `row` finds."""
        self._advance(2 * int(self._bars[row]) + 1)
        return self.book.held[row]

    def finish(self) -> "Account":
        self._advance(2 * len(self.book.wealth))
        return self

    @property
    def ruin(self) -> tuple[int, float] | None:
        """The bar at which wealth ran out and the debt left, if it did."""
        bar = int(self.book.marks[self._kernel.RUIN])
        return None if bar < 0 else (bar, float(self.book.money[self._kernel.DEBT]))
