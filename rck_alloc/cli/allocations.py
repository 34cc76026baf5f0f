"""The commands that say what to hold: weights, account open and account update."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc.api.account import open_with_source
from rck_alloc.cli import options
from rck_alloc.cli.inputs import Inputs, gather_inputs, load_plugins, prices_from
from rck_alloc.cli.options import with_options
from rck_alloc.cli.output import emit_json, say, show_table, tell
from rck_alloc.cli.runs import Allocators, Files, Json
from rck_alloc.data.reader.source import read_file
from rck_alloc.data.tables.positions import read_positions
from rck_alloc.data.time.dates import moment, show, up_to
from rck_alloc.report.allocation import blocks, order_list, weight_table
from rck_alloc.report.tables import percent
from rck_alloc.storage import accounts

STALE_DAYS = 5

Folder = Annotated[Path, typer.Argument(help="The account's folder.")]
Holdings = Annotated[Path | None, typer.Option(help="A file of asset,shares with a row for cash.")]
Cash = Annotated[float | None, typer.Option(help="The cash, if no holdings file gives it.")]
Lots = Annotated[
    list[str] | None,
    typer.Option(help="Shares in a lot: one number, or ASSET=0.0001. May be repeated. Default: 1."),
]


def _positions(holdings: Path | None, spelling: dict[str, Any]) -> dict[str, float] | None:
    if holdings is None:
        return None
    file = options.table_file(holdings, spelling)
    return read_file(file, lambda each: read_positions(each, each.options))


def _one_strategy(
    files: list[Path] | None, allocator: list[str] | None, shared: dict[str, Any]
) -> tuple[Inputs, Any]:
    inputs = gather_inputs(files, allocator, shared, has_other_files=True)
    chosen, *others = inputs.strategies or ["guarded-rck"]
    if others:
        raise ra.InputError("This command takes one strategy. Choose it with -a NAME.")
    return inputs, chosen


@with_options(options.RUNNING)
def weights(
    files: Files = None,
    allocator: Allocators = None,
    holdings: Holdings = None,
    cash: Cash = None,
    equity: Annotated[
        Path | None, typer.Option(help="For the guard: a file of the account's value by date.")
    ] = None,
    equity_column: Annotated[str | None, typer.Option(help="Its column of values.")] = None,
    lot_size: Lots = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Rebalance now: weights and orders for the last date. To follow a backtest, use account."""
    inputs, chosen = _one_strategy(files, allocator, shared)
    values = None
    if equity:
        file = options.table_file(equity, inputs.spelling, column=equity_column)
        values = read_file(file, lambda each: ra.read_prices(each, **vars(each.options)))
    found = ra.allocate(
        inputs.prices,
        chosen,
        holdings=_positions(holdings, inputs.spelling),
        cash=cash,
        equity=values,
        lot_size=options.by_asset("lot-size", lot_size),
        **inputs.options,
    )
    _conclude(found, as_json, _print_rebalance)


@with_options(options.RUNNING)
def open_account(
    folder: Folder,
    files: Files = None,
    allocator: Allocators = None,
    cash: Cash = None,
    holdings: Holdings = None,
    lot_size: Lots = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Open an account (by default guarded-rck) on the last date of the prices, and decide."""
    accounts.check_destination(folder)
    inputs, chosen = _one_strategy(files, allocator, shared)
    held, lots = _positions(holdings, inputs.spelling), options.by_asset("lot-size", lot_size)
    source = {"data": inputs.source, "plugins": [path.absolute() for path in inputs.plugins]}
    account = open_with_source(
        source, folder, inputs.prices, chosen, cash, held, lots, inputs.options
    )
    _conclude(account.today, as_json, _print_day)


_LATEST = options.DOWNLOADS | options.FILES


@with_options({"Data": _LATEST, "New values": options.RENEWABLE, "Plugins": options.PLUGINS})
def update_account(
    folder: Folder,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Price files or a spec. Default: the files or tickers it opened with."),
    ] = None,
    holdings: Holdings = None,
    cash: Cash = None,
    flow: Annotated[float, typer.Option(help="A deposit, or a withdrawal (negative).")] = 0.0,
    lot_size: Lots = None,
    weights: Annotated[str | None, typer.Option(help="A new mix, or a longer table.")] = None,
    end: Annotated[str | None, typer.Option(help="The last date used.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Bring an account up to the latest prices, and say whether to trade today."""
    source = accounts.load(folder).source
    load_plugins(shared, *filter(Path.is_file, map(Path, source.get("plugins", ()))))
    if files or shared["tickers"]:
        latest = options.given(shared, _LATEST)
        prices = gather_inputs(files, None, latest, has_other_files=True).prices
    elif "data" in source:
        fitting = options.FILES if "files" in source["data"] else options.DOWNLOADS
        prices = prices_from(source["data"] | options.given(shared, fitting), None)
    else:
        raise ra.InputError("Give the latest prices: files, or --tickers.")
    spelling = source.get("data", {}) | options.given(shared, options.SPELLING)
    renewals = options.with_files(options.setting_values(shared) | {"weights": weights}, spelling)
    today = ra.Account(folder).update(
        prices if end is None else up_to(prices, moment("end", end, last=True)),
        _positions(holdings, spelling),
        flow,
        cash=cash,
        **renewals,
        lot_size=options.by_asset("lot-size", lot_size),
    )
    _conclude(today, as_json, _print_day)


def _conclude(found: ra.Allocation, as_json: bool, print_it: Any) -> None:
    if found.age_days > STALE_DAYS:
        tell(f"Warning: the last price is {found.age_days:,} days old.")
    if as_json:
        orders = None if found.orders is None else found.orders.reset_index()
        emit_json({f.name: getattr(found, f.name) for f in fields(found)} | {"orders": orders})
    else:
        print_it(found)


def _print_rebalance(found: ra.Allocation) -> None:
    say(f"{found.strategy} on {show(found.date)}; the data is {found.age_days:,} day(s) old.\n")
    show_table(weight_table(found))
    say(f"Expected growth: {percent(found.growth)} a year over cash, if the estimate is right.")
    if found.binds is None:
        say(
            f"This allocator has no risk constraint. E x^-λ is {found.risk:.6f}; RCK keeps it to 1."
        )
    else:
        say(f"The risk constraint {'binds' if found.binds else 'does not bind'}.")
    if found.floor is not None:
        say(f"The guard's floor is at {percent(found.floor)} of today's wealth.")
    for notice in found.notices:
        say(notice)
    if found.orders is not None:
        say()
        show_table(order_list(found.orders)) if len(found.orders) else say("No order is needed.")
        say(f"Cash after the orders and their costs: {found.cash_after:,.2f}")


def _print_day(today: ra.Allocation) -> None:
    headline, *rest = blocks(today, weights=False)
    say(f"{headline}\n")
    for block in rest:
        say(block) if isinstance(block, str) else show_table(block)
