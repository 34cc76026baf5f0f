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
from rck_alloc.data.events import Event
from rck_alloc.data.prices import checked, currency_notices
from rck_alloc.data.reader.source import Dated
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import run
from rck_alloc.engine.results.diagnostics import warnings_of
from rck_alloc.engine.results.equity_curves import curve_tables
from rck_alloc.engine.results.metrics import EQUITY_CURVE
from rck_alloc.engine.settings import Settings, tables_on
from rck_alloc.engine.simulation import Progress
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
    """Run one allocator over a history of prices, and return its record.

    The run starts in cash, at the first rebalance that has enough history. Each decision sees
    only the prices up to its own date. Anything that changes what the result means, such as a
    delisting, raises an `RckWarning` and is listed in the result's `events`.

    Args:
        prices: A DataFrame with a row for each date and a column for each asset, or the path of
            a file that `read_prices` can read. Use closes that are adjusted for dividends.
        allocator: A registered name, such as "steady-rck" (the recommended one); a function
            that takes a `Context` and returns weights; or a table of weights by date.
        name: The strategy's name in tables and reports. By default it is the allocator's.
        progress: A function that is called with a label, the steps done and the steps in all.
        **options: Any argument of `Settings`, and the parameters of the allocator and the
            estimator: see `Options`. The defaults are alpha=0.7, beta=0.1, window=252,
            rebalance="monthly", lag=1, cost_bps=5 and cash_rate=0.0, unless the allocator
            prefers others.

    Returns:
        The wealth, weights, trades and events of the run. Its `summary()` has the figures.

    Raises:
        InputError: The prices or an option cannot be used, or the history is too short.
        AllocatorError: The allocator failed, or returned weights that cannot be traded.
        SolverError: A solver found no answer that passed its check.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> result = ra.backtest(prices, "rck", capital=10_000)
        >>> summary = result.summary()
        >>> round(summary["growth"], 3), round(summary["max_drawdown"], 3)
        (0.056, 0.374)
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
    """Run several strategies over the same dates, and return their records by name.

    Each strategy waits for the one that needs the most history, so that all start together.

    Args:
        prices: A DataFrame with a row for each date and a column for each asset, or the path of
            a file that `read_prices` can read. Use closes that are adjusted for dividends.
        strategies: A list of allocators, or a dict of them by name. In either, an entry may be
            a dict of its own options, with its `"allocator"`. The default is steady-rck,
            adaptive-rck, guarded-rck, rck, qrck, fractional-kelly, kelly and equal-weight, less any
            that cannot run on these prices and options.
        progress: A function that is called with a label, the steps done and the steps in all.
        **options: Settings and parameters for all the strategies, as for `backtest`. A
            strategy's own options override them.

    Returns:
        A mapping from each name to its `Result`. Its `summary()` has a row for each.

    Raises:
        InputError: The prices or an option cannot be used, the history is too short, or two
            strategies have the same name.
        AllocatorError: An allocator failed, or returned weights that cannot be traded.
        SolverError: A solver found no answer that passed its check.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> half = {"allocator": "fractional-kelly", "fraction": 0.5}
        >>> runs = ra.compare(prices, {"rck": "rck", "half": half, "equal": "equal-weight"})
        >>> runs.summary()["max_drawdown"].round(2).to_dict()
        {'rck': 0.37, 'half': 0.19, 'equal': 0.44}
    """
    data = checked(prices)
    markets = Markets(data.prices)
    if strategies is None:
        strategies = assembly.usable_defaults(assembly.DEFAULT_COMPARISON, options, data)
    results = []
    for strategy in markets.aligned(assembly.assemble(strategies, options, data)):
        unconverted = [] if strategy.settings.currency else currency_notices(data.origin.currencies)
        events = data.events + [Event(data.prices.index[0], "notice", "", x) for x in unconverted]
        tables = run(strategy, markets.of(strategy), events, progress)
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
    """Measure equity curves that were made elsewhere, and test them against a promise.

    Args:
        equity: The values of an account or a strategy by date: a Series, a DataFrame with a
            column for each curve, or the path of a file. A curve ends in ruin if it reaches 0,
            unless a withdrawal has emptied it. With `flows`, it may also start at 0.
        alpha: The share of starting wealth to stay above. The default is 0.7, or 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default is 0.1, or 10%.
        lam: The risk aversion log(beta) / log(alpha), in place of those two.
        cash_rate: The yearly rate on cash (0.03 is 3%): one number, or a Series by date.
        seed: The seed of the simulation behind the verdict.
        flows: The deposits (positive) and withdrawals of a single curve, in money, in any form
            that `Settings` takes. One on the date of a value is taken to be in that value. Any
            that are left out count as gains and losses.
        benchmark: The prices of one asset to compare with: a Series by date, a DataFrame of
            that asset, or the path of a file. They must start no later than each curve. An
            asset's name is refused, since there are no assets to look it up in.

    Returns:
        A `Result` for each curve, by the name of its column. It has the figures of a backtest,
        except for those of trading and the guard.

    Raises:
        InputError: A curve has under two values or recovers from zero, the flows do not fit it,
            or another argument cannot be used.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> summary = ra.assess(prices["KO"], benchmark=prices["XOM"])["KO"].summary()
        >>> round(summary["sortino"], 2), round(summary["jensen_alpha"], 3)
        (0.74, 0.072)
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
        Result(name, EQUITY_CURVE, True, own_settings, {}, data.about, *tables)
        for name, own_settings, tables in curve_tables(data, settings)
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
    """Rerun strategies on many resampled histories, and return how often they fell.

    A history is made of blocks of whole rows of the real returns, so the assets move together
    as they did (a stationary block bootstrap). Each strategy estimates and trades anew in each.

    Args:
        prices: A DataFrame with a row for each date and a column for each asset, or the path of
            a file that `read_prices` can read. Use closes that are adjusted for dividends.
        strategies: As for `compare`. The default is guarded-rck and rck.
        histories: How many histories to draw, up to 100,000. Each is as long as the real one.
        block: The mean length of a block, in bars.
        haircut: The share taken off each asset's positive mean return over cash, from 0 to 1.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        checkpoint: A folder that keeps finished work, so that the same call resumes.
        progress: A function that is called with a label, the steps done and the steps in all.
        **options: Settings and parameters, as for `backtest`. `seed` fixes the histories.

    Returns:
        The growth and the falls of each strategy in each history, relative to cash. A history
        in which a strategy fails is left out, with a warning.

    Raises:
        InputError: An argument cannot be used; weights, forecasts or a universe are given by
            date; the prices are too short for the blocks; or every history failed.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> test = ra.stress(prices, "rck", histories=10, workers=1)
        >>> test.summary().loc["rck", ["bound", "probability"]].round(2).to_dict()
        {'bound': 0.1, 'probability': 0.2}
    """
    data = checked(prices)
    if strategies is None:
        strategies = assembly.usable_defaults(assembly.DEFAULT_STRESS, options, data)
    built = assembly.assemble(strategies, options, data)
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
    """Backtest every combination in a grid, and return how an early choice fared later.

    Args:
        prices: A DataFrame with a row for each date and a column for each asset, or the path of
            a file that `read_prices` can read. Use closes that are adjusted for dividends.
        strategies: As for `compare`. The default is guarded-rck, rck, qrck and fractional-kelly.
        grid: Lists of values by the name of a setting or a parameter, such as
            `{"lam": [4, 8], "window": [252, 504]}`. The default is a range of `lam`, or of
            `fraction` for fractional Kelly.
        split: The share of the dates on which a combination is chosen, to be tried on the rest.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        checkpoint: A folder that keeps finished work, so that the same call resumes.
        progress: A function that is called with a label, the steps done and the steps in all.
        **options: Settings and parameters, as for `backtest`. Every combination is measured
            against the promise that these make, whatever `alpha`, `beta` or `lam` it runs with.

    Returns:
        The growth and the falls of each combination, over the same dates and relative to cash.
        A combination that fails is left out, with a warning.

    Raises:
        InputError: An argument cannot be used, the history is too short, or every combination
            failed.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2015":, ["KO", "XOM"]]
        >>> grid = ra.sweep(prices, "rck", {"lam": [4, 16]}, workers=1)
        >>> grid.summary().loc["rck", ["setting", "hindsight"]].to_dict()
        {'setting': 'lam=16', 'hindsight': 'lam=4'}
    """
    data = checked(prices)
    if strategies is None:
        strategies = assembly.usable_defaults(assembly.DEFAULT_SWEEP, options, data)
    cells = assemble_grid(strategies, grid, options, data)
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
    """Return the prices of some tickers from a price source, by default Yahoo Finance.

    Args:
        tickers: A list of tickers, or one string with commas, such as "SPY,TLT".
        start: The first date to include. By default it is the first that the source has.
        end: The last date to include. By default it is the latest that the source has.
        source: The name of a registered source, or a function that takes a `PriceRequest`.
        **parameters: The source's own parameters. Yahoo takes `refresh=True`, to download again
            even if the cache is recent; `cache_dir`, the folder of that cache; and `currency`,
            such as "USD", to convert all prices into.

    Returns:
        A row for each date and a column for each ticker, with NaN where there is no price.
        Yahoo gives daily closes that are adjusted for splits and dividends.

    Raises:
        InputError: The source is unknown or has failed, or a ticker has no price in the period.

    Examples:
        >>> import rck_alloc as ra
        >>> prices = ra.fetch_prices("SPY,TLT", start="2010")  # doctest: +SKIP

        Any function can be the source:

        >>> def sample(request):
        ...     return ra.sample_prices()[list(request.tickers)]
        >>> ra.fetch_prices("KO,XOM", "2022-01-01", "2022-01-31", source=sample).shape
        (20, 2)
    """
    return fetch(tickers, start, end, source, parameters)
