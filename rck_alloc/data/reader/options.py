"""The options that settle an ambiguous file."""

import codecs
import re
import zoneinfo
from dataclasses import dataclass, fields

from rck_alloc._support.checks import described
from rck_alloc.errors import InputError, unknown

_CHOICES = {
    "kind": ("prices", "returns", "percent"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class ReadOptions:
    kind: str = described("prices", "prices, returns (0.01 is 1%) or percent (1 is 1%).")
    column: str | None = described(None, "The column to read. Default: adjusted close, else close.")
    date_order: str | None = described(None, "dmy, mdy or ymd, for dates like 01/02/03.")
    decimal: str | None = described(None, 'The decimal mark, "." or ",".')
    encoding: str | None = described(None, "The text encoding, such as cp1250.")
    sheet: str | None = described(None, "The workbook's sheet. Default: the first with a table.")
    timezone: str | None = described(None, "The market's zone, such as Asia/Tokyo, for UTC times.")

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in choices and (value is not None or name == "kind"):
                raise unknown(name, value, choices)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252 or utf-8.") from None
        try:
            zoneinfo.ZoneInfo(self.timezone or "UTC")
        except (LookupError, OSError, TypeError, ValueError):
            raise InputError(f"Unknown timezone {self.timezone!r}. Try Asia/Tokyo.") from None


def option(name: str, *values: str) -> str:
    """Return how to pass an option, in Python and on the command line."""
    python = " or ".join(f'{name}="{value}"' for value in values)
    return f"{python} (--{name.replace('_', '-')} {values[0]})"


def advised_option(error: InputError) -> tuple[str, str] | None:
    """Return the name and first value of the reading option that an error advises, if any."""
    names = "|".join(field.name for field in fields(ReadOptions))
    match = re.search(rf'\b({names})="([^"]+)"', str(error))
    return (match[1], match[2]) if match else None
