"""The `account` commands."""

from collections.abc import Mapping
from dataclasses import fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, cast

import pandas as pd
import typer

import rck_alloc as ra
from rck_alloc._support.declaration import Topic
from rck_alloc.api.account import open_with_source, update_with_source
from rck_alloc.cli import options, values
from rck_alloc.cli.account_source import Source, source_facts
from rck_alloc.cli.allocations import (
    OneAllocator,
    allocation_json,
    one_strategy,
    warn_if_stale,
)
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import gather_inputs, load_plugins, prices_from
from rck_alloc.cli.messages import is_on_screen
from rck_alloc.cli.options import (
    Cash,
    Files,
    Holdings,
    Json,
    Lots,
    argument,
    flag,
    option,
    with_options,
)
from rck_alloc.cli.output import emit_json, say, show_blocks, show_table
from rck_alloc.cli.reading import PRICES, Reading, files_in, reading_of
from rck_alloc.data.reader.source import TableFile, is_file
from rck_alloc.data.reader.table import NoDatesError
from rck_alloc.data.time.dates import moment, show, up_to
from rck_alloc.engine.settings import DECLARED
from rck_alloc.report import allocation
from rck_alloc.report.account import holdings_source, holdings_table
from rck_alloc.report.sentences import promise_in_words
from rck_alloc.storage import accounts
from rck_alloc.trading.account.calls.readings import Readings
from rck_alloc.trading.account.journal.entries import (
    HoldingsEntry,
    PricesEntry,
)
from rck_alloc.trading.account.review import statement_of
from rck_alloc.trading.account.state import AccountState

# The exit codes of `update --exit-code`.
NEW_ORDERS = 3
OPEN_QUESTION = 4

ROUTINE_ENTRIES_SHOWN = 20

commands = new_app()
app = new_app()
app.add_typer(commands, name="account")

Folder = Annotated[Path, argument("FOLDER", "The account's folder.")]
Asset = Annotated[str, argument("ASSET", "The asset, as the prices name it.")]
Date = Annotated[
    str | None, option("YYYY-MM-DD", "When it happened. Default: the account's last date.")
]
Weights = Annotated[
    str | None,
    option("MIX", "A new mix, as SPY=0.6,IEF=0.4, or a file of weights by date.", Topic.STRATEGY),
]
_TAKES_NEGATIVE = {"ignore_unknown_options": True}  # Otherwise -500 would pass for an option.
_SUM_OR_FILE = "A deposit, a withdrawal such as -500, or a broker's file of them."
_LATEST = options.DOWNLOADS | options.FILES


@commands.callback()
@with_help(
    examples={
        "rck-alloc account open my-account prices.csv -a steady-rck --cash 100000": (
            "Open an account, and get the first orders."
        ),
        "rck-alloc account update my-account": ("After each close: find out whether to trade."),
    }
)
def _account_commands() -> None:
    """Run a live or paper account, which is kept in a folder.

    Whatever you tell it goes into its journal, and `undo` takes any of that back.
    """


def _conclude(today: ra.Allocation, as_json: bool) -> None:
    warn_if_stale(today)
    if as_json:
        emit_json(allocation_json(today))
        return
    notices = [each for each in today.notices if each in today.questions or not is_on_screen(each)]
    show_blocks(allocation.blocks(replace(today, notices=tuple(notices)), weights=False))


def _prepared(folder: Path, shared: dict[str, Any]) -> tuple[ra.Account, AccountState, Source]:
    """Return an account that is about to be written to, with its plugins loaded."""
    state = accounts.load(folder)
    source = Source(folder, state)
    load_plugins(shared, *source.plugins)
    return ra.Account(folder), state, source


def _account(folder: Path) -> ra.Account:
    return _prepared(folder, {})[0]


def _reading(source: Source, shared: dict[str, Any], files: Mapping[str, Any]) -> Reading:
    """Return how to read files: as the account's prices are read, unless the options differ."""
    return reading_of(shared, (source.data or {}) | options.given(shared, options.SPELLING), files)


def _sum_or_file(text: str, reading: Reading) -> Any:
    """Return the sum of money that was typed, or the file of flows that it names."""
    if is_file(text):
        return reading.file("flows", text)
    try:
        return float(text)
    except ValueError:
        raise ra.InputError(
            f"Give a sum such as 5000 or -500, or a file of flows, not {text!r}."
        ) from None


@commands.command("open", cls=Command)
@with_help(
    examples={
        "rck-alloc account open my-account prices.csv -a steady-rck --cash 100000": (
            "Start from cash."
        ),
        "rck-alloc account open brokerage prices.csv -a steady-rck --holdings holdings.csv": (
            "Start from what you hold now."
        ),
    },
    common=(
        *("alpha", "beta", "allocator", "plugin", "max_weight", "rebalance", "cost_bps"),
        *("commission", "min_order", "lot_size", "cash", "holdings", "tickers", "as_json"),
    ),
)
@with_options(options.OF_A_RUN)
def open_account(
    folder: Folder,
    files: Files = None,
    allocator: OneAllocator = None,
    cash: Cash = None,
    holdings: Holdings = None,
    lot_size: Lots = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Open an account at the last close, and get its first orders."""
    accounts.check_destination(folder)
    inputs, chosen = one_strategy(files, allocator, shared, {"holdings": holdings})
    held = inputs.reading.optional("holdings", holdings)
    lots = values.by_asset("lot-size", lot_size)
    source = source_facts(folder, inputs.source, inputs.plugins)
    opened = open_with_source(
        source, folder, inputs.prices, chosen, cash, held, lots, inputs.options
    )
    _conclude(opened.today, as_json)
    settings = accounts.load(folder).timeline.periods[-1].settings
    if settings.guard and not as_json:
        say(f"The promise: {promise_in_words(settings.alpha, settings.beta)}.")


@commands.command(cls=Command)
@with_help(
    examples={
        "rck-alloc account update my-account": (
            "Read the same price file again, and count the last orders as filled."
        ),
        "rck-alloc account update my-account prices.csv --holdings holdings.csv": (
            "Use these prices, and what the broker really shows."
        ),
    },
    common=("dry_run", "exit_code", "holdings", "cash", "flow", "tickers", "end", "as_json"),
)
@with_options(_LATEST | options.RENEWABLE | options.PLUGINS)
def update(
    folder: Folder,
    files: Annotated[
        list[Path] | None,
        argument("FILE", "The latest prices, or a spec. Default: the files or tickers last given."),
    ] = None,
    holdings: Holdings = None,
    cash: Cash = None,
    flow: Annotated[str, option("AMOUNT", _SUM_OR_FILE, Topic.MONEY)] = "0",
    lot_size: Lots = None,
    weights: Weights = None,
    end: Annotated[str | None, option("DATE", DECLARED["end"].help, Topic.PRICES)] = None,
    dry_run: Annotated[bool, flag("--dry-run", "Answer, and save nothing.")] = False,
    exit_code: Annotated[
        bool, flag("--exit-code", "Exit with 3 for new orders, and 4 for an open question.")
    ] = False,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Take in the latest prices, and say whether to trade today."""
    account, state, source = _prepared(folder, shared)
    renewals = values.setting_values(shared | {"currency": None}) | {"weights": weights}
    tables = {"holdings": holdings, "flows": flow if is_file(flow) else None, **files_in(renewals)}
    prices, data, stated = _latest_prices(state, source, files, shared, tables)
    if end is not None:
        prices = up_to(prices, moment("end", end, last=True))
    new_plugins = [path.absolute() for path in shared["plugin"] or ()]
    plugins = list(dict.fromkeys([*source.plugins, *new_plugins]))
    facts = source_facts(folder, data, plugins)
    is_new_source = facts["data"] != source.entry.data or plugins != source.plugins

    reading = Reading((source.data or {}) | options.given(shared, options.SPELLING), stated)
    renewals = reading.with_files(renewals)
    renewals["lot_size"] = values.by_asset("lot-size", lot_size)
    held = reading.optional("holdings", holdings)
    flows = _sum_or_file(flow, reading)
    new_source = facts if is_new_source else None
    today = update_with_source(new_source, account, prices, held, flows, cash, renewals, dry_run)
    if dry_run:
        today = replace(today, notices=(*today.notices, "This is a dry run. Nothing was saved."))
    _conclude(today, as_json)
    if exit_code and today.questions:
        raise typer.Exit(OPEN_QUESTION)
    if exit_code and not today.repeat and today.orders is not None and len(today.orders):
        raise typer.Exit(NEW_ORDERS)


def _latest_prices(
    state: AccountState,
    source: Source,
    files: list[Path] | None,
    shared: dict[str, Any],
    tables: dict[str, Any],
) -> tuple[pd.DataFrame, dict[str, Any], Mapping[str, Any]]:
    """Return an update's prices, the source to remember, and what is stated of each table."""

    def as_before(file: TableFile) -> TableFile:
        return Readings(state.facts).source(PRICES, file)

    if files or shared["tickers"]:
        try:
            inputs = gather_inputs(files, None, options.given(shared, _LATEST), tables, as_before)
        except NoDatesError as error:
            raise ra.InputError(
                f"{error} If it has your holdings, put --holdings before it."
            ) from None
        return inputs.prices, inputs.source, inputs.reading.stated
    remembered = source.latest_prices()
    fitting = options.FILES if "files" in remembered else options.DOWNLOADS
    typed = {k: v for k, v in options.given(shared, fitting).items() if k not in options.STATED}
    first_file = next(iter(remembered.get("files", ())), None)
    stated = _reading(source, shared, {PRICES: first_file, **tables}).stated
    prices = prices_from(remembered | typed | dict(stated.get(PRICES, {})), None, as_before)
    return prices, source.data or {}, stated


@commands.command(cls=Command)
def status(folder: Folder, as_json: Json = False) -> None:
    """Show the last orders, the holdings and any open questions."""
    statement = statement_of(accounts.load(folder), str(folder), against_paper=False)
    today = cast(ra.Allocation, statement.today)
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


@commands.command(cls=Command)
def journal(
    folder: Folder,
    everything: Annotated[
        bool, flag("--all", "Also show the prices and holdings of earlier days.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List what the account has been told, with each entry's id."""
    entries = ra.Account(folder).journal()
    if as_json:
        emit_json(entries)
        return
    is_routine = entries["kind"].isin([PricesEntry.kind, HoldingsEntry.kind]) & ~entries["undone"]
    is_recent = entries.index.isin(entries.index[is_routine][-ROUTINE_ENTRIES_SHOWN:])
    is_shown = ~is_routine | is_recent | everything
    shown = entries[is_shown]
    details = shown["detail"].where(~shown["undone"], "(taken back) " + shown["detail"])
    table = pd.DataFrame(
        {"Date": shown["date"].map(show), "Kind": shown["kind"], "Detail": details}
    )
    show_table(table.rename_axis("id"), whole=True)
    if not is_shown.all():
        say(f"{(~is_shown).sum():,} earlier entries of prices and holdings are shown with --all.")


@commands.command(context_settings=_TAKES_NEGATIVE, cls=Command)
@with_help(
    examples={
        "rck-alloc account flow my-account 5000": ("A deposit arrived at the last close."),
        "rck-alloc account flow my-account -500 --date 2025-03-14": (
            "A withdrawal left on an earlier date."
        ),
        "rck-alloc account flow my-account activity.csv --only Type=Deposit,Withdrawal": (
            "Take the new ones from a broker's export."
        ),
    }
)
@with_options(options.SPELLING | options.STATED)
def flow(
    folder: Folder,
    amount: Annotated[str, argument("AMOUNT", _SUM_OR_FILE)],
    date: Date = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Record money that has come in or gone out.

    To correct a mistyped one, `undo` it and record it again.
    """
    account, _, source = _prepared(folder, shared)
    reading = _reading(source, shared, {"flows": amount if is_file(amount) else None})
    _conclude(account.record_flow(_sum_or_file(amount, reading), date), as_json)


@commands.command(cls=Command)
@with_options(options.SPELLING | options.STATED)
def holdings(
    folder: Folder,
    file: Annotated[Path, argument("FILE", "A file of asset,shares with a row for cash.")],
    date: Date = None,
    cash: Cash = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Record what the broker showed at a close.

    It replaces any holdings that were given for that date.
    """
    account, _, source = _prepared(folder, shared)
    held = _reading(source, shared, {"holdings": file}).file("holdings", file)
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


@commands.command(cls=Command)
def split(
    folder: Folder,
    asset: Asset,
    ratio: Annotated[str, argument("RATIO", "New shares to old: 4 or 4:1, or 1:10 in reverse.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record a split.

    Its date is the first with the new price.
    """
    _conclude(_account(folder).record_split(asset, _ratio(ratio), date), as_json)


@commands.command(cls=Command)
def rename(
    folder: Folder,
    old: Annotated[str, argument("OLD", "The ticker until then.")],
    new: Annotated[str, argument("NEW", "The ticker since.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record a change of ticker."""
    _conclude(_account(folder).record_rename(old, new, date), as_json)


@commands.command("cash-out", cls=Command)
def cash_out(
    folder: Folder,
    asset: Asset,
    price: Annotated[float, argument("PRICE", "What was paid for each share. It may be 0.")],
    date: Date = None,
    as_json: Json = False,
) -> None:
    """Record a takeover or a liquidation."""
    _conclude(_account(folder).record_cash_out(asset, price, date), as_json)


@commands.command(context_settings=_TAKES_NEGATIVE, cls=Command)
def withdraw(
    folder: Folder,
    amount: Annotated[float, argument("AMOUNT", "The sum to raise.")],
    as_json: Json = False,
) -> None:
    """Get the sales that raise a sum which you will take out later.

    When the money leaves, in any number of parts, record each with `flow`.
    """
    _conclude(_account(folder).plan_withdrawal(amount), as_json)


@commands.command("set", cls=Command)
@with_help(
    examples={
        "rck-alloc account set my-account --alpha 0.8 --max-weight 0.4": (
            "Make the promise stricter, and cap each asset."
        ),
        "rck-alloc account set my-account --universe KO,XOM --max-drawdown none": (
            "Hold only these assets, and remove a limit."
        ),
    },
    common=(
        *("alpha", "beta", "weights", "universe", "max_drawdown", "max_weight", "rebalance"),
        *("cost_bps", "commission", "min_order", "cash_rate", "as_json"),
    ),
)
@with_options(options.CHANGEABLE | options.LIMITS | options.SPELLING | options.STATED)
def change(
    folder: Folder,
    lot_size: Lots = None,
    weights: Weights = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Change settings from now on, and keep the record.

    The value none removes a setting.
    """
    account, state, source = _prepared(folder, shared)
    changes = values.setting_values(shared)
    changes |= values.without_none(weights=weights, lot_size=values.by_asset("lot-size", lot_size))
    new_limits = values.limit_values(shared)
    if new_limits:
        current = state.timeline.periods[-1].settings.limits
        kept = {field.name: getattr(current, field.name) for field in fields(current)}
        changes["limits"] = ra.Limits(**values.merged_limits(kept, new_limits))
    changes = _reading(source, shared, files_in(changes)).with_files(changes)
    _conclude(account.change(**changes), as_json)


@commands.command(cls=Command)
def accept(
    folder: Folder,
    date: Annotated[
        str | None, option("YYYY-MM-DD", "The question's date. Default: all open ones.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Close an open question, as a real gain or loss."""
    _conclude(_account(folder).accept(date), as_json)


@commands.command(cls=Command)
@with_help(
    examples={
        "rck-alloc account undo my-account": ("Take back the last entry."),
        "rck-alloc account undo my-account 12": ("Take back entry 12 of `account journal`."),
    }
)
def undo(
    folder: Folder,
    entry: Annotated[
        int | None, argument("ID", "The entry's id in the journal. Default: the last.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Take back an entry of the journal.

    An update makes entries too. If one has run since the mistake, find the mistake's id with
    `journal`, and give that.
    """
    account = _account(folder)
    today = account.undo(entry)
    if not as_json:
        done = account.journal()["detail"].iloc[-1]
        say(f"{done}.")
        if entry is None:
            say("That was the last entry. `account journal` lists the others, with their ids.")
        say()
        today = replace(today, notices=tuple(each for each in today.notices if done not in each))
    _conclude(today, as_json)


@commands.command(cls=Command)
@with_help(
    examples={
        "rck-alloc account backup my-account backups/2025-03-14": "Make a backup.",
        "rck-alloc account backup backups/2025-03-14 my-account": (
            "Restore it, once the damaged folder has been moved away."
        ),
    }
)
def backup(
    folder: Folder,
    copy: Annotated[Path, argument("COPY", "A new or empty folder for the copy.")],
    as_json: Json = False,
) -> None:
    """Make a checked copy, which opens as an account."""
    saved = ra.Account(folder).backup(copy)
    last = saved.journal().iloc[-1]
    if as_json:
        emit_json({"folder": saved.folder, "last_entry": last["id"]})
        return
    say(f"Copied {folder} to {copy}, and checked the copy. Its last entry is {last['id']}:")
    say(f"{last['detail']}.")
