"""Makes a plan: runs a strategy at a ladder of α, and any others, through the same futures."""

from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats, Ints
from rck_alloc._support.checks import flag, number, whole
from rck_alloc._support.json import plain
from rck_alloc._support.notices import warn
from rck_alloc.allocators import standard
from rck_alloc.data.events import Event
from rck_alloc.data.market_data import MarketData
from rck_alloc.data.tables.flows import after_the_end, dated_by_bar
from rck_alloc.data.tables.inflation import price_levels
from rck_alloc.data.tables.phases import Regular, payments, regulars_in
from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.data.time.spans import checked_span
from rck_alloc.engine.alignment import Markets
from rck_alloc.engine.backtest import Money, money_of, simulate
from rck_alloc.engine.costs.by_bar import usual_volumes
from rck_alloc.engine.eligibility import check_volumes
from rck_alloc.engine.results.diagnostics import bar_length_notices, fee_events
from rck_alloc.engine.results.metrics import yearly_growth
from rck_alloc.engine.schedule import check_history, decision_bars, is_due
from rck_alloc.engine.settings import Settings
from rck_alloc.engine.simulation import Simulation
from rck_alloc.engine.strategy import Strategy
from rck_alloc.errors import InputError
from rck_alloc.risk.bound import breach_shares
from rck_alloc.risk.drawdowns import underwater
from rck_alloc.studies.cells import Execution, run_cells
from rck_alloc.studies.future_runner import FutureRunner, Ladder
from rck_alloc.studies.futures import Futures, futures_of, periods_ahead
from rck_alloc.studies.identity import identity
from rck_alloc.studies.plan import Plan
from rck_alloc.studies.spending import spending_of
from rck_alloc.studies.stress import MOST_HISTORIES, fan_bars

MOST_YEARS = 100
LONG_YEARS = 10  # Over so long, what is assumed of prices and of cash decides much.
_WITHOUT_ALPHA = (standard.kelly, standard.fractional_kelly, standard.equal_weight)


class Request(NamedTuple):
    """The arguments of `plan` that no setting covers."""

    years: float
    histories: int
    goal: float | None
    block: int | str
    estimation_error: bool


class _Row(NamedTuple):
    """One row of a plan, with its outcome in each future. One with no `alpha` ignores it."""

    label: Hashable
    strategy: Strategy
    alpha: float | None
    outcomes: pd.DataFrame


def _checked(request: Request, strategy: Strategy) -> Request:
    if request.goal is not None and strategy.settings.capital is None:
        raise InputError("goal is a sum of money, so it needs the opening sum: give capital.")
    if isinstance(strategy.settings.inflation, pd.Series):
        rate = yearly_growth(strategy.settings.inflation)
        raise InputError(
            "A price index says nothing of the years ahead, so a plan needs inflation as a yearly "
            f"rate. That of your index has been {rate:.3f}."
        )
    return Request(
        years=number("years", request.years, 0.1, MOST_YEARS),
        histories=whole("histories", request.histories, 1, MOST_HISTORIES),
        goal=None if request.goal is None else number("goal", request.goal, 0, strict=True),
        block=checked_span("block", request.block),
        estimation_error=flag("estimation_error", request.estimation_error),
    )


def run_plan(
    ladders: list[list[Strategy]], data: MarketData, request: Request, execution: Execution
) -> Plan:
    """Return the plan. Each ladder is one strategy at each α, and the first is the plan's own."""
    first = ladders[0][0]
    settings = first.settings
    request = _checked(request, first)
    markets = Markets(data.prices)
    real = markets.of(first)
    others = [ladder[0].settings for ladder in ladders[1:]]
    futures, notices = futures_of(
        data.prices, settings, request.years, request.block, request.estimation_error, others
    )
    blank, today = futures.blank, futures.today
    ended = cache(partial(periods_ahead, blank.dates, today, request.years))
    prepared = [_ahead(ladder, markets, futures, ended) for ladder in ladders]
    ahead = [ladder for ladder, _ in prepared]
    money = ahead[0].money
    notices = _assumptions(first, request) + notices + _other_notices(first, markets, data)
    notices += [event.detail for event in prepared[0][1]]
    notices += _unreached_dates(first, blank.dates, request.years, len(ahead[0].bars))
    # These come first, so that a strategy that cannot run fails before the long part.
    runs = [each for ladder in ladders for each in ladder]
    weights = {each: _todays_weights(each, markets, money) for each in runs}
    backtests = {each: _backtest(each, markets) for each in runs}
    notices += _fee_notice(ladders[0], [backtests[each] for each in ladders[0]])
    warn(notices)

    def paid(regular: Regular) -> Ints:
        return payments(regular, ended(regular.period), blank.dates[today:])

    levels, _ = price_levels(settings.inflation, blank.dates, today)
    spending = spending_of(regulars_in(settings.flows), paid, levels, money)
    job = FutureRunner(ahead, futures, levels, spending)
    drawn = request.years, request.block, request.estimation_error, len(ladders)
    job_identity = identity(runs, data.about["sha256"], drawn)
    cells, failures = run_cells(job, request.histories, "plan", job_identity, execution)

    by_ladder = [[cell[place] for cell in cells.values()] for place in range(len(ladders))]
    rows = _rows(ladders, by_ladder)
    labels = pd.Index([row.label for row in rows], name="alpha")
    years = years_since_first(blank.dates[today:])
    about = request._asdict() | _about_flows(settings, futures, paid, levels)
    about |= {
        "histories": len(cells),
        "strategy": first.name,
        "rows": [row.strategy.name for row in rows],
        "ignores_alpha": _ignores_alpha(first, by_ladder[0]),
        "beta": settings.beta,
        "capital": settings.capital,
        "inflation": settings.inflation,
        "spending_period": spending and spending.first.period,
        "tax_rate": settings.tax_rate,
        "cash_rate": blank.cash_returns[today + 1 :].prod() ** (1 / years[-1]) - 1,
        "today": real.dates[-1],
        "pool_years": futures.pool_years,
        "block_years": futures.block * futures.pool_years / len(futures.pool),
        "seed": settings.seed,
        "data": data.about,
        "notices": notices,
    }
    past = [_past_figures(row.alpha, backtests[row.strategy]) for row in rows]
    return Plan(
        about=plain(about),
        histories=pd.concat([_histories(row, list(cells)) for row in rows], ignore_index=True),
        fan=pd.concat([_fan(row, years) for row in rows], ignore_index=True),
        weights=pd.DataFrame([weights[row.strategy] for row in rows], labels, real.assets),
        past=pd.DataFrame(past, labels),
        failures=pd.DataFrame({"history": list(failures), "error": list(failures.values())}),
    )


def _ahead(
    ladder: list[Strategy], markets: Markets, futures: Futures, ended: Callable[[str], Ints]
) -> tuple[Ladder, list[Event]]:
    """Return a strategy's runs for the years ahead, and any events about its flows."""
    first = ladder[0]
    real = markets.of(first)
    check_history(real, first.settings, first.name)
    check_volumes(first.settings, real, len(real.dates) - 1)
    volumes = usual_volumes(first.settings, real)
    is_blind = first.static_weights is not None or first.allocator_code in _WITHOUT_ALPHA
    needed = ladder[:1] if is_blind and not first.settings.guard else ladder
    strategies = [
        each.with_settings(start=None, end=None, calendar=None, volumes=volumes) for each in needed
    ]
    settings = strategies[0].settings
    is_decided = is_due(futures.blank.dates, settings, futures.today)
    is_decided[futures.today] = True  # An account decides on the day that it opens.
    bars = futures.today + np.flatnonzero(is_decided[futures.today :])
    money, events = money_of(settings, futures.blank, futures.today, ended)
    return Ladder(strategies, bars, money), events


def _ignores_alpha(strategy: Strategy, by_future: list[list[Any]]) -> bool:
    """Return whether a strategy makes no promise, and fared alike at each α in every future."""
    is_alike = all(each == outcomes[0] for outcomes in by_future for each in outcomes)
    return is_alike and not strategy.promises_bound


def _rows(ladders: list[list[Strategy]], by_ladder: list[list[list[Any]]]) -> list[_Row]:
    """Return a row for each α of the first ladder, and of any other that does not ignore α."""
    rows = []
    for ladder, by_future in zip(ladders, by_ladder, strict=True):
        is_own = ladder is ladders[0]
        is_single = not is_own and _ignores_alpha(ladder[0], by_future)
        for place, strategy in enumerate(ladder[:1] if is_single else ladder):
            outcomes = pd.DataFrame([each[min(place, len(each) - 1)] for each in by_future])
            alpha = strategy.settings.alpha
            if is_single:
                rows.append(_Row(strategy.name, strategy, None, outcomes))
            else:
                label = alpha if is_own else f"{strategy.name}, α = {alpha:g}"
                rows.append(_Row(label, strategy, alpha, outcomes))
    return rows


def _histories(row: _Row, futures: list[int]) -> pd.DataFrame:
    outcomes = row.outcomes.rename(columns={"lowest": "below_alpha"})
    outcomes["below_alpha"] = np.nan if row.alpha is None else outcomes["below_alpha"] < row.alpha
    final = [balances[-1] for balances in outcomes.pop("fan")]
    names = {"alpha": row.label, "history": futures, "final_balance": final}
    return pd.concat([pd.DataFrame(names), outcomes], axis=1)


def _fan(row: _Row, years: Floats) -> pd.DataFrame:
    balances = np.array(row.outcomes["fan"].tolist())
    quantiles = {f"p{q}": np.percentile(balances, q, axis=0) for q in (10, 25, 50, 75, 90)}
    return pd.DataFrame({"alpha": row.label, "years": years[fan_bars(len(years))]} | quantiles)


def _about_flows(
    settings: Settings, futures: Futures, paid: Callable[[Regular], Ints], levels: Floats
) -> dict[str, object]:
    """Return what is to be paid in and taken out, in today's money."""
    regulars = [each for each in regulars_in(settings.flows) if paid(each).any()]
    dated, _ = dated_by_bar(settings.flows, futures.blank.dates, futures.today)
    totals = [each.amount * paid(each).sum() for each in regulars if not each.is_share]
    sums = np.append(totals, dated / levels)
    shares = [[each.period, -each.amount] for each in regulars if each.is_share]
    later = after_the_end(settings.flows, futures.blank.dates[: futures.today + 1])
    return {
        "has_flows": settings.flows is not None,
        "has_withdrawals": bool((sums < 0).any() or shares),
        "has_phases": any(each.start for each in regulars_in(settings.flows)),
        "net_flows": float(sums.sum()),
        "deposits": float(sums[sums > 0].sum()),
        "withdrawals": float(np.abs(sums[sums < 0]).sum()),
        "withdrawn_shares": shares,
        "dated_flows": len(later),
    }


def _assumptions(strategy: Strategy, request: Request) -> list[str]:
    """Return a notice of what a long plan with flows assumes, for want of being told."""
    if request.years < LONG_YEARS or strategy.settings.flows is None:
        return []
    assumed = {
        "inflation": "prices never rise, so that your flows stay the same sums",
        "cash_rate": "cash earns nothing",
    }
    names = [name for name in assumed if name in strategy.unstated]
    if not names:
        return []
    options = " and ".join(f"{name} (--{name.replace('_', '-')})" for name in names)
    return [
        f"For all {request.years:g} years, this plan assumes that "
        f"{', and that '.join(assumed[name] for name in names)}. To say otherwise, give {options}."
    ]


def _other_notices(strategy: Strategy, markets: Markets, data: MarketData) -> list[str]:
    real = markets.of(strategy)
    notices = bar_length_notices(real.dates, strategy.settings, strategy.unstated)
    notices += [event.detail for event in real.events if event.kind.startswith("cash rate")]
    if not strategy.promises_bound:
        notices.append(
            f"{strategy.name} makes no promise, so α may not change what it holds. Add guard=True "
            "(--guard) to hold it to each α."
        )
    if strategy.settings.benchmark is not None:
        notices.append("The benchmark is not part of a plan.")
    return notices


def _todays_weights(strategy: Strategy, markets: Markets, money: Money) -> Floats:
    """Return what a strategy orders on the last real bar, as an account that opens there does."""
    real = markets.of(strategy)
    last_bar = len(real.dates) - 1
    run = simulate(strategy.decider(real), np.array([last_bar]), Money(0.0, money.opening_sum))
    order = run.closed_bar(last_bar).order
    return np.zeros(len(real.assets)) if order is None else order


def _unreached_dates(
    strategy: Strategy, dates: pd.DatetimeIndex, years: float, decisions: int
) -> list[str]:
    """Return a notice of each setting whose dates miss the years of the plan."""
    notices = []
    flows = strategy.settings.flows
    if len(later := after_the_end(flows, dates)):
        notices.append(
            f"{len(later)} flow(s), {later.sum():+,.2f} in all, come after the plan ends on "
            f"{show(dates[-1])}, and are left out. To include them, plan for more years."
        )
    for start in [each.start for each in regulars_in(flows) if each.start >= years][:1]:
        notices.append(
            f"The plan ends before the phase of flows that begins after {start:g} years. To "
            "include it, plan for more years."
        )
    if isinstance(strategy.settings.rebalance, pd.DatetimeIndex) and decisions == 1:
        notices.append(
            "None of the dates on which the strategy rebalances is in the years ahead, so it buys "
            "today and never rebalances."
        )
    return notices


def _fee_notice(ladder: list[Strategy], backtests: list[Simulation | None]) -> list[str]:
    """Return a notice of the first backtest in which commissions were high, if there is one."""
    for strategy, simulation in zip(ladder, backtests, strict=True):
        settings = strategy.settings
        if simulation is not None and settings.commission:
            for event in fee_events(settings, simulation.tables().bars, settings.capital):
                return [f"In the backtest of α = {settings.alpha:g}, {event.told()}"]
    return []


def _backtest(strategy: Strategy, markets: Markets) -> Simulation | None:
    """Return the run on the real history, or None if that leaves no bar to backtest."""
    real = markets.of(strategy)
    try:
        bars = decision_bars(real, markets.aligned([strategy])[0].settings)
    except InputError:
        return None
    check_volumes(strategy.settings, real, bars[0])
    no_flows = Money(0.0, strategy.settings.capital or 1.0)  # They are those of the years ahead.
    return simulate(strategy.decider(real), bars, no_flows)


def _past_figures(alpha: float | None, simulation: Simulation | None) -> dict[str, float]:
    if simulation is None:
        return dict.fromkeys(("years", "growth", "max_drawdown", "breach_share"), np.nan)
    wealth = simulation.wealth
    shares = breach_shares(wealth / simulation.cash_index, np.array([alpha or 0.0]))
    return {
        "years": years_since_first(simulation.dates)[-1],
        "growth": yearly_growth(pd.Series(wealth, simulation.dates)),
        "max_drawdown": underwater(wealth).max(),
        "breach_share": shares[0] if alpha else np.nan,
    }
