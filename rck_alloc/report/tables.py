"""Tables of formatted text, for the page and the terminal alike."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from rck_alloc.data.time.dates import show
from rck_alloc.engine.results.record import Record
from rck_alloc.engine.settings import DECLARED, is_worth_naming
from rck_alloc.risk.verdict import BROKEN, CHANCE, PATHS, SIGNIFICANCE, TOO_SHORT, WITHIN

Runs = Sequence[Record]
Columns = Mapping[str, tuple[str, Callable[[Any], str]]]  # key: heading, format

_FOR_COMPARISON = {
    WITHIN: "no promise; below the curve",
    CHANCE: "no promise; above, within chance",
    BROKEN: "no promise; above the curve",
    TOO_SHORT: "no promise; too short to tell",
}


def percent(value: float, digits: int = 1) -> str:
    if math.isnan(value):
        return "–"
    # A small share must not pass for none.
    return (
        f"{value * 100:.1g}%"
        if 1e-6 <= value < 0.5 / 10 ** (digits + 2)
        else f"{value:z,.{digits}%}"
    )


def short_percent(value: float) -> str:
    return f"{value * 100:.3g}%"


def decimal(value: float) -> str:
    return "–" if math.isnan(value) else "∞" if math.isinf(value) else f"{value:z,.2f}"


def times(value: float) -> str:
    return f"{value:.2g}×" if value >= 1e6 else f"{value:,.2f}×"


def p_value(value: float) -> str:
    return f"≤ {1 / (PATHS + 1):g}" if value < 1.5 / (PATHS + 1) else f"{value:.3f}"


_COSTS: Columns = {
    "orders_per_year": (
        "Orders a year",
        lambda count: "–" if math.isnan(count) else f"{count:,.0f}",
    ),
    "costs": ("Costs a year", lambda value: percent(value, 2)),
    "commissions": ("Of which commissions", lambda value: percent(value, 2)),
}


def formatted(rows: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    shown = {title: rows[key].map(text) for key, (title, text) in columns.items() if key in rows}
    return pd.DataFrame(shown, index=rows.index)


def summaries(runs: Runs) -> pd.DataFrame:
    rows = [run.summary().to_dict() for run in runs]
    return pd.DataFrame(rows, index=pd.Index([run.name for run in runs], name="strategy"))


def with_benchmarks(runs: Runs) -> Runs:
    """The runs, and then each of their benchmarks once."""
    own = {run.name for run in runs}
    benchmarks = {b.name: b for run in runs if (b := run.benchmark) and b.name not in own}
    return [*runs, *benchmarks.values()]


def _for_those_with(runs: Runs, columns: Columns) -> pd.DataFrame | None:
    chosen = [run for run in runs if next(iter(columns)) in run.summary()]
    return formatted(summaries(chosen), columns) if chosen else None


def against_benchmark(runs: Runs) -> pd.DataFrame | None:
    columns: Columns = {
        "excess_growth": ("Growth over the benchmark", percent),
        "beta": ("Beta", decimal),
        "tracking_error": ("Tracking error", percent),
    }
    return _for_those_with(runs, columns)


def money(runs: Runs) -> pd.DataFrame | None:
    columns: Columns = {
        "final_balance": ("Final balance", decimal),
        "net_flows": ("Paid in, less taken out", decimal),
        "money_weighted_return": ("Money-weighted return", percent),
        **_COSTS,
    }
    return _for_those_with(runs, columns)


def failed_level(run: Record) -> float:
    """Return the α that a broken promise missed most, of those that chance does not explain."""
    table = run.bound_table()
    above = table[table.ratio > 1]
    unlikely = above[above.p_value <= SIGNIFICANCE]
    return float((table if unlikely.empty else unlikely).ratio.idxmax())


def verdict_text(run: Record) -> str:
    status = run.verdict.status if run.promises_bound else _FOR_COMPARISON[run.verdict.status]
    if status == BROKEN:
        status += f" at {short_percent(1 - failed_level(run))} down"
    return f"ruined; {status}" if run.ruined else status


def comparison(runs: Runs) -> pd.DataFrame:
    runs = with_benchmarks(runs)
    depths = {short_percent(1 - run.settings.alpha) for run in runs}
    depth = depths.pop() if len(depths) == 1 else "own limit"
    table = formatted(
        summaries(runs),
        {
            "growth": ("Growth a year", percent),
            "volatility": ("Vol. a year", percent),
            "sharpe": ("Sharpe", decimal),
            "max_drawdown": ("Worst from peak", percent),
            "breach_share": (f"Entries {depth} down", percent),
            "worst_ratio": ("Worst ÷ bound", decimal),
            "largest_position": ("Largest position", lambda value: percent(value, 0)),
        },
    )
    return table.assign(Verdict=[verdict_text(run) for run in runs])


def headline_figures(run: Record) -> dict[str, str]:
    summary, depth = run.summary(), short_percent(1 - run.settings.alpha)
    figures = {
        "Growth a year": percent(summary.growth),
        "Volatility a year": percent(summary.volatility),
        "Worst fall from a peak": percent(summary.max_drawdown),
        f"Entries later {depth} down": percent(summary.breach_share),
        "Worst ÷ bound": decimal(summary.worst_ratio),
    }
    if "largest_position" in summary:
        figures["Largest position"] = percent(summary.largest_position, 0)
    return figures


def trading(runs: Runs) -> pd.DataFrame:
    rows = summaries(runs)
    if "borrowing_costs" in rows and not rows["borrowing_costs"].any():
        del rows["borrowing_costs"]
    columns: Columns = {
        "final_wealth": ("Final wealth", times),
        "realised_lam": ("Realised λ", decimal),
        "p_value": ("p-value", p_value),
        "exposure": ("Mean exposure", percent),
        "turnover": ("Turnover a year", lambda value: percent(value, 0)),
        **_COSTS,
        "borrowing_costs": ("Borrowing a year", lambda value: percent(value, 2)),
    }
    return formatted(rows, columns)


def bounds(runs: Runs) -> pd.DataFrame:
    parts = []
    for run in runs:
        rows = run.bound_table()
        rows["depth"], rows["band"] = (
            1 - rows.index,
            list(zip(rows.band_low, rows.band_high, strict=True)),
        )
        parts.append(rows.set_axis(pd.Index([run.name] * len(rows), name="strategy")))
    columns: Columns = {
        "depth": ("Fall below entry", short_percent),
        "bound": ("Bound", percent),
        "breach_share": ("Entry dates that saw it", percent),
        "ratio": ("÷ bound", decimal),
        "band": ("Range of chance", lambda band: f"{percent(band[0], 0)} to {percent(band[1], 0)}"),
        "p_value": ("p-value", p_value),
    }
    return formatted(pd.concat(parts), columns)


def drawdowns(runs: Runs) -> pd.DataFrame:
    count = 5 if len(runs) < 3 else 3
    worst = [run.drawdowns().head(count).assign(strategy=run.name) for run in runs]
    columns: Columns = {
        "depth": ("Depth", percent),
        "peak": ("Peak", show),
        "trough": ("Trough", show),
        "recovery": ("Recovered", lambda date: "not yet" if pd.isna(date) else show(date)),
        "days": ("Calendar days", "{:,}".format),
    }
    return formatted(pd.concat(worst).set_index("strategy"), columns)


def yearly(runs: Runs) -> pd.DataFrame:
    returns = pd.concat([run.yearly_returns() for run in with_benchmarks(runs)], axis=1, sort=True)
    return returns.map(percent)


def _setting_text(value: Any) -> str:
    if isinstance(value, pd.Series | pd.DataFrame | pd.DatetimeIndex):
        dates = getattr(value, "index", value)
        if isinstance(dates, pd.DatetimeIndex) and len(dates):
            return f"{len(dates):,} date(s), {show(dates[0])} to {show(dates[-1])}"
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    return "–" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def settings(runs: Runs) -> pd.DataFrame:
    """Each setting once if all strategies share it, and otherwise with whose it is."""
    found: dict[str, dict[str, list[str]]] = {}
    for run in runs:
        values = {"allocator": run.allocator, **vars(run.settings), **run.parameters}
        limits = values.pop("limits")
        values |= {f.name: getattr(limits, f.name) for f in fields(limits)}
        values |= {
            "groups": limits.groups or None,
            "start": run.wealth.index[0],
            "end": run.wealth.index[-1],
        }
        if not run.weights.shape[1]:  # an equity curve: nothing was traded here
            values = {key: values[key] for key in ("alpha", "beta", "lam", "cash_rate", "seed")}
        if isinstance(rate := values["cash_rate"], pd.Series):
            values["cash_rate"] = f"a series, {percent(rate.min(), 2)} to {percent(rate.max(), 2)}"
        for key, value in values.items():
            if key in DECLARED and not is_worth_naming(key, value):
                continue
            found.setdefault(key, {}).setdefault(_setting_text(value), []).append(run.name)
    if all(run.name == run.allocator for run in runs):
        found.pop("allocator", None)
    texts = {
        key: "; ".join(
            text if len(names) == len(runs) else f"{text} ({', '.join(names)})"
            for text, names in values.items()
        )
        for key, values in found.items()
    }
    return pd.DataFrame({"Value": texts}).rename_axis("setting")
