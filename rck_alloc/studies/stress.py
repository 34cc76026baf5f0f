"""Reruns whole strategies on resampled histories: the paper's experiment, estimation included."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import number, whole
from rck_alloc._support.json import plain
from rck_alloc.data.market import Market, build_market
from rck_alloc.data.prices import ValidatedPrices, warn
from rck_alloc.data.tables.flows import flows_by_bar
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import simulate
from rck_alloc.engine.driver import moves_of
from rck_alloc.engine.eligibility import bar_length_notices
from rck_alloc.engine.schedule import decision_bars
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import bound_ratios, breach_shares, levels_with
from rck_alloc.risk.drawdowns import underwater
from rck_alloc.risk.monte_carlo import share_estimate
from rck_alloc.studies.cells import Execution, run_cells
from rck_alloc.studies.identity import identity

FAN_POINTS = 41
FAN_QUANTILES = {"p5": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}


@dataclass(frozen=True, eq=False, repr=False)
class StressTest:
    """Wealth and growth are relative to cash throughout.

    Attributes:
        about: The options, the data, and each strategy's settings.
        histories: One row for each strategy and history: `log_growth` a year, `min_wealth`,
            `max_drawdown` from a peak, and `worst_ratio` of a breach share to its bound.
        bounds: For each strategy and `alpha`: the `bound`; the `probability` of ever falling
            below α from the start, with its 95% interval from `low` to `high`; the
            `mean_breach_share` over all entry dates; and `share_above_bound`, the share of
            histories in which that breach share exceeded the bound.
        fan: Quantiles of wealth, for each strategy, against `years` since the start.
        failures: The `history` and `error` of each one that is left out.
    """

    about: dict[str, Any]
    histories: pd.DataFrame
    bounds: pd.DataFrame
    fan: pd.DataFrame
    failures: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """By strategy: the row of `bounds` at its own α, and quantiles of yearly growth.

        With flows, also the chance that the money `ran_out`, and its 95% interval.
        """
        rows = {}
        for name, own in self.about["strategies"].items():
            at_level = self.bounds[
                (self.bounds.strategy == name) & (self.bounds.alpha == own["alpha"])
            ]
            growth = np.expm1(self.histories.log_growth[self.histories.strategy == name])
            spread = {f"growth_{key}": growth.quantile(q) for key, q in FAN_QUANTILES.items()}
            rows[name] = {**at_level.iloc[0].drop("strategy"), **spread}
            if own.get("flows") is not None:
                ran_out = self.histories.ran_out[self.histories.strategy == name]
                chance = share_estimate(int(ran_out.sum()), len(ran_out))
                rows[name] |= dict(
                    zip(("ran_out", "ran_out_low", "ran_out_high"), chance, strict=True)
                )
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


def stationary_rows(rng: np.random.Generator, pool: int, count: int, block: float) -> Ints:
    """Politis and Romano's bootstrap: runs of rows that wrap around, `block` long on average."""
    steps = np.arange(count)
    began = np.maximum.accumulate(np.where(rng.random(count) < 1 / block, steps, 0))
    return (rng.integers(pool, size=count)[began] + steps - began) % pool


@dataclass(frozen=True, eq=False)
class _HistoryRunner:
    strategies: list[Strategy]
    bars: list[Ints]
    flows: list[Floats]  # in units of cash, as shares of the opening sum
    blank: Market  # the real calendar, with every asset listed throughout
    pool: Floats
    block: float
    seed: int

    def __call__(self, cell: int) -> list[dict[str, Any]]:
        rng = np.random.default_rng([self.seed, cell])
        growth = self.pool[stationary_rows(rng, len(self.pool), len(self.blank.dates), self.block)]
        growth[0] = 1.0
        market = replace(self.blank, growth=growth, prices=100 * growth.cumprod(axis=0))
        runs = zip(self.strategies, self.bars, self.flows, strict=True)
        return [self._run(*each, market) for each in runs]

    @staticmethod
    def _run(strategy: Strategy, bars: Ints, flows: Floats, market: Market) -> dict[str, Any]:
        log = simulate(strategy.decider(market), bars, flows=flows).log
        wealth = log.wealth
        shares = breach_shares(wealth, levels_with(strategy.settings.alpha))
        return {
            "min_wealth": float(wealth.min()),
            "max_drawdown": float(underwater(wealth).max()),
            "ran_out": bool((log.units == 0).any()),
            "shares": shares.tolist(),
            "fan": wealth[_fan_bars(len(wealth))].tolist(),
        }


def _fan_bars(count: int) -> Ints:
    return np.linspace(0, count - 1, min(FAN_POINTS, count)).round().astype(np.int64)


def _pool(market: Market, block: float, haircut: float) -> tuple[Floats, list[str]]:
    """The rows to draw from: returns over cash, on the bars when every asset was listed."""
    usable = (market.age > 0).all(axis=1) & np.isfinite(market.cash_growth)
    if usable.sum() < 5 * block:
        rarest = market.assets[(market.age > 0).sum(axis=0).argmin()]
        advice = f", or leave out assets with little history, such as {rarest!r}"
        raise InputError(
            f"Only {usable.sum()} bars have every asset, too few for blocks of {block:g}. "
            f"Use a smaller block{'' if usable[1:].all() else advice}."
        )
    notices, dates = [], market.dates[usable]
    if not usable[1:].all():
        notices.append(
            f"Histories are drawn from the {len(dates):,} of {len(usable) - 1:,} bars that have "
            f"every asset and a cash rate ({show(dates[0])} to {show(dates[-1])})."
        )
    pool = market.growth[usable] / market.cash_growth[usable, None]
    mean = pool.mean(axis=0)
    return pool * (1 - haircut * np.maximum(mean - 1, 0) / mean), notices


def _refuse_dated(strategy: Strategy) -> None:
    settings = strategy.settings
    tables = {"universe": settings.universe, "forecasts": settings.forecasts}
    for name, value in (tables | {"weights": strategy.given}).items():
        if isinstance(value, pd.DataFrame):
            raise InputError(
                f"{strategy.name} has its {name} by date, which says nothing about a resampled "
                "history. Leave it out of the stress test."
            )


def _flows(strategy: Strategy, real: Market, first: int, notices: list[str]) -> Floats:
    settings = strategy.settings
    flows, events = flows_by_bar(settings.flows, real.dates, first, settings.calendar)
    notices += [event.detail for event in events if event.detail not in notices]
    if not flows.any():
        return flows
    return (
        flows
        / moves_of(real, settings, slice(first, None), first, None).cash_index
        / (settings.capital or 1.0)
    )


def run_stress(
    strategies: list[Strategy],
    data: ValidatedPrices,
    histories: int,
    block: float,
    haircut: float,
    execution: Execution,
) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The fields of a `StressTest`."""
    histories, block = whole("histories", histories, 1, 1e5), number("block", block, 1)
    haircut, markets = number("haircut", haircut, 0, 1), Markets(data.prices)
    real, seed = markets.of(strategies[0]), strategies[0].settings.seed
    if any(markets.of(strategy) is not real for strategy in strategies):
        raise InputError("Strategies in one stress test must share end, cash_rate and delisting.")
    pool, notices = _pool(real, block, haircut)
    for strategy in strategies:
        _refuse_dated(strategy)
        notices += bar_length_notices(real.dates, strategy.settings, strategy.unstated)
        notices += ["The benchmark is not resampled."] * (strategy.settings.benchmark is not None)
    notices = list(dict.fromkeys(notices))
    flat = Markets(pd.DataFrame(1.0, real.dates, real.assets))
    runs = flat.aligned(
        [replace(s, settings=s.settings.replace(cash_rate=0.0)) for s in strategies]
    )
    blank = build_market(flat.prices, 0.0, 0, 0.0)
    bars = [decision_bars(blank, strategy.settings) for strategy in runs]
    flows = [_flows(s, real, first[0], notices) for s, first in zip(strategies, bars, strict=True)]
    warn(notices)
    job, options = (
        _HistoryRunner(runs, bars, flows, blank, pool, block, seed),
        {"block": block, "haircut": haircut},
    )
    same = identity(strategies, data.about["sha256"], options)
    results, failures = run_cells(job, histories, "stress", same, execution)
    tables = [
        _tables(strategy, real.dates[first[0] :], {c: cell[i] for c, cell in results.items()})
        for i, (strategy, first) in enumerate(zip(runs, bars, strict=True))
    ]
    about = options | {"histories": len(results), "seed": seed, "notices": notices}
    about |= {"data": data.about, "strategies": {s.name: describe(s) for s in runs}}
    joined = [pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)]
    failed = pd.DataFrame({"history": list(failures), "error": list(failures.values())})
    return plain(about), joined[0], joined[1], joined[2], failed


def describe(strategy: Strategy) -> dict[str, Any]:
    return {
        "allocator": strategy.allocator,
        "promises_bound": strategy.promises_bound,
        **plain(strategy.settings),
        "parameters": strategy.parameters,
    }


def _tables(
    strategy: Strategy, dates: pd.DatetimeIndex, cells: dict[int, dict[str, Any]]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    lowest, deepest, shares, fans = (
        np.array([cell[key] for cell in cells.values()])
        for key in ("min_wealth", "max_drawdown", "shares", "fan")
    )
    levels, years = levels_with(strategy.settings.alpha), years_since_first(dates)
    bounds, named = levels**strategy.settings.lam, {"strategy": strategy.name}
    with np.errstate(divide="ignore"):
        growth = np.log(fans[:, -1]) / years[-1]
    by_history = {"history": list(cells), "log_growth": growth, "min_wealth": lowest}
    by_history |= {
        "max_drawdown": deepest,
        "worst_ratio": bound_ratios(shares, levels, strategy.settings.lam).max(axis=1),
    }
    if strategy.settings.flows is not None:
        by_history["ran_out"] = [float(cell["ran_out"]) for cell in cells.values()]
    chance = np.array([share_estimate(int((lowest < a).sum()), len(cells)) for a in levels])
    by_level = {
        "alpha": levels,
        "bound": bounds,
        **dict(zip(("probability", "low", "high"), chance.T, strict=True)),
        "mean_breach_share": shares.mean(axis=0),
        "share_above_bound": (shares > bounds).mean(axis=0),
    }
    by_year = {"years": years[_fan_bars(len(years))]}
    by_year |= {key: np.quantile(fans, q, axis=0) for key, q in FAN_QUANTILES.items()}
    return (
        pd.DataFrame(named | by_history),
        pd.DataFrame(named | by_level),
        pd.DataFrame(named | by_year),
    )
