"""The look that all figures share."""

import html
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats

Figure: TypeAlias = Any  # A Plotly figure. Plotly has no types, and is loaded only when used.
Layout: TypeAlias = dict[str, Any]  # The properties of a part of one, such as an axis or a line.

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
# Its yellow is darkened to show on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B6B6B", "#998F00")
DASHES = ("solid", "dashdot", "dot", "longdash")
INK = "#1c1c1c"
GRID = "#e8e8e8"
DATES: Layout = {"type": "date"}
LIMIT_LINE: Layout = {"color": INK, "width": 2.2, "dash": "dash"}
PERCENT = ".2~%"  # Ticks get as many decimals as tell them apart.
MOST_POINTS = 1600


class Colours:
    """Gives each strategy one colour, in the order first seen."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._places = {name: place for place, name in enumerate(names)}

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def _place(self, name: str) -> int:
        return self._places.setdefault(name, len(self._places))

    def of(self, name: str, opacity: float = 1.0) -> str:
        """Return the strategy's colour, as CSS writes it."""
        colour = PALETTE[self._place(name) % len(PALETTE)]
        if opacity == 1:
            return colour
        red, green, blue = bytes.fromhex(colour[1:])
        return f"rgba({red},{green},{blue},{opacity})"

    def line(self, name: str, width: float = 1.6) -> Layout:
        """Return the strategy's line. Once the colours run out, the dashes tell lines apart."""
        rounds_of_colours = self._place(name) // len(PALETTE)
        dash = DASHES[rounds_of_colours % len(DASHES)]
        return {"color": self.of(name), "width": width, "dash": dash}


def label(name: object) -> str:
    """Return a user's text escaped for Plotly, which reads tags and %{...} in labels."""
    return html.escape(str(name), quote=False).replace("%{", "&#37;{")


def limit_name(lam: float, curves: int) -> str:
    """Return the legend's name for the curve α^λ, in a chart that has this many of them."""
    return "allowed" if curves == 1 else f"allowed at a risk aversion (λ) of {lam:.3g}"


def new_figure(x: Layout, y: Layout, height: int = 380, **layout: object) -> Figure:
    """Return an empty figure with these axes. `layout` overrides the shared look."""
    import plotly.graph_objects as go

    axis = {"gridcolor": GRID, "zerolinecolor": "#bbb", "automargin": True, "linecolor": "#bbb"}
    shared = {
        "template": "none",
        "height": height,
        "margin": {"l": 56, "r": 12, "t": 24, "b": 44},
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "showlegend": True,
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "xaxis": axis | x | {"title": {"text": x.get("title"), "standoff": 8}},
        "yaxis": axis | y | {"title": {"text": y.get("title"), "standoff": 10}},
    }
    return go.Figure(layout=shared | layout)


def add_heat_map(
    figure: Figure, x: Iterable[str], y: Iterable[str], returns: Floats, cell_name: str
) -> Figure:
    """Add losses in orange and gains in blue, on a scale that a few extremes do not wash out.

    `cell_name` is Plotly's template for the name of the cell under the pointer.
    """
    sizes = np.abs(returns[np.isfinite(returns)])
    large_return = np.quantile(sizes, 0.9) if len(sizes) else 0.0
    end_of_scale = np.clip(large_return, 0.01, 0.4)
    return figure.add_heatmap(
        x=list(x),
        y=list(y),
        z=returns.astype(np.float32),
        zmin=-end_of_scale,
        zmax=end_of_scale,
        colorscale=[[0, "#E58A45"], [0.5, "#f7f7f7"], [1, "#5BA4CF"]],
        ygap=1,
        colorbar=colour_bar("Return"),
        hoverongaps=False,
        hovertemplate=cell_name + ": %{z:.1%}<extra></extra>",
    )


def colour_bar(title: str) -> Layout:
    """Return the key to a heat map of percentages."""
    look: Layout = {"tickformat": PERCENT, "thickness": 10, "outlinewidth": 0}
    return look | {"title": {"text": title, "side": "right"}}


def log_axis(title: str, low: float, high: float) -> Layout:
    """Return a log axis whose ticks read as multiples, with as many as the range has room for."""
    axis: Layout = {"title": title, "type": "log"}
    decades = np.log10(high / low)
    if decades < 0.8:
        return axis | {"ticksuffix": "×", "tickformat": ".3~g"}
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = np.outer(powers, (1, 2, 5)).ravel() if decades < 3.5 else powers
    texts = [f"{tick:,.0f}×" if 1 <= tick < 1e7 else f"{tick:g}×" for tick in ticks]
    return axis | {"tickvals": ticks.tolist(), "ticktext": texts}


def thinned(series: pd.Series) -> Layout:
    """Return `x` and `y` for a line. A long one keeps its ends and each stretch's high and low."""
    values = series.to_numpy(dtype=float)
    kept = np.arange(len(series))
    if len(series) > MOST_POINTS:
        stretch = kept * (MOST_POINTS // 2) // len(series)
        stretches = pd.Series(np.nan_to_num(values)).groupby(stretch)
        kept = np.unique([0, len(series) - 1, *stretches.idxmin(), *stretches.idxmax()])
    return {"x": date_texts(series.index[kept]), "y": values[kept].astype(np.float32)}


def date_texts(dates: pd.DatetimeIndex) -> list[str]:
    """Return the dates in ISO form, with their times only if any has one."""
    unit: Literal["D", "s"] = "D" if dates.is_normalized else "s"
    return np.datetime_as_string(dates.values, unit).tolist()
