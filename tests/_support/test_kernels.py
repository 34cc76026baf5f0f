"""Two modules compiled side by side."""

import sys
from pathlib import Path

import joblib
import numba
import pytest

from rck_alloc._support import kernels

SOURCE = """
import os
from rck_alloc._support.jit import entry

with open("imports.log", "a") as log:
    print(__name__, os.getpid(), file=log)

@entry()
def twice(x: float):
    return 2 * x
"""


@pytest.fixture(autouse=True)
def _two_modules(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "compiled"))
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    for name in ("early", "late"):
        Path(f"{name}.py").write_text(SOURCE)
        sys.modules.pop(name, None)


def load_both():
    kernels.load("early", likely_next="late")
    return kernels.load("late").twice


def processes():
    return len({line.split()[1] for line in Path("imports.log").read_text().splitlines()})


def test_the_second_comes_from_another_process():
    twice = load_both()
    assert twice(2.0) == 4
    assert twice.stats.cache_hits
    assert processes() == 2


def test_no_process_starts_when_the_first_is_cached():
    kernels.load("early")
    del sys.modules["early"]
    assert load_both()(2.0) == 4
    assert processes() == 1


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(joblib, "cpu_count", lambda: 1), (sys, "executable", "/missing/python")],
    ids=["one core", "no interpreter"],
)
def test_without_a_second_process_both_are_compiled_here(monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    assert load_both()(2.0) == 4
    assert processes() == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs a link")
def test_a_program_that_embeds_python_is_not_started_again(monkeypatch):
    Path("trader").symlink_to(sys.executable)
    monkeypatch.setattr(sys, "executable", str(Path("trader").absolute()))
    assert load_both()(2.0) == 4
    assert processes() == 1


def test_a_failure_there_is_raised_here():
    Path("late.py").write_text("raise ValueError('the cause')")
    with pytest.raises(ValueError, match="the cause"):
        load_both()
