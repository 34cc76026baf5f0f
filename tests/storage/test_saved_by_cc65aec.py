"""What the release cc65aec saved opens whole, and goes on as a new copy does.

Its fixtures were saved at that commit by `account_with_own_parts` and `run_with_every_table`.
"""

import dataclasses
import json
import platform
import shutil

import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc._support.json import plain
from rck_alloc.trading.account.stored_parts import load_parts
from tests.storage.test_accounts import PRICES
from tests.support import ROOT

SAVED = ROOT / "tests" / "fixtures" / "cc65aec"

# The account stores this code whole, with every object of the package that it has kept.
OWN_PARTS = """
import rck_alloc as ra

class Hoarder:
    def __init__(self):
        self.settings, self.hold, self.last, self.calls = ra.Settings(band=0.1), ra.HOLD, None, 0

    def __call__(self, context):
        last, self.last, self.calls = self.last, context, self.calls + 1
        self.bet = ra.solve_rck(context.scenarios, lam=self.settings.lam, limits=context.limits)
        if last is None:
            self.trial = ra.backtest(context.prices, "equal-weight", window=2, rebalance=2)
            self.advice = ra.allocate(context.prices, "equal-weight", window=2, cash=1e3)
            return self.bet
        if self.calls % 4 == 0:
            return self.hold
        days = (context.date - last.date).days
        rise = context.prices.KO.iloc[-1] / last.prices.KO.iloc[-1]
        kept = last.held.KO * last.wealth.iloc[-1] + last.scenarios.returns.mean()
        known = self.trial.wealth.iloc[-1] + self.trial.trades.cost.sum() + self.advice.cash
        return {"KO": 0.02 * self.calls + 0.01 * (days + rise + kept + known)}

def recent(window):
    return ra.Scenarios(window.returns[-5:])
"""


def account_with_own_parts(folder):
    parts = {"__name__": "mine"}
    exec(compile(OWN_PARTS, "mine.py", "exec"), parts)
    options = {"estimator": parts["recent"], "window": 10, "rebalance": 3, "max_loss": 0.2}
    account = ra.open_account(folder, PRICES[:12], parts["Hoarder"], cash=5e4, **options)
    account.update(PRICES[:17], flow=500)
    return account


def run_with_every_table():
    dates = PRICES.index
    options = {
        "window": 10,
        "min_window": 5,
        "rebalance": list(dates[[8, 15, 22, 30]]),
        "cost_bps": {"KO": 20, "*": 10},
        "capital": 1e4,
        "flows": {dates[12]: 500, dates[28]: -300},
        "benchmark": PRICES.KO.rename("Index"),
        "universe": {dates[0]: ["KO", "0700"], dates[20]: ["KO", "=1+1"]},
        "forecasts": pd.DataFrame({"KO": [0.05, 0.1]}, dates[[0, 18]]),
        "band": 0.01,
        "max_drawdown": 0.2,
    }
    table = pd.DataFrame({"KO": [0.6, 0.2]}, dates[[8, 22]])
    return ra.compare(PRICES, {"adaptive": "adaptive-rck", "table": table}, **options)


def assert_same_tables(one, other):
    for name in ("bars", "targets", "weights", "traded", "trades"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_freq=False)


def test_an_account_goes_on_with_its_stored_parts():
    versions = json.loads((SAVED / "account" / "account.json").read_text())["versions"]
    if versions["python"].split(".")[:2] != list(platform.python_version_tuple()[:2]):
        pytest.skip("Stored code runs only under the Python that stored it.")
    if int(versions["pandas"].split(".")[0]) > int(pd.__version__.split(".")[0]):
        pytest.skip("An older pandas cannot load the tables that the stored parts hold.")
    saved = ra.load_account(shutil.copytree(SAVED / "account", "saved"))
    fresh = account_with_own_parts("fresh")
    for bars in (19, 40):
        ours, theirs = saved.update(PRICES[:bars]), fresh.update(PRICES[:bars])
        assert ours.notices == theirs.notices
        pd.testing.assert_frame_equal(ours.orders, theirs.orders)
    assert_same_tables(saved.result(), fresh.result())


def test_a_run_opens_whole():
    saved = ra.load(SAVED / "run")
    for name, fresh in run_with_every_table().items():
        assert_same_tables(saved[name], fresh)
        assert plain(saved[name].settings) == plain(fresh.settings)
        assert plain(saved[name].parameters) == plain(fresh.parameters)
    assert "Money in and out" in saved.report("report.html").read_text()


def test_stored_code_may_name_modules_that_have_moved():
    names = [
        b"crck_alloc.api.rebalance\nallocate\n",
        b"crck_alloc.data.request\nPriceRequest\n",
        b"ccloudpickle.cloudpickle\nsubimport\n(Vrck_alloc.data.dates\ntR",
    ]
    content = b"(" + b"".join(names) + b"l."
    assert load_parts(content, None) == [ra.allocate, ra.PriceRequest, ra]


def test_a_record_keeps_what_was_paid():
    saved = ra.load(SAVED / "run")["table"]
    cheaper = dataclasses.replace(saved, settings=saved.settings.replace(cost_bps=0))
    assert cheaper.trades.cost.tolist() == pytest.approx(list(20e-4 * saved.trades.value.abs()))
    assert dataclasses.replace(saved, paid=None).trades.cost.tolist() == pytest.approx(
        cheaper.trades.cost.tolist()
    )
