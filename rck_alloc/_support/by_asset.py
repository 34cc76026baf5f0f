"""A value by asset: one number for all, or a mapping or Series in which "*" is the others."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Labelled
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError, unknown

OTHERS = "*"
NumberByAsset: TypeAlias = Mapping[str, float] | Mapping[int, float] | Mapping[Hashable, float]
ByAsset: TypeAlias = float | NumberByAsset | Labelled


def checked_by_asset(name: str, value: Any, *limits: float, strict: bool = False) -> Any:
    """Return a float, or a dict of them by asset. `limits` and `strict` are those of `number`."""
    if isinstance(value, str) and "=" in value:
        value = from_text(name, value)
    if isinstance(value, Mapping | pd.Series):
        return {
            asset: number(f"{name} of {asset!r}", each, *limits, strict=strict)
            for asset, each in value.items()
        }
    return number(name, value, *limits, strict=strict)


def from_text(name: str, text: str) -> Any:
    """Return the value of text like "0.1" or "AAPL=0.1,0.2". A bare number is for the others."""
    values = {}
    for item in text.split(","):
        asset, _, written = item.strip().rpartition("=")  # some tickers have an equals sign
        try:
            values[asset or OTHERS] = float(written)
        except ValueError:
            raise InputError(f"{name} takes the form 0.1 or AAPL=0.1, not {item!r}.") from None
    return values[OTHERS] if list(values) == [OTHERS] else values


def for_each_asset(where: str, value: Any, assets: Sequence[Hashable], default: float) -> Floats:
    """Return one number for each asset. `where` names the value if an asset is unknown."""
    if not isinstance(value, dict):
        return np.full(len(assets), value)
    return np.array(each_of(where, value, assets, default), dtype=np.float64)


def each_of(where: str, value: Any, assets: Collection[Hashable], default: object) -> list[Any]:
    """Return what `for_each_asset` does, for values that need not be numbers."""
    if not isinstance(value, dict):
        return [value] * len(assets)
    for name in value.keys() - {OTHERS, *assets}:
        raise unknown(f"asset in {where}", name, map(str, assets))
    others = value.get(OTHERS, default)
    return [value.get(asset, others) for asset in assets]


def checked_names(name: str, value: Any) -> tuple[str, ...] | None:
    """Return the assets in a list, or in text with commas, as text. None stands for no asset."""
    if isinstance(value, str | int) and not isinstance(value, bool):
        value = str(value).split(",")
    if not isinstance(value, Collection) or isinstance(value, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"{name} must be a list of assets, such as ['KO'], not {value!r}.")
    names = [str(each).strip() for each in value]
    if isinstance(value, set | frozenset):
        names.sort()
    return tuple(dict.fromkeys(filter(None, names))) or None


def merged_by_asset(earlier: Any, later: Any) -> Any:
    """Return `later` laid over `earlier`. A dict changes only the assets that it names."""
    if not isinstance(later, dict):
        return later
    return (earlier if isinstance(earlier, dict) else {OTHERS: earlier}) | later


def values_in(value: Any) -> list[float]:
    return list(value.values()) if isinstance(value, dict) else np.ravel(value).tolist()


def only_for(value: Any, assets: pd.Index) -> Any:
    """Return the value without the entries of assets other than these."""
    if not isinstance(value, dict):
        return value
    return {name: each for name, each in value.items() if name == OTHERS or name in assets}


def to_json(value: Any) -> Any:
    """Return a mapping as a list of pairs, since the keys of a JSON object can only be text."""
    return {"by_asset": list(value.items())} if isinstance(value, Mapping) else value


def from_json(value: Any) -> Any:
    return dict(value["by_asset"]) if isinstance(value, dict) else value
