"""One part of a report."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Section:
    """A title and its blocks, in order.

    A block is a paragraph (a str), a table (a DataFrame or Series, with its index) or a Plotly
    figure. Paragraphs and tables are shown as text, never as HTML.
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
    """Lets the reader move along the panels with these labels, from the one at `start`."""

    names: list[str]
    start: int
    left: str  # what each end stands for
    right: str
