"""What a release offers and what it computes.

`python -m tests.released` writes both to tests/fixtures/released.json. Run it only at a release.
That file is from cc65aec.
"""

import inspect
import json
import tempfile
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import typer

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.cli.app import app
from rck_alloc.hosts.bt import WeighRck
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


def holds_in_odd_months(context):
    return ra.HOLD if context.date.month % 2 else dict.fromkeys(context.assets[:3], 0.3)


def backtests_with_later_settings():
    prices = ra.sample_prices().loc["2004":"2011", ["AAPL", "BAC", "GE", "KO", "XOM"]]
    universe = {"2004-01-01": ["AAPL", "BAC", "KO"], "2008-06-16": ["GE", "KO", "XOM"]}
    table = pd.DataFrame({"KO": [0.6, 0.2], "BAC": [0.3, 0.7]}, ["2006-01-31", "2008-06-30"])
    money = {"capital": 1e5, "flows": {"monthly": -500}, "benchmark": "KO", "cash_rate": 0.02}
    less = {"band": 0.05, "max_turnover": 0.3, "cost_bps": {"BAC": 40, "*": 10}}
    floors = {"max_drawdown": 0.2, "peak_years": 1, "max_loss": 0.25, "stress": "auto"}
    monthly = prices.resample("ME").last()
    yield "adaptive", ra.backtest(ra.sample_prices(), "adaptive-rck")
    yield "adaptive, money", ra.backtest(prices, "adaptive-rck", alpha=0.8, **money)
    yield "adaptive, monthly bars", ra.backtest(monthly, "adaptive-rck", lag=0)
    yield "adaptive, horizon", ra.backtest(prices, "adaptive-rck", horizon=5, start="2010")
    yield "forecasts", ra.backtest(prices, forecasts={"KO": 0.1}, forecast_weight=0.5)
    yield "confidence", ra.backtest(prices, confidence=0.8, start="2011-06")
    yield "mix", ra.backtest(prices, "fixed-mix", weights={"KO": 0.6, "GE": 0.3}, **less)
    yield "buy and hold", ra.backtest(prices, "buy-and-hold", weights=0.2, **money)
    yield "table", ra.backtest(prices, table, guard=True)
    for lag in (0, 1, 3):
        options = {"lag": lag, "universe": universe, **less}
        yield f"universe, lag {lag}", ra.backtest(prices, holds_in_odd_months, **options)
        yield f"floors, lag {lag}", ra.backtest(prices, "equal-weight", **options, **floors)


def accounts():
    """Each account, with the answers of its opening and its updates."""
    prices = ra.sample_prices().loc["2002":"2008", ["AAPL", "BAC", "GE", "KO", "XOM"]]
    cases = {
        "adaptive": ("adaptive-rck", {"calendar": "XNYS"}),
        "guarded": ("guarded-rck", {"lag": 0, "cash_rate": 0.02, "lot_size": 0.1}),
        "own": (gradual, {"rebalance": "weekly", "lag": 2, "max_drawdown": 0.3}),
    }
    for name, (allocator, options) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            account = ra.open_account(folder, prices[:"2008-08-29"], allocator, cash=1e5, **options)
            answers = [account.today]
            for date, flow in (("2008-09-30", 0), ("2008-10-10", 5000), ("2008-10-31", -20_000)):
                answers.append(account.update(prices[:date], flow=flow))
            yield f"paper account, {name}", account, answers
    with tempfile.TemporaryDirectory() as folder:
        account = ra.open_account(folder, prices[:"2008-09-26"], "adaptive-rck", cash=1e5)
        answers, shares, cash = [account.today], pd.Series(0.0, prices.columns), 1e5
        for date in prices["2008-09-29":"2008-10-03"].index:
            orders = answers[-1].orders.shares.reindex(prices.columns, fill_value=0)
            values = orders * prices.loc[date]
            shares, cash = shares + orders, cash - values.sum() - 5e-4 * values.abs().sum()
            answers.append(account.update(prices[:date], shares, cash=cash))
        yield "real account", account, answers


def of_result(result):
    tables = {"bars": result.bars, "targets": result.targets, "weights": result.weights}
    return {
        **result.summary().drop(["start", "end"]),
        **{f"events: {k}": n for k, n in result.events.kind.value_counts().items()},
        **{f"{k}: {c}": float(t[c].sum()) for k, t in tables.items() for c in t.columns[:12]},
        "trades": len(result.trades),
    }


def of_allocation(today):
    names = ("cash", "growth", "risk", "floor", "cash_after", "balance", "trade_today", "reason")
    return {
        **{name: getattr(today, name) for name in names},
        **{f"weight: {asset}": weight for asset, weight in today.weights.items()},
        **{f"order: {asset}": float(shares) for asset, shares in today.orders.shares.items()},
        "orders": len(today.orders),
    }


def numbers(values):
    return np.asarray(values, float).ravel().tolist()


def figures():
    found, prices = {}, ra.sample_prices()["2005":"2011"]
    for name, result in (*backtests(), *backtests_with_later_settings()):
        found[name] = of_result(result)
    for name, account, answers in accounts():
        found[name] = of_result(account.result())
        found |= {f"{name}, answer {n}": of_allocation(each) for n, each in enumerate(answers)}
    equity = 1000 * prices.KO[:"2009-02-27"]
    for name, extra in (("new", {}), ("old", {"equity": equity})):
        today = ra.allocate(prices, end="2009-02-27", holdings={"KO": 9, "cash": 5e4}, **extra)
        found[f"allocate, {name}"] = dict(
            enumerate(numbers([*today.weights, today.growth, today.risk, today.floor]))
        )
    holdings = {"KO": 900, "BAC": 2000, "cash": 5e4}
    found["allocate, adaptive"] = of_allocation(
        ra.allocate(prices, "adaptive-rck", end="2009-02-27", holdings=holdings, equity=equity)
    )
    hosted = in_bt(prices.loc["2007":"2008", ["BAC", "KO"]], WeighRck("adaptive-rck"))
    found["bt"] = {"final": hosted.strategy.prices.iloc[-1], "sum": hosted.strategy.prices.sum()}
    adaptive = ra.stress(prices.iloc[:, :5], "adaptive-rck", histories=2, workers=1).histories
    stress = ra.stress(prices, histories=3, workers=1).histories
    sweep = ra.sweep(prices, "guarded-rck", {"lam": [3, 9]}, workers=1).cells
    for name, table in (("stress", stress), ("stress, adaptive", adaptive), ("sweep", sweep)):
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
