"""Options that several commands share, made from the library's own declarations."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import typer

from rck_alloc._support.declaration import Dates, Support, Topic
from rck_alloc.allocators.standard import steady_rck
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.tables.cash_rate import UNITS
from rck_alloc.engine.settings import DECLARED, Settings
from rck_alloc.extension.registry import ALLOCATOR, registry
from rck_alloc.solvers.limits import DECLARED_LIMITS, Limits
from rck_alloc.trading.account.calls.changes import OPENING_ONLY


class Option(NamedTuple):
    """An option that a command takes through its `**shared`.

    Attributes:
        kind: The type that its text is parsed as. A list means that it may be repeated.
        placeholder: What stands for its value in the help. It is empty for a flag.
        help: What it does.
        topic: The heading that the help lists it under.
    """

    kind: Any
    placeholder: str
    help: str
    topic: Topic


Options = dict[str, Option]  # by the Python name


def option(placeholder: str, about: str, topic: Topic = Topic.GENERAL, *names: str) -> Any:
    """Return the annotation of an option with a value."""
    return typer.Option(*names, metavar=placeholder or None, help=about, rich_help_panel=topic)


def flag(name: str, about: str, topic: Topic = Topic.GENERAL) -> Any:
    """Return the annotation of an option without a value."""
    return typer.Option(name, help=about, rich_help_panel=topic)


def argument(placeholder: str, about: str) -> Any:
    """Return the annotation of an argument."""
    return typer.Argument(metavar=placeholder, help=about)


def with_options(options: Options) -> Callable[[Any], Any]:
    """Return a decorator that offers the options in place of a command's `**shared`.

    Those that the user does not give are None.
    """

    def decorate(command: Any) -> Any:
        *parameters, _ = inspect.signature(command).parameters.values()
        parameters += [_parameter(name, each) for name, each in options.items()]
        command.__signature__ = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def _parameter(name: str, shared: Option) -> inspect.Parameter:
    annotation: Any = Annotated[
        shared.kind | None, option(shared.placeholder, shared.help, shared.topic)
    ]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def given(shared: Mapping[str, Any], options: Mapping[str, object]) -> dict[str, Any]:
    """Return the values of those of the options that the user gave."""
    return {name: shared[name] for name in options if shared.get(name) not in (None, [], ())}


def stays_text(field: Field[object]) -> bool:
    """Return whether a setting is handed on as it was typed, to be read once its use is known.

    That is so if it may be a number or something else, or if a plugin's parameter may be meant.
    """
    return float in get_args(field.type) or not DECLARED[field.name].in_first_release


def _with_default(about: str, default: object) -> str:
    if default is None or default is False:
        return about
    text = f"{default:g}" if isinstance(default, float) else str(default)
    return f"{about} Default: {text}."


def _setting_option(field: Field[object]) -> Option:
    declaration = DECLARED[field.name]
    kind: object = str
    if declaration.by_asset or declaration.lists_assets or declaration.by_date is Dates.SUMS:
        kind = list[str]
    elif field.type in (int, float, bool) and not stays_text(field):
        kind = field.type
    about = _with_default(declaration.help, declaration.default)
    if field.name in vars(steady_rck)["defaults"]:
        about += " steady-rck and some other allocators set their own."
    if declaration.by_asset:
        about += " For one asset, give ASSET=VALUE."
    return Option(kind, declaration.placeholder, about, declaration.topic)


def _limit_option(field: Field[object]) -> Option:
    declaration = DECLARED_LIMITS[field.name]
    plain: dict[object, type] = {kind: kind for kind in (int, float, bool)} | {
        int | None: int,
        float | None: float,
    }
    kind = plain.get(field.type, list[str])
    return Option(kind, declaration.placeholder, declaration.help, declaration.topic)


def _file_option(field: Field[object]) -> Option:
    about = _with_default(field.metadata["help"], field.default)
    last_word = field.name.rpartition("_")[-1]
    return Option(str, last_word.upper(), about, Topic.FILES)


def _only(options: Options, *names: str) -> Options:
    return {name: options[name] for name in names}


_WHICH_FILE = " It is for the file that has those columns, or put a table first, as in flows:."
STATED: Options = {
    each.name: Option(list[str], placeholder, each.metadata["help"] + _WHICH_FILE, Topic.FILES)
    for each, placeholder in zip(
        fields(ReadOptions)[-2:], ("OURS=THEIRS", "COLUMN=WORDS"), strict=True
    )
}
FILES: Options = {each.name: _file_option(each) for each in fields(ReadOptions)} | STATED
# How dates, numbers and text are written applies to every file of a command.
SPELLING = {name: each for name, each in FILES.items() if name not in ("kind", "column", *STATED)}
BET_FILE = _only(FILES, "decimal", "encoding", "sheet") | STATED
DOWNLOADS: Options = {
    "tickers": Option(str, "LIST", "Download prices, as in SPY,TLT,GLD.", Topic.PRICES),
    "source": Option(str, "NAME", "Where --tickers come from. Default: yahoo.", Topic.PRICES),
    "refresh": Option(bool, "", "Download again, whatever the cache holds.", Topic.PRICES),
    "currency": Option(str, "CODE", DECLARED["currency"].help, Topic.PRICES),
}
CASH: Options = {
    "cash_rate": Option(
        str, "RATE", "Yearly interest on cash, as 0.03, or a file of rates.", Topic.MONEY
    ),
    "cash_rate_unit": Option(
        str, "UNIT", f"The unit of a file of cash rates: {', '.join(UNITS)}.", Topic.MONEY
    ),
    "cash_rate_column": Option(
        str, "COLUMN", "That file's column of rates, if it has several.", Topic.MONEY
    ),
}
SETTINGS: Options = {
    **{each.name: _setting_option(each) for each in fields(Settings) if each.type is not Limits},
    **CASH,
    "param": Option(
        list[str],
        "NAME=VALUE",
        "A parameter of the allocator or the estimator. --NAME VALUE works too.",
        Topic.STRATEGY,
    ),
}
PROMISE = _only(SETTINGS, "alpha", "beta", "lam", "seed")
OF_AN_EQUITY_CURVE = PROMISE | CASH | _only(SETTINGS, "flows", "benchmark") | FILES
RENEWABLE = CASH | {
    name: SETTINGS[name] for name, each in DECLARED.items() if each.in_accounts is Support.RENEWABLE
}
CHANGEABLE = {name: each for name, each in SETTINGS.items() if name not in (*OPENING_ONLY, "flows")}
# The command takes one group at a time, and so names that option in the singular.
LIMITS: Options = {
    "group" if field.name == "groups" else field.name: _limit_option(field)
    for field in fields(Limits)
}
PLUGINS: Options = {
    "plugin": Option(
        list[Path], "FILE", "Load your own allocators from a Python file.", Topic.STRATEGY
    )
}
OF_A_RUN = SETTINGS | LIMITS | DOWNLOADS | FILES | PLUGINS


def _allocator_names(incomplete: str) -> list[str]:
    """Return the names for a shell to complete."""
    return [part.name for part in registry().parts(ALLOCATOR) if part.name.startswith(incomplete)]


def allocator_option(about: str) -> Any:
    """Return the annotation of --allocator. Each command says what it does without one."""
    return typer.Option(
        "--allocator",
        "-a",
        metavar="NAME",
        help=f"A name from `rck-alloc plugins`, or a file of weights. {about}",
        rich_help_panel=Topic.STRATEGY,
        autocompletion=_allocator_names,
    )


Files = Annotated[
    list[Path] | None,
    argument(
        "FILE",
        "Prices (CSV, Excel, Parquet), a folder of them or a TOML spec. Default: the sample.",
    ),
]
Json = Annotated[bool, flag("--json", "Print the results as JSON.", Topic.OUTPUT)]
DEFAULT_OUT = Path("rck-run")
Out = Annotated[Path, option("FOLDER", "Save here, over any earlier run.", Topic.OUTPUT)]
Workers = Annotated[
    int | None, option("COUNT", "Processes to use. Default: one for each core.", Topic.RUNNING)
]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.", Topic.RUNNING)]
Holdings = Annotated[
    Path | None, option("FILE", "What you hold: asset,shares with a row for cash.", Topic.MONEY)
]
Cash = Annotated[
    float | None, option("SUM", "Your cash, if no holdings file gives it.", Topic.MONEY)
]
Lots = Annotated[
    list[str] | None,
    option(
        "SHARES",
        "Order multiples of this: one number, or by asset as BTC=0.0001. Default: 1.",
        Topic.TRADING,
    ),
]
