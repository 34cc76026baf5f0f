"""The `rck-alloc` command, and how it fails.

The list of commands and the version are shown without NumPy or pandas. So a command's module is
imported only when that command is used.
"""

import sys
from collections.abc import Iterator, MutableMapping, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc.cli.help import Group, new_app, with_help
from rck_alloc.cli.messages import messages, tell
from rck_alloc.errors import InputError, RckError

# By command: its module in this package, and its line in the list.
COMMANDS = {
    "plan": ("plans", "Choose your promise, by looking at the years ahead."),
    "backtest": ("backtests", "Compare strategies on past prices, and write a report."),
    "report": ("backtests", "Report on a saved run, an account or any equity curve."),
    "account": ("accounts", "Run a live or paper account, and get each day's orders."),
    "weights": ("allocations", "Get today's weights and orders, without an account."),
    "bet": ("bets", "Size a bet from its outcomes, its odds or past trades."),
    "bankroll": ("bankrolls", "Replay a log of bets or trades, and write a report."),
    "stress": ("studies", "Rerun strategies on resampled histories."),
    "sweep": ("studies", "Backtest a grid of settings."),
    "plugins": ("plugins", "List the allocators and the other parts."),
}


class _LazyCommands(MutableMapping[str, Any]):
    """The commands by name. Each is built when it is first asked for."""

    def __init__(self) -> None:
        self._commands: dict[str, Any] = dict.fromkeys(COMMANDS)

    def __getitem__(self, name: str) -> Any:
        if self._commands[name] is None:
            module_name, _ = COMMANDS[name]
            module = import_module(f"rck_alloc.cli.{module_name}")
            self._commands[name] = typer.main.get_group(module.app).commands[name]
        return self._commands[name]

    def __setitem__(self, name: str, command: Any) -> None:
        self._commands[name] = command

    def __delitem__(self, name: str) -> None:
        del self._commands[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._commands)

    def __len__(self) -> int:
        return len(self._commands)


class _Root(Group):
    def __init__(self, **attributes: Any) -> None:
        super().__init__(**attributes)
        self.commands = _LazyCommands()

    def summaries(self) -> dict[str, str]:
        return {name: summary for name, (_, summary) in COMMANDS.items()}


app = new_app(cls=_Root, add_completion=True)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"rck-alloc {ra.__version__}")
        raise typer.Exit


@app.callback()
@with_help(
    examples={
        "rck-alloc backtest": "Try it on the sample prices.",
        "rck-alloc plan prices.csv --worst-fall 0.25": "Find the promise for a fall you can stand.",
    }
)
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Size a portfolio for the fastest growth under a drawdown limit, such as "at most a 10% chance
    of ever being 30% down". That sentence is called the promise.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit: with 2 for bad input and 1 if a solver fails, after one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page has no λ.
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    wants_errors_as_json = words[:1] == ["account"] and "--json" in words
    try:
        with messages():
            _run(words, raise_usage_errors=wants_errors_as_json)
    except RckError as error:
        code = 2 if isinstance(error, ValueError) else 1
        if wants_errors_as_json:
            from rck_alloc.cli.output import emit_json

            emit_json({"error": str(error), "exit_code": code})
        tell(f"Error: {error}")
        sys.exit(code)


def _run(words: list[str], raise_usage_errors: bool) -> None:
    """Run the command and exit. A wrong use is printed by Typer, or else raised as InputError."""
    root = typer.main.get_command(app)
    try:
        code = root(words, prog_name="rck-alloc", standalone_mode=not raise_usage_errors)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors' class.
            raise
        raise InputError(error.format_message()) from None
    sys.exit(code)
