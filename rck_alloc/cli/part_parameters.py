"""Lets an allocator's or an estimator's parameter be typed like any other option."""

import re
from collections.abc import Container

_LONG_OPTION = re.compile(r"--(?P<name>[A-Za-z][\w-]*)(?:=(?P<value>.*))?")
_ANY_OPTION = re.compile(r"-[-a-z]")  # A negative number is a value.


def with_part_parameters(words: list[str], known: Container[str]) -> list[str]:
    """Return the words with each `--NAME VALUE` that is not `known` as `--param NAME=VALUE`.

    A plugin's parameters are not known until it is loaded, which is after the parsing. One that is
    given no value is true.
    """
    waiting = list(words)
    rewritten = []
    while waiting:
        word = waiting.pop(0)
        option = _LONG_OPTION.fullmatch(word)
        if option is None or f"--{option['name']}" in known:
            rewritten.append(word)
            continue
        value = option["value"] or "true"
        if option["value"] is None and waiting and not _ANY_OPTION.match(waiting[0]):
            value = waiting.pop(0)
        rewritten += ["--param", f"{option['name']}={value}"]
    return rewritten
