"""The figures of a backtest."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rck_alloc.engine.results.record import Record
from rck_alloc.engine.settings import multipliers
from rck_alloc.report import periods
from rck_alloc.report.style import (
    DATES,
    INK,
    LIMIT_LINE,
    PERCENT,
    Colours,
    Figure,
    colour_bar,
    date_texts,
    label,
    limit_name,
    log_axis,
    new_figure,
    thinned,
)
from rck_alloc.report.tables import Runs, with_benchmarks
from rck_alloc.risk.bound import breach_shares
from rck_alloc.risk.drawdowns import underwater

# The size of the heat map of weights.
MOST_ASSETS = 20
MOST_COLUMNS = 240


def _positive(wealth: pd.Series) -> pd.Series:
    """Return the part of a path that a log scale can show."""
    return wealth[wealth > 0]


def _wealth_figure(paths: list[pd.Series], height: int) -> Figure:
    """Return an empty figure whose log scale has room for the paths."""
    lowest = min(path.min() for path in paths)
    highest = max(path.max() for path in paths)
    axis = log_axis("Wealth, times the start (log scale)", lowest, highest)
    return new_figure(DATES, axis, height)


def wealth(runs: Runs, colours: Colours) -> Figure:
    """Draw each run's wealth, and that of cash if it earned interest."""
    runs = with_benchmarks(runs)
    paths = [_positive(run.wealth) for run in runs]
    figure = _wealth_figure(paths, 380)
    for run, path in zip(runs, paths, strict=True):
        line = colours.line(run.name)
        figure.add_scatter(**thinned(path), name=label(run.name), line=line, yhoverformat=",.2f")
        if run.ruined:
            last_date = date_texts(path.index[-1:])[0]
            figure.add_annotation(x=last_date, y=np.log10(path.iloc[-1]), text="ruin", arrowhead=2)
    cash = runs[0].bars["cash"]
    if cash.iloc[-1] != 1:
        line = {"color": INK, "width": 1, "dash": "dot"}
        figure.add_scatter(**thinned(cash), name="cash", line=line)
    return figure.update_traces(mode="lines")


def balance(runs: Runs, colours: Colours) -> Figure:
    """Draw each run's balance in money."""
    axis = {"title": "Balance", "rangemode": "tozero", "hoverformat": ",.0f"}
    figure = new_figure(DATES, axis, 320)
    for run in runs:
        line = colours.line(run.name)
        figure.add_scatter(**thinned(run.balance), name=label(run.name), line=line)
    return figure.update_traces(mode="lines")


def bound(runs: Runs, colours: Colours) -> Figure:
    """Draw the share of start dates that fell to each depth, beside the share allowed."""
    lowest_alpha = min(0.4, *(run.settings.alpha - 0.05 for run in runs))
    lowest_percent = max(round(lowest_alpha * 100), 1)
    levels = np.arange(99, lowest_percent - 1, -1) / 100
    figure = new_figure(
        {"title": "Fall below the starting wealth", "tickformat": PERCENT, "rangemode": "tozero"},
        {"title": "Start dates that fell this deep", "tickformat": PERCENT, "hoverformat": ".1%"},
    )
    if len(runs) == 1:
        _add_range_of_luck(figure, runs[0])
    for run in with_benchmarks(runs):
        shares = breach_shares(run.relative_wealth.to_numpy(), levels)
        line = colours.line(run.name, 2)
        figure.add_scatter(x=1 - levels, y=shares, name=label(run.name), line=line)
    lams = sorted({run.settings.lam for run in runs})
    for lam in lams:
        name = limit_name(lam, len(lams))
        figure.add_scatter(x=1 - levels, y=levels**lam, name=name, line=LIMIT_LINE)
    return figure


def _add_range_of_luck(figure: Figure, run: Record) -> None:
    """Add an upright bar at each depth. A None lifts the pen between two of them."""
    depths: list[float | None] = []
    shares: list[float | None] = []
    for alpha, row in run.bound_table().iterrows():
        depths += [1 - alpha, 1 - alpha, None]
        shares += [row.band_low, row.band_high, None]
    line = {"color": "#d0d0d0", "width": 9}
    figure.add_scatter(
        x=depths, y=shares, mode="lines", line=line, name="range of luck", hoverinfo="skip"
    )


def below_peak(runs: Runs, colours: Colours) -> Figure:
    """Draw each run's drawdown. The first run is filled, and lies on top."""
    axis = {"title": "Drawdown from the last peak", "tickformat": PERCENT, "hoverformat": ".1%"}
    figure = new_figure(DATES, axis)
    for place, run in reversed(list(enumerate(with_benchmarks(runs)))):
        is_first = place == 0
        drawdown = pd.Series(-underwater(run.wealth.to_numpy()), run.wealth.index)
        figure.add_scatter(
            **thinned(drawdown),
            name=label(run.name),
            line=colours.line(run.name, 1.5 if is_first else 1.1),
            fill="tozeroy" if is_first else None,
            fillcolor=colours.of(run.name, 0.15),
            legendrank=place + 1,
            mode="lines",
        )
    return figure


def yearly(runs: Runs, colours: Colours) -> Figure:
    """Draw the return in each calendar year."""
    has_few_years = len(runs[0].yearly_returns()) < 8
    figure = new_figure(
        {"tickformat": "d", "dtick": 1 if has_few_years else None},
        {"title": "Return in the year", "tickformat": PERCENT, "hoverformat": ".1%"},
        340,
    )
    for run in with_benchmarks(runs):
        returns = run.yearly_returns()
        marker = {"color": colours.of(run.name)}
        figure.add_bar(x=returns.index, y=returns, name=label(run.name), marker=marker)
    return figure


def weights(run: Record, colours: Colours) -> Figure:
    """Draw the weights as a heat map in the run's colour, so that no colour stands for an asset."""
    means = _mean_weights(run)
    lowest = min(means.min(axis=None), 0.0)
    highest = means.max(axis=None)
    colour = colours.of(run.name)
    scale = [[0, "#fff"], [0.25, colours.of(run.name, 0.45)], [1, colour]]
    if lowest < -1e-6:  # Short positions and loans are grey.
        scale = [[0, "#222"], [-lowest / (highest - lowest), "#fff"], [1, colour]]
    places = list(range(len(means.columns)))
    assets = {
        "tickvals": places,
        "ticktext": list(means.columns),
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    figure = new_figure(
        DATES | {"showgrid": False},
        assets,
        max(110 + 15 * len(places), 200),
        title={"text": label(run.name), "x": 0, "xref": "paper", "font": {"size": 13}},
        margin={"l": 56, "r": 12, "t": 30, "b": 30},
        hovermode="closest",
        showlegend=False,
    )
    return figure.add_heatmap(
        x=date_texts(means.index),
        y=places,
        z=means.to_numpy(np.float32).T,
        zmin=lowest,
        zmax=highest,
        colorscale=scale,
        ygap=1,
        colorbar=colour_bar("Share of wealth"),
        hovertemplate="%{y}, from %{x}: %{z:.1%}<extra></extra>",
    )


def _mean_weights(run: Record) -> pd.DataFrame:
    """Return the mean weights over equal stretches of dates, by each stretch's first date.

    The columns are the most held assets, the others together, and cash.
    """
    solvent_bars = max(int((run.wealth > 0).sum()), 1)
    held = run.weights.iloc[:solvent_bars]
    sizes = held.abs().mean().sort_values(ascending=False, kind="stable")
    ever_held = sizes.index[sizes > 0]
    columns = [held[asset].rename(label(asset)) for asset in ever_held[:MOST_ASSETS]]
    others = ever_held[MOST_ASSETS:]
    if len(others):
        columns.append(held[others].sum(axis=1).rename(f"{len(others)} others"))
    paid_for = held.loc[:, multipliers(run.settings, held.columns) == 0]
    columns.append((1 - paid_for.sum(axis=1)).rename("<i>cash</i>"))

    stretch = np.arange(len(held)) * min(MOST_COLUMNS, len(held)) // len(held)
    _, first_bars = np.unique(stretch, return_index=True)
    means = pd.concat(columns, axis=1).groupby(stretch).mean()
    return means.set_axis(held.index[first_bars])


def guard_floor(run: Record, colours: Colours) -> Figure:
    """Draw the wealth, the guard's floor, and the wealth that it would have had unguarded."""
    paths = [_positive(run.bars[key]) for key in ("unguarded", "floor", "wealth")]
    figure = _wealth_figure(paths, 340)
    looks = (
        ("without the guard", {"color": "#aaa", "width": 1.2}),
        ("floor", {"color": INK, "width": 1.2, "dash": "dot"}),
        (label(run.name), colours.line(run.name)),
    )
    for path, (name, line) in zip(paths, looks, strict=True):
        figure.add_scatter(**thinned(path), name=name, line=line, yhoverformat=",.2f", mode="lines")
    return figure


def guard_budget(run: Record, colours: Colours) -> Figure:
    """Draw how much of the allowance of falls was used, and shade where the guard cut back."""
    used = run.bars["budget_used"]
    top = max(used.max(), 1)
    axis = {"title": "Allowance of falls used", "tickformat": PERCENT, "range": [0, top * 1.03]}
    figure = new_figure(DATES, axis, 340)
    figure.add_scatter(
        **thinned(run.bars["cut"] * top),
        name="cut back",
        mode="none",
        line={"shape": "hv"},
        fill="tozeroy",
        fillcolor="#e2e2e2",
        hoverinfo="skip",
    )
    line = colours.line(run.name)
    return figure.add_scatter(**thinned(used), name="at the worst depth", line=line, mode="lines")


OF_ALL: dict[str, Callable[[Runs, Colours], Figure]] = {
    "wealth": wealth,
    "balance": balance,
    "bound": bound,
    "underwater": below_peak,
    "yearly": yearly,
    "rolling-growth": periods.rolling_growth,
    "rolling-volatility": periods.rolling_volatility,
}
OF_ONE: dict[str, Callable[[Record, Colours], Figure]] = {
    "weights": weights,
    "monthly": periods.monthly,
    "entries": periods.entries,
    "guard-floor": guard_floor,
    "guard-budget": guard_budget,
}
