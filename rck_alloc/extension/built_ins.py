"""The package's own parts, offered through the same hooks as anyone's."""

from rck_alloc.allocators import given
from rck_alloc.allocators import standard as allocators
from rck_alloc.data.sources.yahoo import yahoo
from rck_alloc.estimators import adaptive, historical, lognormal, shrunk
from rck_alloc.extension.hooks import Parts, hookimpl

TABLE = "weights-table"


@hookimpl
def rck_alloc_allocators() -> Parts:
    return {
        "steady-rck": allocators.steady_rck,
        "adaptive-rck": allocators.adaptive_rck,
        "guarded-rck": allocators.guarded_rck,
        "kelly": allocators.kelly,
        "rck": allocators.rck,
        "qrck": allocators.qrck,
        "fractional-kelly": allocators.fractional_kelly,
        "markowitz": allocators.markowitz,
        "equal-weight": allocators.equal_weight,
        "fixed-mix": given.fixed_mix,
        "buy-and-hold": given.buy_and_hold,
        TABLE: given.weights_table,
    }


def keeps_own_schedule(name: str) -> bool:
    """Return whether the built-in allocator of this name sets `rebalance` itself."""
    return hasattr((rck_alloc_allocators() or {}).get(name), "schedule")


@hookimpl
def rck_alloc_estimators() -> Parts:
    return {
        "empirical": historical.empirical,
        "exponential": historical.exponential,
        "shrunk": shrunk.shrunk,
        "blended": shrunk.blended,
        "adaptive": adaptive.adaptive,
        "volatility-filtered": historical.volatility_filtered,
        "lognormal": lognormal.lognormal,
        "lognormal-mixture": lognormal.lognormal_mixture,
    }


@hookimpl
def rck_alloc_price_sources() -> Parts:
    return {"yahoo": yahoo}
