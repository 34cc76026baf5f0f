from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "fixtures" / "inputs"
LAM = np.log(0.1) / np.log(0.7)
# Decide on every bar that can be decided on, and trade at once for nothing.
FRICTIONLESS = {"window": 1, "rebalance": "daily", "lag": 0, "cost_bps": 0}


def prices_of(start="2021-01-04", freq="B", **columns):
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.date_range(start, periods=len(frame), freq=freq))


def constant(**weights):
    return lambda context: {k: w for k, w in weights.items() if k in context.assets}


def files_in(folder):
    """The bytes of each file in a folder, by its path there."""
    files = filter(Path.is_file, Path(folder).rglob("*"))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def finite_instance():
    table = pd.read_csv(ROOT / "backtests" / "paper" / "finite_outcomes.csv")
    return table, table.pop("probability")


def breaches_by_date(wealth, alpha):
    """How many entries have breached by each date, straight from the definition."""
    wealth = np.asarray(wealth)
    fallen = np.triu(wealth[None, :] < alpha * wealth[:, None], 1)
    return np.maximum.accumulate(fallen, axis=1).sum(axis=0)


def missing_from(printed, shown):
    """The pieces of a page's `text` block that the real output lacks, whatever their spacing."""
    pieces = [" ".join(piece.split()) for piece in shown.replace("...", "\n").splitlines()]
    return [piece for piece in pieces if piece not in " ".join(printed.split())]
