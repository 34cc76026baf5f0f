"""The floors under the opening wealth and under the peak."""

import math

from rck_alloc._support.arrays import Floats
from rck_alloc._support.jit import inner
from rck_alloc.engine.kernel.state import Rules, Totals

# With a fitted stress, this share of `max_loss`, in logs, is never put at risk. Otherwise a loss
# beyond the fit would go through the floor however little was still held.
RESERVE = 0.05


@inner
def fixed_floor(totals: Totals, entries: Floats, rules: Rules, oldest: int, wealth: float) -> float:
    """Return the higher of the two floors, in units of cash.

    `entries` are the wealth at the earlier bars, of which those from `oldest` on count as peaks.
    """
    floor = 1.0 - rules.max_loss
    if rules.stress_bars:
        floor **= 1.0 - RESERVE
    if rules.max_drawdown == 1.0:
        return floor

    # Only the last entry can be a new peak, unless the old one has expired.
    first_to_search = max(totals.age - 1, oldest)
    if totals.peak_at < oldest:
        totals.peak_at = oldest
        first_to_search = oldest
    for age in range(first_to_search, totals.age):
        if entries[age] >= entries[totals.peak_at]:
            totals.peak_at = age
    peak = max(entries[totals.peak_at], wealth) if oldest < totals.age else wealth
    return max(floor, (1.0 - rules.max_drawdown) * peak)


@inner
def cap_for_new_peaks(rules: Rules, stress: float, unit_loss: float, reserve: float) -> float:
    """Return the exposure that keeps `max_drawdown` from a peak that is set while an order waits.

    That much can gain by 1 / (1 - stress), which raises the exposure, and then lose `stress`.
    `reserve` is the share of wealth that commissions may take.
    """
    if rules.max_drawdown == 1.0 or rules.span == 1:
        return math.inf
    safe_at_a_peak = -math.log1p(min(reserve - rules.max_drawdown, 0.0)) / unit_loss
    if rules.span > 2:
        return safe_at_a_peak * (1.0 - stress)
    if safe_at_a_peak >= 1.0:
        return math.inf
    return safe_at_a_peak * (1.0 - stress) / (1.0 - safe_at_a_peak * stress)
