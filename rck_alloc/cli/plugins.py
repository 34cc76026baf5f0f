"""The command `plugins`."""

from typing import Any

import rck_alloc as ra
from rck_alloc.cli import options
from rck_alloc.cli.help import Command, new_app, with_help
from rck_alloc.cli.inputs import load_plugins
from rck_alloc.cli.messages import tell
from rck_alloc.cli.options import Json, with_options
from rck_alloc.cli.output import emit_json, say
from rck_alloc.extension.parts import Part
from rck_alloc.extension.registry import registry

app = new_app()


@app.command(cls=Command)
@with_help(
    examples={
        "rck-alloc plugins": "List what is built in or installed.",
        "rck-alloc plugins --plugin plugins/momentum.py": "Check that a file of your own loads.",
    }
)
@with_options(options.PLUGINS)
def plugins(as_json: Json = False, **shared: Any) -> None:
    """List the allocators, estimators, price sources and report sections."""
    load_plugins(shared)
    parts = registry().parts()
    failures = registry().failures
    _warn_of_clashes(parts)
    if as_json:
        emit_json({"plugins": [_as_json(part) for part in parts], "failures": failures})
        return
    for kind in dict.fromkeys(part.kind for part in parts):
        say(f"{kind.capitalize()}s")
        for part in registry().parts(kind):
            _print_part(part)
        say()
    for origin, reason in failures.items():
        say(f"Failed to load: {origin}: {reason}")


def _warn_of_clashes(parts: list[Part]) -> None:
    """Warn of each name that two plugins claim."""
    for kind, name in dict.fromkeys((part.kind, part.name) for part in parts):
        try:
            registry().resolve(kind, name)
        except ra.InputError as clash:
            tell(f"Warning: {clash}")


def _as_json(part: Part) -> dict[str, str]:
    return {
        "kind": part.kind,
        "name": part.name,
        "origin": part.origin,
        "description": part.description,
        "parameters": part.describe_parameters(),
    }


def _print_part(part: Part) -> None:
    say(f"  {part.name}  [{part.origin}]")
    for line in (part.description, part.describe_parameters()):
        if line:
            say(f"      {line}")
