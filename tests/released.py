"""What a release offers and what it computes.

`python -m tests.released` writes both to tests/fixtures/released.json. Run it only at a release.
"""

import inspect
import json
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import typer

import rck_alloc as ra
from rck_alloc.cli.app import app
from tests.support import ROOT, finite_instance

FILE = ROOT / "tests" / "fixtures" / "released.json"
ADAPTERS = {
    "testing": ["check_allocator"],
    "hosts.bt": ["WeighRck"],
    "hosts.cvxportfolio": ["RckPolicy"],
    "hosts.skfolio": ["RckOptimization"],
    "hosts.exports": ["to_quantstats", "to_vectorbt"],
}


def arguments(function):
    """By name: the position if it can be given by one, and the default."""
    found = {}
    for place, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        default = "required" if each.default is each.empty else repr(each.default)
        found[name] = f"{place if positional else each.kind.name}: {default}"
    return found


def surface():
    offered = {name: getattr(ra, name) for name in ra.__all__}
    for module, names in ADAPTERS.items():
        offered |= {name: getattr(import_module(f"rck_alloc.{module}"), name) for name in names}
    prices, small = ra.sample_prices()["2021":], {"strategies": "rck", "workers": 1}
    for returned in (
        ra.allocate(prices, "rck"),
        ra.stress(prices, histories=1, **small),
        ra.sweep(prices, grid={"lag": [1]}, **small),
    ):
        offered[type(returned).__name__] = type(returned)
    found = {}
    for name, value in offered.items():
        found[name] = {}
        if not inspect.isclass(value):
            found[name] = arguments(value) if inspect.isfunction(value) else {}
        elif not issubclass(value, Exception | dict):
            found[name] = {} if value is ra.Context else arguments(value)
            own = [base for base in value.__mro__ if base.__module__.startswith("rck_alloc")]
            for member in {m for base in own for m in vars(base) if not m.startswith("_")}:
                method = getattr(value, member)
                found[f"{name}.{member}"] = arguments(method) if inspect.isfunction(method) else {}
    return found | flags("rck-alloc", typer.main.get_command(app))


def flags(name, command):
    found = {name: {o: "" for each in command.params for o in each.opts + each.secondary_opts}}
    for word, below in getattr(command, "commands", {}).items():
        found |= flags(f"{name} {word}", below)
    return found


def gradual(context):
    bet = ra.solve_rck(context.scenarios, lam=context.lam, limits=context.limits)
    return context.held + 0.5 * (bet.weights - context.held)


def ragged(prices):
    prices = prices.iloc[:, :6].mask(np.random.default_rng(0).random((len(prices), 6)) < 0.04)
    prices.iloc[:400, 0] = prices.iloc[1200:, 1] = prices.iloc[800:830, 2] = np.nan
    prices.iloc[1400:, 3] = 0
    return prices


def backtests():
    prices = ra.sample_prices()["2005":"2011"]
    rate = pd.Series([0.04, 0.01], pd.to_datetime(["2004-01-01", "2009-01-01"]))
    caps = ra.Limits(max_weight={"AAPL": 0.1, "*": 0.3}, min_cash=0.05)
    loan = ra.Limits(max_leverage=2, borrow_spread=0.02)
    shorts = ra.Limits(allow_short=True, max_leverage=1.5, borrow_spread=0.01)
    yield "whole sample", ra.backtest(ra.sample_prices(), "guarded-rck")
    yield from ra.compare(prices).items()
    yield "markowitz", ra.backtest(prices, "markowitz", limits=caps, rebalance="quarterly")
    yield "loan", ra.backtest(prices, "rck", limits=loan, cash_rate=rate, horizon=5)
    yield "reads held", ra.backtest(prices, gradual, rebalance="weekly", lag=2)
    yield "shorts", ra.backtest(prices, lambda c: {"KO": 0.9, "BAC": -0.3}, limits=shorts)
    yield "ruin", ra.backtest(prices, lambda c: {"BAC": 4}, limits=ra.Limits(max_leverage=4))
    for name in ("exponential", "shrunk", "volatility-filtered", "lognormal", "lognormal-mixture"):
        yield name, ra.backtest(prices, estimator=name, start="2010")
    for lag, rebalance in ((0, "daily"), (1, "monthly"), (3, 7)):
        options = {"lag": lag, "rebalance": rebalance, "cost_bps": 30, "cash_rate": rate}
        options |= {"guard": True, "window": 100, "delisting_return": -0.2}
        yield f"ragged, lag {lag}", ra.backtest(ragged(prices), "equal-weight", **options)


def numbers(values):
    return np.asarray(values, float).ravel().tolist()


def figures():
    found, prices = {}, ra.sample_prices()["2005":"2011"]
    for name, result in backtests():
        tables = {"bars": result.bars, "targets": result.targets, "weights": result.weights}
        found[name] = {
            **result.summary().drop(["start", "end"]),
            **{f"events: {k}": n for k, n in result.events.kind.value_counts().items()},
            **{f"{k}: {c}": float(t[c].sum()) for k, t in tables.items() for c in t.columns[:8]},
            "trades": len(result.trades),
        }
    equity = 1000 * prices.KO[:"2009-02-27"]
    for name, extra in (("new", {}), ("old", {"equity": equity})):
        today = ra.allocate(prices, end="2009-02-27", holdings={"KO": 9, "cash": 5e4}, **extra)
        found[f"allocate, {name}"] = dict(
            enumerate(numbers([*today.weights, today.growth, today.risk, today.floor]))
        )
    stress = ra.stress(prices, histories=3, workers=1).histories
    sweep = ra.sweep(prices, "guarded-rck", {"lam": [3, 9]}, workers=1).cells
    for name, table in (("stress", stress), ("sweep", sweep)):
        found[name] = dict(enumerate(numbers(table.select_dtypes("number"))))
    found["assess"] = dict(ra.assess(equity).results[0].summary().drop(["start", "end"]))
    for solve in (ra.solve_kelly, ra.solve_rck, ra.solve_qrck, ra.solve_markowitz):
        bet = solve(*finite_instance())
        found[solve.__name__] = dict(enumerate(numbers([*bet.weights, bet.growth, bet.kappa])))
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ra.RckWarning)
    kinds = {"surface": dict(sorted(surface().items())), "figures": figures()}
    FILE.write_text(json.dumps(kinds, indent=1) + "\n")
