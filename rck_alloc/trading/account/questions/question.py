"""An open question, in the one form that all of them have."""

from typing import NamedTuple

import pandas as pd

from rck_alloc.trading.account.commands import command

HOLDINGS_FILE = "HOLDINGS.csv"


class Question(NamedTuple):
    """One thing that only the user can say.

    Attributes:
        amount: The gain or loss that the account books if the question is accepted.
        text: What is wrong, and then a line for each likely cause with one for its command.
    """

    date: pd.Timestamp
    kind: str
    amount: float
    text: str


Cause = tuple[str, str]  # a condition in words, and the command for that case


def wrong_holdings(date: pd.Timestamp) -> Cause:
    condition = "a number in those holdings is wrong, give them again"
    return condition, command("holdings", HOLDINGS_FILE, date=date)


def asked(
    date: pd.Timestamp, kind: str, amount: float, lead: str, causes: list[Cause], if_right: str
) -> Question:
    """Return a question. `if_right` says in which case to accept it."""
    causes = [*causes, (if_right, command("accept", date=date))]
    lines = [f"  If {condition}:\n    {line}" for condition, line in causes]
    return Question(date, kind, amount, "\n".join([lead, *lines]))
