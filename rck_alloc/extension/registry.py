"""Finds plugins, and turns names into parts."""

import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar, overload

import cloudpickle
import pluggy

from rck_alloc._support.notices import warn
from rck_alloc.errors import InputError, unknown
from rck_alloc.extension import built_ins, hooks
from rck_alloc.extension.parts import Part

P = TypeVar("P", bound=Callable[..., object])

# The kinds of part.
ALLOCATOR = "allocator"
ESTIMATOR = "estimator"
SOURCE = "price source"
SECTION = "report section"

# The origins of parts that come from no plugin.
BUILT_IN = "built in"
DIRECT = "passed directly"

HOOKS = {
    ALLOCATOR: "rck_alloc_allocators",
    ESTIMATOR: "rck_alloc_estimators",
    SOURCE: "rck_alloc_price_sources",
    SECTION: "rck_alloc_report_sections",
}


class Registry:
    """Every part that can be asked for by name. Installed plugins load when first needed."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}  # by origin
        self.file_modules: dict[Path, ModuleType] = {}
        self._parts: list[Part] = []
        self._origin: str | None = None  # of the plugin being imported
        self._discovered = False
        self._collect(built_ins, BUILT_IN)

    def _collect(self, plugin: object, origin: str) -> None:
        """Add the parts that a module offers through hooks."""
        # One manager for each plugin: a hook that raises must not take the others with it.
        manager = pluggy.PluginManager(hooks.PROJECT)
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        manager.check_pending()
        for kind, hook in HOOKS.items():
            if hasattr(plugin, hook) and not getattr(manager.hook, hook).get_hookimpls():
                warn([f"The plugin {origin} has {hook}, but it is ignored: add @ra.hookimpl."])
            for offered in getattr(manager.hook, hook)():
                for name, target in offered.items():
                    self.add(Part(kind, name, target, origin))

    @contextmanager
    def _loading(self, origin: str, module: str) -> Iterator[None]:
        """Credit the parts that are registered meanwhile to `origin`, and drop them if it fails."""
        outer = self._origin
        self._origin = origin
        self.failures.pop(origin, None)
        try:
            yield
        except (Exception, SystemExit) as error:
            kept = []
            for part in self._parts:
                if part.origin != origin:
                    kept.append(part)
                elif _is_another_plugins(part.target, module):
                    kept.append(replace(part, origin=_defined_at(part.target)))
            self._parts = kept
            self.failures[origin] = f"{type(error).__name__}: {error}"
            warn([f"The plugin {origin} failed to load and is left out: {self.failures[origin]}"])
        finally:
            self._origin = outer

    def _discover(self) -> None:
        """Load the plugins of installed packages, the first time that it is called."""
        if not self._discovered:
            self._discovered = True
            for point in entry_points(group=hooks.PROJECT):
                package = f"{point.dist.name} {point.dist.version}" if point.dist else point.name
                origin = f"{package} ({point.value})"
                with self._loading(origin, point.module):
                    self._collect(point.load(), origin)

    def load_file(self, path: Path) -> None:
        """Run a plugin file once, and add its parts. Raises InputError if there is no such file."""
        if not path.is_file() or path.suffix != ".py":
            raise InputError(f"There is no plugin file {path}. Give the path of a .py file.")
        full = path.resolve()
        if full in self.file_modules:
            return
        name = f"rck_alloc_plugin_{len(self.file_modules)}_{path.stem}"
        spec = importlib.util.spec_from_file_location(name, full)
        assert spec is not None
        assert spec.loader is not None
        with self._loading(str(path), name):
            module = importlib.util.module_from_spec(spec)
            sys.modules[name] = module
            spec.loader.exec_module(module)
            self._collect(module, str(path))
            self.file_modules[full] = module
            cloudpickle.register_pickle_by_value(module)  # workers cannot import it by name

    def add(self, part: Part) -> None:
        """Add a part. Raises InputError if its name is taken.

        While a plugin loads, a taken name is let through, and is an error only if it is used.
        """
        if not isinstance(part.name, str) or not callable(part.target):
            raise InputError(f"Each {part.kind} needs a name and a function or class.")
        # Running a notebook cell again replaces what it defined.
        others = [other for other in self._parts if not _same_definition(other, part)]
        if self._origin is None:
            rivals = [each for each in others if (each.kind, each.name) == (part.kind, part.name)]
            _only_one([*rivals, part])
        self._parts = [*others, part]

    def decorator(self, kind: str, name: object) -> object:
        """Serve both `@allocator` and `@allocator("name")`, and the like for other kinds."""

        def register(target: P) -> P:
            own_name = name if isinstance(name, str) else _name_of(target)
            self.add(Part(kind, own_name, target, self._origin or _defined_at(target)))
            return target

        return register(name) if callable(name) else register

    def parts(self, kind: str | None = None) -> list[Part]:
        """Return the registered parts of one kind, or of all kinds."""
        self._discover()
        return [part for part in self._parts if kind in (None, part.kind)]

    def resolve(self, kind: str, wanted: object) -> Part:
        """Return the registered part of that name, or any callable as a part."""
        if callable(wanted):
            return Part(kind, _name_of(wanted), wanted, DIRECT)
        if not isinstance(wanted, str):
            raise InputError(f"The {kind} must be a name or a callable, not {wanted!r}.")
        parts = self.parts(kind)
        if found := [part for part in parts if part.name == wanted]:
            return _only_one(found)
        error = unknown(kind, wanted, {part.name for part in parts})
        failed = "".join(f" The plugin {origin} failed to load." for origin in self.failures)
        own = "To use one of your own, load its file with --plugin FILE (ra.load_plugin)."
        raise InputError(f"{error}{failed} {own}")


def _only_one(parts: list[Part]) -> Part:
    """Return the one part of a name. Raises InputError, naming their origins, if there are more."""
    if len(parts) > 1:
        origins = " and ".join(part.origin for part in parts)
        raise InputError(
            f"The {parts[0].kind} name {parts[0].name!r} is taken twice: {origins}. "
            "Rename or remove one."
        )
    return parts[0]


def _is_another_plugins(target: object, failed: str) -> bool:
    """Return whether a part is from a healthy plugin, which the module `failed` imported."""
    module = getattr(target, "__module__", None) or failed
    others = {point.module for point in entry_points(group=hooks.PROJECT)} - {failed}
    packages = {each.partition(".")[0] for each in others} - {failed.partition(".")[0]}
    return module in sys.modules and (module in others or module.partition(".")[0] in packages)


def _defined_at(target: object) -> str:
    return f"{target.__module__}.{getattr(target, '__qualname__', type(target).__qualname__)}"


def _name_of(target: object) -> str:
    target = getattr(target, "func", target)  # see through functools.partial
    return getattr(target, "__name__", type(target).__name__).strip("<>")


def _same_definition(one: Part, other: Part) -> bool:
    same_name = (one.kind, one.name) == (other.kind, other.name)
    return same_name and one.origin == other.origin


@cache
def registry() -> Registry:
    """Return the one registry of this process."""
    return Registry()


@overload
def allocator(name: P) -> P: ...
@overload
def allocator(name: str | None = None) -> Callable[[P], P]: ...
def allocator(name: object = None) -> object:
    """Register a function or class as an allocator, so that it can be chosen by name.

    An allocator takes a `Context` and returns shares of wealth (0.2 is 20%): a dict or Series by
    asset, an array in the order of `context.assets`, or a `Bet`. The rest is cash. It may also
    return `HOLD`. Its further arguments are its parameters, which are set like any setting.

    A class gets a new instance for each run, which is called like the function. Its parameters are
    the arguments of `__init__`.

    Args:
        name: The name to register it under. By default the function's or class's own, so that a
            bare `@allocator` works too. Running the same definition again replaces it.

    Returns:
        A decorator that gives back the function or class unchanged. Used bare, it returns the
        function or class itself.

    Raises:
        InputError: Another allocator has that name, or what is decorated is not callable.

    Examples:
        >>> import rck_alloc as ra
        >>> @ra.allocator("calmest")
        ... def calmest(context, count: int = 1):
        ...     chosen = context.prices.pct_change().std().nsmallest(count).index
        ...     return dict.fromkeys(chosen, 1 / count)
        >>> prices = ra.sample_prices().loc["2021":, ["AMD", "KO", "XOM"]]
        >>> ra.backtest(prices, "calmest", count=2).targets.iloc[-1].to_dict()
        {'AMD': 0.0, 'KO': 0.5, 'XOM': 0.5}
    """
    return registry().decorator(ALLOCATOR, name)


@overload
def estimator(name: P) -> P: ...
@overload
def estimator(name: str | None = None) -> Callable[[P], P]: ...
def estimator(name: object = None) -> object:
    """Register a function or class as an estimator, for the `estimator` setting.

    An estimator takes a `Window` and returns gross returns (1.01 is a gain of 1%) over
    `window.horizon` bars, as scenarios by assets: an array or a DataFrame if they are equally
    likely, or else `Scenarios`. Its further arguments are its parameters.

    Args:
        name: The name to register it under. By default the function's or class's own, so that a
            bare `@estimator` works too. Running the same definition again replaces it.

    Returns:
        A decorator that gives back the function or class unchanged. Used bare, it returns the
        function or class itself.

    Raises:
        InputError: Another estimator has that name, or what is decorated is not callable.

    Examples:
        >>> import rck_alloc as ra
        >>> @ra.estimator("half-mean")
        ... def half_mean(window):
        ...     mean_gain = window.returns.mean(axis=0) - 1
        ...     return window.returns - mean_gain / 2
        >>> prices = ra.sample_prices().loc["2021":, ["KO", "XOM"]]
        >>> result = ra.backtest(prices, "rck", estimator="half-mean")
        >>> result.targets.iloc[-1].round(2).to_dict()
        {'KO': 0.2, 'XOM': 0.8}
    """
    return registry().decorator(ESTIMATOR, name)


@overload
def price_source(name: P) -> P: ...
@overload
def price_source(name: str | None = None) -> Callable[[P], P]: ...
def price_source(name: object = None) -> object:
    """Register a function or class as a price source, for `fetch_prices` and `--source`.

    A price source takes a `PriceRequest` and returns a DataFrame of adjusted closes, dates by
    tickers. Its further arguments are its parameters.

    Args:
        name: The name to register it under. By default the function's or class's own, so that a
            bare `@price_source` works too. Running the same definition again replaces it.

    Returns:
        A decorator that gives back the function or class unchanged. Used bare, it returns the
        function or class itself.

    Raises:
        InputError: Another price source has that name, or what is decorated is not callable.

    Examples:
        >>> import rck_alloc as ra
        >>> @ra.price_source("offline")
        ... def offline(request):
        ...     return ra.sample_prices().loc["2020":, list(request.tickers)]
        >>> ra.fetch_prices(["KO", "XOM"], start="2022", source="offline").shape
        (249, 2)
    """
    return registry().decorator(SOURCE, name)


@overload
def report_section(name: P) -> P: ...
@overload
def report_section(name: str | None = None) -> Callable[[P], P]: ...
def report_section(name: object = None) -> object:
    """Register a function or class that adds a section to every report.

    It takes the report's `Comparison`, and returns a `Section`, or None to stay out of that
    report. If it fails, the report shows the error in its place, with an `RckWarning`.

    Args:
        name: The name to register it under. By default the function's or class's own, so that a
            bare `@report_section` works too. Running the same definition again replaces it.

    Returns:
        A decorator that gives back the function or class unchanged. Used bare, it returns the
        function or class itself.

    Raises:
        InputError: Another report section has that name, or what is decorated is not callable.

    Examples:
        >>> import rck_alloc as ra
        >>> import pathlib, tempfile
        >>> @ra.report_section("last-weights")
        ... def last_weights(comparison):
        ...     tables = [result.weights.tail(1) for result in comparison.results]
        ...     return ra.Section("Last weights", tables)
        >>> result = ra.backtest(ra.sample_prices().loc["2021":, ["KO"]], "equal-weight")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = result.report(pathlib.Path(folder, "report.html")).read_text("utf-8")
        >>> "Last weights" in page
        True
    """
    return registry().decorator(SECTION, name)


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Run a Python file and register its parts, as `--plugin` does.

    The file may use the decorators, such as `allocator`, or hooks marked with `hookimpl`. It runs
    with your rights, so load only files that you trust. If it raises an exception, its parts are
    left out, with an `RckWarning`. A file that is already loaded is not run again.

    Args:
        path: The path of a .py file.

    Returns:
        None. The file's parts can now be chosen by name.

    Raises:
        InputError: There is no .py file at that path.

    Examples:
        >>> import pathlib, tempfile
        >>> import rck_alloc as ra
        >>> code = '''
        ... import rck_alloc as ra
        ...
        ... @ra.allocator("half-in-ko")
        ... def half_in_ko(context):
        ...     return {"KO": 0.5}
        ... '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "mine.py")
        ...     _ = path.write_text(code)
        ...     ra.load_plugin(path)
        >>> prices = ra.sample_prices().loc["2021":, ["KO", "XOM"]]
        >>> ra.backtest(prices, "half-in-ko").targets.iloc[-1].to_dict()
        {'KO': 0.5, 'XOM': 0.0}
    """
    registry().load_file(Path(path))
