"""A plan for the years ahead, from which to choose α."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from rck_alloc._support.files import write_atomically
from rck_alloc.api.options import Allocator, Options, PathLike, Prices
from rck_alloc.data.prices import checked
from rck_alloc.engine.settings import Settings, with_parameters
from rck_alloc.engine.simulation import Progress
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension.assembly import is_table_of_weights
from rck_alloc.extension.ladder import assemble_ladder, options_of
from rck_alloc.extension.options import SortedOptions, sort_options
from rck_alloc.extension.registry import BUILT_IN, registry
from rck_alloc.report import page
from rck_alloc.report import plan as report
from rck_alloc.report.commands import Arguments, arguments_of
from rck_alloc.report.plan_figures import FIGURES
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours
from rck_alloc.studies.cells import Execution
from rck_alloc.studies.plan import Plan, Request, run_plan

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

DEFAULT_ALLOCATOR = "adaptive-rck"

# These belong to one run or one account, and not to the strategy that is chosen.
_NOT_CHOSEN = ("alpha", "beta", "lam", "capital", "flows", "start", "end")


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(Plan):
    """What `plan` returns: the futures of each α, and the means to choose among them.

    Nothing is taken off for inflation or tax. With no `capital`, the start is 1.

    Attributes:
        about: The request, the data, the strategy's name and β, and any `notices`.
        histories: A row for each `alpha` and future (`history`). It has the CAGR (`growth`),
            the `final_balance`, the `max_drawdown` and the longest `years_under_water`; whether
            wealth fell `below_alpha` of its start, relative to cash; and whether the money
            `ran_out`.
        fan: For each `alpha`, the quantiles `p10`, `p25`, `p50`, `p75` and `p90` of the
            balance, against `years` from today.
        weights: What each α would buy today: a row for each α, and a column for each asset.
            They are shares of wealth, and the rest is cash.
        past: For each α, the `years`, `growth`, `max_drawdown` and `breach_share` of its backtest.
        failures: The `history` and `error` of each future that is left out.
        stated: The settings that were given.
        parameters: The allocator's and the estimator's parameters that were given.
        arguments: The same run as options of the command.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> done = ra.plan(prices, years=1, alphas=[0.9, 0.7], histories=5, workers=1)
        >>> done.weights.shape
        (2, 2)
    """

    stated: dict[str, Any]
    parameters: dict[str, Any]
    arguments: Arguments

    def choose(self, max_drawdown: float, chance: float = 0.1) -> Settings:
        """Choose the α that grows fastest with falls that you can stand, and print its commands.

        Args:
            max_drawdown: The fall from a peak that you could not stand: 0.25 is 25%.
            chance: The most that you allow for the chance of it, within the plan's years.

        Returns:
            That α with the plan's β and other settings, for `settings=` of `backtest` or
            `open_account` with the same allocator. They bring the parameters that the plan was
            given, and leave out `capital`, `flows`, `start` and `end`.

        Raises:
            InputError: No α of the plan qualifies. The message says which came closest.
        """
        alpha = self.best_alpha(max_drawdown, chance)
        blocks = report.choice(self, max_drawdown, chance, self.arguments)
        if alpha is None:
            raise InputError(" ".join(blocks))
        print("\n".join(blocks))
        kept = {name: value for name, value in self.stated.items() if name not in _NOT_CHOSEN}
        promise = {"alpha": alpha, "beta": self.about["beta"]}
        return with_parameters(kept | promise, self.parameters)

    def figure(self, name: str = "fan", alpha: float | None = None) -> "Figure":
        """Return one of the page's Plotly figures.

        Args:
            name: "fan", "growth" (against the bad-case fall) or "weights".
            alpha: One of the plan's. By default the middle one.

        Returns:
            The figure, to show or to change.

        Raises:
            InputError: The name is unknown, or the plan does not have that α.
        """
        if name not in FIGURES:
            raise unknown("figure", name, FIGURES)
        if alpha is not None and alpha not in self.weights.index:
            raise unknown("alpha", alpha, map(str, self.weights.index))
        return FIGURES[name](self, alpha or report.middle_alpha(self))

    def report(
        self, path: PathLike, max_drawdown: float | None = None, chance: float = 0.1
    ) -> Path:
        """Write the page, with a slider for α, as one HTML file that opens offline.

        Args:
            path: The file to write. One that is there is replaced.
            max_drawdown: The fall from a peak that you could not stand: 0.25 is 25%. The page
                then opens on the α that `choose` would give.
            chance: The most that you allow for the chance of that fall.

        Returns:
            The path of the file.

        Raises:
            InputError: The file cannot be written, or an argument is not between 0 and 1.
        """
        return write_atomically(path, report.document(self, self.arguments, max_drawdown, chance))

    def __repr__(self) -> str:
        return "\n\n".join(table.to_string() for table in report.ladder_tables(self))

    def _repr_html_(self) -> str:
        blocks = [*report.warnings(self), *report.ladder_tables(self), report.method(self)]
        return page.fragment(Section("", blocks), Colours())


def plan(
    prices: Prices,
    allocator: Allocator = DEFAULT_ALLOCATOR,
    *,
    years: float = 10,
    alphas: Iterable[float] | None = None,
    histories: int = 400,
    goal: float | None = None,
    block: int | str = "1y",
    estimation_error: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> PlanResult:
    """Run a strategy from today through many possible futures, at each α of a ladder.

    Args:
        prices: A DataFrame of dates by assets, or the path of a file, as for `backtest`. The
            plan starts on their last date.
        allocator: A registered name, or a function that takes a `Context` and returns weights.
        years: How far ahead to plan, up to 100.
        alphas: The values of α to compare. By default eight, from 0.95 to 0.5.
        histories: How many futures to draw. Every α meets the same ones.
        goal: A final balance in money, whose chance is wanted. It needs `capital`.
        block: The mean length of the pieces of history that make up a future: bars, or a time.
        estimation_error: Whether to allow for not knowing the true mean returns. If not, every
            future has those of the history, which is too sure of itself.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        checkpoint: A folder that keeps finished work, so that the same call resumes.
        progress: A function that is called with a label, the steps done and the steps in all.
        **options: Settings and parameters as for `backtest`, such as `beta`, `capital` and `flows`.

    Returns:
        The futures of each α. See its `summary`, `choose` and `report`.

    Raises:
        InputError: An argument cannot be used, the prices are intraday, the assets share under
            three years of prices, or every future failed.
        AllocatorError: The allocator failed on the real prices.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> done = ra.plan(prices, years=1, alphas=[0.9, 0.7], histories=5, workers=1)
        >>> done.summary()["exposure"].round(2).to_dict()  # the share to invest today
        {0.9: 0.19, 0.7: 0.57}
    """
    if isinstance(allocator, list | tuple) and not is_table_of_weights(allocator):
        raise InputError("plan takes one allocator.")
    data = checked(prices)
    ladder = assemble_ladder(allocator, alphas, options, data)
    request = Request(years, histories, goal, block, estimation_error)
    done = run_plan(ladder, data, request, Execution(workers, scheduler, checkpoint, progress))
    given = sort_options(options_of(allocator, options), ladder[0].parameters)
    arguments = _as_command(prices, ladder[0], given)
    return PlanResult(
        **vars(done), stated=given.settings, parameters=given.parameters, arguments=arguments
    )


def _as_command(prices: Prices, strategy: Strategy, given: SortedOptions) -> Arguments:
    """Return the words that give the same strategy on the command line."""
    file = prices if isinstance(prices, str | os.PathLike) else "PRICES.csv"
    options = {"allocator": strategy.allocator, **given.settings}
    built_in = [part.target for part in registry().parts() if part.origin == BUILT_IN]
    if strategy.allocator_code not in built_in or strategy.estimator_code not in built_in:
        options["plugin"] = "YOUR_PLUGIN.py"
    return arguments_of([file], options, given.parameters)
