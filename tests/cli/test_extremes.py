"""Input of an absurd size gets a clear error, and the package installs without a compiler."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import rck_alloc as ra
from tests.support import ROOT


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 3000 + "]" * 3000, "[settings]\nalpha" + ".a" * 2000 + " = 1"]
)
def test_a_deeply_nested_spec(cli, text):
    Path("deep.toml").write_text(text)
    code, _, err = cli("backtest", "deep.toml")
    assert code != 0
    assert "over 50 deep" in " ".join(err.split())


@pytest.mark.parametrize("name", ["rebalance", "window", "horizon", "delist_after", "cost_bps"])
def test_a_number_of_too_many_digits(name):
    with pytest.raises(ra.InputError, match=name):
        ra.Settings(**{name: 10**400 if name == "cost_bps" else 10**19})


def test_a_seed_may_have_any_size():
    assert ra.Settings(seed=2**100).seed == 2**100


def test_thousands_of_empty_columns_are_left_out():
    padding = "," * 5000
    Path("wide.csv").write_text(f"date,A{padding}\n2021-01-04,1.5{padding}\n2021-01-05,2{padding}")
    assert ra.read_prices("wide.csv").to_dict("list") == {"A": [1.5, 2]}


@pytest.mark.parametrize(
    ("machine", "has_wheel"),
    [("x86_64", True), ("AMD64", True), ("arm64", False), ("aarch64", False), ("ARM64", False)],
)
def test_ecos_is_required_only_where_it_has_a_wheel(machine, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (ecos,) = (each for each in map(Requirement, project["dependencies"]) if each.name == "ecos")
    assert (
        ecos.marker.evaluate({"platform_machine": machine, "python_version": "3.11"}) == has_wheel
    )
