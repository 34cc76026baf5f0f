"""Joins files, a spec and the options into the arguments of a library call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import rck_alloc as ra
from rck_alloc.cli import options, values
from rck_alloc.cli.messages import tell
from rck_alloc.cli.reading import PRICES, Reading, files_in, reading_of
from rck_alloc.cli.spec import Spec, read_spec
from rck_alloc.data.market_data import Origin
from rck_alloc.data.prices import describe, from_files
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.source import TableFile
from rck_alloc.extension.options import merged

RECOMMENDED = "steady-rck"
Strategy = dict[str, Any]  # Its "allocator", and any settings of its own.


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a command was given.

    Attributes:
        prices: The table of prices, read or downloaded.
        strategies: Those that were named, or None for the command's default.
        options: The keywords for the library's call.
        spec: The spec file's content, which is empty if there was none.
        source: Where the prices came from, as `prices_from` takes it.
        plugins: The plugin files that were loaded.
        reading: The options for reading any other file.
    """

    prices: pd.DataFrame
    strategies: list[Strategy] | None
    options: dict[str, Any]
    spec: Spec
    source: dict[str, Any]
    plugins: list[Path]
    reading: Reading

    def only_strategy(self, default: str) -> Any:
        """Return the strategy of a command that takes one. Raises InputError if there are more."""
        if self.strategies is None:
            return default
        if len(self.strategies) > 1:
            raise ra.InputError("This command takes one strategy. Choose it with -a NAME.")
        return self.strategies[0]


def recommend_steady(inputs: Inputs) -> None:
    """Name the recommended allocator, if the command is about to fall back on guarded-rck."""
    if inputs.strategies is None:
        tell(f"Using guarded-rck, since no allocator is named. We recommend -a {RECOMMENDED}.")


def load_plugins(shared: Mapping[str, Any], *more: Path) -> list[Path]:
    """Load these plugin files and those of --plugin, and return them all."""
    paths = [*more, *(shared.get("plugin") or ())]
    for path in paths:
        ra.load_plugin(path)
    return paths


def gather_inputs(
    files: list[Path] | None,
    allocators: list[str] | None,
    shared: Mapping[str, Any],
    other_files: Mapping[str, Path | None] | None = None,
    as_before: Callable[[TableFile], TableFile] = lambda file: file,
) -> Inputs:
    """Read the prices, and join the options to any spec.

    Options override a spec's [settings] and [data], but not a strategy's own keys. A command that
    reads more tables itself, such as holdings, gives those as `other_files`. `as_before` adds the
    options that an account remembers for its prices.
    """
    spec, price_files = _spec_or_prices(files or [])
    plugins = load_plugins(shared, *spec.plugins)
    settings = _settings(spec, shared)
    limits = spec.settings.get("limits", {}) | values.limit_values(shared)
    strategies = _strategies(spec, allocators, limits)

    typed = options.given(shared, options.DOWNLOADS | options.FILES)
    data = spec.data | {name: value for name, value in typed.items() if name not in options.STATED}
    if price_files:
        data["files"] = price_files
    if "currency" in typed:
        is_for_download = "tickers" in data and not settings.keys() & {
            "currencies",
            "exchange_rates",
        }
        del (settings if is_for_download else data)["currency"]
    spelling = options.given(data, options.SPELLING)
    tables = {k: v for each in [settings, *strategies] for k, v in files_in(each).items()}
    first_file = next(iter(data.get("files", ())), None)
    reading = reading_of(shared, spelling, {PRICES: first_file, **tables, **(other_files or {})})
    if (tables or other_files) and "files" not in data:  # The spelling is meant for those alone.
        data = {name: value for name, value in data.items() if name not in spelling}
    settings = reading.with_files(settings)
    strategies = [reading.with_files(strategy) for strategy in strategies]
    prices = prices_from(
        data | dict(reading.stated.get(PRICES, {})), settings.get("end"), as_before
    )
    if limits:
        settings["limits"] = ra.Limits(**limits)
    return Inputs(prices, strategies or None, settings, spec, _lasting(data), plugins, reading)


def _spec_or_prices(files: list[Path]) -> tuple[Spec, list[Path]]:
    """Return the spec and no price files, or an empty spec and the price files."""
    if not any(path.suffix.lower() == ".toml" for path in files):
        return Spec(), list(files)
    if len(files) > 1:
        raise ra.InputError("Give one spec file by itself. It lists the price files under [data].")
    return read_spec(files[0]), []


def _settings(spec: Spec, shared: Mapping[str, Any]) -> dict[str, Any]:
    settings = merged(spec.settings, values.setting_values(shared))
    for name in ("name", "allocator", "progress", "prices", "strategies"):
        if name in settings:
            raise ra.InputError(f"{name!r} is not a setting. Name allocators under [[strategies]].")
    return settings


def _strategies(spec: Spec, allocators: list[str] | None, limits: dict[str, Any]) -> list[Strategy]:
    """Return the strategies that -a names, which may be the spec's, or else all of the spec's."""
    in_spec = [dict(strategy) for strategy in spec.strategies]
    for strategy in in_spec:
        if "limits" in strategy:
            strategy["limits"] = ra.Limits(**limits | strategy["limits"])
    if not allocators:
        return in_spec
    by_name = {strategy.get("name", strategy["allocator"]): strategy for strategy in in_spec}
    names = ",".join(allocators).split(",")
    return [by_name.get(name, {"allocator": name}) for name in names]


def _lasting(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the source of prices in a form that works on a later day, and from any folder."""
    source = {name: value for name, value in data.items() if name != "refresh"}
    if "files" in source:
        source["files"] = [path.absolute() for path in source["files"]]
    return source


def prices_from(
    source: Mapping[str, Any], end: str | None, as_before: Callable[[TableFile], TableFile]
) -> pd.DataFrame:
    """Return the prices that the keys of a spec's [data] describe, or else the sample."""
    data = dict(source)
    files = data.pop("files", [])
    if files and "tickers" in data:
        raise ra.InputError("Give files or --tickers, not both.")
    if files:
        _refuse_others(data, options.FILES)
        first = as_before(TableFile(str(files[0]), ReadOptions(**data), shared=True))
        return from_files(files, first.options)
    if "tickers" in data:
        _refuse_others(data, options.DOWNLOADS)
        return ra.fetch_prices(end=end, **data)
    _refuse_others(data, {})
    prices = ra.sample_prices()
    tell(f"No prices given. Using {describe(prices, Origin.of(prices).source)}.")
    return prices


def _refuse_others(data: Mapping[str, Any], fitting: options.Options) -> None:
    """Raise InputError for an option that does not apply to this source of prices."""
    for name in data:
        if name not in fitting:
            needs = "a file" if name in options.FILES else "--tickers"
            raise ra.InputError(f"--{name.replace('_', '-')} applies only with {needs}.")
