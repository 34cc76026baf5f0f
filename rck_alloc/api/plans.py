"""A plan for the years ahead, from which to choose α."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from rck_alloc._support.files import write_atomically
from rck_alloc.api.options import Allocator, Options, PathLike, Prices, Strategies
from rck_alloc.data.prices import checked
from rck_alloc.engine.settings import Settings, with_parameters
from rck_alloc.engine.simulation import Progress
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension.assembly import is_table_of_weights
from rck_alloc.extension.ladder import assemble_ladder, assemble_rivals, options_of
from rck_alloc.extension.options import SortedOptions, sort_options
from rck_alloc.extension.registry import BUILT_IN, registry
from rck_alloc.report import page
from rck_alloc.report import plan as report
from rck_alloc.report.commands import Arguments, arguments_of
from rck_alloc.report.plan_choice import choice
from rck_alloc.report.plan_figures import FIGURES
from rck_alloc.report.plan_words import Wishes
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours
from rck_alloc.studies.cells import Execution
from rck_alloc.studies.plan import Plan, is_own
from rck_alloc.studies.planning import Request, run_plan

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

DEFAULT_ALLOCATOR = "adaptive-rck"

# These belong to one run or one account, and not to the strategy that is chosen.
_NOT_CHOSEN = ("alpha", "beta", "lam", "capital", "flows", "inflation", "start", "end")


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(Plan):
    """What `plan` returns: the futures of each α, and the means to choose among them.

    With `inflation`, sums are in today's money. With no `capital`, the start is 1. Wherever the
    tables have an `alpha`, the rows of `against` have a name in its place.

    Attributes:
        about: The request, the data, the strategy's name and β, and any `notices`.
        histories: A row for each `alpha` and future (`history`). It has the CAGR (`growth`),
            the `final_balance`, the `max_drawdown` and the longest `years_under_water`; whether
            wealth fell `below_alpha` of its start, relative to cash; and whether the money
            `ran_out`. `spending` is the largest regular withdrawal that the future bears.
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

    def choose(
        self,
        max_drawdown: float | None = None,
        chance: float = 0.1,
        *,
        ran_out: float | None = None,
    ) -> Settings:
        """Choose the α that grows fastest with risks that you can stand, and print its commands.

        It also names any row that runs out of money clearly less often.

        Args:
            max_drawdown: The fall from a peak that you could not stand: 0.25 is 25%.
            chance: The most that you allow for the chance of it, within the plan's years.
            ran_out: The most that you allow for the chance that the money runs out.

        Returns:
            That α with the plan's β and other settings, for `settings=` of `backtest` or
            `open_account` with the same allocator. They bring the parameters that the plan was
            given, and leave out `capital`, `flows`, `inflation`, `start` and `end`.

        Raises:
            InputError: Neither limit is given, or no α of the plan qualifies. The message then says
                which came closest.
        """
        alpha = self.best_alpha(max_drawdown, chance, ran_out=ran_out)
        blocks = choice(self, Wishes(max_drawdown, chance, ran_out), self.arguments)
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
        if alpha is not None and alpha not in (alphas := self.weights.index[is_own(self)]):
            raise unknown("alpha", alpha, map(str, alphas))
        return FIGURES[name](self, alpha or report.middle_alpha(self))

    def report(
        self,
        path: PathLike,
        max_drawdown: float | None = None,
        chance: float = 0.1,
        *,
        ran_out: float | None = None,
    ) -> Path:
        """Write the page, with a slider for α, as one HTML file that opens offline.

        Args:
            path: The file to write. One that is there is replaced.
            max_drawdown: The fall from a peak that you could not stand: 0.25 is 25%. The page
                then opens on the α that `choose` would give.
            chance: The most that you allow for the chance of that fall.
            ran_out: The most that you allow for the chance that the money runs out.

        Returns:
            The path of the file.

        Raises:
            InputError: The file cannot be written, or an argument is not between 0 and 1.
        """
        wishes = Wishes(max_drawdown, chance, ran_out)
        return write_atomically(path, report.document(self, self.arguments, wishes))

    def __repr__(self) -> str:
        return "\n\n".join(table.to_string() for table in report.ladder_tables(self))

    def _repr_html_(self) -> str:
        blocks = [*report.running_out(self), *report.warnings(self), *report.ladder_tables(self)]
        blocks += [report.evidence(self), report.method(self)]
        return page.fragment(Section("", blocks), Colours())


def plan(
    prices: Prices,
    allocator: Allocator = DEFAULT_ALLOCATOR,
    *,
    years: float = 10,
    alphas: Iterable[float] | None = None,
    histories: int = 400,
    goal: float | None = None,
    against: Strategies | None = None,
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
        goal: A final balance in money, whose chance is wanted. It needs `capital`. With
            `inflation`, it is in today's money.
        against: Other strategies to run through the same futures, as for `compare`. By name, a
            dict of weights is a fixed mix. They share the money and the costs, but not the guard,
            the limits or the estimator.
        block: The mean length of the pieces of history that make up a future: bars, or a time.
        estimation_error: Whether to allow for not knowing the true mean returns. If not, every
            future has those of the history, which is too sure of itself.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        checkpoint: A folder that keeps finished work, so that the same call resumes.
        progress: A function that is called with a label, the steps done and the steps in all.
        **options: Settings and parameters as for `backtest`, such as `capital` and `flows`.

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
    rivals = assemble_rivals(against, ladder, options_of(allocator, options), data)
    execution = Execution(workers, scheduler, checkpoint, progress)
    done = run_plan([ladder, *rivals], data, request, execution)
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
