"""The command that says what to hold now, and what it shares with the account's commands."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc.cli import options
from rck_alloc.cli.inputs import Inputs, gather_inputs
from rck_alloc.cli.options import with_options
from rck_alloc.cli.output import emit_json, say, show_table, tell
from rck_alloc.cli.runs import Allocators, Files, Json
from rck_alloc.data.reader.source import read_file
from rck_alloc.data.tables.positions import read_positions
from rck_alloc.data.time.dates import show
from rck_alloc.report.allocation import order_list, weight_table
from rck_alloc.report.tables import percent

STALE_DAYS = 5

Holdings = Annotated[Path | None, typer.Option(help="A file of asset,shares with a row for cash.")]
Cash = Annotated[float | None, typer.Option(help="The cash, if no holdings file gives it.")]
Lots = Annotated[
    list[str] | None,
    typer.Option(help="Shares in a lot: one number, or ASSET=0.0001. May be repeated. Default: 1."),
]


def positions(holdings: Path | None, spelling: dict[str, Any]) -> dict[str, float] | None:
    if holdings is None:
        return None
    file = options.table_file(holdings, spelling)
    return read_file(file, lambda each: read_positions(each, each.options))


def one_strategy(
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
    inputs, chosen = one_strategy(files, allocator, shared)
    values = None
    if equity:
        file = options.table_file(equity, inputs.spelling, column=equity_column)
        values = read_file(file, lambda each: ra.read_prices(each, **vars(each.options)))
    found = ra.allocate(
        inputs.prices,
        chosen,
        holdings=positions(holdings, inputs.spelling),
        cash=cash,
        equity=values,
        lot_size=options.by_asset("lot-size", lot_size),
        **inputs.options,
    )
    warn_if_stale(found)
    if as_json:
        emit_json(allocation_json(found))
    else:
        _print_rebalance(found)


def warn_if_stale(found: ra.Allocation) -> None:
    if found.age_days > STALE_DAYS:
        tell(f"Warning: the last price is {found.age_days:,} days old.")


def allocation_json(found: ra.Allocation) -> dict[str, Any]:
    """Return an allocation's fields, with any open questions first."""
    values = {field.name: getattr(found, field.name) for field in fields(found)}
    orders = None if found.orders is None else found.orders.reset_index()
    return {"questions": found.questions} | values | {"orders": orders}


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
