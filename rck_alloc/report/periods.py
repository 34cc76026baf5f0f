"""Returns over stretches of time: by month, over the last year, and from each start date."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Ints
from rck_alloc.data.time.dates import YEAR, years_since_first
from rck_alloc.data.time.spans import bars_in
from rck_alloc.engine.results.metrics import while_solvent
from rck_alloc.engine.results.record import Record
from rck_alloc.report.formats import Column, formatted, percent
from rck_alloc.report.style import (
    DATES,
    PERCENT,
    Colours,
    Figure,
    add_heat_map,
    date_texts,
    label,
    new_figure,
    thinned,
)
from rck_alloc.report.tables import Runs, with_benchmarks

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
HOLDING_YEARS = {
    "1 month": 1 / 12,
    "3 months": 0.25,
    "6 months": 0.5,
    "1 year": 1,
    "2 years": 2,
    "3 years": 3,
    "5 years": 5,
    "10 years": 10,
}
MOST_START_DATES = 240
MOST_YEARS_WITH_NUMBERS = 50  # With more rows, the cells of a heat map are too low for text.

# It takes the wealth and, for each bar, the number of bars in the year up to it.
RollingMeasure = Callable[[pd.Series, Ints], pd.Series]


def monthly(run: Record, colours: Colours) -> Figure:
    """Draw the return in each month, with a row for each year."""
    wealth = while_solvent(run.wealth)
    later = wealth.iloc[1:]
    month_ends = later.groupby([later.index.year, later.index.month]).last()
    returns = month_ends / month_ends.shift(fill_value=wealth.iloc[0]) - 1
    table = returns.unstack().reindex(columns=range(1, 13))
    figure = new_figure(
        {"side": "top", "showgrid": False, "fixedrange": True},
        {"type": "category", "autorange": "reversed", "showgrid": False},
        min(90 + 18 * len(table), 1000),
        hovermode="closest",
        showlegend=False,
    )
    add_heat_map(figure, MONTHS, table.index.astype(str), table.to_numpy(), "%{x} %{y}")
    cell_text = "%{z:.0%}" if len(table) <= MOST_YEARS_WITH_NUMBERS else ""
    return figure.update_traces(texttemplate=cell_text, xgap=1)


def _rolling(runs: Runs, colours: Colours, title: str, measure: RollingMeasure) -> Figure:
    """Draw a measure of each run, on the dates that have a whole year behind them."""
    figure = new_figure(DATES, {"title": title, "tickformat": PERCENT, "hoverformat": ".1%"}, 320)
    for run in with_benchmarks(runs):
        wealth = run.wealth[run.wealth > 0]
        if len(wealth) <= 2:
            continue
        bars_a_year = bars_in("1y", years_since_first(wealth.index))
        has_whole_year = bars_a_year <= np.arange(len(wealth))
        values = measure(wealth, bars_a_year)[has_whole_year]
        line = colours.line(run.name, 1.2)
        figure.add_scatter(**thinned(values), name=label(run.name), line=line, mode="lines")
    return figure


def _last_years_return(wealth: pd.Series, bars_a_year: Ints) -> pd.Series:
    year_before = (np.arange(len(wealth)) - bars_a_year).clip(0)
    return wealth / wealth.to_numpy()[year_before] - 1


def _last_years_volatility(wealth: pd.Series, bars_a_year: Ints) -> pd.Series:
    return wealth.pct_change().rolling(YEAR).std() * np.sqrt(bars_a_year)


def rolling_growth(runs: Runs, colours: Colours) -> Figure:
    return _rolling(runs, colours, "Return over the last year", _last_years_return)


def rolling_volatility(runs: Runs, colours: Colours) -> Figure:
    return _rolling(runs, colours, "Volatility over the last year", _last_years_volatility)


def outcomes(run: Record) -> pd.DataFrame:
    """Return the total return by start date and holding time; NaN where the run ends too soon."""
    wealth = run.wealth.to_numpy()
    years = years_since_first(run.wealth.index)
    bar_years = np.median(np.diff(years))
    at_start = np.where(wealth > 0, wealth, np.nan)
    at_end = np.append(wealth, np.nan)  # The extra place is for an end after the last date.
    columns = {}
    for name, holding_years in HOLDING_YEARS.items():
        if 0.9 * bar_years <= holding_years <= years[-1]:
            end_bars = np.searchsorted(years, years + holding_years - bar_years / 2)
            columns[name] = at_end[end_bars] / at_start - 1
    return pd.DataFrame(columns, run.wealth.index)


def entries(run: Record, colours: Colours) -> Figure:
    """Draw `outcomes` as a heat map."""
    table = outcomes(run)
    step = math.ceil(len(table) / MOST_START_DATES)
    table = table.iloc[::step]
    figure = new_figure(
        DATES | {"title": "Start date", "showgrid": False},
        {"title": "Held for", "showgrid": False, "type": "category"},
        300,
        hovermode="closest",
        showlegend=False,
    )
    dates = date_texts(table.index)
    return add_heat_map(figure, dates, table.columns, table.to_numpy().T, "%{y} from %{x}")


def outcome_table(run: Record) -> pd.DataFrame:
    """Return the range of `outcomes` for each holding time."""
    table = outcomes(run)
    figures = {
        "worst": table.min(),
        "low": table.quantile(0.05),
        "median": table.median(),
        "best": table.max(),
        "lost": (table < 0).sum() / table.count(),
    }
    columns = {
        "worst": Column("Worst", percent),
        "low": Column("5th percentile", percent),
        "median": Column("Median", percent),
        "best": Column("Best", percent),
        "lost": Column("Ended at a loss", percent),
    }
    return formatted(pd.DataFrame(figures).rename_axis("held for"), columns)
