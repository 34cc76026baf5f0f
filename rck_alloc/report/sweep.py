"""A sweep of settings in words, tables and a figure."""

import pandas as pd

from rck_alloc.report.failed_cells import left_out
from rck_alloc.report.formats import (
    Column,
    columns_of,
    depth_of,
    fell_column,
    formatted,
    percent,
    whole_percent,
)
from rck_alloc.report.section import Group, Note, Section
from rck_alloc.report.sentences import own_figures
from rck_alloc.report.style import LIMIT_LINE, PERCENT, Colours, Figure, label, new_figure
from rck_alloc.studies.sweep import Sweep

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x")


def frontier(sweep: Sweep, colours: Colours) -> Figure:
    """Draw each setting's CAGR against the share of start dates that fell."""
    alpha = sweep.about["alpha"]
    axis = {"tickformat": PERCENT, "rangemode": "tozero"}
    figure = new_figure(
        axis | {"title": f"Start dates that were later {depth_of(alpha)} down"},
        axis | {"title": "CAGR over cash"},
        440,
        hovermode="closest",
    )
    for place, (name, cells) in enumerate(sweep.cells.groupby("strategy", sort=False)):
        varies_one_setting = not cells.setting.str.contains(", ").any()
        figure.add_scatter(
            x=cells.breach_share,
            y=cells.growth,
            cliponaxis=False,
            text=[label(setting) for setting in cells.setting],
            name=label(name),
            mode="lines+markers" if varies_one_setting else "markers",
            line=colours.line(name, 1),
            marker={"size": 8, "symbol": _SYMBOLS[place % len(_SYMBOLS)]},
            hovertemplate="%{text}<br>CAGR %{y:.1%}, and %{x:.1%} of start dates fell",
        )
    allowed = alpha ** sweep.about["lam"]
    return figure.add_vline(allowed, line=LIMIT_LINE, annotation_text="allowed")


def choice_table(sweep: Sweep) -> pd.DataFrame:
    """Return the setting that the early years would have chosen, and how it did afterwards."""
    rows = sweep.summary()
    rows["rank"] = rows["rest_rank"].astype(str) + " of " + rows["cells"].astype(str)
    columns = {
        "setting": Column("Chosen early", str),
        "first_growth": Column("CAGR then", percent),
        "first_worst_ratio": Column("Limit used then", whole_percent),
        "rest_growth": Column("CAGR after", percent),
        "rest_worst_ratio": Column("Limit used after", whole_percent),
        "rank": Column("Rank after", str),
        "hindsight": Column("Best in hindsight", str),
    }
    return formatted(rows, columns)


def cell_table(sweep: Sweep) -> pd.DataFrame:
    """Return the main figures of every setting, over the whole history."""
    columns = {
        "setting": Column("Setting", str),
        **columns_of("growth", "max_drawdown"),
        **fell_column(depth_of(sweep.about["alpha"])),
        **columns_of("worst_ratio"),
    }
    return formatted(sweep.cells.set_index("strategy"), columns)


def legend(sweep: Sweep) -> list[str]:
    """Return what the columns of `cell_table` mean."""
    return own_figures(depth_of(sweep.about["alpha"]))


def method(sweep: Sweep) -> str:
    """Return how a setting was chosen without hindsight."""
    about = sweep.about
    return (
        "The best setting owes part of its lead to hindsight. So one was also chosen on "
        f"{about['start']} to {about['middle']} alone, and followed to {about['end']}. It is the "
        "fastest-growing one that stayed within the limit or, if none did, the one that came "
        "closest. CAGR is over cash."
    )


def section(sweep: Sweep, colours: Colours) -> Section:
    """Return the sweep's part of a report."""
    blocks = [
        f"{len(sweep.cells):,} settings ran over the same dates. Up and to the left is better.",
        *left_out(sweep.failures),
        frontier(sweep, colours),
        method(sweep),
        choice_table(sweep),
        Group("folded", [cell_table(sweep), Note(" ".join(legend(sweep)))], "Every setting tried"),
    ]
    return Section("Sweep", blocks)
