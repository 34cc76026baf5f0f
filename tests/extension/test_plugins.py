import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pytest

import rck_alloc as ra
from rck_alloc.extension.registry import registry
from rck_alloc.testing import check_allocator
from tests.support import ROOT

BODY = "import rck_alloc as ra\n@ra.allocator('mine')\ndef f(context, share: float = 0.1):\n"
BODY += "    'Holds KO.'\n    return {'KO': share}\n"


class Creeping:
    def __init__(self, step: float = 0.01):
        self.step, self.share = step, 0.0

    def __call__(self, context):
        self.share += self.step
        return {"KO": self.share}


def test_parameters_are_typed_and_checked(sample):
    @ra.allocator
    def pick(context, asset: Literal["KO", "PG"], share: float = 0.1, window: int = 1):
        return {asset: share * window}

    result = ra.backtest(
        sample, "pick", asset="PG", share="0.2", parameters={"window": 2}, start="2022"
    )
    assert (result.targets.PG.iloc[0], result.settings.window) == (0.4, 252)
    for options, cause in (
        ({}, "needs its parameter 'asset'"),
        ({"asset": "GE"}, "'KO' or 'PG'"),
        ({"asset": "KO", "share": "much"}, "valid number"),
        ({"asset": "KO", "shar": 1}, "Did you mean 'share'"),
    ):
        with pytest.raises(ra.InputError, match=cause):
            ra.backtest(sample, "pick", **options)


@pytest.mark.parametrize("allocator", [Creeping, Creeping()])
def test_each_run_starts_with_fresh_state(sample, allocator):
    for _ in range(2):
        assert ra.backtest(sample, allocator, start="2022-10").targets.KO.tolist() == [0.01, 0.02]


def test_awkward_definitions(sample):
    def annotated(context: "Unknown", share: "Literal[1]" = 1, note: "any text" = 0):  # noqa: F722, F821
        return {}

    with pytest.raises(ra.InputError, match="should be 1"):
        ra.backtest(sample, partial(annotated), share=2)
    assert ra.backtest(sample, annotated, note=3, start="2022").parameters["note"] == 3
    assert ra.backtest(sample, partial(Creeping, step=0.5), start="2022-11").targets.KO.max() == 0.5
    annotated.defaults = {"gaurd": True}
    with pytest.raises(ra.InputError, match="Did you mean 'guard'"):
        ra.backtest(sample, annotated)


def test_a_cell_may_run_again_but_a_name_is_not_shared(sample):
    for share in (0.1, 0.2):
        ra.allocator("mine")(lambda context, share=share: {"KO": share})
    assert ra.backtest(sample, "mine", start="2022").targets.KO.max() == 0.2
    with pytest.raises(
        ra.InputError, match=r"built in and tests\.extension\.test_plugins\.Creeping"
    ):
        ra.allocator("rck")(Creeping)
    with pytest.raises(ra.InputError, match="Did you mean 'guarded-rck'"):
        ra.backtest(sample, "guarded_rck")


def test_a_broken_file_does_not_stop_the_others(cli):
    Path("good.py").write_text(BODY)
    Path("bad.py").write_text(BODY.replace("mine", "lost") + "import no_such_module")
    code, out, err = cli("plugins", "--plugin", "bad.py", "--plugin", "good.py", "--json")
    listed = {part["name"]: part for part in json.loads(out)["plugins"]}
    assert (code, "lost" in listed) == (0, False)
    assert "bad.py failed to load" in err
    assert "no_such_module" in err
    assert list(listed["mine"].values())[2:] == ["good.py", "Holds KO.", "share: float = 0.1"]


def test_two_files_with_one_name_are_both_named(cli):
    for name in ("one.py", "two.py"):
        Path(name).write_text(BODY)
    code, _, err = cli("backtest", "--plugin", "one.py", "--plugin", "two.py", "-a", "mine")
    assert code == 2
    assert "one.py and two.py" in err


@pytest.mark.parametrize("way", [["--share", "0.3"], ["--param", "share=0.3"], ["spec.toml"]])
def test_parameters_from_the_command_line_and_a_spec(cli, way):
    Path("mine.py").write_text(BODY)
    Path("spec.toml").write_text("[[strategies]]\nallocator = 'mine'\nshare = 0.3")
    assert cli("backtest", *way, "--plugin", "mine.py", "-a", "mine", "--start", "2022")[0] == 0
    assert ra.load("rck-run").targets.KO.max() == 0.3


def test_a_price_source_and_an_estimator(sample):
    ra.price_source("shelf")(lambda request: sample)
    ra.estimator("gloomy")(lambda window: np.minimum(window.returns, 1))
    prices = ra.fetch_prices("PG,KO", "2020", "2021", source="shelf")
    assert prices.equals(sample.loc["2020":"2021", ["PG", "KO"]])
    assert not ra.backtest(prices, estimator="gloomy").targets.to_numpy().any()
    with pytest.raises(ra.InputError, match="no prices for NOPE"):
        ra.fetch_prices("NOPE", source="shelf")


def test_report_sections_are_escaped_and_may_fail(sample):
    ra.report_section("good")(lambda results: ra.Section("Mine", [f"<b>{len(results)}</b>"]))
    ra.report_section("bad")(lambda results: 1 / 0)
    with pytest.warns(ra.RckWarning, match="'bad' failed"):
        page = ra.backtest(sample, start="2022").report("r.html").read_text()
    assert "&lt;b&gt;1&lt;/b&gt;" in page
    assert "ZeroDivisionError" in page


def test_check_allocator_passes_good_ones():
    ra.load_plugin(ROOT / "plugins" / "momentum.py")
    for name in ("momentum", "guarded-rck", "equal-weight"):
        assert check_allocator(name) is None


def test_check_allocator_catches_each_fault(sample):
    prices, rng = sample.iloc[-700:, :4].copy(), np.random.default_rng(0)
    original = prices.copy()
    faulty = {
        "valid weights": lambda context: {"AAPL": 2},
        "Not repeatable": lambda context: {context.assets[0]: rng.random()},
        "ragged data": lambda context: np.full(4, 0.25),
        "Looks ahead": lambda context: {context.assets[0]: 1 / prices.AAPL.iloc[-1]},
        "Looks ahead: ": lambda c: {c.assets[0]: prices.AAPL.diff(-1)[c.date] < 0},
    }
    for fault, allocator in faulty.items():
        with pytest.raises(AssertionError, match=fault):
            check_allocator(allocator, prices)
    assert prices.equals(original)


def test_the_wheel_and_the_example_package_outside_the_checkout(tmp_path):
    example = ROOT / "plugins" / "rck-risk-parity"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-compile")
    python("-m", "pip", "install", *offline, "--target", "site", ROOT, example)
    # With the checkout's compiled code and its files' times, the copy need not compile again.
    for source in (ROOT / "rck_alloc").rglob("*.py"):
        installed = Path("site", source.relative_to(ROOT))
        shutil.copystat(source, installed)
        for compiled in source.parent.glob(f"__pycache__/{source.stem}.*.nb?"):
            (installed.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, installed.parent / "__pycache__")
    assert str(tmp_path) in python("-c", "import rck_alloc; print(rck_alloc.__file__)")
    assert "risk-parity  [rck-risk-parity 0.1.0" in python("-m", "rck_alloc", "plugins")
    python("-m", "rck_alloc", "backtest", "-a", "risk-parity", "--start", "2022")
    assert "<h2>Concentration</h2>" in Path("rck-run/report.html").read_text()
    assert "4 passed" in python("-m", "pytest", "-q", "-p", "no:cacheprovider", example)


def test_a_failing_entry_point_leaves_the_plugin_that_it_imported(monkeypatch, tmp_path):
    Path("healthy_one.py").write_text(
        "import rck_alloc as ra\n@ra.allocator\ndef sound(context): ..."
    )
    Path("broken_one.py").write_text("import healthy_one\nraise ValueError('no')")
    Path("both-1.dist-info").mkdir()
    Path("both-1.dist-info/METADATA").write_text("Name: both\nVersion: 1\n")
    Path("both-1.dist-info/entry_points.txt").write_text(
        "[rck_alloc]\na = broken_one\nb = healthy_one"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(ra.RckWarning, match="broken_one.*failed to load"):
        assert registry().resolve("allocator", "sound").target.__module__ == "healthy_one"


def test_a_hook_without_its_mark():
    Path("unmarked.py").write_text("def rck_alloc_allocators():\n    return {}")
    with pytest.warns(ra.RckWarning, match="rck_alloc_allocators.*hookimpl"):
        ra.load_plugin("unmarked.py")
