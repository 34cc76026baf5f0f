"""The public calls that join the registry, the engine and the studies."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from rck_alloc._support.arrays import Labelled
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
from rck_alloc.data.events import SERIOUS, events_in
from rck_alloc.data.prices import CURRENCIES, DOUBTS, announced, checked, mixed_currencies, warn
from rck_alloc.data.sources.request import PriceRequest
from rck_alloc.data.sources.yahoo import yahoo
from rck_alloc.data.tables.dated import Dated
from rck_alloc.data.time.dates import moment, on_clock_of, show
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import Progress, run
from rck_alloc.engine.results.equity_curves import curve_tables
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.extension import assembly
from rck_alloc.extension.registry import SOURCE, registry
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
    if isinstance(allocator, list | tuple | Mapping):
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
    chosen = _strategies(strategies, assembly.DEFAULT_COMPARISON, options, markets)
    results = [
        Result(
            **strategy.heading(),
            data=data.about,
            **run(strategy, markets.of(strategy), data.events, progress)._asdict(),
        )
        for strategy in markets.aligned(assembly.assemble(chosen, options))
    ]
    _warn_of_events(results)
    return Comparison(results)


def _strategies(
    strategies: Any, defaults: Sequence[str], options: Mapping[str, Any], markets: Markets
) -> Any:
    """The user's choice, or else those of `defaults` that can run."""
    if strategies is not None:
        return strategies
    usable: list[Strategy] = []
    errors = {}
    for name in defaults:
        try:
            strategy = assembly.assemble(name, options, strict=False)[0]
            markets.first_decision(strategy)
            usable.append(strategy)
        except InputError as error:
            errors[name] = str(error).removeprefix(f"{name}: ")
    if not usable:
        raise InputError(errors[defaults[-1]])
    warn([f"{name} is left out. {error}" for name, error in errors.items()])
    return [strategy.name for strategy in usable]


def _warn_of_events(results: Iterable[Result]) -> None:
    messages: dict[str, None] = {}
    for result in results:
        serious = result.events[result.events["kind"].isin(SERIOUS)]
        for kind, events in serious.groupby("kind", sort=False):
            if kind == "bar length":
                messages |= dict.fromkeys(events["detail"])
                continue
            first = events.iloc[0]
            about = first["asset"] or ("cash" if kind == "cash rate carried" else result.name)
            more = f" The events list {len(events) - 1} more." * (len(events) > 1)
            messages[f"{about}, {first['date'].date()}, {kind}: {first['detail']}{more}"] = None
    warn(list(messages))


def assess(
    equity: Prices,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    lam: float | None = None,
    cash_rate: float | Labelled = 0.0,
    seed: int = 0,
    flows: Dated | None = None,
) -> Comparison:
    """Hold equity curves from anywhere against the bound: a Series, a DataFrame or a file.

    `flows` are its deposits (positive) and withdrawals, as for `backtest`. Each is taken to be in
    the value of its date. Any that are left out count as gains and losses.
    """
    promise: dict[str, Any] = {"alpha": alpha, "beta": beta, "lam": lam}
    money: dict[str, Any] = {} if flows is None else {"flows": flows, "capital": 1.0}
    data, settings = checked(equity), Settings(**promise, **money, cash_rate=cash_rate, seed=seed)
    if flows is not None and data.prices.shape[1] > 1:
        raise InputError("flows belong to one account. Give one column of values with them.")
    results = [
        Result(name, "equity curve", True, settings, {}, data.about, *tables)
        for name, tables in curve_tables(data, settings)
    ]
    warn([e.told() for e in events_in(results[0].events) if e.kind == "flows left out"])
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
    chosen = _strategies(strategies, assembly.DEFAULT_STRESS, options, Markets(data.prices))
    execution = Execution(workers, scheduler, checkpoint, progress)
    done = run_stress(
        assembly.assemble(chosen, options), data, histories, block, haircut, execution
    )
    return StressResult(*done)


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
    if grid is not None and not isinstance(grid, Mapping):
        raise InputError(f"grid must be a dict of lists, like {{'lam': [4, 8]}}, not {grid!r}.")
    data = checked(prices)
    chosen = _strategies(strategies, assembly.DEFAULT_SWEEP, options, Markets(data.prices))
    given = assembly.unpacked(options)
    yardstick = Settings(**{key: given[key] for key in ("alpha", "beta", "lam") if key in given})
    cells = assembly.assemble_grid(chosen, grid, options)
    execution = Execution(workers, scheduler, checkpoint, progress)
    return SweepResult(*run_sweep(cells, data, yardstick, split, execution))


def fetch_prices(
    tickers: str | Iterable[str],
    start: Moment | None = None,
    end: Moment | None = None,
    *,
    source: NameOrCallable = "yahoo",
    **parameters: object,
) -> pd.DataFrame:
    """Prices from a price source, from `start` to `end`, both included.

    `tickers` is a list, or one string with commas. Yahoo takes `refresh=True`, to download
    whatever the cache holds; `cache_dir`; and `currency`, to convert all prices into.
    """
    listed = tickers.split(",") if isinstance(tickers, str) else tickers
    names = tuple(dict.fromkeys(filter(None, (str(ticker).strip() for ticker in listed))))
    if not names:
        raise InputError("Give at least one ticker, such as SPY,TLT.")
    part = registry().resolve(SOURCE, source)
    if part.target is yahoo:  # which ignores letter case
        firsts = {name.upper(): name for name in reversed(names)}
        names = tuple(name for name in names if name in firsts.values())
    first = None if start is None else moment("start", start)
    last = None if end is None else moment("end", end, last=True)
    request = PriceRequest(
        names, first and first.tz_localize(None), last and last.tz_localize(None)
    )
    try:
        answer = part.build(part.values(parameters))(request)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The price source {part.name!r} failed: {error!r}") from error
    data = checked(answer, quiet=True)
    first, last = (on_clock_of(data.prices.index, each) for each in (first, last))
    prices = data.prices.reindex(columns=names)[first:last].dropna(how="all")
    if empty := [name for name in names if prices[name].isna().all()]:
        raise InputError(f"{part.name} has no prices for {', '.join(empty)} in that period.")
    notices = request.notices + [event.detail for event in data.events if event.kind == "notice"]
    if len(set(request.currencies.values())) > 1:
        notices.append(f"{mixed_currencies(request.currencies)} Until then, there are no orders.")
    doubts = {name: doubt for name, doubt in data.doubts.items() if doubt.since <= prices.index[-1]}
    notices += [f"{doubt.reason} There are no orders on these prices." for doubt in doubts.values()]
    announced(prices, f"{part.name}: {part.description.rstrip('.')}".rstrip(": "), notices)
    prices.attrs[CURRENCIES] = request.currencies
    prices.attrs[DOUBTS] = {name: [show(since), why] for name, (since, why) in doubts.items()}
    return prices
