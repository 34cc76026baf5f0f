"""The `account` commands."""

from dataclasses import fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc.api.account import open_with_source, update_with_source
from rck_alloc.cli import options
from rck_alloc.cli.account_source import Source, source_facts
from rck_alloc.cli.allocations import (
    Cash,
    Holdings,
    Lots,
    allocation_json,
    one_strategy,
    positions,
    warn_if_stale,
)
from rck_alloc.cli.inputs import gather_inputs, load_plugins, prices_from
from rck_alloc.cli.options import with_options
from rck_alloc.cli.output import emit_json, say, show_blocks, show_table
from rck_alloc.cli.runs import Allocators, Files, Json
from rck_alloc.data.time.dates import moment, show, up_to
from rck_alloc.report import allocation
from rck_alloc.report.account import holdings_source, holdings_table
from rck_alloc.storage import accounts
from rck_alloc.trading.account.books import Books
from rck_alloc.trading.account.journal import Kind
from rck_alloc.trading.account.review import statement_of

NEW_ORDERS = 3
OPEN_QUESTION = 4

app = typer.Typer(no_args_is_help=True, help="Keep a live or paper account in a folder.")

Folder = Annotated[Path, typer.Argument(help="The account's folder.")]
Asset = Annotated[str, typer.Argument(help="The asset, as the prices name it.")]
Date = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="When it happened. Default: the account's last date."),
]
_TAKES_NEGATIVE = {"ignore_unknown_options": True}  # Otherwise -500 would pass for an option.
_LATEST = options.DOWNLOADS | options.FILES
_PLUGINS = {"Plugins": options.PLUGINS}


def _conclude(today: ra.Allocation, as_json: bool) -> None:
    warn_if_stale(today)
    if as_json:
        emit_json(allocation_json(today))
    else:
        show_blocks(allocation.blocks(today, weights=False))


def _prepared(folder: Path, shared: dict[str, Any]) -> tuple[ra.Account, Books, Source]:
    """Return an account that is about to be written to, with its plugins loaded."""
    books = accounts.load(folder)
    source = Source(folder, books)
    load_plugins(shared, *source.plugins)
    return ra.Account(folder), books, source


def _account(folder: Path) -> ra.Account:
    return _prepared(folder, {})[0]


def _spelling(source: Source, shared: dict[str, Any]) -> dict[str, Any]:
    return (source.data or {}) | options.given(shared, options.SPELLING)


@app.command("open")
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
    inputs, chosen = one_strategy(files, allocator, shared)
    held = positions(holdings, inputs.spelling)
    lots = options.by_asset("lot-size", lot_size)
    source = source_facts(folder, inputs.source, inputs.plugins)
    account = open_with_source(
        source, folder, inputs.prices, chosen, cash, held, lots, inputs.options
    )
    _conclude(account.today, as_json)


@app.command()
@with_options({"Data": _LATEST, "New values": options.RENEWABLE, **_PLUGINS})
def update(
    folder: Folder,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Price files or a spec. Default: the files or tickers last given."),
    ] = None,
    holdings: Holdings = None,
    cash: Cash = None,
    flow: Annotated[float, typer.Option(help="A deposit, or a withdrawal (negative).")] = 0.0,
    lot_size: Lots = None,
    weights: Annotated[str | None, typer.Option(help="A new mix, or a longer table.")] = None,
    end: Annotated[str | None, typer.Option(help="The last date used.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Answer, and save nothing.")] = False,
    exit_code: Annotated[
        bool,
        typer.Option("--exit-code", help="Exit with 3 for new orders, and 4 for an open question."),
    ] = False,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Bring an account up to the latest prices, and say whether to trade today."""
    account, _, source = _prepared(folder, shared)
    data = source.data
    if files or shared["tickers"]:
        inputs = gather_inputs(files, None, options.given(shared, _LATEST), has_other_files=True)
        prices = inputs.prices
        data = inputs.source
    else:
        latest = source.latest_prices()
        fitting = options.FILES if "files" in latest else options.DOWNLOADS
        prices = prices_from(latest | options.given(shared, fitting), None)
    plugins = list(dict.fromkeys([*source.plugins, *map(Path.absolute, shared["plugin"] or ())]))
    facts = source_facts(folder, data or {}, plugins)
    is_new_source = facts["data"] != source.facts.get("data") or plugins != source.plugins

    spelling = _spelling(source, shared)
    renewals = options.with_files(options.setting_values(shared) | {"weights": weights}, spelling)
    today = update_with_source(
        facts if is_new_source else None,
        account,
        prices if end is None else up_to(prices, moment("end", end, last=True)),
        positions(holdings, spelling),
        flow,
        cash,
        renewals | {"lot_size": options.by_asset("lot-size", lot_size)},
        dry_run,
    )
    if dry_run:
        today = replace(today, notices=(*today.notices, "This is a dry run. Nothing was saved."))
    _conclude(today, as_json)
    if exit_code and today.questions:
        raise typer.Exit(OPEN_QUESTION)
    if exit_code and not today.repeat and today.orders is not None and len(today.orders):
        raise typer.Exit(NEW_ORDERS)


@app.command()
def status(folder: Folder, as_json: Json = False) -> None:
    """Show the open questions, the last orders, the holdings and the floor. It changes nothing."""
    statement = statement_of(accounts.load(folder), str(folder), against_paper=False)
    today = statement.today
    warn_if_stale(today)
    if as_json:
        held = statement.shares[statement.shares != 0]
        emit_json(allocation_json(today) | {"holdings": held, "on_paper": statement.on_paper})
        return
    show_blocks(
        [
            *allocation.question_blocks(today),
            *allocation.order_blocks(today),
            holdings_source(statement),
            holdings_table(statement),
            *allocation.standing_blocks(today),
            *allocation.notes(today),
        ]
    )


@app.command()
def journal(
    folder: Folder,
    everything: Annotated[
        bool, typer.Option("--all", help="Also show the prices and holdings of earlier days.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List what the account has been told, with each entry's id. It changes nothing."""
    entries = ra.Account(folder).journal()
    if as_json:
        emit_json(entries)
        return
    is_routine = entries["kind"].isin([Kind.PRICES, Kind.HOLDINGS]) & ~entries["undone"]
    is_shown = ~is_routine | everything | entries.index.isin(entries.index[is_routine][-20:])
    shown = entries[is_shown]
    details = shown["detail"].where(~shown["undone"], "(taken back) " + shown["detail"])
    table = shown[["kind"]].assign(date=shown["date"].map(show), detail=details)
    show_table(
        table[["date", "kind", "detail"]].rename(columns=str.capitalize).rename_axis("id"),
        whole=True,
    )
    if not is_shown.all():
        say(f"{(~is_shown).sum():,} earlier entries of prices and holdings are shown with --all.")


@app.command(context_settings=_TAKES_NEGATIVE)
def flow(
    folder: Folder,
    amount: Annotated[float, typer.Argument(help="A deposit, or a withdrawal such as -500.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record money that has come in or gone out."""
    _conclude(_account(folder).record_flow(amount, date), as_json)


@app.command()
@with_options({"Data": options.SPELLING})
def holdings(
    folder: Folder,
    file: Annotated[Path, typer.Argument(help="A file of asset,shares with a row for cash.")],
    date: Date = None,
    cash: Cash = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Record what the broker showed at a close. It replaces that date's holdings."""
    account, _, source = _prepared(folder, shared)
    held = positions(file, _spelling(source, shared))
    assert held is not None
    _conclude(account.record_holdings(held, date, cash=cash), as_json)


def _ratio(text: str) -> float:
    """Return the number that 4, 4:1 or 1/10 stands for."""
    new, _, old = text.replace("/", ":").partition(":")
    try:
        return float(Fraction(new) / Fraction(old or 1))
    except (ValueError, ZeroDivisionError):
        raise ra.InputError(
            f"Write the ratio as new shares to old, such as 4:1 or 1:10, not {text!r}."
        ) from None


@app.command()
def split(
    folder: Folder,
    asset: Asset,
    ratio: Annotated[str, typer.Argument(help="New shares to old: 4 or 4:1, or 1:10 in reverse.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record a split. Its date is the first with the new price."""
    _conclude(_account(folder).record_split(asset, _ratio(ratio), date), as_json)


@app.command()
def rename(
    folder: Folder,
    old: Annotated[str, typer.Argument(help="The ticker until then.")],
    new: Annotated[str, typer.Argument(help="The ticker since.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record a change of ticker."""
    _conclude(_account(folder).record_rename(old, new, date), as_json)


@app.command("cash-out")
def cash_out(
    folder: Folder,
    asset: Asset,
    price: Annotated[float, typer.Argument(help="What was paid for each share. It may be 0.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record a takeover or a liquidation."""
    _conclude(_account(folder).record_cash_out(asset, price, date), as_json)


@app.command(context_settings=_TAKES_NEGATIVE)
def withdraw(
    folder: Folder,
    amount: Annotated[float, typer.Argument(help="The sum to raise.")],
    as_json: Json = False,
) -> None:
    """Sell now for money that will leave later, in any number of parts."""
    _conclude(_account(folder).plan_withdrawal(amount), as_json)


@app.command("set")
@with_options({"Settings": options.CHANGEABLE, "Limits": options.LIMITS, "Data": options.SPELLING})
def change(
    folder: Folder,
    lot_size: Lots = None,
    weights: Annotated[str | None, typer.Option(help="A new mix or table.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Change settings from now on, and keep the record. --universe KO,XOM sets the assets.

    The value none removes a limit, as in --max-drawdown none.
    """
    account, books, source = _prepared(folder, shared)
    values = options.setting_values(shared)
    own = {"weights": weights, "lot_size": options.by_asset("lot-size", lot_size)}
    values |= {name: value for name, value in own.items() if value is not None}
    if limits := options.limit_values(shared):
        current = books.timeline.terms[-1].settings.limits
        kept = {field.name: getattr(current, field.name) for field in fields(current)}
        values["limits"] = ra.Limits(**options.merged_limits(kept, limits))
    _conclude(account.change(**options.with_files(values, _spelling(source, shared))), as_json)


@app.command()
def accept(
    folder: Folder,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The question's date. Default: all.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Close an open question: its difference is a real gain or loss."""
    _conclude(_account(folder).accept(date), as_json)


@app.command()
def undo(
    folder: Folder,
    entry: Annotated[
        int | None, typer.Argument(help="The entry's id in the journal. Default: the last.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Take back an entry of the journal."""
    _conclude(_account(folder).undo(entry), as_json)
