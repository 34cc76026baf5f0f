"""Figures, tables and sections of a stress test and a sweep."""

from typing import Any

import pandas as pd

from rck_alloc.report.section import Finding, Group, Note, Section
from rck_alloc.report.style import INK, PERCENT, Colours, label, log_axis, new_figure
from rck_alloc.report.tables import Columns, decimal, formatted, percent, short_percent
from rck_alloc.studies.stress import StressTest
from rck_alloc.studies.sweep import Sweep

TWO_MEASURES = (
    "Two measures stand side by side. The chance from the start is that of one investor who "
    "enters on the first day: the paper's promise. The breach share counts every day of a history "
    "as an entry. The guard controls only the second. It is most careful with a new account, so "
    "the first day's entry tends to be safer than a typical one, and an entry at a later peak less."
)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x")


def fan(stress: StressTest, colours: Colours) -> Any:
    edges = stress.fan[["p5", "p95"]].to_numpy()
    low = edges[edges > 0].min()
    axis = log_axis("Wealth over cash, times the start (log scale)", low, edges.max())
    figure = new_figure({"title": "Years since the start", "hoverformat": ".1f"}, axis, 420)
    for name, rows in stress.fan.groupby("strategy", sort=False):
        for below, above in (("p5", "p95"), ("p25", "p75")):
            figure.add_scatter(
                x=[*rows.years, *rows.years[::-1]],
                y=[*rows[above].clip(lower=low), *rows[below].clip(lower=low)[::-1]],
                fill="toself",
                fillcolor=colours.of(name, 0.14),
                mode="none",
                legendgroup=name,
                showlegend=False,
                hoverinfo="skip",
            )
    for name, rows in stress.fan.groupby("strategy", sort=False):  # above every band
        line, median = colours.line(name, 2), rows["median"]
        figure.add_scatter(x=rows.years, y=median, name=label(name), line=line, legendgroup=name)
    return figure


def stress_bound(stress: StressTest, colours: Colours) -> Any:
    figure = new_figure(
        {"title": "Fall below the starting wealth", "tickformat": PERCENT},
        {"title": "Histories that saw it (%)", "tickformat": PERCENT, "hoverformat": ".1%"},
    )
    curves = {}
    for name, rows in stress.bounds.groupby("strategy", sort=False):
        errors = {"array": rows.high - rows.probability, "arrayminus": rows.probability - rows.low}
        line, curves[stress.about["strategies"][name]["lam"]] = colours.line(name, 2), rows
        figure.add_scatter(
            x=1 - rows.alpha, y=rows.probability, error_y=errors, name=label(name), line=line
        )
    for lam, rows in curves.items():
        line = {"color": INK, "width": 2.2, "dash": "dash", "shape": "spline"}
        name = f"bound, λ = {lam:.3g}"
        figure.add_scatter(x=1 - rows.alpha, y=rows.bound, name=name, line=line, mode="lines")
    return figure


def stress_growth(stress: StressTest) -> pd.DataFrame:
    columns: Columns = {
        "growth_p5": ("Growth a year: 5th percentile", percent),
        "growth_p25": ("25th", percent),
        "growth_median": ("Median", percent),
        "growth_p75": ("75th", percent),
        "growth_p95": ("95th", percent),
        "max_drawdown_p50": ("Max drawdown: median", percent),
        "max_drawdown_p90": ("90th", percent),
        "ran_out": ("Money ran out", percent),
    }
    return formatted(stress.summary(), columns)


def stress_risk(stress: StressTest) -> pd.DataFrame:
    rows = stress.bounds.set_index("strategy")
    rows = rows.assign(depth=1 - rows.alpha, span=list(zip(rows.low, rows.high, strict=True)))
    columns: Columns = {
        "depth": ("Fall", short_percent),
        "bound": ("Bound", percent),
        "probability": ("Chance from the start", percent),
        "span": ("95% interval", lambda span: f"{percent(span[0])} to {percent(span[1])}"),
        "mean_breach_share": ("Mean breach share", percent),
        "share_above_bound": ("Histories above bound", percent),
    }
    return formatted(rows, columns)


def stress_method(stress: StressTest) -> str:
    about = stress.about
    cut = f", with {short_percent(about['haircut'])} taken off mean returns" * bool(
        about["haircut"]
    )
    return (
        f"Each strategy was rerun in full on {about['histories']:,} histories, pieced together "
        f"from the real one in blocks of about {about['block']:g} bars{cut}. Growth is over cash. "
        "Real years have been worse than such histories: to look ahead, use a plan."
    )


def _stress_finding(name: str, row: pd.Series, promises: bool) -> Finding:
    side = "above" if row.low > row.bound else "within" if row.high <= row.bound else "too close to"
    ending = " to tell" * (side == "too close to") + ", which it does not promise" * (not promises)
    money = ""
    if pd.notna(row.get("ran_out")):
        span = f"{percent(row.ran_out_low)} to {percent(row.ran_out_high)}"
        money = f" The money ran out in {percent(row.ran_out)} of them ({span})."
    return Finding(
        name,
        f"fell {short_percent(1 - row.alpha)} below its start in {percent(row.probability)} of "
        f"them ({percent(row.low)} to {percent(row.high)} with 95% confidence): {side} the bound "
        f"of {short_percent(row.bound)}{ending}. Its median growth was "
        f"{percent(row.growth_median)} a year.{money}",
    )


def left_out(failures: pd.DataFrame) -> list[Any]:
    """Return a sentence and a table on the cells that failed, if any did."""
    if failures.empty:
        return []
    table = failures.head(20).set_index(failures.columns[0]).rename(columns=str.capitalize)
    return [f"{len(failures):,} failed and are left out, which may flatter the rest.", table]


def stress_section(stress: StressTest, colours: Colours) -> Section:
    strategies = stress.about["strategies"]
    findings = [
        _stress_finding(str(name), row, strategies[name]["promises_bound"])
        for name, row in stress.summary().iterrows()
    ]
    blocks = [
        stress_method(stress),
        *stress.about["notices"],
        *findings,
        *left_out(stress.failures),
    ]
    blocks += [
        stress_bound(stress, colours),
        Group("folded", [stress_risk(stress), TWO_MEASURES], "Each depth"),
    ]
    caption = Note("Lines are medians. The bands hold the middle 50% and 90% of histories.")
    return Section("Stress test", [*blocks, fan(stress, colours), caption, stress_growth(stress)])


def frontier(sweep: Sweep, colours: Colours) -> Any:
    alpha, lam = sweep.about["alpha"], sweep.about["lam"]
    risk = f"Entry dates later {short_percent(1 - alpha)} down (%)"
    figure = new_figure(
        {"title": risk, "tickformat": PERCENT, "rangemode": "tozero"},
        {"title": "Growth over cash (% a year)", "tickformat": PERCENT, "rangemode": "tozero"},
        440,
        hovermode="closest",
    )
    for place, (name, cells) in enumerate(sweep.cells.groupby("strategy", sort=False)):
        one_axis = not cells.setting.str.contains(", ").any()
        figure.add_scatter(
            x=cells.breach_share,
            y=cells.growth,
            cliponaxis=False,
            text=[label(setting) for setting in cells.setting],
            name=label(name),
            mode="lines+markers" if one_axis else "markers",
            line=colours.line(name, 1),
            marker={"size": 8, "symbol": _SYMBOLS[place % len(_SYMBOLS)]},
            hovertemplate="%{text}<br>growth %{y:.1%}, breach share %{x:.1%}",
        )
    return figure.add_vline(
        alpha**lam, line={"color": INK, "dash": "dash"}, annotation_text="bound"
    )


def sweep_choice(sweep: Sweep) -> pd.DataFrame:
    rows = sweep.summary()
    rows["place"] = [f"{rank} of {n}" for rank, n in zip(rows.rest_rank, rows.cells, strict=True)]
    columns: Columns = {
        "setting": ("Chosen early", str),
        "first_growth": ("Growth then", percent),
        "first_worst_ratio": ("Worst ÷ bound then", decimal),
        "rest_growth": ("Growth after", percent),
        "rest_worst_ratio": ("Worst ÷ bound after", decimal),
        "place": ("Rank after", str),
        "hindsight": ("Best in hindsight", str),
    }
    return formatted(rows, columns)


def sweep_cells(sweep: Sweep) -> pd.DataFrame:
    columns: Columns = {
        "setting": ("Setting", str),
        "growth": ("Growth a year", percent),
        "breach_share": (f"Entries {short_percent(1 - sweep.about['alpha'])} down", percent),
        "worst_ratio": ("Worst ÷ bound", decimal),
        "max_drawdown": ("Worst from peak", percent),
    }
    return formatted(sweep.cells.set_index("strategy"), columns)


def sweep_method(sweep: Sweep) -> str:
    about = sweep.about
    return (
        "The best cell owes part of its lead to hindsight. So a setting was also chosen on "
        f"{about['start']} to {about['middle']} alone, and followed to {about['end']}: the fastest "
        "growth that kept the bound or, if none did, the closest. Growth is yearly, over cash."
    )


def sweep_section(sweep: Sweep, colours: Colours) -> Section:
    intro = f"{len(sweep.cells):,} settings over the same dates. Up and to the left is better."
    blocks = [intro, *left_out(sweep.failures), frontier(sweep, colours)]
    return Section(
        "Sweep",
        [
            *blocks,
            sweep_method(sweep),
            sweep_choice(sweep),
            Group("folded", [sweep_cells(sweep)], "Every cell"),
        ],
    )
