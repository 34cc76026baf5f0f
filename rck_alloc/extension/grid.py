"""Builds a strategy for each cell of a sweep's grid."""

import math
from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

from rck_alloc._support.checks import whole
from rck_alloc.data.market_data import MarketData
from rck_alloc.engine.settings import DECLARED, Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension.assembly import assemble, assemble_one, entries
from rck_alloc.extension.options import merged, refuse_unused, unpacked
from rck_alloc.studies.sweep import Cell

LAMBDAS = (2.0, 4.0, 10.0, 15.0, 25.0, 40.0)
FRACTIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
MOST_CELLS = 100_000

Grid = Mapping[str, Collection[object]]


def assemble_grid(
    strategies: object, grid: Grid | None, options: Mapping[str, Any], data: MarketData
) -> list[Cell]:
    """Return each strategy at each point of the grid, as far as it takes the grid's keys."""
    if grid is not None:
        _check(grid)
    cells: dict[tuple[str, str], Cell] = {}
    bases = assemble(strategies, options, strict=False)
    for base, entry in zip(bases, entries(strategies), strict=True):
        axes = _default_grid(base) if grid is None else grid
        for values in product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            own = merged(options, entry.options, point)
            cell = assemble_one(entry.allocator, base.name, own, data)
            point = {k: v for k, v in point.items() if k in DECLARED or k in cell.parameters}
            cells[base.name, repr(point)] = Cell(cell, point)
    refuse_unused({**options, **(grid or {})}, [cell.strategy for cell in cells.values()])
    return list(cells.values())


def yardstick(options: Mapping[str, Any]) -> Settings:
    """Return the promise that every cell is measured against: that of the shared options."""
    given = unpacked(options)
    return Settings(**{key: given[key] for key in ("alpha", "beta", "lam") if key in given})


def _check(grid: object) -> None:
    """Raise InputError unless the grid is a dict of lists, with not too many cells."""
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must be a dict of lists, like {{'lam': [4, 8]}}, not {grid!r}.")
    for key, values in grid.items():
        is_list = isinstance(values, Collection) and not isinstance(values, str | Mapping)
        if not is_list or not len(values):
            raise InputError(f"The grid needs a list of values for {key!r}, not {values!r}.")
    whole("The grid's number of cells", math.prod(map(len, grid.values())), 1, MOST_CELLS)


def _default_grid(strategy: Strategy) -> Grid:
    """Return a grid over the value that sets the strategy's risk, if there is one."""
    if "fraction" in strategy.parameters:
        return {"fraction": FRACTIONS}
    if strategy.promises_bound or strategy.allocator == "markowitz":
        return {"lam": sorted({*LAMBDAS, strategy.settings.lam})}
    return {}
