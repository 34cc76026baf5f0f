"""Fits how far to trust a bettor's own edge, from the bets that have been settled.

The model is that the true edge is `trust` times the claimed one. The fit is the posterior mean of
a weighted regression through the origin, held between 0 and 1.
"""

from rck_alloc._support.arrays import Floats
from rck_alloc._support.checks import number
from rck_alloc.engine.setting_checks import AUTO
from rck_alloc.errors import InputError

PRIOR_MEAN = 0.25
PRIOR_DEVIATION = 0.25


def checked_trust(value: object) -> float | str:
    """Return a share from 0 to 1, or "auto"."""
    if not isinstance(value, str):
        return number("trust", value, 0, 1)
    if value != AUTO:
        raise InputError(f'trust must be a share from 0 to 1, or "auto", not {value!r}.')
    return value


class Trust:
    """The trust of one run, which is fixed unless it is "auto"."""

    def __init__(self, stated: float | str) -> None:
        self._stated = stated
        self._information = PRIOR_DEVIATION**-2
        self._evidence = PRIOR_MEAN * self._information

    @property
    def value(self) -> float:
        if not isinstance(self._stated, str):
            return self._stated
        return min(max(self._evidence / self._information, 0.0), 1.0)

    def learn(self, claimed: Floats, realised: Floats) -> None:
        """Take in the edge that some bets claimed and had, both in standard deviations of each."""
        self._information += float(claimed @ claimed)
        self._evidence += float(claimed @ realised)
