"""One part of a report."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a report, as a function that is registered with `report_section` returns it.

    Attributes:
        title: The heading.
        blocks: What stands under it, in order. A block is a paragraph (a str), a table (a
            DataFrame or Series, with its index) or a Plotly figure. Paragraphs and tables are
            shown as text, never as HTML.

    Examples:
        >>> import pandas as pd
        >>> import rck_alloc as ra
        >>> fees = pd.Series({"broker": 120.0, "custody": 40.0}, name="Paid")
        >>> ra.Section("Fees", ["These were paid last year.", fees]).title
        'Fees'
    """

    title: str
    blocks: Sequence[object]


class Note(str):
    """A paragraph in small print, such as a caption."""


class Lead(str):
    """A sentence that sums up the blocks after it."""


class Alert(str):
    """A paragraph that the reader must act on. It keeps its line breaks."""


class Code(str):
    """Lines to paste into a shell."""


@dataclass(frozen=True)
class Finding:
    """One strategy's outcome, marked with its colour."""

    name: str
    text: str


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks that are laid out together.

    Attributes:
        kind: "row": side by side. "folded": behind `label` until opened. "panel": shown while
            the strategy named `label` is picked.
    """

    kind: str
    blocks: Sequence[object]
    label: str = ""


@dataclass(frozen=True)
class Tiles:
    """A few figures in large print, by their names."""

    figures: dict[str, str]


@dataclass(frozen=True)
class Picker:
    """Lets the reader pick one of these strategies."""

    names: list[str]


@dataclass(frozen=True)
class Slider:
    """Lets the reader move from one panel to the next.

    Attributes:
        names: The panels' labels, in order.
        start: The place of the one that is shown first.
        left: What the left end stands for.
        right: What the right end stands for.
        mark: The place of the one that is recommended, if any is.
    """

    names: list[str]
    start: int
    left: str
    right: str
    mark: int | None = None
