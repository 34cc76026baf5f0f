import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc._support.json import plain
from rck_alloc.storage import folder as storage
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "fixtures" / "run-format-1"
NAMES = ["=1+1", "<script>", "NA", "0700", "'quoted'"]


def awkward_run():
    """Every part of the format. The fixture of format 1 was saved from this."""
    dates = pd.bdate_range("2021-01-04", periods=60, unit="us")
    steps = np.arange(60)[:, None] * np.arange(1, 6)
    prices = pd.DataFrame(100 + steps / 10 + 3 * np.sin(steps), dates, NAMES)
    prices.iloc[:15, 2] = prices.iloc[30, 0] = prices.iloc[45:, 1] = np.nan
    limits = ra.Limits(max_weight={"NA": 0.2, "*": 0.6}, min_cash=0.1)
    rate = pd.Series([0.01, 0.03], dates[[0, 52]])
    options = {"window": 10, "rebalance": 5, "cash_rate": rate, "limits": limits, "end": "2021-03"}
    strategies = {
        "@half": {"allocator": "fractional-kelly", "fraction": 0.4},
        "safe": "guarded-rck",
    }
    return ra.Comparison(
        ra.compare(prices, strategies, **options).results,
        ra.stress(prices, strategies, histories=3, block=2, workers=1, **options),
        ra.sweep(
            prices, strategies, {"lag": [0, 1], "estimator": ["shrunk"]}, workers=1, **options
        ),
    )


@pytest.fixture
def result(sample):
    return ra.backtest(sample, start="2022")


def test_a_run_comes_back_exactly():
    saved = awkward_run()
    loaded = ra.load(saved.save("run"))
    for name, before in saved.items():
        for table in ("bars", "targets", "weights", "traded", "trades", "events"):
            pd.testing.assert_frame_equal(
                getattr(loaded[name], table),
                getattr(before, table),
                check_exact=True,
                check_freq=False,
            )
        assert plain(loaded[name].settings) == plain(before.settings)
        assert (loaded[name].parameters, loaded[name].data) == (before.parameters, before.data)
    assert loaded.report("b.html").read_text() == saved.report("a.html").read_text()


def test_format_1_opens_whole():
    run = ra.load(FORMAT_1)
    assert list(run) == ["@half", "safe"]
    manifest = json.loads((FORMAT_1 / "run.json").read_text())
    for entry, result in zip(manifest["strategies"], run.values(), strict=True):
        tables = {"wealth": result.bars, "targets": result.targets, "weights": result.weights}
        for key, table in tables.items():
            rows = list(csv.reader((FORMAT_1 / entry["tables"][key]["file"]).open(newline="")))[1:]
            assert list(table.index.strftime("%F")) == [row[0] for row in rows]
            assert table.astype(str).to_numpy().tolist() == [row[1:] for row in rows]
        assert list(result.weights) == NAMES
        assert result.trades.cost.sum() == pytest.approx(result.bars.costs.sum())
        assert {"listed", "gap", "delisted"} <= set(result.events.kind)
        assert result.settings.cash_rate.tolist() == [0.01, 0.03]
        assert result.settings.limits == ra.Limits(max_weight={"NA": 0.2, "*": 0.6}, min_cash=0.1)
    assert run["@half"].parameters["fraction"] == 0.4
    assert run["safe"].settings.guard
    assert (len(run.stress.histories), len(run.stress.fan), len(run.sweep.cells)) == (6, 82, 4)
    page = run.report("report.html").read_text()
    assert all(f"<h2>{title}</h2>" in page for title in ("The guard", "Stress test", "Sweep"))


def test_no_exported_cell_is_a_formula():
    files = list(awkward_run().save("run").rglob("*.csv"))
    cells = {cell for file in files for row in csv.reader(file.open(newline="")) for cell in row}
    assert {"'=1+1", "'@half"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


@pytest.mark.parametrize("writes", [0, 3, 5])
def test_an_interrupted_save_leaves_the_earlier_run(result, sample, monkeypatch, writes):
    result.save("run")
    before, write, count = sorted(Path("run").rglob("*")), storage.write_atomically, iter(range(9))

    def failing(*arguments):
        if next(count) == writes:
            raise KeyboardInterrupt
        return write(*arguments)

    monkeypatch.setattr(storage, "write_atomically", failing)
    with pytest.raises(KeyboardInterrupt):
        ra.backtest(sample, "kelly", start="2021").save("run")
    assert ra.load("run").wealth.equals(result.wealth)
    assert sorted(Path("run").rglob("*")) == before


@pytest.mark.parametrize("name", ["notes.txt", "run.json", "report.html"])
def test_a_folder_of_other_files_is_refused(result, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("{}")
    with pytest.raises(ra.InputError, match="holds other files"):
        result.save("mine")
    assert [(path.name, path.read_text()) for path in Path("mine").iterdir()] == [(name, "{}")]


def test_saving_again_keeps_the_users_files_and_renews_the_report(result, sample):
    result.report(result.save("run") / "report.html")
    Path("run/notes.txt").write_text("mine")
    ra.backtest(sample, "kelly", start="2022", name="second").save("run")
    assert Path("run/notes.txt").read_text() == "mine"
    assert "<strong>second</strong>" in Path("run/report.html").read_text()
    assert len(list(Path("run").glob("tables-*"))) == 1


def test_an_altered_or_newer_run_is_refused():
    run = Path(shutil.copytree(FORMAT_1, "run"))
    table = next(run.rglob("wealth.csv"))
    table.write_bytes(table.read_bytes().replace(b"1.0", b"1.1", 1))
    with pytest.raises(ra.InputError, match="was changed"):
        ra.load(run)
    manifest = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(ra.InputError, match="Upgrade"):
        ra.load(run)
