"""The public calls that run strategies over a history."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Unpack

import pandas as pd

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.notices import warn
from rck_alloc.api.options import (
    Allocator,
    Moment,
    NameOrCallable,
    Options,
    PathLike,
    Prices,
    Strategies,
)
from rck_alloc.api.results import Comparison, Result, StressResult, SweepResult
from rck_alloc.data.prices import checked
from rck_alloc.data.reader.source import Dated
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import run
from rck_alloc.engine.driver import Progress
from rck_alloc.engine.results.diagnostics import warnings_of
from rck_alloc.engine.results.equity_curves import curve_tables
from rck_alloc.engine.results.metrics import EQUITY_CURVE
from rck_alloc.engine.settings import Settings, tables_on
from rck_alloc.errors import InputError
from rck_alloc.extension import assembly
from rck_alloc.extension.fetching import fetch
from rck_alloc.extension.grid import assemble_grid, yardstick
from rck_alloc.studies.cells import Execution
from rck_alloc.studies.stress import run_stress
from rck_alloc.studies.sweep import run_sweep


def backtest(
    prices: Prices,
    allocator: Allocator = "rck",
    *,
    name: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Result:
    """Run one allocator over the prices.

    Args:
        prices: A DataFrame of dates by assets, or anything else that `read_prices` would read.
        allocator: A registered name, any callable that takes a `Context` and gives weights, or a
            table of weights by date.
        name: For tables and reports. By default the allocator's.
        progress: Called with a label, the steps done and the steps in all.
        **options: Any field of `Settings`, or all of them as `settings`; and the parameters of the
            allocator and estimator, by name or in `parameters`.
            The defaults are alpha=0.7, beta=0.1, window=252, rebalance="monthly", lag=1,
            cost_bps=5 and cash_rate=0.0, unless the allocator prefers others.

    >>> from rck_alloc import sample_prices
    >>> result = backtest(sample_prices(), "rck", start="2020")
    >>> str(result.wealth.index[0].date()), float(result.wealth.iloc[0])
    ('2020-01-31', 1.0)
    """
    is_collection = isinstance(allocator, list | tuple | Mapping)
    if is_collection and not assembly.is_table_of_weights(allocator):
        raise InputError("backtest takes one allocator. Use compare for several.")
    strategies = [{"allocator": allocator, "name": name}]
    return compare(prices, strategies, progress=progress, **options).results[0]


def compare(
    prices: Prices,
    strategies: Strategies | None = None,
    *,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Run several strategies over the same dates: each waits for the one that starts last.

    Args:
        strategies: A list of allocators, or a dict of them by name. In either, an entry may be
            a dict of its own options, with its `"allocator"`. By default adaptive-rck, guarded-rck,
            rck, qrck, fractional-kelly, kelly and equal-weight.
        prices, progress, **options: As for `backtest`.
    """
    data = checked(prices)
    markets = Markets(data.prices)
    if strategies is None:
        strategies = assembly.usable_defaults(assembly.DEFAULT_COMPARISON, options, data)
    results = []
    for strategy in markets.aligned(assembly.assemble(strategies, options, data.clock)):
        tables = run(strategy, markets.of(strategy), data.events, progress)
        results.append(Result(**strategy.heading(), data=data.about, **tables._asdict()))
    warn(warnings_of({result.name: result.events for result in results}))
    return Comparison(results)


def assess(
    equity: Prices,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    cash_rate: float | Labelled = 0.0,
    seed: int = 0,
    flows: Dated | None = None,
    benchmark: Labelled | PathLike | None = None,
) -> Comparison:
    """Hold equity curves from anywhere against the bound: a Series, a DataFrame or a file.

    `flows` are its deposits (positive) and withdrawals, as for `backtest`. One on the date of a
    value is taken to be in it. Any that are left out count as gains and losses.
    `benchmark` is prices to compare with: a Series by date, or a file.
    """
    given: dict[str, Any] = {"alpha": alpha, "beta": beta, "lam": lam}
    if flows is not None:
        given |= {"flows": flows, "capital": 1.0}
    if benchmark is not None:
        given["benchmark"] = benchmark
    data = checked(equity, seek_jumps=flows is None)
    settings = Settings(**given, cash_rate=cash_rate, seed=seed)
    settings = settings.replace(**tables_on(data.clock, settings))
    results = [
        Result(name, EQUITY_CURVE, True, settings, {}, data.about, *tables)
        for name, tables in curve_tables(data, settings)
    ]
    return Comparison(results)


def stress(
    prices: Prices,
    strategies: Strategies | None = None,
    *,
    histories: int = 1000,
    block: float = 21,
    haircut: float = 0.0,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> StressResult:
    """Rerun whole strategies on histories drawn by a stationary block bootstrap of whole rows.

    Args:
        strategies: As for `compare`. By default guarded-rck and rck.
        histories: How many to draw. Each is as long as the real one.
        block: The mean length of a block, in bars.
        haircut: The share taken off each asset's positive mean return over cash, from 0 to 1.
        workers: Local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        checkpoint: A folder that keeps finished cells, so that the same call resumes.
        prices, progress, **options: As for `backtest`. `seed` fixes the histories.
    """
    data = checked(prices)
    if strategies is None:
        strategies = assembly.usable_defaults(assembly.DEFAULT_STRESS, options, data)
    built = assembly.assemble(strategies, options, data.clock)
    execution = Execution(workers, scheduler, checkpoint, progress)
    return StressResult(**vars(run_stress(built, data, histories, block, haircut, execution)))


def sweep(
    prices: Prices,
    strategies: Strategies | None = None,
    grid: Mapping[str, Collection[object]] | None = None,
    *,
    split: float = 0.5,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> SweepResult:
    """Backtest every combination of a grid of settings and parameters.

    Args:
        strategies: As for `compare`. By default guarded-rck, rck, qrck and fractional-kelly.
        grid: Lists of values by name, such as `{"lam": [4, 8], "window": [252, 504]}`.
            By default a range of λ, and of `fraction` for fractional Kelly.
        split: The share of the history on which a setting is chosen, to be tried on the rest.
        prices, workers, scheduler, checkpoint, progress, **options: As for `stress`. The
            options' α and β are the yardstick for every cell.
    """
    data = checked(prices)
    if strategies is None:
        strategies = assembly.usable_defaults(assembly.DEFAULT_SWEEP, options, data)
    cells = assemble_grid(strategies, grid, options, data.clock)
    execution = Execution(workers, scheduler, checkpoint, progress)
    return SweepResult(**vars(run_sweep(cells, data, yardstick(options), split, execution)))


def fetch_prices(
    tickers: str | Iterable[str],
    start: Moment | None = None,
    end: Moment | None = None,
    *,
    source: NameOrCallable = "yahoo",
    **parameters: object,
) -> pd.DataFrame:
    """Return prices from a price source, from `start` to `end`, both included.

    `tickers` is a list, or one string with commas. Yahoo takes `refresh=True`, to download
    whatever the cache holds; `cache_dir`; and `currency`, to convert all prices into.
    """
    return fetch(tickers, start, end, source, parameters)
