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
from rck_alloc.report import account, backtest, figures, page, studies, tables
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
    """One strategy's backtest. Its attributes are described in docs/reference.md."""

    def report(
        self,
        path: PathLike,
        *,
        stress: "StressResult | None" = None,
        sweep: "SweepResult | None" = None,
    ) -> Path:
        """Write one HTML file that opens offline, with any stress test or sweep given."""
        return Comparison([self], stress, sweep).report(path)

    def figure(self, name: str = "wealth") -> "Figure":
        """Return one of the report's Plotly figures; see `Comparison.figure`."""
        return Comparison([self]).figure(name)

    def save(self, path: PathLike) -> Path:
        """Write a run folder that `load` reads. It replaces an earlier run, but no other files."""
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
    def figure(self, name: str = "fan") -> "Figure":
        """Return the Plotly figure "fan" or "bound"."""
        makers = {"fan": studies.fan, "bound": studies.stress_bound}
        if name not in makers:
            raise unknown("figure", name, makers)
        return makers[name](self, Colours())

    def __repr__(self) -> str:
        return (
            f"{studies.stress_risk(self).to_string()}\n\n{studies.stress_growth(self).to_string()}"
        )

    def _repr_html_(self) -> str:
        blocks = [
            studies.stress_method(self),
            studies.stress_risk(self),
            studies.stress_growth(self),
        ]
        return page.fragment(Section("", blocks), Colours())


class SweepResult(Sweep):
    def figure(self) -> "Figure":
        """Return growth against realised risk, as a Plotly figure."""
        return studies.frontier(self, Colours())

    def __repr__(self) -> str:
        return studies.sweep_choice(self).to_string()

    def _repr_html_(self) -> str:
        blocks = [studies.sweep_method(self), studies.sweep_choice(self)]
        return page.fragment(Section("", blocks), Colours())


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Result]):
    """Several results by name, with any stress test and sweep that go into their report."""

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
        return pd.concat({name: result.wealth for name, result in self.items()}, axis=1, sort=True)

    def summary(self) -> pd.DataFrame:
        """Return `Result.summary` with one row for each strategy."""
        return tables.summaries(self.results)

    def figure(self, name: str = "wealth", strategy: str | None = None) -> "Figure":
        """Return one of the report's Plotly figures.

        For all strategies: "wealth", "balance", "bound", "underwater", "yearly", "rolling-growth"
        or "rolling-volatility". For one, by default the first: "weights", "monthly", "entries",
        "guard-floor" or "guard-budget".
        """
        if strategy is not None and strategy not in self:
            raise unknown("strategy", strategy, self)
        chosen = self.results if strategy is None else [self[strategy]]
        colours = colours_of(self.results)
        if name in figures.OF_ALL:
            return figures.OF_ALL[name](chosen, colours)
        if name not in figures.OF_ONE:
            raise unknown("figure", name, [*figures.OF_ALL, *figures.OF_ONE])
        if name.startswith("guard") and not chosen[0].settings.guard:
            raise InputError(f"{chosen[0].name!r} ran without the guard, so it has no {name!r}.")
        return figures.OF_ONE[name](chosen[0], colours)

    def report(self, path: PathLike) -> Path:
        """Write one HTML file that opens offline."""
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
        """Write a run folder that `load` reads. It replaces an earlier run, but no other files."""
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
    if is_account(Path(path)):
        raise InputError(f"{path} holds an account. Open it with load_account.")
    records, saved = storage.load(path)
    stress = StressResult(**saved["stress"]) if "stress" in saved else None
    sweep = SweepResult(**saved["sweep"]) if "sweep" in saved else None
    return Comparison([Result(**record) for record in records], stress, sweep)


def load(path: PathLike) -> Result | Comparison:
    """Open a saved run: a Result if it holds one strategy and no study, else a Comparison."""
    loaded = load_comparison(path)
    return loaded if len(loaded) > 1 or loaded.stress or loaded.sweep else loaded.results[0]
