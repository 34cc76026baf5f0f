"""What the public calls return: records that can show and save themselves."""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rck_alloc._support.files import write_atomically
from rck_alloc._support.notices import warn
from rck_alloc.api.options import PathLike
from rck_alloc.engine.results.record import Record
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension.registry import SECTION, registry
from rck_alloc.report import account, backtest, figures, page, tables
from rck_alloc.report import bets as bets_report
from rck_alloc.report import stress as stress_report
from rck_alloc.report import sweep as sweep_report
from rck_alloc.report.document import colours_of, document
from rck_alloc.report.section import Section
from rck_alloc.report.style import Colours
from rck_alloc.storage import runs as storage
from rck_alloc.storage.accounts import is_account
from rck_alloc.studies.stress import StressTest
from rck_alloc.studies.sweep import Sweep

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Result(Record):
    """The record of one strategy, from `backtest`, `compare`, `assess`, `load` or an account.

    Values are in units of the starting wealth, so 0.01 is 1% of it, unless they are said to be
    money. Weights are shares of wealth, and what they leave is cash. A result from `assess`
    has no assets, so its tables of weights and trades are empty.

    Attributes:
        name: The strategy's name in tables and reports.
        allocator: The allocator's name.
        promises_bound: Whether the strategy makes the promise of `alpha` and `beta`. One that
            does not is still measured against it, for comparison.
        settings: The settings in force, with the estimator given by its name.
        parameters: The parameters of the allocator and the estimator.
        data: A `description` of the prices, and their hash as `sha256`.
        bars: A row for each date. It has the `wealth`, the value of 1 left in `cash`, the
            trading `costs` and the borrowing `fees`. The guard adds its `floor`, whether it has
            `cut` the position, the share of its allowance of falls that is used (`budget_used`)
            and the `unguarded` wealth; with `stress="auto"`, that date's `stress`; and with
            `max_loss` or `max_drawdown`, whether they have `locked` the account in cash.
            `capital` adds the `units` held, and the `flow` and the `balance` in money. A
            `commission` adds the `commissions` among the costs, and `impact` and `yearly_fee` their
            own columns. `tax_rate` adds the `tax` paid, and the `tax_owed` if all were sold, in
            money. A `benchmark` adds its wealth, and `inflation` the `price_level`.
        targets: The allocator's weights before the guard, as decision dates by assets. A
            decision to hold has no row.
        weights: The weights held at each close after trading, as dates by assets.
        traded: The value bought (positive) or sold at each close, as dates by assets.
        events: The `date`, `kind`, `asset` and `detail` of everything out of the ordinary.
        paid: The cost of each trade, as dates by assets. If it is None, `trades` works the
            costs out from `cost_bps`.
        bets: From `backtest_bets`, a row for each bet in the log; otherwise None. It has the
            `line`, the `date` and when it `settled`, its `name`, its `return` on a stake of 1,
            and the `stake` and the `profit` in money, with the stake's `share` of the bankroll.
            Bets at odds also have the columns of `size_bets`, and their `result`. The tables by
            asset then have one column for all bets, and `bars` has the `trust`.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> result = ra.backtest(prices, "equal-weight", capital=10_000)
        >>> round(result.balance.iloc[-1])
        20485
        >>> result.weights.iloc[-1].round(2).to_dict()
        {'KO': 0.5, 'XOM': 0.5}
    """

    def report(
        self,
        path: PathLike,
        *,
        stress: "StressResult | None" = None,
        sweep: "SweepResult | None" = None,
    ) -> Path:
        """Write the report as one HTML file that opens offline.

        Args:
            path: The file to write. One that is there is replaced.
            stress: A stress test to include.
            sweep: A sweep to include.

        Returns:
            The path of the file.

        Raises:
            InputError: The file cannot be written.
        """
        return Comparison([self], stress, sweep).report(path)

    def figure(self, name: str = "wealth") -> "Figure":
        """Return one of the report's Plotly figures.

        Args:
            name: The figure, such as "wealth", "underwater" or "weights". `Comparison.figure`
                lists them all.

        Returns:
            The figure, to show or to change.

        Raises:
            InputError: The name is unknown, or it is one of the guard's and the run had none.
        """
        return Comparison([self]).figure(name)

    def save(self, path: PathLike) -> Path:
        """Save the run as a folder that `load` reads.

        Args:
            path: A folder that is new, is empty or holds an earlier run, which is replaced.

        Returns:
            The path of the folder.

        Raises:
            InputError: The folder holds other files, or cannot be written.
        """
        return Comparison([self]).save(path)

    def __repr__(self) -> str:
        return repr(Comparison([self]))

    def _repr_html_(self) -> str:
        return Comparison([self])._repr_html_()


class AccountResult(Result):
    """An account's record. Its report opens as a statement, and annualises no young account."""

    def with_statement(self, make: Callable[[], account.Statement]) -> "AccountResult":
        """Return itself, with the means to work out its statement when a report needs it."""
        vars(self)["_make_statement"] = cache(make)
        return self

    def statement(self) -> account.Statement | None:
        """Return where the account stands. A copy of the record, which has no account, has None."""
        make = vars(self).get("_make_statement")
        return make() if make else None

    def _wealth_on_paper(self) -> pd.Series:
        statement = self.statement()
        on_paper = statement.paper_wealth if statement else None
        return self.wealth if on_paper is None else on_paper

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in super().__getstate__().items() if k != "_make_statement"}

    def __repr__(self) -> str:
        return (
            f"{self.name}: {account.so_far(self)}" if account.is_young(self) else super().__repr__()
        )

    def _repr_html_(self) -> str:
        return html.escape(repr(self)) if account.is_young(self) else super()._repr_html_()


def statement_in(results: Sequence[Result]) -> account.Statement | None:
    """Return the statement, if the results are those of one account."""
    first, *others = results
    return first.statement() if isinstance(first, AccountResult) and not others else None


class StressResult(StressTest):
    """What `stress` returns: how each strategy fared in each resampled history.

    Wealth, growth and falls are all relative to cash. Rates and chances are fractions.

    Attributes:
        about: The options, the data, each strategy's settings, and any `notices`.
        histories: A row for each `strategy` and `history`. It has the `log_growth` a year, the
            `min_wealth` (the start is 1), the `max_drawdown` and the limit used
            (`worst_ratio`). With flows, `ran_out` is 1 if the money ran out.
        bounds: A row for each `strategy` and `alpha`. `bound` is the chance that the promise
            allows of ever falling below that share of the start. `probability` is the share of
            histories that did, with a 95% interval from `low` to `high`. `mean_breach_share`
            is the mean share of all start dates after which wealth fell that far, and
            `share_above_bound` is the share of histories in which that was over the limit.
        fan: For each `strategy`, the quantiles `p5`, `p25`, `median`, `p75` and `p95` of
            wealth, against `years` since the start.
        failures: The `history` and `error` of each history that is left out.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> test = ra.stress(prices, "rck", histories=10, workers=1)
        >>> round(float(test.histories["max_drawdown"].median()), 2)
        0.4
    """

    def figure(self, name: str = "fan") -> "Figure":
        """Return one of the stress test's Plotly figures.

        Args:
            name: "fan" for the range of wealth over time, or "bound" for the chance of each
                fall beside the limit.

        Returns:
            The figure, to show or to change.

        Raises:
            InputError: The name is unknown.
        """
        makers = {"fan": stress_report.fan, "bound": stress_report.bound}
        if name not in makers:
            raise unknown("figure", name, makers)
        return makers[name](self, Colours())

    def __repr__(self) -> str:
        shown = (stress_report.risk_table(self), stress_report.growth_table(self))
        return "\n\n".join(table.to_string() for table in shown)

    def _repr_html_(self) -> str:
        blocks = [
            stress_report.method(self),
            stress_report.risk_table(self),
            stress_report.growth_table(self),
        ]
        return page.fragment(Section("", blocks), Colours())


class SweepResult(Sweep):
    """What `sweep` returns: the backtest of each combination, whole and in two parts.

    All are measured over the same dates, relative to cash, and against the sweep's own promise.

    Attributes:
        about: The `start`, `middle` and `end` dates, the promise's `alpha` and `lam`, and the
            data.
        cells: A row for each `strategy` and combination (`setting`), with a column for each key
            of the grid. The CAGR (`growth`), the share of start dates that fell below α
            (`breach_share`), the limit used (`worst_ratio`) and the `max_drawdown` cover all
            the dates. With `first_` or `rest_` before the name, they cover one part.
        failures: The `strategy`, `setting` and `error` of each combination that is left out.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> grid = ra.sweep(prices, "rck", {"lam": [4, 16]}, workers=1)
        >>> grid.cells.set_index("lam")["growth"].round(3).to_dict()
        {4: 0.064, 16: 0.0}
    """

    def figure(self) -> "Figure":
        """Return a Plotly figure of each combination's growth against its realised risk."""
        return sweep_report.frontier(self, Colours())

    def __repr__(self) -> str:
        return sweep_report.choice_table(self).to_string()

    def _repr_html_(self) -> str:
        blocks = [sweep_report.method(self), sweep_report.choice_table(self)]
        return page.fragment(Section("", blocks), Colours())


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Result]):
    """Several results by name, with any stress test and sweep that go into their report.

    `compare` and `assess` return one. It is a read-only mapping from each name to its `Result`.
    Build one yourself to put separate runs in one report. Each then keeps its own dates.

    Args:
        results: One or more results, each with its own name.
        stress: A stress test to report and save with them.
        sweep: A sweep to report and save with them.

    Attributes:
        results: The results, in order.
        stress: The stress test, or None.
        sweep: The sweep, or None.

    Raises:
        InputError: There is no result, or two have the same name.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> runs = ra.Comparison([ra.backtest(prices, "rck"), ra.backtest(prices, "kelly")])
        >>> list(runs)
        ['rck', 'kelly']
        >>> round(runs["rck"].summary()["growth"], 3)
        0.056
    """

    results: Sequence[Result]
    stress: StressResult | None = None
    sweep: SweepResult | None = None

    def __post_init__(self) -> None:
        if not self.results or len(set(self)) < len(self.results):
            raise InputError("A comparison needs one or more results, each with its own name.")

    def __getitem__(self, name: str) -> Result:
        return {result.name: result for result in self.results}[name]

    def __iter__(self) -> Iterator[str]:
        return (result.name for result in self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def wealth(self) -> pd.DataFrame:
        """The value of 1 invested, as dates by strategies. It is NaN outside a run's dates."""
        return pd.concat({name: result.wealth for name, result in self.items()}, axis=1, sort=True)

    def summary(self) -> pd.DataFrame:
        """Return the figures of all the strategies side by side.

        Returns:
            A row for each strategy, and a column for each key of `Result.summary`. A figure
            that only some strategies have is NaN for the others.
        """
        return tables.summaries(self.results)

    def figure(self, name: str = "wealth", strategy: str | None = None) -> "Figure":
        """Return one of the report's Plotly figures.

        Args:
            name: The figure. "wealth", "balance", "bound" (falls beside the limit),
                "underwater", "yearly", "rolling-growth" and "rolling-volatility" can show all
                the strategies. "weights", "monthly", "entries" (outcomes by start date),
                "guard-floor" and "guard-budget" (the allowance of falls) show one. So do "trust"
                and "calibration", for a log of bets.
            strategy: The only strategy to show. By default a figure shows all, or the first.

        Returns:
            The figure, to show or to change.

        Raises:
            InputError: A name is unknown, or the figure is the guard's and the run had none.
        """
        if strategy is not None and strategy not in self:
            raise unknown("strategy", strategy, self)
        chosen = self.results if strategy is None else [self[strategy]]
        colours = colours_of(self.results)
        if name in figures.OF_ALL:
            return figures.OF_ALL[name](chosen, colours)
        if name in bets_report.FIGURES:
            return bets_report.figure(name, chosen[0], colours)
        if name not in figures.OF_ONE:
            raise unknown("figure", name, [*figures.OF_ALL, *figures.OF_ONE, *bets_report.FIGURES])
        if name.startswith("guard") and not chosen[0].settings.guard:
            raise InputError(f"{chosen[0].name!r} ran without the guard, so it has no {name!r}.")
        return figures.OF_ONE[name](chosen[0], colours)

    def report(self, path: PathLike) -> Path:
        """Write the report on all the strategies as one HTML file that opens offline.

        Args:
            path: The file to write. One that is there is replaced.

        Returns:
            The path of the file.

        Raises:
            InputError: The file cannot be written.
        """
        return write_atomically(path, self._page())

    def _page(self) -> str:
        statement = statement_in(self.results)
        return document(self.results, self.stress, self.sweep, self._plugin_sections, statement)

    def _plugin_sections(self, colours: Colours) -> Iterator[dict[str, Any]]:
        for name in dict.fromkeys(part.name for part in registry().parts(SECTION)):
            try:
                section = registry().resolve(SECTION, name).build({})(self)
                if section is not None:
                    yield page.prepared(section, colours)
            except Exception as error:
                message = f"The report section {name!r} failed: {error!r}"
                warn([message])
                yield page.prepared(Section(name, [message]), colours)

    def save(self, path: PathLike) -> Path:
        """Save the runs, with any stress test and sweep, as a folder that `load` reads.

        Args:
            path: A folder that is new, is empty or holds an earlier run, which is replaced.

        Returns:
            The path of the folder.

        Raises:
            InputError: The folder holds other files, or cannot be written.
        """
        return save_comparison(self, path, always_report=False)

    def __repr__(self) -> str:
        return tables.comparison(self.results).to_string()

    def _repr_html_(self) -> str:
        blocks = [*backtest.in_brief(self.results), tables.comparison(self.results)]
        return page.fragment(Section("", blocks), colours_of(self.results))


def save_comparison(comparison: Comparison, path: PathLike, *, always_report: bool) -> Path:
    """Save the run and its report under one lock, and return the folder."""
    studies = {"stress": comparison.stress, "sweep": comparison.sweep}
    return storage.save(path, comparison.results, studies, comparison._page, always_report)


def load_comparison(path: PathLike) -> Comparison:
    """Return a saved run as a Comparison, however many strategies it has."""
    if is_account(Path(path)):
        raise InputError(f"{path} holds an account. Open it with load_account.")
    records, saved = storage.load(path)
    stress = StressResult(**saved["stress"]) if "stress" in saved else None
    sweep = SweepResult(**saved["sweep"]) if "sweep" in saved else None
    return Comparison([Result(**record) for record in records], stress, sweep)


def load(path: PathLike) -> Result | Comparison:
    """Open a run that was saved by `save` or by the command.

    It needs neither the prices nor the allocator's code. For an account, use `load_account`.

    Args:
        path: The run's folder.

    Returns:
        A `Result` if the folder holds one strategy and no stress test or sweep. Otherwise a
        `Comparison`.

    Raises:
        InputError: The folder holds no run, is damaged, or has a newer format than this release
            reads.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     saved = ra.backtest(prices, "rck").save(folder)
        ...     result = ra.load(saved)
        >>> round(result.summary()["growth"], 3)
        0.056
    """
    loaded = load_comparison(path)
    return loaded if len(loaded) > 1 or loaded.stress or loaded.sweep else loaded.results[0]
