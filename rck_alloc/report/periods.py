"""Returns over stretches of time: by month, over the last year, and from each entry date."""

from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.data.time.dates import YEAR, years_since_first
from rck_alloc.data.time.spans import bars_in
from rck_alloc.engine.results.metrics import while_solvent
from rck_alloc.engine.results.record import Record
from rck_alloc.report.style import (
    DATES,
    PERCENT,
    Colours,
    date_texts,
    heat_map,
    label,
    new_figure,
    thinned,
)
from rck_alloc.report.tables import Columns, Runs, formatted, percent, with_benchmarks

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
HOLDING_YEARS = {"1 month": 1 / 12, "3 months": 0.25, "6 months": 0.5, "1 year": 1, "2 years": 2}
HOLDING_YEARS |= {"3 years": 3, "5 years": 5, "10 years": 10}
MOST_ENTRIES = 240


def monthly(run: Record, colours: Colours) -> Any:
    wealth = while_solvent(run.wealth)
    later = wealth.iloc[1:]
    ends = later.groupby([later.index.year, later.index.month]).last()
    table = (
        (ends / ends.shift(fill_value=wealth.iloc[0]) - 1).unstack().reindex(columns=range(1, 13))
    )
    years = {"type": "category", "autorange": "reversed", "showgrid": False}
    months = {"side": "top", "showgrid": False, "fixedrange": True}
    figure = new_figure(
        months, years, min(90 + 18 * len(table), 1000), hovermode="closest", showlegend=False
    )
    heat_map(figure, MONTHS, table.index.astype(str), table.to_numpy(), "%{x} %{y}", "Return")
    # Beyond that the cells are too low for their numbers.
    return figure.update_traces(texttemplate="%{z:.0%}" if len(table) <= 50 else "", xgap=1)


def _rolling(runs: Runs, colours: Colours, title: str, measure: Any) -> Any:
    figure = new_figure(DATES, {"title": title, "tickformat": PERCENT, "hoverformat": ".1%"}, 320)
    for run in with_benchmarks(runs):
        wealth = run.wealth[run.wealth > 0]
        if len(wealth) > 2:
            back = bars_in("1y", years_since_first(wealth.index))
            values = measure(wealth, back)[back <= np.arange(len(wealth))]
            line = colours.line(run.name, 1.2)
            figure.add_scatter(**thinned(values), name=label(run.name), line=line, mode="lines")
    return figure


def rolling_growth(runs: Runs, colours: Colours) -> Any:
    def growth(wealth: pd.Series, back: Any) -> pd.Series:
        return wealth / wealth.to_numpy()[(np.arange(len(wealth)) - back).clip(0)] - 1

    return _rolling(runs, colours, "Growth over the last year", growth)


def rolling_volatility(runs: Runs, colours: Colours) -> Any:
    def volatility(wealth: pd.Series, back: Any) -> pd.Series:
        return wealth.pct_change().rolling(YEAR).std() * np.sqrt(back)

    return _rolling(runs, colours, "Volatility over the last year", volatility)


def outcomes(run: Record) -> pd.DataFrame:
    """Entry dates by holding times: the return, or NaN where the run ends too soon."""
    wealth, years = run.wealth.to_numpy(), years_since_first(run.wealth.index)
    bar, entry = np.median(np.diff(years)), np.where(wealth > 0, wealth, np.nan)
    columns = {
        name: np.append(wealth, np.nan)[np.searchsorted(years, years + span - bar / 2)] / entry - 1
        for name, span in HOLDING_YEARS.items()
        if 0.9 * bar <= span <= years[-1]
    }
    return pd.DataFrame(columns, run.wealth.index)


def entries(run: Record, colours: Colours) -> Any:
    table = outcomes(run)
    table = table.iloc[:: -(-len(table) // MOST_ENTRIES)]
    held = {"title": "Held for", "showgrid": False, "type": "category"}
    figure = new_figure(
        DATES | {"title": "Entry date", "showgrid": False},
        held,
        300,
        hovermode="closest",
        showlegend=False,
    )
    return heat_map(
        figure,
        date_texts(table.index),
        table.columns,
        table.to_numpy().T,
        "%{y} from %{x}",
        "Return",
    )


def outcome_table(run: Record) -> pd.DataFrame:
    table = outcomes(run)
    spread = {"worst": table.min(), "low": table.quantile(0.05), "median": table.median()}
    rows = pd.DataFrame(spread | {"best": table.max(), "lost": (table < 0).sum() / table.count()})
    columns: Columns = {
        "worst": ("Worst", percent),
        "low": ("5th percentile", percent),
        "median": ("Median", percent),
        "best": ("Best", percent),
        "lost": ("Entries at a loss", percent),
    }
    return formatted(rows.rename_axis("held for"), columns)
