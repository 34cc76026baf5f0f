"""Any allocator as an Algo for bt."""

from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from typing import Unpack

import bt
import pandas as pd

from rck_alloc._support.notices import warn
from rck_alloc.api.options import Allocator, Options
from rck_alloc.data.reader.stamps import Times
from rck_alloc.data.time.as_of import Clock, closings_of
from rck_alloc.data.time.dates import as_bar_dates, show
from rck_alloc.errors import InputError, unknown
from rck_alloc.hosts._adviser import Adviser, hosted, keeps_schedule

_EVERY_BAR = (
    "With the guard, rebalance= or an allocator that picks its own dates, WeighRck must run at "
    "every bar. Remove the Run... algo in front of it; WeighRck keeps its own schedule."
)


class WeighRck(bt.Algo):
    """A bt algo that sets `temp["weights"]` from any allocator, for `bt.algos.Rebalance`.

    What the weights leave over stays in cash. It chooses among `temp["selected"]` if that is set,
    and stops the stack until there is enough history. After that, a selection with nothing to hold
    goes to cash.

    It decides whenever the stack reaches it. With `rebalance=` or the guard it keeps its own
    schedule and must be reached at every bar, so put no `Run...` algo before it.

    Args:
        allocator: A registered name, a function, a class or a table of weights.
        **options: Settings and parameters, as for `rck_alloc.backtest`. bt fills the orders and
            charges the costs, so `cost_bps` is only for the guard or `holding_period`.

    Raises:
        InputError: An option is wrong, or is bt's to decide, such as `lag`, `cash_rate` or `start`.

    Examples:
        >>> import bt
        >>> import rck_alloc as ra
        >>> from rck_alloc.hosts.bt import WeighRck
        >>> prices = ra.sample_prices().loc["2022-06":, ["KO", "XOM"]]
        >>> algos = [bt.algos.RunMonthly(), WeighRck("rck", window=60), bt.algos.Rebalance()]
        >>> test = bt.Backtest(bt.Strategy("rck", algos), prices, integer_positions=False)
        >>> test.run()
        >>> test.security_weights.iloc[-1].round(2).to_dict()
        {'XOM': 1.0}
    """

    def __init__(self, allocator: Allocator = "rck", **options: Unpack[Options]) -> None:
        super().__init__()
        self._strategy_for_clock = partial(hosted, allocator, options, "bt")
        self._strategy = self._strategy_for_clock(None)
        self._every_bar = keeps_schedule(self._strategy)
        self._adviser: Adviser | None = None
        self._last_place = -1
        self._dates = pd.DatetimeIndex([])

    def __call__(self, target: bt.core.StrategyBase) -> bool:
        """Set `temp["weights"]` if there is something to trade at this bar. bt calls this.

        Args:
            target: The bt strategy that is being run.

        Returns:
            True if weights were set. False stops the stack for this bar.

        Raises:
            InputError: The data is too short, or a bar was skipped that the guard or `rebalance=`
                needs.
            AllocatorError: The allocator failed, or its weights cannot be traded.
        """
        stamps = target.data.index[1:]  # bt adds an empty row, dated a day before the first.
        if target.now not in stamps:
            return False
        place = stamps.get_loc(target.now)
        if self._adviser is None or place <= self._last_place:
            self._adviser = self._start(target, stamps)
        elif self._every_bar and place != self._last_place + 1:
            raise InputError(_EVERY_BAR)
        self._last_place = place

        held = {name: child.weight for name, child in target.children.items()}
        weights = self._adviser.step(
            lambda: _selected_prices(target),
            pd.Series(held, dtype=float),
            target.price,
            self._dates,
            self._dates[place],
        )
        if weights is None:
            return False
        target.temp["weights"] = _tradable(weights, target)
        return True

    def _start(self, target: bt.core.StrategyBase, stamps: pd.DatetimeIndex) -> Adviser:
        """Return the adviser of a new backtest. Raises InputError if it could not work."""
        settings = self._strategy.settings
        if isinstance(settings.min_window, int) and len(stamps) - 1 < settings.min_window:
            raise InputError(
                f"Too little history: {self._strategy.name} needs {settings.min_window} returns, "
                f"and the data has {len(stamps) - 1}. Give earlier prices, or lower min_window."
            )
        # Behind these algos there may be no later call, at which to notice the missed bars.
        for algo in takewhile(lambda algo: algo is not self, _flat(target.stack)):
            ends_early = isinstance(algo, bt.algos.RunOnDate) and stamps[-1] not in algo.dates
            if settings.guard and (ends_early or isinstance(algo, bt.algos.RunOnce)):
                raise InputError(_EVERY_BAR)
        self._dates = as_bar_dates(stamps)
        if stamps.is_normalized or not self._dates.is_normalized:
            return Adviser(self._strategy)
        # A table's row may be stamped after its day's close, and must then wait for the next.
        clock = Clock(self._dates, closings_of(self._dates, *Times.of(stamps)))
        return Adviser(self._strategy_for_clock(clock))


def _selected_prices(target: bt.core.StrategyBase) -> pd.DataFrame:
    offered = target.universe.columns
    selected = list(target.temp.get("selected", offered))
    for name in selected:
        if name not in offered:
            raise unknown("selected asset", name, list(map(str, offered)))
    return target.universe[selected]


def _tradable(weights: pd.Series, target: bt.core.StrategyBase) -> dict[object, float]:
    """Return the weights that bt can trade now, and warn of any that has no price."""
    has_price = target.universe.loc[target.now].reindex(weights.index) > 0
    unpriced = weights.index[~has_price & (weights != 0)]
    if len(unpriced):
        names = ", ".join(map(str, unpriced))
        warn([f"No price for {names} on {show(target.now)}. That weight stays in cash."])
    # Zeros stay in, since bt's own algos may spread a weight over the assets that are named.
    is_selected = weights.index.isin(target.temp.get("selected", weights.index))
    weights = weights[has_price & (is_selected | (weights != 0))]
    return weights.to_dict() if weights.any() else {}


def _flat(stack: bt.AlgoStack) -> Iterator[object]:
    for algo in stack.algos:
        yield from _flat(algo) if isinstance(algo, bt.AlgoStack) else [algo]
