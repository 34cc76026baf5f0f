"""A broker's schedule of commissions, as the user states it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import pandas as pd

from rck_alloc._support.by_asset import from_text
from rck_alloc._support.checks import number
from rck_alloc.errors import InputError

HIGHEST_RATE = 0.1
HIGHEST_REBATE = 0.01


@dataclass(frozen=True)
class Commission:
    """What a broker charges for one order: the sum of three parts, kept between two bounds.

    Give it as the setting `commission`, for all assets or in a dict by asset. It comes on top of
    `cost_bps`. Sums are in the currency of the prices.

    Args:
        per_order: A sum for each order.
        rate: A share of the order's value: 0.001 is 0.1%. A rebate is a negative rate.
        per_share: A sum for each share or contract. Shares are counted at the prices that you give,
            so closes that are adjusted for later splits overstate their number.
        minimum: The least that an order pays.
        maximum: The most that an order pays.

    Attributes:
        per_order: The sum for each order.
        rate: The share of the order's value.
        per_share: The sum for each share or contract.
        minimum: The least that an order pays, or None.
        maximum: The most that an order pays, or None.

    Raises:
        InputError: A value is out of its range, or `minimum` is above `maximum`.

    Examples:
        Half a cent a share, and at least 1. The one order here is for 5,000:

        >>> import rck_alloc as ra
        >>> fees = ra.Commission(per_share=0.005, minimum=1)
        >>> prices = ra.sample_prices().loc["2022":]
        >>> options = {"weights": {"KO": 0.5}, "capital": 10_000, "commission": fees}
        >>> result = ra.backtest(prices, "buy-and-hold", **options)
        >>> print(round(10_000 * result.bars["commissions"].sum(), 2))
        1.0
    """

    per_order: float = 0.0
    _: KW_ONLY
    rate: float = 0.0
    per_share: float = 0.0
    minimum: float | None = None
    maximum: float | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        values["rate"] = number("A commission's rate", self.rate, -HIGHEST_REBATE, HIGHEST_RATE)
        for name in ("per_order", "per_share", "minimum", "maximum"):
            if values[name] is not None or name.startswith("per_"):
                values[name] = number(f"A commission's {name}", values[name], 0)
        if self.maximum is not None and (self.minimum or 0.0) > self.maximum:
            raise InputError(
                f"A commission's minimum ({self.minimum:g}) is above its maximum "
                f"({self.maximum:g}). Both are sums of money for one order."
            )

    @property
    def _depends_on_size(self) -> bool:
        """Whether its share of an order depends on the money in the order."""
        return bool(self.per_order or self.minimum or self.maximum is not None)

    def __str__(self) -> str:
        """Return it as the command line takes it."""
        stated = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        return ",".join(f"{name}={getattr(self, name):.10g}" for name in stated or ["rate"])


_FIELDS = {each.name for each in fields(Commission)}


def checked_commission(name: str, value: Any) -> Any:
    """Return a sum or a `Commission`, or a dict of those by asset."""
    if isinstance(value, str) and "=" in value:
        value = from_text(name, value)
    if isinstance(value, Mapping | pd.Series) and not _is_schedule(value):
        if isinstance(value, Mapping) and _FIELDS & value.keys():
            odd = next(key for key in value if key not in _FIELDS)
            raise InputError(
                f"{name} mixes {odd!r} with parts of a schedule, which are "
                f"{', '.join(sorted(_FIELDS))}. By asset, give a dict of ra.Commission."
            )
        return {asset: _one(f"{name} of {asset!r}", each) for asset, each in value.items()}
    return _one(name, value)


def _is_schedule(value: object) -> bool:
    return isinstance(value, Mapping) and bool(value) and value.keys() <= _FIELDS


def _one(name: str, value: Any) -> float | Commission:
    if isinstance(value, Commission):
        return value
    return Commission(**value) if _is_schedule(value) else number(name, value, 0)


def schedules_in(commission: Any) -> list[Commission]:
    """Return each schedule in a checked value of the setting."""
    values = commission.values() if isinstance(commission, dict) else [commission]
    return [as_schedule(each) for each in values]


def as_schedule(value: float | Commission | None) -> Commission:
    return value if isinstance(value, Commission) else Commission(value or 0.0)


def has_fixed_sums(commission: Any) -> bool:
    """Return whether the setting needs to know the money in an order."""
    return any(each._depends_on_size for each in schedules_in(commission))


def has_rates(commission: Any) -> bool:
    """Return whether the setting is more than a sum for each order."""
    return any(each != Commission(each.per_order) for each in schedules_in(commission))
