"""A stress test in words, tables and figures."""

import pandas as pd

from rck_alloc.report.failed_cells import left_out
from rck_alloc.report.formats import (
    Column,
    depth_of,
    formatted,
    percent,
    percent_range,
    short_percent,
)
from rck_alloc.report.section import Finding, Group, Note, Section
from rck_alloc.report.style import (
    LIMIT_LINE,
    PERCENT,
    Colours,
    Figure,
    label,
    limit_name,
    log_axis,
    new_figure,
)
from rck_alloc.studies.stress import StressTest

TWO_MEASURES = (
    "“From the first day” is the chance of that fall for someone who invests on the first day of "
    "a history, which is what the paper promises. “From any day” takes every date of a history as "
    "a start date, which is what the guard controls. The guard is most careful with a new "
    "account, so the first day tends to be a safer start than a typical day, and a later peak a "
    "riskier one."
)


def fan(stress: StressTest, colours: Colours) -> Figure:
    """Draw the median and the range of each strategy's wealth over the years."""
    edges = stress.fan[["p5", "p95"]].to_numpy()
    lowest = edges[edges > 0].min()  # A log scale cannot show ruin.
    axis = log_axis("Wealth over cash, times the start (log scale)", lowest, edges.max())
    figure = new_figure({"title": "Years since the start", "hoverformat": ".1f"}, axis, 420)
    strategies = stress.fan.groupby("strategy", sort=False)
    for name, rows in strategies:
        for lower, upper in (("p5", "p95"), ("p25", "p75")):
            figure.add_scatter(
                x=[*rows.years, *rows.years[::-1]],
                y=[*rows[upper].clip(lower=lowest), *rows[lower].clip(lower=lowest)[::-1]],
                fill="toself",
                fillcolor=colours.of(name, 0.14),
                mode="none",
                legendgroup=name,
                showlegend=False,
                hoverinfo="skip",
            )
    for name, rows in strategies:  # The medians come last, so that no band covers one.
        figure.add_scatter(
            x=rows.years,
            y=rows["median"],
            name=label(name),
            line=colours.line(name, 2),
            legendgroup=name,
        )
    return figure


def bound(stress: StressTest, colours: Colours) -> Figure:
    """Draw the share of histories that fell to each depth, beside the share allowed."""
    figure = new_figure(
        {"title": "Fall below the starting wealth", "tickformat": PERCENT},
        {"title": "Histories that fell this deep", "tickformat": PERCENT, "hoverformat": ".1%"},
    )
    limits = {}  # by λ, since strategies may share one
    for name, rows in stress.bounds.groupby("strategy", sort=False):
        errors = {"array": rows.high - rows.probability, "arrayminus": rows.probability - rows.low}
        figure.add_scatter(
            x=1 - rows.alpha,
            y=rows.probability,
            error_y=errors,
            name=label(name),
            line=colours.line(name, 2),
        )
        limits[stress.about["strategies"][name]["lam"]] = rows
    line = LIMIT_LINE | {"shape": "spline"}
    for lam, rows in limits.items():
        name = limit_name(lam, len(limits))
        figure.add_scatter(x=1 - rows.alpha, y=rows.bound, name=name, line=line, mode="lines")
    return figure


def growth_table(stress: StressTest) -> pd.DataFrame:
    """Return the range of each strategy's CAGR and max drawdown."""
    columns = {
        "growth_p5": Column("CAGR: 5th percentile", percent),
        "growth_p25": Column("25th", percent),
        "growth_median": Column("Median", percent),
        "growth_p75": Column("75th", percent),
        "growth_p95": Column("95th", percent),
        "max_drawdown_p50": Column("Max drawdown: median", percent),
        "max_drawdown_p90": Column("90th", percent),
        "ran_out": Column("Money ran out", percent),
    }
    return formatted(stress.summary(), columns)


def risk_table(stress: StressTest) -> pd.DataFrame:
    """Return how often each strategy fell to each depth."""
    rows = stress.bounds.set_index("strategy")
    rows["depth"] = 1 - rows["alpha"]
    rows["interval"] = list(zip(rows["low"], rows["high"], strict=True))
    columns = {
        "depth": Column("Fall", short_percent),
        "bound": Column("Allowed", percent),
        "probability": Column("From the first day", percent),
        "interval": Column("95% interval", percent_range),
        "mean_breach_share": Column("From any day", percent),
        "share_above_bound": Column("Histories over limit", percent),
    }
    return formatted(rows, columns)


def method(stress: StressTest) -> str:
    """Return how the histories were made."""
    about = stress.about
    haircut = ""
    if about["haircut"]:
        haircut = f", with {short_percent(about['haircut'])} taken off mean returns"
    return (
        f"Each strategy was rerun in full on {about['histories']:,} histories, pieced together "
        f"from the real one in blocks of about {about['block']:g} rows of prices{haircut}. CAGR is "
        "over cash. Real years have been worse than such histories: to look ahead, use a plan."
    )


def _against_the_limit(row: pd.Series) -> str:
    limit = f"the limit of {short_percent(row.bound)}"
    if row.low > row.bound:
        return f"over {limit}"
    if row.high <= row.bound:
        return f"within {limit}"
    return f"too few histories to tell whether it is within {limit}"


def _finding(name: str, row: pd.Series, makes_promise: bool) -> Finding:
    verdict = _against_the_limit(row)
    if not makes_promise:
        verdict += ", which it does not promise"
    text = (
        f"fell {depth_of(row.alpha)} below its start in {percent(row.probability)} of them "
        f"({percent_range((row.low, row.high))} with 95% confidence): {verdict}. "
        f"Its median CAGR was {percent(row.growth_median)}."
    )
    if pd.notna(row.get("ran_out")):
        interval = percent_range((row.ran_out_low, row.ran_out_high))
        text += f" The money ran out in {percent(row.ran_out)} of them ({interval})."
    return Finding(name, text)


def section(stress: StressTest, colours: Colours) -> Section:
    """Return the stress test's part of a report."""
    strategies = stress.about["strategies"]
    findings = [
        _finding(str(name), row, strategies[name]["promises_bound"])
        for name, row in stress.summary().iterrows()
    ]
    blocks = [
        method(stress),
        *stress.about["notices"],
        *findings,
        *left_out(stress.failures),
        bound(stress, colours),
        Group("folded", [risk_table(stress), TWO_MEASURES], "Each depth"),
        fan(stress, colours),
        Note("Lines are medians. The bands hold the middle 50% and 90% of histories."),
        growth_table(stress),
    ]
    return Section("Stress test", blocks)
