"""Any allocator as an Algo for bt."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any, Unpack

import bt
import pandas as pd

from rck_alloc.api.options import Allocator, Options
from rck_alloc.data.prices import warn
from rck_alloc.data.time.dates import as_bar_dates, show
from rck_alloc.errors import InputError, unknown
from rck_alloc.hosts._adviser import Adviser, hosted, keeps_schedule

_EVERY_BAR = (
    "With the guard or rebalance=, WeighRck must run at every bar. Take the Run... algo in front "
    "of it out, or pass guard=False."
)


class WeighRck(bt.Algo):
    """Sets `temp["weights"]` for `bt.algos.Rebalance`. What the weights leave over stays in cash.

    It chooses among `temp["selected"]` if there is one, and stops the stack until there is enough
    history. After that, a selection with nothing to hold goes to cash. It decides whenever it is
    reached. With `rebalance=` or the guard it keeps its own schedule instead, and must be reached
    at every bar.

    Args:
        allocator, **options: As for `rck_alloc.backtest`.
    """

    def __init__(self, allocator: Allocator = "rck", **options: Unpack[Options]) -> None:
        super().__init__()
        self._strategy = hosted(allocator, options, "bt")
        self._every_bar = keeps_schedule(self._strategy)
        self._adviser: Adviser | None = None
        self._last: int | None = None
        self._dates = pd.DatetimeIndex([])

    def _is_cut_off(self, target: Any) -> bool:
        """Behind these algos there may be no later call, at which to notice the missed bars."""
        return any(
            isinstance(algo, bt.algos.RunOnce)
            or (isinstance(algo, bt.algos.RunOnDate) and target.data.index[-1] not in algo.dates)
            for algo in takewhile(lambda algo: algo is not self, _flat(target.stack))
        )

    def __call__(self, target: Any) -> bool:
        stamps = target.data.index[1:]  # bt adds an empty row, dated a day before the first.
        if target.now not in stamps:
            return False
        place = stamps.get_loc(target.now)
        if self._adviser is None or self._last is None or place <= self._last:
            needed = self._strategy.settings.min_window
            if isinstance(needed, int) and len(stamps) - 1 < needed:
                raise InputError(
                    f"Too little history: {self._strategy.name} needs {needed} returns."
                )
            if self._strategy.settings.guard and self._is_cut_off(target):
                raise InputError(_EVERY_BAR)
            self._adviser = Adviser(self._strategy)
            self._dates = as_bar_dates(stamps)
        elif self._every_bar and place != self._last + 1:
            raise InputError(_EVERY_BAR)
        self._last = place
        held = pd.Series(
            {name: child.weight for name, child in target.children.items()}, dtype=float
        )

        def prices() -> pd.DataFrame:
            offered = target.universe.columns
            selected = list(target.temp.get("selected", offered))
            for name in selected:
                if name not in offered:
                    raise unknown("selected asset", name, list(map(str, offered)))
            return target.universe[selected]

        weights = self._adviser.step(prices, held, target.price, self._dates, self._dates[place])
        if weights is None:
            return False
        now = target.universe.loc[target.now].reindex(weights.index)
        if len(stale := weights.index[~(now > 0) & (weights != 0)]):
            names = ", ".join(map(str, stale))
            warn([f"No price for {names} on {show(target.now)}. That weight stays in cash."])
        # Zeros count among the assets over which bt's own algos may spread a weight.
        offered = weights.index.isin(target.temp.get("selected", weights.index))
        weights = weights[(now > 0) & (offered | (weights != 0))]
        target.temp["weights"] = weights.to_dict() if weights.any() else {}
        return True


def _flat(stack: Any) -> Iterator[Any]:
    for algo in stack.algos:
        yield from _flat(algo) if isinstance(algo, bt.AlgoStack) else [algo]
