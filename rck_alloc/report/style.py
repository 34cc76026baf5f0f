"""The look that all figures share."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
# Its yellow is darkened to show on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B6B6B", "#998F00")
DASHES = ("solid", "dashdot", "dot", "longdash")
INK, GRID = "#1c1c1c", "#e8e8e8"
DATES = {"type": "date"}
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
        colour = PALETTE[self._place(name) % len(PALETTE)]
        red, green, blue = bytes.fromhex(colour[1:])
        return colour if opacity == 1 else f"rgba({red},{green},{blue},{opacity})"

    def line(self, name: str, width: float = 1.6) -> dict[str, Any]:
        dash = DASHES[self._place(name) // len(PALETTE) % len(DASHES)]
        return {"color": self.of(name), "width": width, "dash": dash}


def label(name: object) -> str:
    """Plotly reads tags and %{...} in labels, so a user's text must be escaped for it."""
    return html.escape(str(name), quote=False).replace("%{", "&#37;{")


def new_figure(x: dict[str, Any], y: dict[str, Any], height: int = 380, **layout: Any) -> Any:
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


def heat_map(figure: Any, x: Any, y: Any, returns: Any, place: str, title: str) -> Any:
    """Losses in orange and gains in blue, on a scale that a few extremes do not wash out."""
    sizes = np.abs(returns[np.isfinite(returns)])
    most = np.clip(np.quantile(sizes, 0.9) if len(sizes) else 0.0, 0.01, 0.4)
    return figure.add_heatmap(
        x=list(x),
        y=list(y),
        z=returns.astype(np.float32),
        zmin=-most,
        zmax=most,
        colorscale=[[0, "#E58A45"], [0.5, "#f7f7f7"], [1, "#5BA4CF"]],
        ygap=1,
        colorbar=colour_bar(title),
        hoverongaps=False,
        hovertemplate=place + ": %{z:.1%}<extra></extra>",
    )


def colour_bar(title: str) -> dict[str, Any]:
    look = {"tickformat": PERCENT, "thickness": 10, "outlinewidth": 0}
    return look | {"title": {"text": title, "side": "right"}}


def log_axis(title: str, low: float, high: float) -> dict[str, Any]:
    """Ticks that read as multiples, as many as the range has room for."""
    axis, decades = {"title": title, "type": "log"}, np.log10(high / low)
    if decades < 0.8:
        return axis | {"ticksuffix": "×", "tickformat": ".3~g"}
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = np.outer(powers, (1, 2, 5)).ravel() if decades < 3.5 else powers
    texts = [f"{tick:,.0f}×" if 1 <= tick < 1e7 else f"{tick:g}×" for tick in ticks]
    return axis | {"tickvals": ticks.tolist(), "ticktext": texts}


def thinned(series: pd.Series) -> dict[str, Any]:
    """`x` and `y` for a line. A long series keeps its ends and each stretch's high and low."""
    values, keep = series.to_numpy(dtype=float), np.arange(len(series))
    if len(series) > MOST_POINTS:
        stretches = pd.Series(np.nan_to_num(values)).groupby(keep * (MOST_POINTS // 2) // len(keep))
        keep = np.unique([0, len(series) - 1, *stretches.idxmin(), *stretches.idxmax()])
    return {"x": date_texts(series.index[keep]), "y": values[keep].astype(np.float32)}


def date_texts(dates: pd.DatetimeIndex) -> list[str]:
    return np.datetime_as_string(dates.values, "D" if dates.is_normalized else "s").tolist()
