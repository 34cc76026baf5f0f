"""What the package must know about a setting, declared in `Settings` or in `Limits`."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, StrEnum
from typing import Any

Check = Callable[[str, Any], object]  # It takes the name and the value, and returns a clean value.


class Topic(StrEnum):
    """A heading of the command's help, which shows them in this order."""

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


class Support(Enum):
    """What a host, a stress test or an account does with a setting."""

    USED = "used"
    REFUSED = "refused"
    IGNORED = "left out, with a notice"
    UNLESS_DATED = "refused if it is a table by date"
    RENEWABLE = "used, and an account's update can replace it"


class Dates(Enum):
    """Whether a setting can be given by date, and so as a file."""

    NONE = "no"
    SERIES = "as one column of values"
    SUMS = "as one column of values, which add up"
    TABLE = "as a column for each asset"


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """Other modules ask this, and keep no lists of settings' names.

    Attributes:
        default: The value if none is given. If it is None, then None is not checked.
        help: A sentence or two, with the unit, for the command's help.
        check: Raises InputError for a wrong value, and returns a right one in its usual form.
        topic: The heading under which the command's help lists it.
        placeholder: What stands for its value in that help. A flag has none.
        by_asset: It can be a mapping by asset.
        lists_assets: It is a list of assets' names.
        by_date: Whether, and how, it can be given by date.
        needs_guard: Whether a value needs the guard, and so turns it on.
        needs_money: Whether a value is held against sums of money, so that a run needs `capital`.
        shapes_market: Strategies that differ in it cannot share their laid-out prices.
        shapes_decision: It bears on the target, the guard's cap or the orders. So an account
            that changes it decides again at once. Any other counts from the next bar.
        in_hosts, in_stress, in_accounts: What each of them does with it.
        account_refusal: The message if an account refuses it, with what to do instead.
        in_first_release: If not, a plugin may already have a parameter of that name, which then
            keeps the keyword. And a saved run names the setting only if it is set.
    """

    default: object
    help: str
    check: Check
    topic: Topic
    placeholder: str = ""
    by_asset: bool = False
    lists_assets: bool = False
    by_date: Dates = Dates.NONE
    needs_guard: Callable[[object], bool] = lambda value: False
    needs_money: Callable[[object], bool] = lambda value: False
    shapes_market: bool = False
    shapes_decision: bool = False
    in_hosts: Support = Support.USED
    in_stress: Support = Support.UNLESS_DATED
    in_accounts: Support = Support.USED
    account_refusal: str = ""
    in_first_release: bool = False

    def checked(self, name: str, value: object) -> object:
        """Return the value in its usual form. Raises InputError if it is wrong."""
        if value is None and self.default is None:
            return None
        return self.check(name, value)


def setting(
    default: object, help: str, check: Check, *, factory: Any = MISSING, **facts: Any
) -> Any:
    """Return a dataclass field that carries its `Declaration`, of which `facts` are the rest."""
    metadata = {Declaration: Declaration(default=default, help=help, check=check, **facts)}
    if factory is not MISSING:
        return field(default_factory=factory, metadata=metadata)
    return field(default=default, metadata=metadata)


def declared_in(settings: Any) -> dict[str, Declaration]:
    """Return the declaration of each field of a dataclass."""
    return {each.name: each.metadata[Declaration] for each in fields(settings)}
