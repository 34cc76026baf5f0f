"""What trading costs. Plain Python, which the step compiles and the rest calls on arrays."""

from typing import Any

BASIS_POINTS = 1e4  # in a whole


def cost_rate(cost_bps: float) -> float:
    return cost_bps / BASIS_POINTS


def trade_cost(value: Any, rate: Any) -> Any:
    """The cost of buying or selling this value."""
    return abs(value) * rate
