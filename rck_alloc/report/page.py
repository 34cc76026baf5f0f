"""Sections as one HTML page that needs no network."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any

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

SIGNATURE = '<meta name="generator" content="rck-alloc">'
_PARAGRAPHS = Note | Alert | Lead | Code
_NUMERIC = tuple("0123456789-+–≤∞")


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("rck_alloc.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _table(frame: pd.DataFrame, colours: Colours) -> dict[str, Any]:
    cells = frame.map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) else str(cell))
    names, by_strategy = [str(name) for name in frame.index], frame.index.name == "strategy"
    rows = [
        {
            "name": name,
            "first": not (by_strategy and place and name == names[place - 1]),
            "colour": colours.of(name) if by_strategy else None,
            "cells": row,
        }
        for place, (name, row) in enumerate(zip(names, cells.to_numpy().tolist(), strict=True))
    ]
    columns = [
        {
            "title": str(title),
            "colour": colours.of(str(title)) if title in colours else None,
            "numeric": all(
                (c.startswith(_NUMERIC) and len(c) < 22) or c == "not yet" for c in column
            ),
        }
        for title, column in cells.items()
    ]
    corner = str(frame.index.name or "").capitalize()
    return {"kind": "table", "corner": corner, "columns": columns, "rows": rows}


def _block(block: Any, colours: Colours) -> dict[str, Any]:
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


def prepared(section: Section, colours: Colours) -> dict[str, Any]:
    if not isinstance(section, Section):
        raise InputError(f"Expected a Section, not {type(section).__name__}.")
    blocks = section.blocks if isinstance(section.blocks, list | tuple) else [section.blocks]
    return {"title": section.title, "blocks": [_block(block, colours) for block in blocks]}


def render(title: str, subtitle: str, sections: Iterable[dict[str, Any]]) -> str:
    from plotly.offline import get_plotlyjs

    return (
        _templates()
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            sections=list(sections),
            signature=SIGNATURE,
            version=version("rck-alloc"),
            plotly=get_plotlyjs(),
        )
    )


def fragment(section: Section, colours: Colours) -> str:
    """Text and tables for a notebook cell, with no script."""
    return _templates().get_template("fragment.html").render(section=prepared(section, colours))
