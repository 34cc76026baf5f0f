"""A named function or class, and its typed parameters."""

import copy
import inspect
import json
import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import GenericAlias, SimpleNamespace
from typing import Any

from rck_alloc.engine.allocator_state import is_built_in
from rck_alloc.errors import InputError, unknown

_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")  # JSON has no .5 or +1
REQUIRED = inspect.Parameter.empty


class Typed(str):
    """A value as it was typed on the command line. It stays text only if its parameter is."""

    def readings(self) -> list[Any]:
        """Return the values that the text may stand for, most likely first.

        A number, truth value, None or other JSON comes first, if the text is one. Then come the
        text itself, and the list of its pieces between commas.
        """
        as_text = [str(self), self.split(",")]
        try:
            return [json.loads(self.lower() if self.isalpha() else self), *as_text]
        except (ValueError, RecursionError):
            pass
        if self.lower() == "none":
            return [None, *as_text]
        return [float(self), *as_text] if _DECIMAL.fullmatch(self) else as_text


@dataclass(frozen=True, eq=False)
class Part:
    """An allocator, estimator, price source or report section, and where it came from."""

    kind: str
    name: str
    target: Callable[..., Any]
    origin: str

    @property
    def description(self) -> str:
        """The first line of its docstring, which listings show."""
        return (inspect.getdoc(self.target) or "").partition("\n")[0]

    @property
    def _unwrapped(self) -> Any:
        """The function or class itself, without any `functools.partial` around it."""
        return self.target.func if isinstance(self.target, partial) else self.target

    @property
    def _is_class(self) -> bool:
        return inspect.isclass(self._unwrapped)

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The arguments that can be set by name.

        A function's first argument is its input, such as the context, and is left out.
        """
        try:
            arguments = list(inspect.signature(self.target).parameters.values())
        except (TypeError, ValueError):  # some built-in callables have no signature
            return {}
        named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        skip = 0 if self._is_class else 1
        return {each.name: each for each in arguments[skip:] if each.kind in named}

    def _type_of(self, parameter: inspect.Parameter) -> Any:
        """Return a parameter's type, from its annotation or else its default."""
        if parameter.annotation is REQUIRED:
            simple = type(parameter.default) in (bool, int, float, str)
            return type(parameter.default) if simple else Any
        if not isinstance(parameter.annotation, str):
            return parameter.annotation
        # One at a time, so that a name imported only for type checkers spoils no other.
        target = self._unwrapped
        owner = target.__init__ if self._is_class else inspect.unwrap(target)
        names = getattr(owner, "__globals__", None)
        names = names or getattr(inspect.getmodule(target), "__dict__", {})
        lone = SimpleNamespace(__annotations__={"it": parameter.annotation})
        try:
            return typing.get_type_hints(lone, names, include_extras=True)["it"]
        except (NameError, AttributeError, TypeError, SyntaxError):
            return Any

    def describe_parameters(self) -> str:
        """Return the parameters as a signature shows them."""
        described = []
        for name, parameter in self.parameters.items():
            kind = self._type_of(parameter)
            kind = kind.__origin__ if typing.get_origin(kind) is typing.Annotated else kind
            label = kind.__name__ if type(kind) is type else str(kind).replace("typing.", "")
            default = "" if parameter.default is REQUIRED else f" = {parameter.default!r}"
            described.append(f"{name}: {label}{default}")
        return ", ".join(described)

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the given values, converted to their types. Raises InputError for a wrong one."""
        for name in given:
            if name not in self.parameters:
                raise unknown(f"parameter of {self.name!r}:", name, self.parameters)
        values = {}
        for name, parameter in self.parameters.items():
            if name in given:
                values[name] = self._converted(parameter, given[name])
            elif parameter.default is REQUIRED:
                raise InputError(
                    f"The {self.kind} {self.name!r} needs its parameter {name!r}, which has no "
                    "default. Give it a value."
                )
        return values

    def with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value of every parameter, with its default where `values` has none."""
        return {name: values.get(name, each.default) for name, each in self.parameters.items()}

    def _converted(self, parameter: inspect.Parameter, value: Any) -> Any:
        """Return the value as the parameter's type. Raises InputError if it does not fit."""
        if is_built_in(self.target) and parameter.name in getattr(self.target, "checks", ()):
            text = value.readings()[0] if isinstance(value, Typed) else value
            return vars(self.target)["checks"][parameter.name](parameter.name, text)
        from pydantic import ConfigDict, TypeAdapter, ValidationError

        config = ConfigDict(arbitrary_types_allowed=True)
        kind = self._type_of(parameter)
        # In a tuple, so that the configuration applies whatever the type is.
        wrapped: Any = GenericAlias(tuple, (kind,))
        try:
            adapter = TypeAdapter(wrapped, config=config)
        except Exception:  # a type that pydantic cannot check, such as a Protocol
            adapter = TypeAdapter(tuple[Any])
        reasons = []
        for reading in value.readings() if isinstance(value, Typed) else [value]:
            try:
                return adapter.validate_python((reading,))[0]
            except ValidationError as error:
                reasons.append(error.errors()[0]["msg"].replace("Input", "it"))
        raise InputError(
            f"Parameter {parameter.name!r} of {self.name!r} cannot be {value!r}: {reasons[0]}."
        )

    def build(self, values: Mapping[str, Any]) -> Callable[[Any], Any]:
        """Return a new callable of one argument. An object is copied, so runs share no state."""
        target: Any
        try:
            target, values = copy.deepcopy((self.target, dict(values)))
        except (TypeError, copy.Error) as error:
            raise InputError(
                f"The {self.kind} {self.name!r} cannot be copied for a fresh run ({error}). "
                "Pass its class instead, or wrap it in a function."
            ) from None
        if not self._is_class:
            return partial(target, **values) if values else target
        try:
            return typing.cast(Any, target(**values))
        except Exception as error:
            raise InputError(
                f"The {self.kind} {self.name!r} could not be set up: {error}"
            ) from error
