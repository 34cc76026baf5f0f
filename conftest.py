"""Isolates each test, and each example in a docstring."""

import pytest

from rck_alloc.extension.registry import registry


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each has its own working folder, cache and registry."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RCK_ALLOC_CACHE", str(tmp_path / "cache"))
    registry.cache_clear()
