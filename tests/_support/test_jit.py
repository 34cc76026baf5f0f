"""What Numba compiles, and its cache when that cannot be used."""

import importlib
import sys
from pathlib import Path

import numba
import pytest

from rck_alloc._support import jit, kernels

SOURCE = (
    "from rck_alloc._support.jit import entry\n@entry()\ndef twice(x: float):\n    return 2 * x\n"
)


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    Path("kernel.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    jit._say_once.cache_clear()

    def load():
        sys.modules.pop("kernel", None)
        return importlib.import_module("kernel").twice

    return load


@pytest.fixture
def no_folder(monkeypatch):
    for name in ("__pycache__", "home"):
        Path(name).touch()  # a file in the folder's place stops even root
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(Path("home").absolute()))


def test_with_no_folder_to_write_to(compiled, no_folder, caplog):
    assert [compiled()(2.0), compiled()(3.0)] == [4, 6]
    assert caplog.text.count("cannot be cached") == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_is_rebuilt(compiled, caplog, suffix):
    compiled()
    next(Path("__pycache__").glob(f"*.{suffix}")).write_bytes(b"")
    assert compiled()(2.0) == 4
    assert "rebuilt" in caplog.text
    assert compiled().stats.cache_hits


def test_with_no_cache_to_share_no_process_is_started(compiled, no_folder, monkeypatch):
    started = []
    monkeypatch.setattr(kernels, "_start", started.append)
    sys.modules.pop("kernel", None)
    assert kernels.load("kernel", likely_next="another").twice(2.0) == 4
    assert not started


def test_machine_code_is_made_for_the_entry_alone():
    @jit.inner
    def square(x):
        return x * x

    @jit.inner
    def area(x, y):
        return square(x) + square(y)

    whole = numba.njit(lambda x, y: area(x, y))
    assert whole(3.0, 4.0) == 25
    for function, has_code in [(square, False), (area, False), (whole, True)]:
        (result,) = function.overloads.values()
        assert (result.fndesc.mangled_name in result.library.get_asm_str()) == has_code
