"""Sections as one HTML page that needs no network."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd

from rck_alloc.errors import InputError
from rck_alloc.report.section import (
    Alert,
    Code,
    Finding,
    Group,
    Lead,
    Note,
    Picker,
    Section,
    Slider,
    Tiles,
)
from rck_alloc.report.style import Colours

if TYPE_CHECKING:
    import jinja2

Prepared = dict[str, Any]  # A section or a block, as the templates take it.

SIGNATURE = '<meta name="generator" content="rck-alloc">'
PLAN_TITLE = "A plan for"  # By this start of its title, a plan's page is told from a run's.
_PARAGRAPHS = Note | Alert | Lead | Code
_NUMBER_STARTS = tuple("0123456789-+–≤∞")
_LONGEST_NUMBER = 21  # characters, as in a range of two percentages


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    loader = jinja2.PackageLoader("rck_alloc.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _cell_text(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)


def aligns_right(cell: str) -> bool:
    """Return whether a table's cell is a number or a date, or stands in for one."""
    if cell in ("", "not yet"):
        return True
    return cell.startswith(_NUMBER_STARTS) and len(cell) <= _LONGEST_NUMBER


def _table(frame: pd.DataFrame, colours: Colours) -> Prepared:
    """Return a table. Where a strategy has several rows, only the first of them shows its name."""
    cells = frame.map(_cell_text)
    is_by_strategy = frame.index.name == "strategy"
    rows = []
    name_above = None
    for name, row in zip(map(str, frame.index), cells.to_numpy().tolist(), strict=True):
        is_continued = is_by_strategy and name == name_above
        colour = colours.of(name) if is_by_strategy else None
        rows.append({"name": name, "first": not is_continued, "colour": colour, "cells": row})
        name_above = name
    columns = [
        {
            "title": str(title),
            "colour": colours.of(str(title)) if title in colours else None,
            "numeric": all(map(aligns_right, column)),
        }
        for title, column in cells.items()
    ]
    corner = str(frame.index.name or "").capitalize()
    return {"kind": "table", "corner": corner, "columns": columns, "rows": rows}


def _block(block: Any, colours: Colours) -> Prepared:
    """Return a block, which may come from a plugin. Raises InputError if it is of no known kind."""
    if isinstance(block, str):
        kind = type(block).__name__.lower() if isinstance(block, _PARAGRAPHS) else "text"
        return {"kind": kind, "text": block}
    if isinstance(block, Finding):
        return {"kind": "finding", "colour": colours.of(block.name), **vars(block)}
    if isinstance(block, Tiles | Picker | Slider):
        return {"kind": type(block).__name__.lower(), **vars(block)}
    if isinstance(block, Group):
        return vars(block) | {"blocks": [_block(each, colours) for each in block.blocks]}
    if isinstance(block, pd.DataFrame | pd.Series):
        return _table(pd.DataFrame(block), colours)
    if hasattr(block, "to_plotly_json"):
        # No "<" is left that could end the script element.
        content = block.to_json().replace("<", "\\u003c")
        return {"kind": "figure", "json": content, "height": block.layout.height or 400}
    raise InputError(
        f"A section holds text, tables and Plotly figures, not {type(block).__name__}."
    )


def prepared(section: Section, colours: Colours) -> Prepared:
    """Return a section as the templates take it. Raises InputError if it is not a Section."""
    if not isinstance(section, Section):
        raise InputError(f"Expected a Section, not {type(section).__name__}.")
    blocks = section.blocks if isinstance(section.blocks, list | tuple) else [section.blocks]
    return {"title": section.title, "blocks": [_block(block, colours) for block in blocks]}


def render(title: str, subtitle: str, sections: Iterable[Prepared]) -> str:
    """Return the whole page, with Plotly's script in it."""
    from plotly.offline import get_plotlyjs

    template = _templates().get_template("page.html")
    return template.render(
        title=title,
        subtitle=subtitle,
        sections=list(sections),
        signature=SIGNATURE,
        version=version("rck-alloc"),
        plotly=get_plotlyjs(),
    )


def fragment(section: Section, colours: Colours) -> str:
    """Return text and tables as HTML for a notebook's cell, with no script."""
    template = _templates().get_template("fragment.html")
    return template.render(section=prepared(section, colours))
