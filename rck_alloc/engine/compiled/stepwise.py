"""The guard's two steps as entry points, for accounts that are kept elsewhere."""

from rck_alloc._support.jit import FLAG, FLOAT, INT, entry
from rck_alloc.engine.compiled.guard import exposure_cap, guarded_order
from rck_alloc.engine.compiled.ledger import LEDGER, Ledger, record_entry


@entry(LEDGER, INT, INT, allocates=False)
def book(ledger: Ledger, bar: int, lag: int) -> tuple[float, float]:
    return record_entry(ledger, bar, lag)


@entry(*[FLOAT] * 7, INT, FLAG, FLAG, allocates=False)
def order(
    wealth: float,
    held: float,
    wanted: float,
    floor: float,
    short_level: float,
    stress: float,
    cost: float,
    lag: int,
    decided: bool,
    cut: bool,
) -> tuple[float, float, float]:
    """The exposure to order while no other order is open, the cap and the floor."""
    cap, floor = exposure_cap(wealth, held, (floor, short_level), stress, cost, lag)
    return guarded_order(cap, held if lag else 0.0, held, wanted, decided, cut), cap, floor
