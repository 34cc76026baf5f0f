"""An account from which all has been withdrawn.

It has no units, so its wealth stands still and it buys nothing. Whatever the broker still shows is
on its way out. A deposit opens it again.
"""

import pandas as pd

from rck_alloc.trading.account.transfers import (
    EXACT_MATCH,
    MATCH_IF_LARGE,
    Settlement,
    Transfer,
    on_paper,
)

HALF_A_CENT = 0.005
# A withdrawal may exceed what is there by this share, and then takes it all. The balance that the
# user saw was before the costs of the sales.
MOST_OVERDRAWN = 0.005


def on_paper_while_empty(transfers: list[Transfer], date: pd.Timestamp) -> Settlement:
    """Book what has just been declared. What the last sales brought may exceed the plan."""
    draws_on_plan = any(each.date == date and each.is_booked for each in transfers)
    if draws_on_plan:
        transfers = [
            each._replace(is_booked=each.is_booked or each.amount < 0) for each in transfers
        ]
    return on_paper(transfers)


def settled_while_empty(transfers: list[Transfer], date: pd.Timestamp, worth: float) -> Settlement:
    """Book the deposits that a statement of this worth shows, and set all the rest aside."""
    deposits = [each for each in transfers if each.amount > 0 and not each.is_booked]
    declared = sum(each.amount for each in deposits)
    booking = min(declared, worth) if worth >= MATCH_IF_LARGE * declared else 0.0
    on_their_way = []
    if declared - booking > EXACT_MATCH * declared:
        on_their_way.append(Transfer(deposits[-1].date, declared - booking, False, checked_on=date))
    if worth - booking > HALF_A_CENT:
        on_their_way.append(Transfer(date, booking - worth, True, is_planned=True, checked_on=date))
    return Settlement(on_their_way, booking, 0.0)
