"""Runs the notebook's code cells in order, without a Jupyter kernel."""

import ast
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import rck_alloc as ra
from tests.support import ROOT


@pytest.fixture
def notebook():
    return nbformat.read(ROOT / "docs" / "tour.ipynb", nbformat.NO_CONVERT)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def run_cell(cell, names):
    """Run a cell, and render the value of its last line as Jupyter would."""
    module = ast.parse(cell.source)
    last = module.body.pop() if isinstance(module.body[-1], ast.Expr) else None
    exec(compile(module, cell.id, "exec"), names)
    if last is not None:
        shown = eval(compile(ast.Expression(last.value), cell.id, "eval"), names)
        repr(shown)
        if hasattr(shown, "_repr_html_"):
            shown._repr_html_()


def test_it_is_valid_and_saved_without_outputs(notebook):
    nbformat.validate(notebook)
    for cell in code_cells(notebook):
        assert (cell.outputs, cell.execution_count) == ([], None), cell.id


def test_it_goes_from_prices_to_a_report(notebook):
    names = {"__name__": "tour"}
    for cell in code_cells(notebook):
        run_cell(cell, names)
    prices, result, comparison = names["prices"], names["result"], names["comparison"]

    # The backtest is that of the promise that the plan chose, with the plan's costs and limits.
    assert names["chosen"].alpha == 0.8
    limits = ra.Limits(max_weight=0.4)
    stated = ra.backtest(prices, "steady-rck", alpha=0.8, beta=0.1, cost_bps=10, limits=limits)
    pd.testing.assert_series_equal(result.wealth, stated.wealth)
    assert result.verdict.status == "within the bound"

    # The allocator holds the two best of the past year, and the guard makes its falls shallower.
    plain, guarded = comparison["momentum"], comparison["guarded momentum"]
    target = plain.targets.iloc[-1]
    rises = prices.pct_change(252).loc[target.name]
    assert target[target > 0].to_dict() == dict.fromkeys(rises.nlargest(2).index, 0.4)
    assert guarded.summary()["max_drawdown"] < plain.summary()["max_drawdown"]

    written = {path.name for path in Path().glob("*.html")}
    assert written == {"tour-plan.html", "tour-report.html"}
    assert "guarded momentum" in Path("tour-report.html").read_text(encoding="utf-8")
