"""A value by asset: one number for all, or a mapping or Series in which "*" is the others."""

from collections.abc import Hashable, Mapping, Sequence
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
    """A float, or a dict of them. `limits` and `strict` are those of `number`."""
    if isinstance(value, str) and "=" in value:
        value = from_text(name, value)
    if isinstance(value, Mapping | pd.Series):
        return {
            asset: number(f"{name} of {asset!r}", each, *limits, strict=strict)
            for asset, each in value.items()
        }
    return number(name, value, *limits, strict=strict)


def from_text(name: str, text: str) -> Any:
    """A value by asset as it is typed: 0.1, or AAPL=0.1,KO=0.2 with a bare number for the
    others."""
    values = {}
    for item in text.split(","):
        asset, _, written = item.strip().rpartition("=")  # some tickers have an equals sign
        try:
            values[asset or OTHERS] = float(written)
        except ValueError:
            raise InputError(f"{name} takes the form 0.1 or AAPL=0.1, not {item!r}.") from None
    return values[OTHERS] if list(values) == [OTHERS] else values


def for_each_asset(where: str, value: Any, assets: Sequence[Hashable], default: float) -> Floats:
    """A checked value as an array. `where` names it in the error for an unknown asset."""
    if not isinstance(value, dict):
        return np.full(len(assets), value)
    for name in value.keys() - {OTHERS, *assets}:
        raise unknown(f"asset in {where}", name, map(str, assets))
    others = value.get(OTHERS, default)
    return np.array([value.get(asset, others) for asset in assets], dtype=np.float64)


def merged_by_asset(earlier: Any, later: Any) -> Any:
    """A mapping changes only the assets that it names."""
    if not isinstance(later, dict):
        return later
    return (earlier if isinstance(earlier, dict) else {OTHERS: earlier}) | later


def values_in(value: Any) -> list[float]:
    return list(value.values()) if isinstance(value, dict) else np.ravel(value).tolist()


def only_for(value: Any, assets: pd.Index) -> Any:
    """The same value, without the entries of other assets."""
    if not isinstance(value, dict):
        return value
    return {name: each for name, each in value.items() if name == OTHERS or name in assets}


def to_json(value: Any) -> Any:
    """As pairs, since the keys of a JSON object could only be text."""
    return {"by_asset": list(value.items())} if isinstance(value, Mapping) else value


def from_json(value: Any) -> Any:
    return dict(value["by_asset"]) if isinstance(value, dict) else value
