"""The pages that --help and --help-all show.

Typer's contexts, parameters and formatters are typed `Any`: their classes are Click's in older
releases of Typer, and private in newer ones.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import typer
from typer.core import TyperCommand, TyperGroup

from rck_alloc._support.declaration import Topic
from rck_alloc.cli.part_parameters import with_part_parameters

_Function = TypeVar("_Function", bound=Callable[..., None])
_SHOW_ALL = "rck_alloc.help_all"  # a key of the context's `meta`
_MOST_COLUMNS = 100
_NAME_COLUMNS = 22


@dataclass(frozen=True)
class _Page:
    examples: Mapping[str, str] = field(default_factory=dict)
    common: Collection[str] | None = None


def with_help(
    examples: Mapping[str, str], common: Collection[str] | None = None
) -> Callable[[_Function], _Function]:
    """Return a decorator that says what a command's help shows.

    Args:
        examples: Command lines, each with a sentence on what it does.
        common: The options that --help shows, by their Python names. By default it shows all.
    """

    def decorate(function: _Function) -> _Function:
        vars(function)["help_page"] = _Page(examples, common)
        return function

    return decorate


class Command(TyperCommand):
    """A command with grouped help, which takes an allocator's parameters as options."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        known = {name for each in self.get_params(ctx) for name in each.opts + each.secondary_opts}
        if "--param" in known:
            args = with_part_parameters(args, known)
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*map(_usage_of, _arguments(self)), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_opening(self, ctx, formatter)
        rows = [(each.metavar, each.help) for each in _arguments(self)]
        _write_list(formatter, "Arguments", rows)
        _write_options(self, ctx, formatter)
        _write_examples(self, formatter)


class Group(TyperGroup):
    """A command that has commands of its own."""

    def summaries(self) -> dict[str, str]:
        """Return each command's line in the list."""
        return {name: (each.help or "").partition("\n")[0] for name, each in self.commands.items()}

    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if "--help-all" in args:
            ctx.meta[_SHOW_ALL] = True
            args = ["--help" if word == "--help-all" else word for word in args]
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_opening(self, ctx, formatter)
        _write_list(formatter, "Commands", list(self.summaries().items()))
        _write_options(self, ctx, formatter)
        _write_examples(self, formatter)
        formatter.write_paragraph()
        formatter.write_text(f"For a command's own help: {ctx.command_path} COMMAND --help")


def new_app(
    cls: type[Group] = Group, add_completion: bool = False, **attributes: Any
) -> typer.Typer:
    """Return a Typer application with plain help and plain errors."""
    return typer.Typer(
        cls=cls,
        add_completion=add_completion,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={
            "help_option_names": ["--help", "-h"],
            "max_content_width": _MOST_COLUMNS,
        },
        **attributes,
    )


def _page_of(command: Any) -> _Page:
    return getattr(command.callback, "help_page", _Page())


def _arguments(command: Any) -> list[Any]:
    return [each for each in command.params if each.param_type_name == "argument"]


def _usage_of(argument: Any) -> str:
    name = argument.metavar if argument.required else f"[{argument.metavar}]"
    return name if argument.nargs == 1 else f"{name}..."


def _write_opening(command: Any, ctx: Any, formatter: Any) -> None:
    command.format_usage(ctx, formatter)
    formatter.write_paragraph()
    formatter.write_text(inspect.cleandoc(command.help))


def _write_list(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=_NAME_COLUMNS)


def _write_options(command: Any, ctx: Any, formatter: Any) -> None:
    """Write the options by topic, and say how many more --help-all shows."""
    options = [each for each in command.params if each.param_type_name == "option"]
    common = _page_of(command).common
    shown = options
    if common is not None and not ctx.meta.get(_SHOW_ALL):
        by_name = {each.name: each for each in options}
        shown = [by_name[name] for name in common]
    for topic in Topic:
        rows = [_row(each) for each in shown if (each.rich_help_panel or Topic.GENERAL) == topic]
        aligned = [(names.ljust(_NAME_COLUMNS), about) for names, about in rows]
        _write_list(formatter, topic, aligned)
    if len(shown) < len(options):
        formatter.write_paragraph()
        formatter.write_text(f"--help-all shows {len(options) - len(shown)} more options.")


def _row(option: Any) -> tuple[str, str]:
    """Return how an option is written, and what it does."""
    names = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    if option.is_flag:
        return names, option.help
    about = f"{option.help} Default: {option.default}." if option.default else option.help
    return f"{names} {option.metavar}", about


def _write_examples(command: Any, formatter: Any) -> None:
    """Write each example on one line, however long, so that it can be pasted."""
    examples = _page_of(command).examples
    if not examples:
        return
    with formatter.section("Examples"):
        for line, about in examples.items():
            formatter.write(f"  # {about}\n  {line}\n")
