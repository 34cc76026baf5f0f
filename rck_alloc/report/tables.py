"""The tables of a backtest, as text for the page and the terminal alike."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Record
from rck_alloc.report.formats import (
    FIGURES,
    STAKES,
    Column,
    Columns,
    columns_of,
    depth_of,
    fell_column,
    formatted,
    percent,
    percent_range,
    short_percent,
    whole_number,
)
from rck_alloc.risk.verdict import BROKEN, CHANCE, SIGNIFICANCE, TOO_SHORT, WITHIN

Runs = Sequence[Record]

_VERDICTS = {WITHIN: "kept", CHANCE: "over, may be luck", TOO_SHORT: "too short to tell"}
_COSTS = ("orders_per_year", "costs", "commissions", "impact")


def summaries(runs: Runs) -> pd.DataFrame:
    """Return each run's `summary()` as a row of numbers."""
    rows = [run.summary().to_dict() for run in runs]
    return pd.DataFrame(rows, index=pd.Index([run.name for run in runs], name="strategy"))


def are_bets(runs: Runs) -> bool:
    """Return whether all the runs are of logs of bets or trades."""
    return all(run.bets is not None for run in runs)


def with_benchmarks(runs: Runs) -> Runs:
    """Return the runs, and then each of their benchmarks once."""
    names = {run.name for run in runs}
    benchmarks = [run.benchmark for run in runs if run.benchmark is not None]
    others = {each.name: each for each in benchmarks if each.name not in names}
    return [*runs, *others.values()]


def _for_runs_with(key: str, runs: Runs, columns: Columns) -> pd.DataFrame | None:
    """Return a table of the runs whose summary has `key`, or None if there are none."""
    chosen = [run for run in runs if key in run.summary()]
    return formatted(summaries(chosen), columns) if chosen else None


def against_benchmark(runs: Runs) -> pd.DataFrame | None:
    """Return the figures against the benchmark, or None if no run has one."""
    keys = ("excess_growth", "beta", "jensen_alpha", "tracking_error", "information_ratio")
    return _for_runs_with("excess_growth", runs, columns_of(*keys))


def money(runs: Runs) -> pd.DataFrame | None:
    """Return the balances and costs, or None if no run has a balance."""
    keys: tuple[str, ...] = ("final_balance", "real_final_balance")
    if not are_bets(runs):
        keys += ("net_flows", "money_weighted_return", *_COSTS)
    return _for_runs_with("final_balance", runs, columns_of(*keys))


def taxes(runs: Runs) -> pd.DataFrame | None:
    """Return the tax and what it leaves, or None if no run pays any."""
    keys = ("growth", "tax_paid", "balance_after_tax", "return_after_tax")
    return _for_runs_with("tax_paid", runs, columns_of(*keys))


def failed_level(run: Record) -> float:
    """Return the α that a broken promise missed most, of those that chance does not explain."""
    levels = run.bound_table()
    unlikely = levels[(levels.ratio > 1) & (levels.p_value <= SIGNIFICANCE)]
    candidates = levels if unlikely.empty else unlikely
    return float(candidates.ratio.idxmax())


def verdict_text(run: Record) -> str:
    """Return the verdict in a few words."""
    if not run.promises_bound:
        verdict = "no promise"
    elif run.verdict.status == BROKEN:
        verdict = f"broken at {depth_of(failed_level(run))} down"
    else:
        verdict = _VERDICTS[run.verdict.status]
    return f"ruined; {verdict}" if run.ruined else verdict


def promised_depth(runs: Runs) -> str:
    """Return the fall that the runs' promise names, such as 30%, or words if they differ."""
    depths = {depth_of(run.settings.alpha) for run in runs}
    return depths.pop() if len(depths) == 1 else "past α"


def comparison(runs: Runs) -> pd.DataFrame:
    """Return the main figures and the verdict of each run and benchmark."""
    runs = with_benchmarks(runs)
    columns = {
        **columns_of("growth", "volatility", "sharpe", "max_drawdown"),
        **fell_column(promised_depth(runs)),
        **columns_of("worst_ratio"),
    }
    table = formatted(summaries(runs), columns)
    return table.assign(Verdict=[verdict_text(run) for run in runs])


def further_figures(runs: Runs) -> pd.DataFrame:
    """Return the ratios and the sizes of positions, for which `comparison` has no room."""
    columns = columns_of("real_growth", "sortino", "calmar", "exposure", "largest_position")
    if are_bets(runs):
        columns = {**columns_of("final_wealth", "bets", "return_on_stakes", "trust"), **STAKES}
    return formatted(summaries(with_benchmarks(runs)), columns)


def headline_figures(run: Record) -> dict[str, str]:
    """Return the few figures that open a report, by their labels."""
    columns = {
        **columns_of("growth", "volatility", "sharpe", "max_drawdown"),
        **fell_column(promised_depth([run])),
        **columns_of("worst_ratio", "largest_position"),
    }
    if run.bets is not None:
        del columns["volatility"], columns["sharpe"], columns["largest_position"]
        columns = columns_of("final_wealth") | columns | columns_of("bets", "trust")
    return formatted(summaries([run]), columns).iloc[0].to_dict()


def trading(runs: Runs) -> pd.DataFrame:
    """Return what each run traded and paid."""
    rows = summaries(runs)
    keys = ["final_wealth", "realised_lam", "p_value", "turnover", *_COSTS]
    if are_bets(runs):
        keys = ["realised_lam", "p_value", "sortino", "calmar"]
    if "borrowing_costs" in rows and rows["borrowing_costs"].any():
        keys.append("borrowing_costs")
    return formatted(rows, columns_of(*keys))


def bounds(runs: Runs) -> pd.DataFrame:
    """Return, for each run and depth, the share of start dates that fell and the share allowed."""
    tables = [run.bound_table().reset_index().assign(strategy=run.name) for run in runs]
    rows = pd.concat(tables).set_index("strategy")
    rows["depth"] = 1 - rows["alpha"]
    rows["band"] = list(zip(rows["band_low"], rows["band_high"], strict=True))
    columns = {
        "depth": Column("Fall", short_percent),
        "bound": Column("Allowed", percent),
        "breach_share": Column("Start dates that fell", percent),
        "ratio": FIGURES["worst_ratio"],
        "band": Column("Range of luck", partial(percent_range, digits=0)),
        "p_value": FIGURES["p_value"],
    }
    return formatted(rows, columns)


def _recovery_text(date: pd.Timestamp) -> str:
    return "not yet" if pd.isna(date) else show(date)


def drawdowns(runs: Runs) -> pd.DataFrame:
    """Return each run's deepest falls from a peak."""
    count = 5 if len(runs) < 3 else 3
    deepest = [run.drawdowns().head(count).assign(strategy=run.name) for run in runs]
    columns = {
        "depth": Column("Depth", percent),
        "peak": Column("Peak", show),
        "trough": Column("Trough", show),
        "recovery": Column("Recovered", _recovery_text),
        "days": Column("Calendar days", whole_number),
    }
    return formatted(pd.concat(deepest).set_index("strategy"), columns)


def yearly(runs: Runs) -> pd.DataFrame:
    """Return the gain in each calendar year, with a column for each run."""
    returns = [run.yearly_returns() for run in with_benchmarks(runs)]
    return pd.concat(returns, axis=1, sort=True).map(percent)
