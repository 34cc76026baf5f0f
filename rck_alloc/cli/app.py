"""The `rck-alloc` command, and how it fails."""

import re
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import rck_alloc as ra
from rck_alloc.cli import accounts, allocations, decisions, plans, runs
from rck_alloc.cli.output import emit_json, messages, tell

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (plans.plan, runs.backtest, runs.report, allocations.weights, decisions.bet):
    app.command()(_command)
for _command in (runs.stress, runs.sweep, decisions.plugins):
    app.command()(_command)
app.add_typer(accounts.app, name="account")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rck-alloc {ra.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Size a portfolio for the fastest growth under a drawdown limit."""


def _with_parameters(arguments: list[str], group: Any) -> list[str]:
    """Turn `--NAME VALUE` into `--param NAME=VALUE` where NAME is no option of the command.

    A plugin's parameters are not known until it is loaded, which is after the parsing.
    """
    command = group
    for word in arguments[:2]:
        command = getattr(command, "commands", {}).get(word, command)
    known = {
        name for each in getattr(command, "params", ()) for name in each.opts + each.secondary_opts
    }
    if "--param" not in known:
        return arguments
    rest, rewritten = list(arguments), []
    while rest:
        word = rest.pop(0)
        match = re.fullmatch(r"--([A-Za-z][\w-]*)(?:=(.*))?", word)
        if match and f"--{match[1]}" not in {*known, "--help"}:
            has_value = match[2] is None and rest and not re.match(r"-[-a-z]", rest[0])
            rewritten += [
                "--param",
                f"{match[1]}={rest.pop(0) if has_value else match[2] or 'true'}",
            ]
        else:
            rewritten.append(word)
    return rewritten


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 for bad input and 1 if a solver fails, each with one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no λ
            stream.reconfigure(errors="replace")
    group = typer.main.get_command(app)
    given = list(sys.argv[1:] if arguments is None else arguments)
    wants_json = given[:1] == ["account"] and "--json" in given
    try:
        with messages():
            _run(group, _with_parameters(given, group), wants_json)
    except ra.RckError as error:
        code = 2 if isinstance(error, ValueError) else 1
        if wants_json:
            emit_json({"error": str(error), "exit_code": code})
        tell(f"Error: {error}")
        sys.exit(code)


def _run(group: Any, arguments: list[str], wants_json: bool) -> None:
    """Run the command and exit. For JSON, a wrong use of it is raised like any other bad input."""
    if not wants_json:
        group(arguments, prog_name="rck-alloc")
    try:
        code = group(arguments, prog_name="rck-alloc", standalone_mode=False)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors' class.
            raise
        raise ra.InputError(error.format_message()) from None
    sys.exit(code)
