"""The headings under which the command's help lists its options."""

from enum import StrEnum


class Topic(StrEnum):
    """A heading. The help shows them in this order."""

    GENERAL = "Options"
    PROMISE = "The promise"
    STRATEGY = "Strategy"
    GUARD = "The guard"
    LIMITS = "Position limits"
    TRADING = "Trading and costs"
    MONEY = "Money"
    PRICES = "Prices"
    FILES = "Reading files"
    RUNNING = "Running"
    OUTPUT = "Output"
