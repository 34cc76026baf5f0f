"""A program written against a release keeps working, and keeps its figures."""

import json

import pytest

from tests import released

PINNED = json.loads(released.FILE.read_text())


def test_every_name_argument_and_flag_stays():
    now = released.surface()
    for name, pinned in PINNED["surface"].items():
        assert name in now
        assert {key: now[name].get(key) for key in pinned} == pinned, name


def test_every_figure_stays():
    now = released.figures()
    for name, pinned in PINNED["figures"].items():
        for key, value in pinned.items():
            near = (
                pytest.approx(value, rel=1e-6, abs=1e-9, nan_ok=True)
                if type(value) is float
                else value
            )
            assert now[name].get(key) == near, (name, key)
