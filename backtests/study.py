"""adaptive-rck beside guarded-rck and two rivals with hindsight, on nine markets.

python backtests/study.py FOLDER    (docs/study.md lists the files that it must hold)
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import rck_alloc as ra
from rck_alloc.engine.results.metrics import breach_table, log_growth

STRATEGIES = ("adaptive-rck", "guarded-rck")
PROMISES = ((0.7, 0.1), (0.8, 0.05), (0.5, 0.05))


def markets(folder):
    """By name: the prices and the cash rate."""
    bills = ra.read_cash_rate(folder / "us_tbills_percent.csv", "per-bar-percent")
    industries = ra.read_prices(folder / "us_industries_percent.csv", "percent")["1926-07":"2022"]
    funds = ra.read_prices(folder / "etf_total_return.csv")[:"2022"]
    sets = {"SPY": ["SPY"], "SPY, IEF": ["SPY", "IEF"], "SPY, TLT, GLD": ["SPY", "TLT", "GLD"]}
    return {
        "Sample": (ra.sample_prices(), bills),
        "FTSE": (ra.read_prices(folder / "ftse64_prices.csv"), 0.0),
        "Industries to 1974": (industries[:"1974"], bills),
        "Industries from 1973": (industries["1973":], bills),
        **{name: (funds[own].dropna(), bills) for name, own in sets.items()},
        "Nine ETFs": (funds.dropna(), bills),
        "Crypto": (ra.read_prices(folder / "crypto_prices.csv"), 0.0),
    }


def measure(result):
    """Growth is the log growth a year over cash."""
    kinds = result.events.kind
    return {
        "growth": log_growth(result.relative_wealth),
        "worst": breach_table(result).ratio.max(),
        "lowest": result.relative_wealth.min(),
        "drawdown": (1 - result.wealth / result.wealth.cummax()).max(),
        "beyond": int((kinds == "loss beyond stress").sum()),
        "largest": result.weights.to_numpy().max(),
    }


def both(prices, **options):
    return {name: measure(run) for name, run in ra.compare(prices, STRATEGIES, **options).items()}


def in_hindsight(prices, options):
    """Equal weight at the fixed scale, and at the volatility target, that grew fastest within
    the bound. Volatility has a half-life of 40 bars, and nothing is borrowed."""
    equal = ra.backtest(prices, "equal-weight", **options).targets
    moves = prices.ffill().pct_change().mean(axis=1)
    volatility = (moves**2).ewm(halflife=40).mean().pow(0.5)[equal.index]
    steps = np.arange(1, 51) / 50
    families = {
        "scaled": [equal * scale for scale in steps],
        "volatility target": [
            equal.mul((level / volatility).clip(upper=1), axis=0)
            for level in 1.5 * volatility.median() * steps
        ],
    }
    for name, tables in families.items():
        tried = [measure(ra.backtest(prices, table, **options)) for table in tables]
        yield name, max((each for each in tried if each["worst"] <= 1), key=lambda m: m["growth"])


def accounts(prices, **options):
    """Five years long, and opened every three."""
    start = ra.compare(prices, STRATEGIES, **options).wealth.index[0]
    while (end := start + pd.DateOffset(years=5)) <= prices.index[-1]:
        yield both(prices, start=start, end=end, **options)
        start += pd.DateOffset(years=3)


def table_of(rows):
    """Rows are (market, measures by strategy)."""
    flat = [{"market": m, "strategy": s, **own} for m, found in rows for s, own in found.items()]
    return pd.DataFrame(flat)


def show(title, table):
    growth = table.pivot_table("growth", "market", "strategy", sort=False)
    print(f"\n## {title}\n\n{(100 * growth).round(1).to_string()}")
    limits = {"worst": "max", "lowest": "min", "beyond": "sum", "growth": ["mean", "count"]}
    print(table.groupby("strategy", sort=False).agg(limits).round(4).to_string())
    for rival in growth.columns[1:]:
        lead = 100 * (growth[STRATEGIES[0]] - growth[rival])
        margin = stats.t.ppf(0.975, len(lead) - 1) * stats.sem(lead)
        print(
            f"over {rival}: {lead.mean():+.1f} ± {margin:.1f} points; ahead on {(lead > 0).sum()}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", ra.RckWarning)
    found = markets(folder)
    for cost_bps in (5, 50):
        whole, young = [], []
        for name, (prices, rate) in found.items():
            options = {"cash_rate": rate, "cost_bps": cost_bps}
            start = ra.compare(prices, STRATEGIES, **options).wealth.index[0]
            whole.append(
                (
                    name,
                    both(prices, **options)
                    | dict(in_hindsight(prices, options | {"start": start})),
                )
            )
            young += [(name, each) for each in accounts(prices, **options)]
        show(f"Whole histories, {cost_bps} bps", table_of(whole))
        print(table_of(whole).pivot_table("largest", "market", "strategy", sort=False).round(2))
        show(f"Five-year accounts, {cost_bps} bps", table_of(young))
    monthly = ra.read_prices(folder / "us_industries_monthly_percent.csv", "percent")
    for alpha, beta in PROMISES:
        promise = {"alpha": alpha, "beta": beta}
        rows = [(name, both(p, cash_rate=rate, **promise)) for name, (p, rate) in found.items()]
        show(f"α = {alpha}, β = {beta}", table_of(rows))
        print("Monthly industries:", measure(ra.backtest(monthly, STRATEGIES[0], **promise)))
    for extra in ({"max_drawdown": 0.2}, {"max_drawdown": 0.2, "peak_years": 3}):
        runs = {
            n: ra.backtest(p, STRATEGIES[0], cash_rate=r, **extra) for n, (p, r) in found.items()
        }
        table = pd.DataFrame(
            {n: measure(r) | {"locked": r.bars.locked.mean()} for n, r in runs.items()}
        ).T
        print(
            f"\n## {extra}\n\n{table.round(3).to_string()}\nmean growth {table.growth.mean():.4f}"
        )
    print("\n## The first day's chance of being 30% down with no edge, of 200 histories")
    for name, (prices, rate) in found.items():
        done = ra.stress(prices, STRATEGIES[0], histories=200, haircut=1, cash_rate=rate)
        print(f"{name}: {done.summary().probability.iloc[0]:.1%}")


if __name__ == "__main__":
    main()
