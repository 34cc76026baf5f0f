"""The figures of a run."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import bound_ratios, breach_counts, levels_with, realised_lambda
from rck_alloc.risk.drawdowns import underwater

if TYPE_CHECKING:
    from rck_alloc.engine.results.record import Record


def log_growth(wealth: pd.Series) -> float:
    """The logarithmic growth per calendar year; -inf after ruin."""
    ratio = wealth.iloc[-1] / wealth.iloc[0]
    return -math.inf if ratio <= 0 else math.log(ratio) / years_since_first(wealth.index)[-1]


def yearly_growth(wealth: pd.Series) -> float:
    """The compound growth per calendar year."""
    with np.errstate(over="ignore"):  # minutes of data can compound beyond any float
        return float(np.expm1(log_growth(wealth)))


def while_solvent(wealth: pd.Series) -> pd.Series:
    """Up to and including the date of ruin. Nobody can enter after it."""
    return wealth.iloc[: int((wealth > 0).sum()) + 1]


def measurable(record: "Record") -> pd.Series:
    """The wealth that the bound is held against."""
    if len(record.bars) < 2:
        raise InputError(
            f"The account has only its opening day, {show(record.bars.index[0])}, so there is "
            "nothing to measure yet. Update it with later prices first."
        )
    return while_solvent(record.relative_wealth)


def breach_table(record: "Record") -> pd.DataFrame:
    wealth = measurable(record).to_numpy()
    levels = levels_with(record.settings.alpha)
    counts, entries = breach_counts(wealth, levels), len(wealth) - 1
    shares, lam = counts / entries, record.settings.lam
    columns = {
        "bound": levels**lam,
        "breach_share": shares,
        "ratio": bound_ratios(shares, levels, lam),
        "breaches": counts,
        "entries": entries,
    }
    return pd.DataFrame(columns, index=pd.Index(levels, name="alpha"))


def yearly_returns(wealth: pd.Series) -> pd.Series:
    """The return in each calendar year. The first and last years may be partial."""
    later = while_solvent(wealth).iloc[1:]
    ends = later.groupby(later.index.year.rename("year")).last()
    return ends / ends.shift(fill_value=wealth.iloc[0]) - 1


def money_weighted_return(balance: pd.Series, flows: pd.Series) -> float:
    """The yearly rate at which the opening sum and the flows would have grown to the last
    balance."""
    from scipy.optimize import brentq

    paid, years = flows.to_numpy(copy=True), years_since_first(balance.index)
    paid[0] = balance.iloc[0]  # which includes that date's flow
    paid[-1] -= balance.iloc[-1]
    paid, years = paid[paid != 0], years[paid != 0]
    if not (paid < 0).any():
        return -1.0

    def worth(growth: float) -> float:  # of all that was paid; `growth` is a log over all the years
        return float(paid @ np.exp(-growth * years / years[-1]))

    # With flows both ways there can be several rates. Take the one nearest to 0.
    for reach in 2.0 ** np.arange(-3, 10):
        for end in (reach, -reach):
            if worth(0.0) * worth(end) <= 0:
                with np.errstate(over="ignore"):
                    return float(
                        np.expm1(brentq(worth, *sorted((0.0, end)), xtol=1e-14) / years[-1])
                    )
    return math.nan


def figures(record: "Record") -> dict[str, Any]:
    """The summary's numbers. docs/reference.md defines each."""
    bars, table = record.bars, breach_table(record)
    wealth = while_solvent(record.wealth).to_numpy()
    relative = measurable(record).to_numpy()
    years = years_since_first(bars.index)[len(wealth) - 1]
    returns, excess = wealth[1:] / wealth[:-1] - 1, relative[1:] / relative[:-1] - 1
    root = math.sqrt(len(returns) / years)
    spread = excess.std(ddof=1) if len(excess) > 1 else math.nan
    solvent = (record.wealth * bars.get("units", 1.0)).where(lambda value: value > 0)
    own = table.loc[record.settings.alpha]
    found = {
        "start": bars.index[0],
        "end": bars.index[-1],
        "final_wealth": wealth[-1],
        "growth": yearly_growth(record.wealth),
        "log_growth": log_growth(record.wealth),
        "volatility": returns.std(ddof=1) * root if len(returns) > 1 else math.nan,
        "sharpe": excess.mean() / spread * root if spread > 1e-13 else math.nan,
        "max_drawdown": underwater(wealth).max(),
        "bound": own["bound"],
        "breach_share": own["breach_share"],
        "worst_ratio": table["ratio"].max(),
        "lam": record.settings.lam,
        "realised_lam": realised_lambda(relative),
        "ruined": record.ruined,
    }
    if record.weights.shape[1]:  # an equity curve read from a file has no positions
        traded = np.abs(record.traded.to_numpy()).sum(axis=1)
        found |= {
            "exposure": np.abs(record.weights.to_numpy()[: len(wealth) - 1]).sum(axis=1).mean(),
            "largest_position": np.abs(record.weights.to_numpy()).max(),
            "turnover": (traded / solvent).sum() / years,
            "costs": (bars["costs"] / solvent).sum() / years,
            "borrowing_costs": (bars["fees"] / solvent).sum() / years,
        }
    if "floor" in bars:
        found |= {
            "time_cut_back": bars["cut"].mean(),
            "growth_given_up": yearly_growth(bars["unguarded"]) - found["growth"],
            "peak_budget_used": bars["budget_used"].max(),
            "losses_beyond_stress": int((record.events["kind"] == "loss beyond stress").sum()),
        }
    if "locked" in bars:
        found["time_locked"] = bars["locked"].mean()
    if "balance" in bars:
        found |= {
            "final_balance": bars["balance"].iloc[-1],
            "net_flows": bars["flow"].sum(),
            "money_weighted_return": money_weighted_return(bars["balance"], bars["flow"]),
        }
    if "benchmark" in bars:
        theirs = bars["benchmark"].to_numpy()[: len(wealth)]
        cash = bars["cash"].to_numpy()[: len(wealth)]
        market, active = (
            (theirs / cash)[1:] / (theirs / cash)[:-1] - 1,
            returns - (theirs[1:] / theirs[:-1] - 1),
        )
        variance = market.var()
        found |= {
            "excess_growth": found["growth"] - yearly_growth(bars["benchmark"]),
            "beta": np.mean((market - market.mean()) * excess) / variance
            if variance > 1e-26
            else math.nan,
            "tracking_error": active.std(ddof=1) * root if len(active) > 1 else math.nan,
        }
    return {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in found.items()
    }
