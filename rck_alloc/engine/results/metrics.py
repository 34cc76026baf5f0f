"""The figures of a run."""

import math
from typing import Protocol

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc.data.tables.flows import flows_by_date
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.results.bet_figures import betting_figures
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import bound_ratios, breach_counts, levels_with, realised_lambda
from rck_alloc.risk.drawdowns import underwater

EQUITY_CURVE = "equity curve"  # the allocator of a record that `assess` made
ROUNDING = 1e-13  # A deviation or a drawdown up to this size is rounding, and counts as none.


class Measured(Protocol):
    """What is measured of a `Record`, which describes each of these."""

    @property
    def allocator(self) -> str: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def bars(self) -> pd.DataFrame: ...
    @property
    def weights(self) -> pd.DataFrame: ...
    @property
    def traded(self) -> pd.DataFrame: ...
    @property
    def events(self) -> pd.DataFrame: ...
    @property
    def bets(self) -> pd.DataFrame | None: ...
    @property
    def wealth(self) -> pd.Series: ...
    @property
    def relative_wealth(self) -> pd.Series: ...
    @property
    def ruined(self) -> bool: ...
    def _wealth_on_paper(self) -> pd.Series: ...


def log_growth(wealth: pd.Series) -> float:
    """Return log(last / first) / calendar years, which is -inf after ruin."""
    ratio = wealth.iloc[-1] / wealth.iloc[0]
    return -math.inf if ratio <= 0 else math.log(ratio) / years_since_first(wealth.index)[-1]


def yearly_growth(wealth: pd.Series) -> float:
    """Return (last / first) ^ (1 / calendar years) - 1."""
    with np.errstate(over="ignore"):  # minutes of data can compound beyond any float
        return float(np.expm1(log_growth(wealth)))


def while_solvent(wealth: pd.Series) -> pd.Series:
    """Return the wealth up to and including any date of ruin. Nobody can enter after it."""
    return wealth.iloc[: int((wealth > 0).sum()) + 1]


def measurable(record: Measured) -> pd.Series:
    """Return the wealth that the bound is held against. Raises InputError if it is one bar."""
    if len(record.wealth) < 2:
        raise InputError(
            f"The account has only its opening day, {show(record.wealth.index[0])}, so there is "
            "nothing to measure yet. Update it with later prices first."
        )
    return while_solvent(record.relative_wealth)


def breach_table(record: Measured) -> pd.DataFrame:
    """Return, for each level α, how many entry dates were later below α times their wealth."""
    wealth = measurable(record).to_numpy()
    levels = levels_with(record.settings.alpha)
    lam = record.settings.lam
    counts = breach_counts(wealth, levels)
    entries = len(wealth) - 1
    shares = counts / entries
    columns = {
        "bound": levels**lam,
        "breach_share": shares,
        "ratio": bound_ratios(shares, levels, lam),
        "breaches": counts,
        "entries": entries,
    }
    return pd.DataFrame(columns, index=pd.Index(levels, name="alpha"))


def yearly_returns(wealth: pd.Series) -> pd.Series:
    """Return the gain in each calendar year. The first and last years may be partial."""
    later = while_solvent(wealth).iloc[1:]
    ends = later.groupby(later.index.year.rename("year")).last()
    return ends / ends.shift(fill_value=wealth.iloc[0]) - 1


def money_weighted_return(balance: pd.Series, flows: pd.Series) -> float:
    """Return the yearly rate at which the opening sum and the flows grow to the last balance.

    The opening sum includes the flows of its own date.
    """
    from scipy.optimize import brentq

    ends = pd.Series([balance.iloc[0], -balance.iloc[-1]], balance.index[[0, -1]])
    by_date = pd.concat([ends, flows[flows.index > balance.index[0]]]).groupby(level=0).sum()
    is_paid = by_date.to_numpy() != 0
    years = years_since_first(by_date.index)[is_paid]
    paid_in = by_date.to_numpy()[is_paid]
    if not (paid_in < 0).any():
        return -1.0

    def present_value(total_log_growth: float) -> float:
        return float(paid_in @ np.exp(-total_log_growth * years / years[-1]))

    # With flows both ways there can be several rates. This finds the one nearest to 0.
    for reach in 2.0 ** np.arange(-3, 10):
        for end in (reach, -reach):
            if present_value(0.0) * present_value(end) <= 0:
                root = brentq(present_value, min(0.0, end), max(0.0, end), xtol=1e-14)
                with np.errstate(over="ignore"):
                    return float(np.expm1(root / years[-1]))
    return math.nan


def _bar_returns(values: Floats) -> Floats:
    return values[1:] / values[:-1] - 1


def volatility(returns: Floats, bars_a_year: float) -> float:
    """Return the sample standard deviation of the returns, times √(bars a year)."""
    return returns.std(ddof=1) * math.sqrt(bars_a_year) if len(returns) > 1 else math.nan


def sharpe(excess_returns: Floats, bars_a_year: float) -> float:
    """Return mean / sample standard deviation of the returns over cash, times √(bars a year)."""
    deviation = volatility(excess_returns, 1)
    if not deviation > ROUNDING:
        return math.nan
    return excess_returns.mean() / deviation * math.sqrt(bars_a_year)


def sortino(excess_returns: Floats, bars_a_year: float) -> float:
    """Return mean(r) / √mean(min(r, 0)²) × √(bars a year), where r is the return over cash.

    Both means are over all bars. It is NaN if no bar lost to cash, or with under two returns.
    """
    downside_deviation = math.sqrt(np.mean(np.minimum(excess_returns, 0) ** 2))
    if len(excess_returns) < 2 or not downside_deviation > ROUNDING:
        return math.nan
    return excess_returns.mean() / downside_deviation * math.sqrt(bars_a_year)


def calmar(wealth: pd.Series) -> float:
    """Return CAGR / max drawdown. It is NaN with no drawdown, or with under two returns."""
    values = while_solvent(wealth).to_numpy()
    max_drawdown = underwater(values).max()
    if len(values) < 3 or not max_drawdown > ROUNDING:
        return math.nan
    return yearly_growth(wealth) / float(max_drawdown)


def beta(excess_returns: Floats, benchmark_excess: Floats) -> float:
    """Return the covariance with the benchmark, divided by its variance. Both are over cash."""
    variance = benchmark_excess.var()
    if not variance > 1e-26:
        return math.nan
    return np.mean((benchmark_excess - benchmark_excess.mean()) * excess_returns) / variance


def jensen_alpha(excess_returns: Floats, benchmark_excess: Floats, bars_a_year: float) -> float:
    """Return (mean(r) − beta × mean(b)) × bars a year, where r and b are returns over cash.

    That is the yearly intercept of the regression of r on b. It is NaN where `beta` is.
    """
    slope = beta(excess_returns, benchmark_excess)
    return (excess_returns.mean() - slope * benchmark_excess.mean()) * bars_a_year


def information_ratio(active_returns: Floats, bars_a_year: float) -> float:
    """Return mean(d) × bars a year / tracking error, where d is the return less the benchmark's.

    That is the Sharpe ratio with the benchmark in place of cash, so it is NaN if d never varies.
    """
    return sharpe(active_returns, bars_a_year)


def figures(record: Measured) -> dict[str, object]:
    """Return the summary's numbers. `Record.summary` defines each."""
    bars = record.bars
    breaches = breach_table(record)
    at_own_level = breaches.loc[record.settings.alpha]
    wealth = while_solvent(record.wealth).to_numpy()
    relative_wealth = measurable(record).to_numpy()
    years = years_since_first(bars.index)[len(wealth) - 1]
    bars_a_year = (len(wealth) - 1) / years
    excess_returns = _bar_returns(relative_wealth)
    growth = yearly_growth(record.wealth)
    found: dict[str, object] = {
        "start": bars.index[0],
        "end": bars.index[-1],
        "final_wealth": wealth[-1],
        "growth": growth,
        "log_growth": log_growth(record.wealth),
        "volatility": volatility(_bar_returns(wealth), bars_a_year),
        "sharpe": sharpe(excess_returns, bars_a_year),
        "sortino": sortino(excess_returns, bars_a_year),
        "max_drawdown": underwater(wealth).max(),
        "calmar": calmar(record.wealth),
        "bound": at_own_level["bound"],
        "breach_share": at_own_level["breach_share"],
        "worst_ratio": breaches["ratio"].max(),
        "lam": record.settings.lam,
        "realised_lam": realised_lambda(relative_wealth),
        "ruined": record.ruined,
    }
    if record.bets is not None:
        found |= betting_figures(record.bets, bars, record.weights.iloc[:, 0])
    elif record.weights.shape[1]:  # An equity curve that was read from a file has no positions.
        found |= _trading_figures(record, len(wealth), years)
    if "floor" in bars:
        found |= {
            "time_cut_back": bars["cut"].mean(),
            "growth_given_up": _growth_given_up(record),
            "peak_budget_used": bars["budget_used"].max(),
            "losses_beyond_stress": int((record.events["kind"] == "loss beyond stress").sum()),
        }
    if "locked" in bars:
        found["time_locked"] = bars["locked"].mean()
    if "balance" in bars:
        flows = bars["flow"]
        if record.allocator == EQUITY_CURVE and record.settings.flows is not None:
            # They were not traded here, so each counts on its own date.
            flows = flows_by_date(record.settings.flows, bars.index)[0]
        found |= {
            "final_balance": bars["balance"].iloc[-1],
            "net_flows": bars["flow"].sum(),
            "money_weighted_return": money_weighted_return(bars["balance"], flows),
        }
    if "price_level" in bars:
        found["real_growth"] = yearly_growth(record.wealth / bars["price_level"])
        if "balance" in bars:
            found["real_final_balance"] = bars["balance"].iloc[-1] / bars["price_level"].iloc[-1]
    if "tax" in bars:
        after_tax = bars["balance"].copy()
        after_tax.iloc[-1] = max(after_tax.iloc[-1] - bars["tax_owed"].iloc[-1], 0.0)
        found |= {
            "tax_paid": bars["tax"].sum(),
            "balance_after_tax": after_tax.iloc[-1],
            "return_after_tax": money_weighted_return(after_tax, bars["flow"]),
        }
    if "benchmark" in bars:
        benchmark = bars["benchmark"].to_numpy()[: len(wealth)]
        cash = bars["cash"].to_numpy()[: len(wealth)]
        active_returns = _bar_returns(wealth) - _bar_returns(benchmark)
        benchmark_excess = _bar_returns(benchmark / cash)
        found |= {
            "excess_growth": growth - yearly_growth(bars["benchmark"]),
            "beta": beta(excess_returns, benchmark_excess),
            "tracking_error": volatility(active_returns, bars_a_year),
            "information_ratio": information_ratio(active_returns, bars_a_year),
            "jensen_alpha": jensen_alpha(excess_returns, benchmark_excess, bars_a_year),
        }
    return {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in found.items()
    }


def _growth_given_up(record: Measured) -> float:
    """Return the CAGR without the guard less the CAGR with it, in runs that are otherwise alike.

    An account's run without the guard is on paper, so it is held against the guarded one on paper.
    The real one also differs by its fills, its fees and the orders that were not followed.
    """
    without_guard = yearly_growth(record.bars["unguarded"])
    if not record.bars["cut"].any() and not math.isnan(without_guard):
        return 0.0
    return without_guard - yearly_growth(record._wealth_on_paper())


def _trading_figures(record: Measured, solvent_bars: int, years: float) -> dict[str, float]:
    bars = record.bars
    sizes = np.abs(record.weights.to_numpy())
    traded = np.abs(record.traded.to_numpy()).sum(axis=1)
    value = record.wealth * bars.get("units", 1.0)
    value = value.where(value > 0)
    figures = {
        "exposure": sizes[: solvent_bars - 1].sum(axis=1).mean(),
        "largest_position": sizes.max(),
        "turnover": (traded / value).sum() / years,
        "costs": (bars["costs"] / value).sum() / years,
        "borrowing_costs": (bars["fees"] / value).sum() / years,
        "orders_per_year": np.count_nonzero(record.traded.to_numpy()) / years,
    }
    for part in ("commissions", "impact"):
        if part in bars:
            figures[part] = (bars[part] / value).sum() / years
    return figures
