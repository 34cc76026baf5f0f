import copy
import dataclasses
import inspect
import pickle
import pydoc
import re
from pathlib import Path

import pytest
from mypy import api as mypy

import rck_alloc as ra
from rck_alloc.engine.setting_types import SettingValues
from rck_alloc.extension.registry import ALLOCATOR, ESTIMATOR, registry
from tests.support import ROOT

PROGRAM = """
import rck_alloc as ra
prices = ra.sample_prices()
ra.backtest(prices, "rck", alpha=0.8, rebalance="weekly", cost_bps=2, start="2020", window=60)
ra.backtest("p.csv", "fractional-kelly", fraction=0.3, settings=ra.Settings(lag=0, end="2020"))
ra.backtest(prices, lambda context: ra.HOLD, parameters={"mine": 1}).summary()
ra.compare(prices, ["rck", {"allocator": "kelly", "lag": 2}], limits=ra.Limits({"KO": 0.1}))
ra.open_account("f", prices, cash=1, lot_size={"*": 0.1}).update(prices, {"cash": 1}).trade_today
ra.solve_rck([[2.0], [0.0]], [0.6, 0.4])
ra.backtest(prices, "rck", alpah=0.8)  # wrong
ra.backtest(prices, "rck", rebalance="montly")  # wrong
ra.backtest(prices, "rck", cost_bps="five")  # wrong
ra.backtest(42, "rck")  # wrong
ra.backtest(prices, 3.5)  # wrong
ra.allocate(prices, windw=5)  # wrong
ra.Settings().replace(lag="one")  # wrong
"""


def test_mypy_rejects_the_mistakes_and_nothing_else(monkeypatch):
    Path("program.py").write_text(PROGRAM)
    monkeypatch.setenv("MYPYPATH", str(ROOT))
    shared = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"]
    out = mypy.run([*map(str, shared), "program.py"])[0]
    wrong = {str(n) for n, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("wrong")}
    assert set(re.findall(r"program.py:(\d+): error", out)) == wrong, out


def test_the_keywords_are_the_settings_and_the_built_in_parameters():
    names = [field.name for field in dataclasses.fields(ra.Settings)]
    assert list(SettingValues.__annotations__) == names
    parts = registry().parts(ALLOCATOR) + registry().parts(ESTIMATOR)
    built_in = {name for part in parts if part.origin == "built in" for name in part.parameters}
    assert set(ra.Options.__annotations__) == {*names, *built_in, "settings", "parameters"}
    assert all(f" {name}: " in pydoc.render_doc(ra.Settings).split("Args:")[1] for name in names)


def test_no_public_signature_has_any():
    for value in (getattr(ra, name) for name in ra.__all__):
        methods = [f for name, f in inspect.getmembers(value) if not name.startswith("_")]
        for function in filter(inspect.isfunction, [value, *methods]):
            if function.__module__.startswith("rck_alloc"):
                assert not re.search(r"\bAny\b", str(inspect.signature(function))), function


@pytest.mark.parametrize("replace", [dataclasses.replace, ra.Settings.replace])
def test_replace_derives_anew_what_was_derived(replace):
    first = ra.Settings(beta=0.05, lag=3)
    assert vars(replace(first, alpha=0.8)) == vars(ra.Settings(0.8, 0.05, lag=3))
    assert vars(replace(first, lam=4)) == vars(ra.Settings(lam=4, lag=3))
    assert replace(replace(first, window=100), window=300).min_window == 300
    assert replace(ra.Settings(min_window=20), window=100).min_window == 20


@pytest.mark.parametrize(
    "clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_settings_override_only_what_they_state(sample, clone):
    def run(**options):
        return ra.backtest(sample, "guarded-rck", start="2022", **options)

    stated = run(settings=clone(ra.Settings(alpha=0.8, lag=0, calendar="XNYS")), lag=2).settings
    assert (stated.alpha, stated.lag, stated.calendar, stated.guard) == (0.8, 2, "XNYS", True)
    assert not run(settings=clone(ra.Settings(guard=False))).settings.guard
    plain = ra.backtest(sample, "rck", start="2022")
    assert run(settings=clone(plain.settings)).wealth.equals(plain.wealth)
    assert ra.backtest(sample, **vars(plain.settings)).wealth.equals(plain.wealth)


def test_a_plugins_parameter_keeps_a_keyword_that_a_later_setting_has(sample):
    def mine(context, calendar: str, lot_size: float = 0.1):
        return {calendar: lot_size}

    result = ra.backtest(sample, mine, calendar="KO", settings=ra.Settings(calendar="XNYS"))
    assert (result.targets.KO.max(), result.settings.calendar) == (0.1, "XNYS")
    assert ra.allocate(sample, mine, calendar="KO", lot_size=0.2).targets.KO == 0.2


def test_settings_that_run_differently_neither_print_alike_nor_are_equal(sample):
    given = ra.Settings(alpha=0.8)
    copied = ra.Settings(**vars(given))
    prices = sample.iloc[-600:, :2]
    runs = [ra.backtest(prices, "adaptive-rck", settings=each) for each in (given, copied)]
    assert [run.settings.guard for run in runs] == [True, False]
    assert repr(given) == "Settings(alpha=0.8)"
    assert "guard=False" in repr(copied)
    assert given != copied
    assert {given, ra.Settings(0.8), ra.Settings(alpha=0.7)} == {given, ra.Settings(alpha=0.7)}
    assert "alpha=0.8, beta=0.1" in repr(runs[0].settings)


def test_settings_with_tables_are_compared_by_their_values():
    one, same, other = (ra.Settings(cash_rate={"2021": rate}) for rate in (0.01, 0.01, 0.02))
    assert (one == same, one == other) == (True, False)
