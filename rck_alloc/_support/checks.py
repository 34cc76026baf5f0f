"""Checks of single numbers, shared by everything that takes a setting."""

import math
import re
from dataclasses import field
from numbers import Integral, Real
from typing import Any

import numpy as np

from rck_alloc.errors import InputError

LARGEST_COUNT = 2**63 - 1  # NumPy has no larger signed integer.


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return `value` as a finite float between `low` and `high`, or raise InputError.

    With `strict`, the ends themselves are refused.
    """
    if type(value) is float or (isinstance(value, Real) and not isinstance(value, bool)):
        result = _as_float(value)
        if math.isfinite(result) and (low < result < high if strict else low <= result <= high):
            return result
    span = _range_in_words(low, high, strict)
    value = value.item() if isinstance(value, np.generic) else value
    raise InputError(f"{name} must be a finite number{span}, not {value!r}.{_hint(value, high)}")


def _as_float(value: Real | float) -> float:
    try:
        return float(value)
    except OverflowError:  # a whole number of over 308 digits
        return math.inf


def _hint(value: object, high: float) -> str:
    """Return a sentence on the likely slip, with its leading space, or nothing."""
    if high == 1 and isinstance(value, Real) and 1 < _as_float(value) <= 100:
        return " Give a fraction, not a percentage: 0.1 means 10%."
    if isinstance(value, str) and re.fullmatch(r"-?[$€£]?[\d.]+(,[\d.]+)+|-?[$€£][\d.]+", value):
        return " Write it with no comma and no currency sign, as in 1500.50."
    return ""


def _range_in_words(low: float, high: float, strict: bool) -> str:
    """Return the words that follow "a finite number", with their leading space."""
    if high < math.inf:
        between = "strictly between" if strict else "between"
        return f" {between} {low:g} and {high:g}"
    if low == -math.inf:
        return ""
    return f" above {low:g}" if strict else f" of at least {low:g}"


def whole(name: str, value: object, low: int, most: float = LARGEST_COUNT) -> int:
    """Return `value` as an int from `low` to `most`, or raise InputError."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= low:
        if int(value) > most:
            raise InputError(f"{name} is {value:,}, past the limit of {int(most):,}. Reduce it.")
        return int(value)
    raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")


def checked_seed(value: object) -> int:
    """Return a seed, which may be of any size, or raise InputError."""
    return whole("seed", value, 0, math.inf)


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}.")


def described(default: Any, about: str) -> Any:
    """Return a dataclass field with the help that the command line shows for it."""
    return field(default=default, metadata={"help": about})
