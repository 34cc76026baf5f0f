"""Joins files, a spec and the options into the arguments of a library call."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import rck_alloc as ra
from rck_alloc.cli import options
from rck_alloc.cli.output import tell
from rck_alloc.cli.spec import Spec, read_spec
from rck_alloc.data.prices import SOURCE, describe
from rck_alloc.extension.options import merged


@dataclass(frozen=True, eq=False)
class Inputs:
    prices: pd.DataFrame
    strategies: list[Any] | None
    options: dict[str, Any]
    spec: Spec
    source: dict[str, Any]  # what `prices_from` takes
    plugins: list[Path]
    spelling: dict[str, Any]  # the options for reading any other file


def load_plugins(shared: Mapping[str, Any], *more: Path) -> list[Path]:
    paths = [*more, *(shared.get("plugin") or ())]
    for path in paths:
        ra.load_plugin(path)
    return paths


def gather_inputs(
    files: list[Path] | None,
    allocators: list[str] | None,
    shared: Mapping[str, Any],
    has_other_files: bool = False,
) -> Inputs:
    """Options override a spec's [settings] and [data], but not a strategy's own keys.

    `has_other_files`: the command reads more tables itself, such as holdings.
    """
    files, spec = list(files or ()), Spec()
    if any(path.suffix.lower() == ".toml" for path in files):
        if len(files) > 1:
            raise ra.InputError(
                "Give one spec file by itself. It lists the price files under [data]."
            )
        spec = read_spec(files.pop())
    plugins = load_plugins(shared, *spec.plugins)
    chosen = merged(spec.settings, options.setting_values(shared))
    for name in ("name", "allocator", "progress", "prices", "strategies"):
        if name in chosen:
            raise ra.InputError(f"{name!r} is not a setting. Name allocators under [[strategies]].")
    limits = spec.settings.get("limits", {}) | options.limit_values(shared)
    strategies: list[Any] = [
        own | ({"limits": ra.Limits(**limits | own["limits"])} if "limits" in own else {})
        for own in spec.strategies
    ]
    if allocators:
        by_name = {own.get("name", own["allocator"]): own for own in strategies}
        strategies = [by_name.get(n, n) for each in allocators for n in each.split(",")]
    data = spec.data | options.given(shared, options.DOWNLOADS | options.FILES)
    data |= {"files": files} if files else {}
    spelling = options.given(data, options.SPELLING)
    entries = [{"allocator": each} if isinstance(each, str) else each for each in strategies]
    if "files" not in data and (has_other_files or any(map(options.has_files, [chosen, *entries]))):
        data = {name: value for name, value in data.items() if name not in spelling}
    chosen = options.with_files(chosen, spelling)
    strategies = [options.with_files(entry, spelling) for entry in entries]
    prices = prices_from(data, chosen.get("end"))
    source = {name: value for name, value in data.items() if name != "refresh"}
    source |= {"files": [path.absolute() for path in data["files"]]} if "files" in data else {}
    chosen |= {"limits": ra.Limits(**limits)} if limits else {}
    return Inputs(prices, strategies or None, chosen, spec, source, plugins, spelling)


def prices_from(source: Mapping[str, Any], end: Any) -> pd.DataFrame:
    """`source` has the keys of a spec's [data]."""
    data = dict(source)
    files = data.pop("files", [])
    if files and "tickers" in data:
        raise ra.InputError("Give files or --tickers, not both.")
    fitting = options.FILES if files else options.DOWNLOADS if "tickers" in data else {}
    for name in data.keys() - fitting.keys():
        needs = "a file" if name in options.FILES else "--tickers"
        raise ra.InputError(f"--{name.replace('_', '-')} applies only with {needs}.")
    if files:
        return ra.read_prices(files, **data)
    if "tickers" in data:
        return ra.fetch_prices(end=end, **data)
    prices = ra.sample_prices()
    tell(f"No prices given. Using {describe(prices, prices.attrs[SOURCE])}.")
    return prices
