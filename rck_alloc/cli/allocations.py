"""The command `weights`, and what it shares with the account's commands."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

import rck_alloc as ra
from rck_alloc._support.declaration import Topic
from rck_alloc.cli import options, values
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import RECOMMENDED, Inputs, gather_inputs, recommend_steady
from rck_alloc.cli.messages import is_on_screen, tell
from rck_alloc.cli.options import Cash, Files, Holdings, Json, Lots, option, with_options
from rck_alloc.cli.output import emit_json, say, show_table
from rck_alloc.cli.reading import Reading
from rck_alloc.data.reader.source import read_file
from rck_alloc.data.time.dates import show
from rck_alloc.report.allocation import floor_sentence, order_list, weight_table
from rck_alloc.report.formats import percent

app = new_app()

STALE_DAYS = 5
OneAllocator = Annotated[
    list[str] | None,
    options.allocator_option(f"We recommend {RECOMMENDED}. Default: guarded-rck."),
]


def one_strategy(
    files: list[Path] | None,
    allocator: list[str] | None,
    shared: dict[str, Any],
    other_files: dict[str, Path | None],
) -> tuple[Inputs, Any]:
    """Return the inputs of a command that gives orders, and its strategy."""
    inputs = gather_inputs(files, allocator, shared, other_files)
    recommend_steady(inputs)
    return inputs, inputs.only_strategy("guarded-rck")


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc weights prices.csv -a steady-rck": "Show what to hold now.",
        "rck-alloc weights prices.csv -a steady-rck --holdings holdings.csv": (
            "Also list the orders that get there."
        ),
    },
    common=(
        *("alpha", "beta", "allocator", "max_weight", "cost_bps", "lot_size"),
        *("holdings", "cash", "equity", "tickers", "as_json"),
    ),
)
@with_options(options.OF_A_RUN)
def weights(
    files: Files = None,
    allocator: OneAllocator = None,
    holdings: Holdings = None,
    cash: Cash = None,
    equity: Annotated[
        Path | None, option("FILE", "Your account's value by date, for the guard.", Topic.MONEY)
    ] = None,
    equity_column: Annotated[
        str | None, option("COLUMN", "That file's column of values.", Topic.MONEY)
    ] = None,
    lot_size: Lots = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Rebalance once: get the weights and orders for the last date of the prices.

    To follow a backtest from day to day, use `rck-alloc account`.
    """
    inputs, strategy = one_strategy(
        files, allocator, shared, {"holdings": holdings, "equity": equity}
    )
    today = ra.allocate(
        inputs.prices,
        strategy,
        equity=_equity_curve(equity, equity_column, inputs.reading),
        holdings=inputs.reading.optional("holdings", holdings),
        cash=cash,
        lot_size=values.by_asset("lot-size", lot_size),
        **inputs.options,
    )
    warn_if_stale(today)
    if as_json:
        emit_json(allocation_json(today))
    else:
        _print_rebalance(today)


def _equity_curve(path: Path | None, column: str | None, reading: Reading) -> pd.DataFrame | None:
    if path is None:
        return None
    file = reading.file("equity", path, column=column)
    return read_file(file, lambda each: ra.read_prices(each, **vars(each.options)))


def warn_if_stale(today: ra.Allocation) -> None:
    if today.age_days > STALE_DAYS:
        tell(
            f"Warning: the last price is {today.age_days:,} days old. Get newer prices before you "
            "trade."
        )


def allocation_json(today: ra.Allocation) -> dict[str, object]:
    """Return an allocation's fields, with any open questions first."""
    answer: dict[str, object] = {"questions": today.questions}
    answer |= {field.name: getattr(today, field.name) for field in fields(today)}
    if today.orders is not None:
        answer["orders"] = today.orders.reset_index()
    return answer


def _what_holds_it_back(today: ra.Allocation) -> str:
    """Return whether the promise is what limits the allocator's targets."""
    if today.binds is None:
        meets = "meet" if today.risk <= 1 else "do not meet"
        return (
            "This allocator does not size for the promise. If the estimate is right, these "
            f"weights {meets} it."
        )
    if today.binds:
        return "The promise limits the targets: a looser one would take more risk."
    return "The promise does not limit the targets: a looser one would not change them."


def _print_rebalance(today: ra.Allocation) -> None:
    say(f"{today.strategy} on {show(today.date)}; the data is {today.age_days:,} day(s) old.\n")
    show_table(weight_table(today))
    say(f"Expected growth: {percent(today.growth)} a year over cash, if the estimate is right.")
    say(_what_holds_it_back(today))
    if today.floor is not None:
        say(floor_sentence(today.floor, today.balance))
    for notice in today.notices:
        if not is_on_screen(notice):
            say(notice)
    if today.orders is None:
        return
    say()
    if len(today.orders):
        show_table(order_list(today.orders))
    else:
        say("No order is needed.")
    say(f"Cash after the orders and their costs: {today.cash_after:,.2f}")
