"""The figures of a backtest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc.engine.results.record import Record
from rck_alloc.report import periods
from rck_alloc.report.style import (
    DATES,
    INK,
    PERCENT,
    Colours,
    colour_bar,
    date_texts,
    label,
    log_axis,
    new_figure,
    thinned,
)
from rck_alloc.report.tables import Runs, with_benchmarks
from rck_alloc.risk.bound import breach_shares
from rck_alloc.risk.drawdowns import underwater

MOST_ASSETS, MOST_COLUMNS = 20, 240


def _positive(wealth: pd.Series) -> pd.Series:
    return wealth[wealth > 0]


def wealth(runs: Runs, colours: Colours) -> Any:
    runs = with_benchmarks(runs)
    paths = [_positive(run.wealth) for run in runs]
    span = min(path.min() for path in paths), max(path.max() for path in paths)
    figure = new_figure(DATES, log_axis("Wealth, times the start (log scale)", *span), 380)
    for run, path in zip(runs, paths, strict=True):
        line = colours.line(run.name)
        figure.add_scatter(**thinned(path), name=label(run.name), line=line, yhoverformat=",.2f")
        if run.ruined:
            ruin = date_texts(path.index[-1:])[0]
            figure.add_annotation(x=ruin, y=np.log10(path.iloc[-1]), text="ruin", arrowhead=2)
    if runs[0].bars["cash"].iloc[-1] != 1:
        line = {"color": INK, "width": 1, "dash": "dot"}
        figure.add_scatter(**thinned(runs[0].bars["cash"]), name="cash", line=line)
    return figure.update_traces(mode="lines")


def balance(runs: Runs, colours: Colours) -> Any:
    figure = new_figure(
        DATES, {"title": "Balance", "rangemode": "tozero", "hoverformat": ",.0f"}, 320
    )
    for run in runs:
        figure.add_scatter(
            **thinned(run.balance), name=label(run.name), line=colours.line(run.name)
        )
    return figure.update_traces(mode="lines")


def bound(runs: Runs, colours: Colours) -> Any:
    deepest = min(0.4, *(run.settings.alpha - 0.05 for run in runs))
    levels = np.arange(99, max(round(deepest * 100), 1) - 1, -1) / 100
    figure = new_figure(
        {"title": "Fall below the wealth at entry", "tickformat": PERCENT, "rangemode": "tozero"},
        {"title": "Entry dates that saw it (%)", "tickformat": PERCENT, "hoverformat": ".1%"},
        380,
    )
    if len(runs) == 1:
        bars = list(runs[0].bound_table().itertuples())
        figure.add_scatter(
            x=[x for bar in bars for x in (1 - bar.Index, 1 - bar.Index, None)],
            y=[y for bar in bars for y in (bar.band_low, bar.band_high, None)],
            mode="lines",
            line={"color": "#d0d0d0", "width": 9},
            name="range of chance",
            hoverinfo="skip",
        )
    for run in with_benchmarks(runs):
        shares = breach_shares(run.relative_wealth.to_numpy(), levels)
        figure.add_scatter(
            x=1 - levels, y=shares, name=label(run.name), line=colours.line(run.name, 2)
        )
    for lam in sorted({run.settings.lam for run in runs}):
        line = {"color": INK, "width": 2.2, "dash": "dash"}
        figure.add_scatter(x=1 - levels, y=levels**lam, name=f"bound, λ = {lam:.3g}", line=line)
    return figure


def below_peak(runs: Runs, colours: Colours) -> Any:
    axis = {"title": "Below the last peak (%)", "tickformat": PERCENT, "hoverformat": ".1%"}
    figure = new_figure(DATES, axis)
    for place, run in reversed(list(enumerate(with_benchmarks(runs)))):  # the first is drawn on top
        depth = pd.Series(-underwater(run.wealth.to_numpy()), run.wealth.index)
        figure.add_scatter(
            **thinned(depth),
            name=label(run.name),
            line=colours.line(run.name, 1.1 if place else 1.5),
            fill=None if place else "tozeroy",
            fillcolor=colours.of(run.name, 0.15),
            legendrank=place + 1,
            mode="lines",
        )
    return figure


def yearly(runs: Runs, colours: Colours) -> Any:
    axis = {"title": "Return in the year (%)", "tickformat": PERCENT, "hoverformat": ".1%"}
    years = len(runs[0].yearly_returns())
    figure = new_figure({"tickformat": "d", "dtick": 1 if years < 8 else None}, axis, 340)
    for run in with_benchmarks(runs):
        returns = run.yearly_returns()
        marker = {"color": colours.of(run.name)}
        figure.add_bar(x=returns.index, y=returns, name=label(run.name), marker=marker)
    return figure


def weights(run: Record, colours: Colours) -> Any:
    """A heat map in the strategy's colour, so that no colour has to stand for an asset."""
    held = run.weights.iloc[: max(int((run.wealth > 0).sum()), 1)]
    sizes = held.abs().mean().sort_values(ascending=False, kind="stable")
    shown = list(sizes.index[sizes > 0][:MOST_ASSETS])
    rows, names = [held[asset] for asset in shown], [label(asset) for asset in shown]
    if (rest := int((sizes > 0).sum()) - len(shown)) > 0:
        rows, names = [*rows, held.drop(columns=shown).sum(axis=1)], [*names, f"{rest} others"]
    rows, names = [*rows, 1 - held.sum(axis=1)], [*names, "<i>cash</i>"]
    stretch = np.arange(len(held)) * min(MOST_COLUMNS, len(held)) // len(held)
    means = pd.DataFrame(np.column_stack(rows)).groupby(stretch).mean().to_numpy().T
    low, high = min(means.min(), 0.0), means.max()
    scale = [[0, "#fff"], [0.25, colours.of(run.name, 0.45)], [1, colours.of(run.name)]]
    if low < -1e-6:  # short positions and loans are grey
        scale = [[0, "#222"], [-low / (high - low), "#fff"], [1, colours.of(run.name)]]
    places = list(range(len(names)))
    figure = new_figure(
        DATES | {"showgrid": False},
        {
            "tickvals": places,
            "ticktext": names,
            "autorange": "reversed",
            "showgrid": False,
            "zeroline": False,
        },
        max(110 + 15 * len(names), 200),
        title={"text": label(run.name), "x": 0, "xref": "paper", "font": {"size": 13}},
        margin={"l": 56, "r": 12, "t": 30, "b": 30},
        hovermode="closest",
        showlegend=False,
    )
    return figure.add_heatmap(
        x=date_texts(held.index[np.unique(stretch, return_index=True)[1]]),
        y=places,
        z=means.astype(np.float32),
        zmin=low,
        zmax=high,
        colorscale=scale,
        ygap=1,
        colorbar=colour_bar("Share of wealth"),
        hovertemplate="%{y}, from %{x}: %{z:.1%}<extra></extra>",
    )


def guard_floor(run: Record, colours: Colours) -> Any:
    paths = [_positive(run.bars[key]) for key in ("unguarded", "floor", "wealth")]
    span = min(path.min() for path in paths), max(path.max() for path in paths)
    figure = new_figure(DATES, log_axis("Wealth, times the start (log scale)", *span), 340)
    lines = (
        ("without the guard", {"color": "#aaa", "width": 1.2}),
        ("floor", {"color": INK, "width": 1.2, "dash": "dot"}),
        (label(run.name), colours.line(run.name)),
    )
    for path, (name, line) in zip(paths, lines, strict=True):
        figure.add_scatter(**thinned(path), name=name, line=line, yhoverformat=",.2f", mode="lines")
    return figure


def guard_budget(run: Record, colours: Colours) -> Any:
    used = run.bars["budget_used"]
    axis = {
        "title": "Budget used (%)",
        "tickformat": PERCENT,
        "range": [0, max(used.max(), 1) * 1.03],
    }
    figure = new_figure(DATES, axis, 340)
    figure.add_scatter(
        **thinned(run.bars["cut"] * max(used.max(), 1)),
        name="cut back",
        mode="none",
        line={"shape": "hv"},
        fill="tozeroy",
        fillcolor="#e2e2e2",
        hoverinfo="skip",
    )
    line = colours.line(run.name)
    return figure.add_scatter(
        **thinned(used), name="at the tightest level", line=line, mode="lines"
    )


OF_ALL: dict[str, Callable[[Runs, Colours], Any]] = {
    "wealth": wealth,
    "balance": balance,
    "bound": bound,
    "underwater": below_peak,
    "yearly": yearly,
    "rolling-growth": periods.rolling_growth,
    "rolling-volatility": periods.rolling_volatility,
}
OF_ONE: dict[str, Callable[[Record, Colours], Any]] = {
    "weights": weights,
    "monthly": periods.monthly,
    "entries": periods.entries,
    "guard-floor": guard_floor,
    "guard-budget": guard_budget,
}
