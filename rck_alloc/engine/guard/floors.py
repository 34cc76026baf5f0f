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
    """The higher of the two, in units of cash. A peak counts from entry `oldest` on."""
    floor = (1.0 - rules.max_loss) ** (1.0 - RESERVE if rules.stress_bars else 1.0)
    last = totals.age - 1
    if rules.max_drawdown < 1.0:
        expired = totals.peak_at < oldest
        totals.peak_at = oldest if expired else totals.peak_at
        for age in range(oldest if expired else max(last, oldest), last + 1):
            totals.peak_at = age if entries[age] >= entries[totals.peak_at] else totals.peak_at
        peak = max(entries[totals.peak_at], wealth) if oldest <= last else wealth
        floor = max(floor, (1.0 - rules.max_drawdown) * peak)
    return floor


@inner
def cap_for_new_peaks(rules: Rules, stress: float, unit_loss: float) -> float:
    """While an order waits, a gain can set a new peak and raise the exposure. This much can gain
    1 / (1 - stress) and then lose `stress` within `max_drawdown`."""
    if rules.max_drawdown == 1.0 or rules.lag == 0:
        return math.inf
    most = -math.log1p(-rules.max_drawdown) / unit_loss
    if rules.lag > 1:
        return most * (1.0 - stress)
    return math.inf if most >= 1.0 else most * (1.0 - stress) / (1.0 - most * stress)
