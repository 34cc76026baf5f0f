"""Draw idea.png: one repeated bet, at the Kelly stake and at the risk-constrained stake.

Run `python docs/idea.py` after installing the `dev` extra.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

import rck_alloc as ra
from rck_alloc.report.style import GRID, INK, PALETTE

RETURNS = [[2.0], [0.0]]  # The stake is doubled or lost.
CHANCES = [0.6, 0.4]
ALPHA, BETA = 0.7, 0.1
BETS, SIMULATED, DRAWN = 100, 100_000, 40
SEED = 0
BLUE, ORANGE = PALETTE[:2]
FALL = f"{1 - ALPHA:.0%}"


def draw_stake(axes: Axes, name: str, bet: ra.Bet) -> None:
    """Draw the paths of one stake, under the figures of all its simulated paths."""
    simulation = ra.simulate_bet(
        bet, RETURNS, CHANCES, periods=BETS, paths=SIMULATED, keep=DRAWN, seed=SEED
    )
    fell = simulation.paths.min(axis=0) < ALPHA
    axes.plot(simulation.paths[:, ~fell], color=BLUE, linewidth=0.8, alpha=0.5)
    axes.plot(simulation.paths[:, fell], color=ORANGE, linewidth=0.8, alpha=0.75)
    axes.axhline(ALPHA, color=INK, linewidth=1.4, linestyle="--")

    growth = np.expm1(bet.growth)
    multiple = (1 + growth) ** BETS
    risk = simulation.risk(ALPHA).value
    title = f"{name}: stake {bet.weights[0]:.1%} of wealth"
    falls = f"{risk:.0%} of paths fell {FALL} below the start"
    gains = f"Typical growth: {growth:.1%} a bet, ×{multiple:.1f} after {BETS} bets"
    axes.text(0, 1.19, title, transform=axes.transAxes, color=INK, size=14, weight="bold")
    axes.text(0, 1.11, falls, transform=axes.transAxes, color=ORANGE, size=13)
    axes.text(0, 1.03, gains, transform=axes.transAxes, color=INK, size=13)

    axes.set(xlim=(0, BETS), xlabel="Number of bets")
    axes.grid(axis="y", color=GRID)
    axes.spines[["top", "right"]].set_visible(False)


def draw() -> Figure:
    """Return the two stakes side by side, on one scale and with the same wins and losses."""
    figure = Figure(figsize=(11, 6.4), dpi=120)
    margins = {"left": 0.085, "right": 0.98, "top": 0.72, "bottom": 0.185, "wspace": 0.08}
    left, right = figure.subplots(1, 2, sharey=True, gridspec_kw=margins)
    draw_stake(left, "Kelly", ra.solve_kelly(RETURNS, probabilities=CHANCES))
    constrained = ra.solve_rck(RETURNS, probabilities=CHANCES, alpha=ALPHA, beta=BETA)
    draw_stake(right, "Risk-constrained", constrained)

    left.set(yscale="log", ylabel="Wealth, from a start of 1 (log scale)")
    left.yaxis.set_major_formatter("×{x:,g}")
    left.minorticks_off()
    promise = f"The promise: at most a {BETA:.0%} chance of crossing the line"
    right.text(BETS, 0.65 * ALPHA, promise, color=INK, size=11, ha="right", va="top")

    heading = "A smaller stake makes deep falls rare, and gives up growth"
    the_bet = f"One bet, repeated: double or nothing, with a {CHANCES[0]:.0%} chance to win."
    method = (
        f"{DRAWN} paths are drawn, with the same wins and losses on both sides. "
        f"The shares that fell are of {SIMULATED:,} simulated paths."
    )
    figure.text(margins["left"], 0.95, heading, color=INK, size=17, weight="bold")
    figure.text(margins["left"], 0.905, the_bet, color=INK, size=12)
    figure.text(margins["left"], 0.018, method, color=INK, size=10)
    key = [
        Line2D([], [], color=INK, linestyle="--", label=f"{FALL} below the start"),
        Line2D([], [], color=ORANGE, label="Fell below that line at some time"),
        Line2D([], [], color=BLUE, label="Never did"),
    ]
    figure.legend(handles=key, loc=(margins["left"] - 0.005, 0.045), ncols=3, frameon=False)
    return figure


def save_small(figure: Figure, path: Path) -> None:
    """Save with a palette of few colours, which makes the file much smaller."""
    figure.savefig(path)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


if __name__ == "__main__":
    save_small(draw(), Path(__file__).with_suffix(".png"))
