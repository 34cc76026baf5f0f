"""Holdings, trades and costs, bar by bar. It knows nothing of where the targets come from."""

from typing import NamedTuple

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc._support.jit import FLAG, FLOAT, INT, array, entry, inner, record
from rck_alloc.engine.compiled.guard import NO_ORDER, committed, exposure_cap, guarded_order
from rck_alloc.engine.compiled.ledger import LEDGER, Ledger, record_entry

# Places in Book.money and Book.marks.
CASH, FLOOR, SHORT_LEVEL, DEBT = 0, 1, 2, 3
LATEST, OPEN_ORDER, CUT, RUIN, LAST_HELD = 0, 1, 2, 3, 4


class Tape(NamedTuple):
    """What happens to the account, by bar from the first decision."""

    growth: Floats
    tradable: Flags
    retired: Flags
    cash_growth: Floats
    cash_index: Floats
    borrow_fee: Floats  # per unit borrowed
    decisions: Ints  # the row of `targets` decided at the bar, or -1
    targets: Floats
    cost: float
    lag: int
    stress: float  # 0 without the guard


class Book(NamedTuple):
    """The account's state and its record. Orders are filed under the bar of their fill."""

    holdings: Floats
    money: Floats
    marks: Ints
    order_rows: Ints
    order_sizes: Floats  # gross exposure, or NO_ORDER
    held: Floats  # weights at each decision, before it
    weights: Floats
    traded: Floats
    waiting: Flags  # an order for the asset is open, for want of a fresh price
    wealth: Floats
    costs: Floats
    fees: Floats
    floor: Floats
    cut: Flags
    risky_growth: Floats  # of the holdings, or of the last target held while there are none


@inner
def _sums(values: Floats) -> tuple[float, float]:
    """The sum, and the sum of sizes."""
    net, gross = 0.0, 0.0
    for value in values:
        net += value
        gross += abs(value)
    return net, gross


@inner
def _mark_to_market(tape: Tape, book: Book, bar: int) -> None:
    holdings, cash, growth = book.holdings, book.money[CASH], tape.growth[bar]
    net, gross = _sums(holdings)
    book.fees[bar] = tape.borrow_fee[bar] * (max(-cash, 0.0) + (gross - net) / 2)
    cash = cash * tape.cash_growth[bar] - book.fees[bar]
    mix = holdings if gross > 0.0 else tape.targets[book.marks[LAST_HELD]]
    before, after = 0.0, 0.0
    for asset in range(len(holdings)):
        before += mix[asset]
        after += mix[asset] * growth[asset]
        holdings[asset] *= growth[asset]
        if tape.retired[bar, asset]:
            cash += holdings[asset]
            holdings[asset] = 0.0
    book.money[CASH] = cash
    book.risky_growth[bar] = after / before / tape.cash_growth[bar] if before > 0.0 else 1.0


@inner
def _trade(tape: Tape, book: Book, bar: int, order: int) -> None:
    """Move every asset with a fresh price to its share of the wealth left after costs."""
    holdings, tradable = book.holdings, tape.tradable[bar]
    target, size = tape.targets[book.order_rows[order]], book.order_sizes[order]
    wealth, whole = book.money[CASH] + _sums(holdings)[0], _sums(target)[1]
    stuck, free = 0.0, 0.0
    for asset in range(len(holdings)):
        stuck += 0.0 if tradable[asset] else abs(holdings[asset])
        free += abs(target[asset]) if tradable[asset] else 0.0
    after, scale = wealth, 0.0
    for _ in range(200):  # costs depend on the trades, and the trades on costs
        # What is stuck takes up room, so that the others cannot be bought on credit.
        room = max(size * after - stuck, 0.0)
        scale = min(size * after / whole, room / free) if free > 0.0 else 0.0
        turnover = 0.0
        for asset in range(len(holdings)):
            turnover += abs(scale * target[asset] - holdings[asset]) if tradable[asset] else 0.0
        before, after = after, wealth - tape.cost * turnover
        if abs(after - before) <= 2e-16 * wealth:
            break
    book.marks[OPEN_ORDER] = -1
    if size > 0.0:
        book.marks[LAST_HELD] = book.order_rows[order]
    for asset in range(len(holdings)):
        change = scale * target[asset] - holdings[asset]
        waits = not tradable[asset] and (holdings[asset] != 0.0 or size * target[asset] != 0.0)
        book.waiting[bar, asset] = waits
        if waits:
            book.marks[OPEN_ORDER] = order
        elif tradable[asset] and abs(change) > 1e-14 * wealth:  # anything less is rounding
            book.traded[bar, asset] += change
            holdings[asset] = scale * target[asset]
    book.costs[bar] += wealth - after
    book.money[CASH] = after - _sums(holdings)[0]


@inner
def _order_due(tape: Tape, book: Book, bar: int) -> int:
    """Today's order; failing that, an open one that a fresh price lets go on; or -1."""
    if book.order_sizes[bar] != NO_ORDER:
        return bar
    if book.marks[OPEN_ORDER] >= 0:
        for asset in range(len(book.holdings)):
            if book.waiting[bar - 1, asset] and tape.tradable[bar, asset]:
                return book.marks[OPEN_ORDER]
            book.waiting[bar, asset] = book.waiting[bar - 1, asset] and not tape.retired[bar, asset]
    return -1


@inner
def _place_order(tape: Tape, book: Book, bar: int, wealth: float) -> None:
    decided = tape.decisions[bar] >= 0
    if decided:
        book.marks[LATEST] = tape.decisions[bar]
    wanted = _sums(tape.targets[book.marks[LATEST]])[1]
    size = wanted if decided else NO_ORDER
    if tape.stress > 0.0:
        held = _sums(book.holdings)[1] / wealth
        value, floors = wealth / tape.cash_index[bar], (book.money[FLOOR], book.money[SHORT_LEVEL])
        cap, floor = exposure_cap(value, held, floors, tape.stress, tape.cost, tape.lag)
        at_risk, last = committed(held, book.order_sizes[bar + 1 : bar + tape.lag])
        cut = book.marks[CUT] > 0
        size = guarded_order(cap, at_risk if tape.lag else 0.0, last, wanted, decided, cut)
        if size != NO_ORDER:
            book.marks[CUT] = size < wanted - 1e-9
        book.floor[bar], book.cut[bar] = floor * tape.cash_index[bar], book.marks[CUT] > 0
    book.order_rows[bar + tape.lag], book.order_sizes[bar + tape.lag] = book.marks[LATEST], size


@inner
def _close(tape: Tape, book: Book, ledger: Ledger, bar: int, wealth: float) -> None:
    # Wealth starts at 1, so the cost of a trade on the first bar shows on the second.
    book.wealth[bar] = wealth if bar else 1.0
    for asset in range(len(book.holdings)):
        book.weights[bar, asset] = book.holdings[asset] / wealth
    if tape.stress > 0.0:
        ledger.entries[bar] = book.wealth[bar] / tape.cash_index[bar]
        book.money[FLOOR], book.money[SHORT_LEVEL] = record_entry(ledger, bar, tape.lag)


_F1, _F2, _B1, _B2 = array(FLOAT, 1), array(FLOAT, 2), array(FLAG, 1), array(FLAG, 2)
_I1 = array(INT, 1)


@entry(
    record(Tape, _F2, _B2, _B2, _F1, _F1, _F1, _I1, _F2, FLOAT, INT, FLOAT),
    record(Book, _F1, _F1, _I1, _I1, _F1, _F2, _F2, _F2, _B2, _F1, _F1, _F1, _F1, _B1, _F1),
    LEDGER,
    INT,
    INT,
    allocates=False,
)
def advance(tape: Tape, book: Book, ledger: Ledger, start: int, stop: int) -> None:
    """Run the half-bars from `start` to `stop`. A bar's first half ends where a decision is due."""
    for half in range(start, stop):
        if book.marks[RUIN] >= 0:
            return
        bar, second = half // 2, half % 2 == 1
        if bar and not second:
            _mark_to_market(tape, book, bar)
        wealth = book.money[CASH] + _sums(book.holdings)[0]
        if second:
            _place_order(tape, book, bar, wealth)
        if wealth > 0.0 and second == (tape.lag == 0):
            order = _order_due(tape, book, bar)
            if order >= 0:
                _trade(tape, book, bar, order)
                wealth = book.money[CASH] + _sums(book.holdings)[0]
        if not wealth > 0.0:
            book.marks[RUIN], book.money[DEBT] = bar, -wealth
        elif second:
            _close(tape, book, ledger, bar, wealth)
        elif tape.decisions[bar] >= 0:
            for asset in range(len(book.holdings)):
                book.held[tape.decisions[bar], asset] = book.holdings[asset] / wealth
