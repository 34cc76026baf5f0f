"""The settings of a run, each declared once for Python, the command line and spec files.

docs/architecture.md says how to add one.
"""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, InitVar, dataclass
from functools import partial
from typing import Any, Literal, Self, Unpack, cast

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats
from rck_alloc._support.by_asset import ByAsset, checked_names, for_each_asset, only_for, values_in
from rck_alloc._support.checks import flag, number
from rck_alloc._support.declaration import Dates, Support, Topic, declared_in, setting
from rck_alloc._support.json import is_same
from rck_alloc.data.exchange import Exchange, whole_unit
from rck_alloc.data.reader.numbers import one_currency
from rck_alloc.data.reader.source import Dated
from rck_alloc.data.tables.benchmark import checked_benchmark
from rck_alloc.data.tables.cash_rate import checked_rate
from rck_alloc.data.tables.exchange_rates import (
    checked_currencies,
    checked_currency,
    checked_exchange_rates,
)
from rck_alloc.data.tables.flows import checked_flows
from rck_alloc.data.tables.inflation import checked_inflation
from rck_alloc.data.tables.universe import checked_universe
from rck_alloc.data.tables.volumes import checked_volumes
from rck_alloc.data.time.as_of import Clock
from rck_alloc.data.time.dates import moment
from rck_alloc.data.time.spans import checked_span, years_in
from rck_alloc.engine import setting_checks as check
from rck_alloc.engine.costs.commission import checked_commission, has_fixed_sums
from rck_alloc.engine.costs.model import DEFAULT_BPS
from rck_alloc.engine.forecasts import checked_forecasts
from rck_alloc.engine.setting_checks import AUTO, EXPANDING, GRADUAL, UNDERWEIGHT
from rck_alloc.engine.setting_types import (
    Commissions,
    Currencies,
    FlowsOrPhases,
    FlowsTo,
    GuardRule,
    HistoryRule,
    NameOrCallable,
    Names,
    Rebalance,
    SettingValues,
    Span,
    Watch,
)
from rck_alloc.errors import InputError, unknown
from rck_alloc.solvers.aversion import ALPHA, BETA, risk_aversion
from rck_alloc.solvers.limits import Limits

STRESS_YEARS = 5  # of history, for stress="auto"
FEE_YEARS = 1  # The guard keeps room for this much of `yearly_fee`, which selling does not stop.
# By default a run waits for a whole window of history, but for no more than this.
ENOUGH_BARS = 504
ENOUGH_TIME = "2y"

_first_setting = partial(setting, in_first_release=True)


class _Itself:
    """As a field's default it is None, and read from an instance it is that instance.

    So `dataclasses.replace`, which copies every field, also hands over the original.
    """

    def __get__(self, instance: object, _: object) -> object:
        return instance


class _Stated:
    """Keeps two things outside `vars` and the fields.

    They are the arguments as they were given, and any parameters that came with a plan's choice.
    """

    __slots__ = ("_parameters", "_stated")
    _stated: dict[str, Any]
    _parameters: dict[str, Any]

    def __new__(cls, *values: object, **named: object) -> Self:
        self = super().__new__(cls)
        object.__setattr__(self, "_stated", dict(zip(DECLARED, values, strict=False)) | named)
        object.__setattr__(self, "_parameters", {})
        return self

    def __reduce__(self) -> tuple[Callable[..., "Settings"], tuple[object, ...]]:
        return with_parameters, (self._stated, self._parameters)


@dataclass(frozen=True, eq=False, repr=False)
class Settings(_Stated):
    """How a strategy is run: its promise, history, trading, money and guard.

    Give these to `backtest` and the calls like it as keywords, or together as `settings=`. One
    that is left out takes the allocator's preference if it has one, and otherwise its default.
    A bar is one row of prices. Each argument becomes a read-only attribute of the same name.

    So it matters which were given. `repr` shows just those, and `==` also compares which they are.
    A result's `settings` are complete: all count as given, and no allocator changes them.

    Args:
        alpha: The share of starting wealth to stay above, relative to cash. The default is
            0.7, or 30% down.
        beta: The chance allowed of ever falling below `alpha`. The default is 0.1, or 10%.
        lam: The risk aversion log(beta) / log(alpha), in place of those two. Higher is safer.
        estimator: What turns the window into scenarios: a registered name, or a function that
            takes a `Window`.
        window: The history that each decision uses: a number of returns, a time like "5y", or
            "expanding" for all of it.
        min_window: The history that an asset needs before it is held: a number of returns, or
            a time. The default is `window`, but at most 504 returns or "2y".
        horizon: The number of bars that one scenario covers.
        rebalance: When the allocator decides: "daily", "weekly", "monthly", "quarterly" or
            "yearly", on the last bar of each; every so many bars; on a list of dates; or
            "never" after the first time.
        lag: The number of bars from a decision to its trades. 0 trades at the same close.
        cost_bps: The cost of a trade in basis points of its value (5 is 0.05%): one number, or
            a dict by asset.
        cash_rate: The yearly rate on cash (0.03 is 3%): one number, or a Series by date.
        guard: Whether to sell as needed after losses, to keep the promise even if the estimates
            are wrong. It holds only while no sudden loss is larger than `stress`. Giving
            `max_loss`, `max_drawdown`, `guard_years` or `stress="auto"` turns it on.
        stress: The sudden loss that the guard allows for, within `lag + 1` bars: 0.2 is 20%.
            With `watch`, that is the time between two looks plus the lag.
            "auto" fits it to the past returns of the holdings.
        start: Nothing is invested before this date. Earlier prices still fill the window.
        end: No prices after this date are used.
        delist_after: After this many bars without a price, an asset becomes cash.
        delisting_return: The return that it then has from its last price: -0.3 loses 30%.
        seed: The seed of every random draw.
        limits: The limits on weights, leverage and short positions. The default is long only,
            with no borrowing.
        calendar: An exchange's code, such as "XNYS". Its holidays show whether the latest
            close ends a week or a month. Without it, every weekday counts as a session.
        holding_period: The Kelly and RCK allocators trade only if the gain over this period
            pays the cost: a number of bars, or a time like "6mo".
        band: A rebalance is skipped if every weight is this close to its target: 0.05 is 5% of
            wealth.
        max_turnover: The most to trade in one rebalance: purchases plus sales, as a share of
            wealth.
        capital: The opening sum, in money. A backtest needs it for `flows`, `commission` and
            `min_order`.
        flows: Deposits (positive) and withdrawals, in money: a dict or a Series by date, a
            file, or regular ones like `{"monthly": -500}`. Or a list of those, in which regular
            ones follow each other: `[{"monthly": 1500, "years": 7}, {"yearly": "-4%"}]`. A
            percentage is a share of the balance.
        benchmark: What to compare with: the name of one of the assets, a Series of prices by
            date, or a file of them.
        universe: A table by date, or a file, of the assets that may be held.
        forecasts: Your own expected returns over cash (0.05 is 5% a year): a dict by asset, or
            a table or file by date.
        forecast_weight: How far the forecasts replace the estimated mean returns, from 0 to 1.
        guard_years: The guard starts with this many years' allowance of falls, so that it
            invests sooner. The promise is then kept from that age on.
        max_loss: The guard limits the fall below the opening wealth to this: 0.3 is 30%.
            steady-rck and adaptive-rck set it to `1 - alpha` unless it is given.
        max_drawdown: The guard limits the fall from a peak to this: 0.25 is 25%. Like
            `max_loss`, it is relative to cash, and can leave the account in cash for good.
        peak_years: For `max_drawdown`, a peak counts for only this many years.
        commission: The fee for each order in money, on top of `cost_bps`: a sum, a `Commission`,
            or a dict of those by asset.
        min_order: The smallest order worth placing, in money.
        flows_to: What deposits buy and withdrawals sell: "all" holdings in proportion, or with
            "underweight" those furthest from their target.
        guard_rule: "exit" never borrows or sells short, and sells all once more is invested than
            the guard allows. "gradual" sells only as much as it must, and borrows and sells short
            as far as `limits` allow. It turns the guard on.
        watch: How often the guard may act, apart from rebalances: every so many bars, or "daily",
            "weekly" or "monthly". It allows for the longer wait by investing less.
        history: With "common", the youngest asset that may be held cuts the window of all. With
            "full", its missing returns are estimated from those of the others.
        futures: The multiplier of each asset that is a futures contract, such as `{"ES": 50}`.
            These use no cash, and their prices must be ratio-adjusted.
        keep: Assets that a rebalance never sells. It sizes the others around them. The guard, or a
            withdrawal, sells them only once the others are sold.
        ignore: Positions in the holdings that are no part of the account. They are never traded.
        impact: An order of the value x costs `impact * σ * x * sqrt(x / V)` more, where σ is the
            recent volatility of a bar, and V the money recently traded in one. It may be by asset.
        volumes: The shares traded in each bar, for `impact`: a table or a file by date, or a number
            by asset. By default they are read from the prices' own files or download.
        yearly_fee: A fee as a share of wealth a year: 0.01 is 1%.
        tax_rate: The tax on gains realised at average cost: 0.2 is 20%. Backtests and plans pay it
            as a withdrawal at each year's end. It is an estimate, and no country's rule.
        currency: The code of the currency that the account counts in, such as "EUR".
        currencies: What each asset's prices are in, as `{"VUSA": "GBp", "*": "USD"}`, where "GBp"
            is pence. By default it is what their files say, or else `currency`.
        exchange_rates: A table or a file by date, with columns like `EURUSD`: the dollars that a
            euro buys. A pair may be either way round, or lead through a third currency.
        inflation: A yearly rate (0.025 is 2.5%), or for a backtest a price index by date. Regular
            flows rise with it. A backtest adds real growth, and a plan counts in today's money.

    Attributes:
        alpha: As given, or 0.7. It is never None.
        beta: As given, or `alpha ** lam` if `lam` was given, or 0.1. It is never None.
        lam: As given, or derived from `alpha` and `beta`. It is never None.
        min_window: As given, or derived from `window`.

    Raises:
        InputError: A value is out of range, a table cannot be read, or two values conflict.

    Examples:
        >>> import rck_alloc as ra
        >>> careful = ra.Settings(alpha=0.8, cost_bps=20)
        >>> round(careful.lam, 2)
        10.32
        >>> round(careful.replace(beta=0.05).lam, 2)
        13.43
    """

    alpha: float = _first_setting(
        None,
        "Stay above this share of starting wealth. Default: 0.7.",
        check.checked_elsewhere,
        topic=Topic.PROMISE,
        placeholder="SHARE",
        shapes_decision=True,
    )
    beta: float = _first_setting(
        None,
        "Allowed chance of falling below alpha. Default: 0.1.",
        check.checked_elsewhere,
        topic=Topic.PROMISE,
        placeholder="CHANCE",
        shapes_decision=True,
    )
    lam: float = _first_setting(
        None,
        "The risk aversion, log(beta) / log(alpha), in place of those two. Higher is safer.",
        check.checked_elsewhere,
        topic=Topic.PROMISE,
        placeholder="NUMBER",
        shapes_decision=True,
    )
    estimator: NameOrCallable = _first_setting(
        "empirical",
        "The method that estimates future returns from the window of past ones.",
        check.checked_elsewhere,
        topic=Topic.STRATEGY,
        placeholder="NAME",
        shapes_decision=True,
    )
    window: Span = _first_setting(
        252,
        "The history that each decision uses: a number of bars (rows of prices), a time like 5y, "
        'or "expanding" for all of it.',
        check.window,
        topic=Topic.STRATEGY,
        placeholder="SPAN",
        shapes_decision=True,
    )
    min_window: Span = _first_setting(
        None,
        "The history that an asset needs before it is held: bars, or a time like 1y. Default: "
        "window, at most 504 bars or 2y.",
        check.min_window,
        topic=Topic.STRATEGY,
        placeholder="SPAN",
        shapes_decision=True,
    )
    horizon: int = _first_setting(
        1,
        "The number of bars that each estimated return covers.",
        check.count(1),
        topic=Topic.STRATEGY,
        placeholder="BARS",
        shapes_decision=True,
    )
    rebalance: Rebalance = _first_setting(
        "monthly",
        "daily to yearly, never, every n bars, or dates.",
        check.rebalance,
        topic=Topic.TRADING,
        placeholder="WHEN",
    )
    lag: int = _first_setting(
        1,
        "The number of bars from a decision to its trades. 0 trades at the same close.",
        check.count(0, 10_000),
        topic=Topic.TRADING,
        placeholder="BARS",
        in_hosts=Support.REFUSED,
    )
    cost_bps: ByAsset = _first_setting(
        DEFAULT_BPS,
        "Trading cost in basis points: 5 is 0.05%.",
        check.numbers_by_asset(0, 1000),
        topic=Topic.TRADING,
        placeholder="BPS",
        by_asset=True,
    )
    cash_rate: "float | pd.Series" = _first_setting(
        0.0,
        "Yearly rate on cash: 0.03 is 3%.",
        checked_rate,
        topic=Topic.MONEY,
        placeholder="RATE",
        by_date=Dates.SERIES,
        shapes_market=True,
        in_hosts=Support.REFUSED,
        in_stress=Support.USED,
        in_accounts=Support.RENEWABLE,
    )
    guard: bool = _first_setting(
        False,
        "Sell as needed after losses, to keep the promise even if the estimates are wrong.",
        flag,
        topic=Topic.GUARD,
        shapes_decision=True,
    )
    stress: float | Literal["auto"] = _first_setting(
        0.2,
        'The sudden loss that the guard allows for, within lag + 1 bars: 0.2 is 20%. "auto" fits '
        "it to the holdings.",
        check.stress,
        topic=Topic.GUARD,
        placeholder="LOSS",
        needs_guard=lambda value: value == AUTO,
        shapes_decision=True,
    )
    start: "pd.Timestamp | None" = _first_setting(
        None,
        "Invest nothing before this date.",
        moment,
        topic=Topic.PRICES,
        placeholder="DATE",
        in_hosts=Support.REFUSED,
    )
    end: "pd.Timestamp | None" = _first_setting(
        None,
        "Use no prices after this date.",
        check.last_moment,
        topic=Topic.PRICES,
        placeholder="DATE",
        shapes_market=True,
        in_hosts=Support.REFUSED,
    )
    delist_after: int = _first_setting(
        10,
        "After this many bars without a price, an asset counts as delisted and becomes cash.",
        check.count(0),
        topic=Topic.PRICES,
        placeholder="BARS",
        shapes_market=True,
    )
    delisting_return: float = _first_setting(
        0.0,
        "The return on a delisted asset, from its last price: -0.3 loses 30%.",
        check.between(-1, 1),
        topic=Topic.PRICES,
        placeholder="RETURN",
        shapes_market=True,
        in_hosts=Support.REFUSED,
    )
    seed: int = _first_setting(
        0,
        "The seed of every random draw. The same seed gives the same figures.",
        check.count(0, math.inf),
        topic=Topic.RUNNING,
        placeholder="NUMBER",
    )
    limits: Limits = _first_setting(
        Limits(),
        "The limits on weights, leverage and short positions.",
        check.limits,
        topic=Topic.LIMITS,
        factory=Limits,
        shapes_decision=True,
    )
    calendar: str | None = setting(
        None,
        "An exchange's code, such as XNYS. Its holidays show which close ends a week or a month.",
        check.calendar,
        topic=Topic.TRADING,
        placeholder="CODE",
    )
    holding_period: Span | None = setting(
        None,
        "Kelly and RCK allocators trade only if the gain over this period pays the cost: bars, or "
        "a time like 6mo.",
        checked_span,
        topic=Topic.TRADING,
        placeholder="SPAN",
        shapes_decision=True,
    )
    band: float | None = setting(
        None,
        "Skip a rebalance if every weight is this close to its target: 0.05 is 5% of wealth.",
        check.between(0, 1),
        topic=Topic.TRADING,
        placeholder="SHARE",
    )
    max_turnover: float | None = setting(
        None,
        "The most to trade in one rebalance: purchases plus sales, as a share of wealth.",
        check.between(1e-6, 4),
        topic=Topic.TRADING,
        placeholder="SHARE",
    )
    capital: float | None = setting(
        None,
        "The opening sum, in money.",
        check.between(1e-6),
        topic=Topic.MONEY,
        placeholder="SUM",
        in_hosts=Support.REFUSED,
    )
    flows: FlowsOrPhases | None = setting(
        None,
        "Money in (+) or out (-): monthly=-500, yearly=-4%, 2031-06-01=-900 or a file. Repeat it "
        "for phases, as monthly=200,years=7.",
        checked_flows,
        topic=Topic.MONEY,
        placeholder="FLOWS",
        by_date=Dates.SUMS,
        in_hosts=Support.REFUSED,
        in_stress=Support.USED,
        in_accounts=Support.REFUSED,
        account_refusal=(
            "flows are for backtests. A real account books each one when it happens: give it as "
            "flow (--flow) to an account's update."
        ),
    )
    benchmark: "str | pd.Series | os.PathLike[str] | None" = setting(
        None,
        "An asset, or a file of prices, to compare with.",
        checked_benchmark,
        topic=Topic.PRICES,
        placeholder="ASSET|FILE",
        by_date=Dates.SERIES,
        in_hosts=Support.REFUSED,
        in_stress=Support.IGNORED,
        in_accounts=Support.RENEWABLE,
    )
    universe: "pd.DataFrame | Dated | None" = setting(
        None,
        "A table by date of the assets that may be held, such as an index's members.",
        checked_universe,
        topic=Topic.STRATEGY,
        placeholder="FILE",
        by_date=Dates.TABLE,
        in_accounts=Support.RENEWABLE,
        shapes_decision=True,
    )
    forecasts: ByAsset | Dated | None = setting(
        None,
        "Your own expected returns over cash, by asset or as a table by date: 0.05 is 5% a year.",
        checked_forecasts,
        topic=Topic.STRATEGY,
        placeholder="RETURNS",
        by_asset=True,
        by_date=Dates.TABLE,
        in_accounts=Support.RENEWABLE,
        shapes_decision=True,
    )
    forecast_weight: float = setting(
        1.0,
        "How far the forecasts replace the estimated mean returns, from 0 (not at all) to 1.",
        check.between(0, 1),
        topic=Topic.STRATEGY,
        placeholder="SHARE",
        shapes_decision=True,
    )
    guard_years: float | None = setting(
        None,
        "Start the guard with this many years' allowance of falls, so that it invests sooner.",
        check.between(0, 100),
        topic=Topic.GUARD,
        placeholder="YEARS",
        needs_guard=bool,
        shapes_decision=True,
    )
    max_loss: float | None = setting(
        None,
        "The guard limits the fall below the opening wealth to this: 0.3 is 30%.",
        check.share,
        topic=Topic.GUARD,
        placeholder="SHARE",
        needs_guard=bool,
        shapes_decision=True,
    )
    max_drawdown: float | None = setting(
        None,
        "Limit on the fall from a peak: 0.25 is 25%.",
        check.share,
        topic=Topic.GUARD,
        placeholder="SHARE",
        needs_guard=bool,
        shapes_decision=True,
    )
    peak_years: float | None = setting(
        None,
        "For max_drawdown, a peak counts for this many years. Without it, a peak counts for good.",
        check.between(0.01, 200),
        topic=Topic.GUARD,
        placeholder="YEARS",
        shapes_decision=True,
    )
    # A new setting goes below this line, so that it can be given only by name.
    _: KW_ONLY
    commission: Commissions | None = setting(
        None,
        "The fee for each order, on top of cost_bps: a sum of money, or a schedule like "
        "per_share=0.005,minimum=1. Its parts are per_order, rate, per_share, minimum and maximum.",
        checked_commission,
        topic=Topic.TRADING,
        placeholder="FEE",
        by_asset=True,
        needs_money=has_fixed_sums,
        shapes_decision=True,
        in_hosts=Support.REFUSED,
    )
    min_order: float | None = setting(
        None,
        "The smallest order worth placing, in money.",
        check.between(0),
        topic=Topic.TRADING,
        placeholder="SUM",
        needs_money=bool,
        shapes_decision=True,
        in_hosts=Support.REFUSED,
    )
    flows_to: FlowsTo = setting(
        "all",
        'What deposits buy and withdrawals sell: "all" holdings in proportion, or with '
        '"underweight" those furthest from their target.',
        check.one_of(FlowsTo),
        topic=Topic.MONEY,
        placeholder="RULE",
        shapes_decision=True,
        in_hosts=Support.REFUSED,
    )
    guard_rule: GuardRule = setting(
        "exit",
        'How the guard sells: "exit" never borrows, and sells all once it holds too much. '
        '"gradual" sells as much as it must, and borrows and sells short as far as limits allow.',
        check.one_of(GuardRule),
        topic=Topic.GUARD,
        placeholder="RULE",
        needs_guard=lambda value: value == GRADUAL,
        shapes_decision=True,
    )
    watch: Watch = setting(
        1,
        "How often the guard may act, between rebalances: every n bars, daily, weekly or monthly.",
        check.watch,
        topic=Topic.GUARD,
        placeholder="WHEN",
        needs_guard=lambda value: value != 1,
        shapes_decision=True,
    )
    history: HistoryRule = setting(
        "common",
        'With "common", the youngest asset cuts the window of all. With "full", its missing '
        "returns are estimated from the others.",
        check.one_of(HistoryRule),
        topic=Topic.STRATEGY,
        placeholder="RULE",
        shapes_decision=True,
    )
    futures: ByAsset | None = setting(
        None,
        "A futures contract's multiplier. It uses no cash, and needs ratio-adjusted prices.",
        check.multipliers,
        topic=Topic.PRICES,
        placeholder="MULTIPLIER",
        by_asset=True,
        shapes_market=True,
        in_hosts=Support.REFUSED,
    )
    keep: Names | None = setting(
        None,
        "Assets that a rebalance never sells. The guard still may.",
        checked_names,
        topic=Topic.LIMITS,
        placeholder="LIST",
        lists_assets=True,
        shapes_decision=True,
    )
    ignore: Names | None = setting(
        None,
        "Positions in your holdings that are no part of the account. They are never traded.",
        checked_names,
        topic=Topic.MONEY,
        placeholder="LIST",
        lists_assets=True,
        shapes_decision=True,
        in_hosts=Support.REFUSED,
    )
    impact: ByAsset | None = setting(
        None,
        "Market impact: an order of a whole bar's volume pays this many of its standard "
        "deviations. About 1 is usual.",
        check.numbers_by_asset(0, 100),
        topic=Topic.TRADING,
        placeholder="NUMBER",
        by_asset=True,
        needs_money=check.any_above_zero,
        shapes_decision=True,
        in_hosts=Support.REFUSED,
    )
    volumes: ByAsset | Dated | None = setting(
        None,
        "The shares traded in a bar, for impact: a file or a number. Default: from the prices.",
        checked_volumes,
        topic=Topic.TRADING,
        placeholder="SHARES|FILE",
        by_asset=True,
        by_date=Dates.TABLE,
        in_hosts=Support.REFUSED,
        in_stress=Support.USED,
        in_accounts=Support.RENEWABLE,
    )
    yearly_fee: float | None = setting(
        None,
        "A fee as a share of wealth a year: 0.01 is 1%.",
        check.yearly_fee,
        topic=Topic.TRADING,
        placeholder="SHARE",
        in_hosts=Support.REFUSED,
    )
    tax_rate: float | None = setting(
        None,
        "The tax on realised gains: 0.2 is 20%. It is an estimate, and no country's rule.",
        check.between(0, 1),
        topic=Topic.TRADING,
        placeholder="SHARE",
        shapes_decision=True,
        in_hosts=Support.REFUSED,
        in_stress=Support.REFUSED,
    )
    currency: str | None = setting(
        None,
        "What the account counts in, as EUR. Other prices are converted: by Yahoo's rates for "
        "--tickers, or else by --exchange-rates.",
        checked_currency,
        topic=Topic.PRICES,
        placeholder="CODE",
        shapes_market=True,
        in_hosts=Support.REFUSED,
    )
    currencies: Currencies | None = setting(
        None,
        "What the prices are quoted in, if their files do not say. GBp is pence.",
        checked_currencies,
        topic=Topic.PRICES,
        placeholder="CODE",
        by_asset=True,
        shapes_market=True,
        shapes_decision=True,
        in_hosts=Support.REFUSED,
    )
    exchange_rates: Dated | None = setting(
        None,
        "A table by date with columns like EURUSD, the dollars that a euro buys.",
        checked_exchange_rates,
        topic=Topic.PRICES,
        placeholder="FILE",
        by_date=Dates.TABLE,
        shapes_market=True,
        shapes_decision=True,
        in_hosts=Support.REFUSED,
        in_stress=Support.USED,
        in_accounts=Support.RENEWABLE,
    )
    inflation: float | Dated | None = setting(
        None,
        "Regular flows rise with it: a yearly rate, as 0.025, or a file of a price index.",
        checked_inflation,
        topic=Topic.MONEY,
        placeholder="RATE",
        by_date=Dates.SERIES,
        in_hosts=Support.REFUSED,
        in_stress=Support.USED,
        in_accounts=Support.REFUSED,
        account_refusal="inflation is for backtests and plans. An account counts money as it is.",
    )
    _original: InitVar[object] = _Itself()

    def __post_init__(self, _original: object) -> None:
        values = vars(self)
        if isinstance(_original, Settings):  # `dataclasses.replace` is at work.
            changes = {k: v for k, v in values.items() if v is not getattr(_original, k)}
            replaced = _original.replace(**changes)
            object.__setattr__(self, "_stated", replaced._stated)
            object.__setattr__(self, "_parameters", replaced._parameters)
            values.update(vars(replaced))
            return
        for name, declaration in DECLARED.items():
            values[name] = declaration.checked(name, values[name])
        values.update(_promise(self.alpha, self.beta, self.lam))
        if self.min_window is None:
            values["min_window"] = _enough_to_start(self.window)
        _check_together(self)

    def replace(self, **changes: Unpack[SettingValues]) -> "Settings":
        """Return a copy with some settings changed.

        Args:
            **changes: New values by name. `lam` replaces an earlier `alpha` and `beta`, and
                either of those replaces an earlier `lam`.

        Returns:
            New settings, in which whatever was derived, such as `lam`, is derived anew.

        Raises:
            InputError: A name is unknown, or a value cannot be used.
        """
        for name in changes:
            if name not in DECLARED:
                raise unknown("setting", name, DECLARED)
        # Tables stand as they were checked, so that a file is read only once.
        tables = {k: v for k, v in vars(self).items() if isinstance(v, pd.DataFrame | pd.Series)}
        return with_parameters(overlaid(self._stated | tables, changes), self._parameters)

    __replace__ = replace

    def __repr__(self) -> str:
        is_complete = len(self._stated) >= len(DECLARED)
        given = {
            name: value if is_complete or self._stated[name] is not None else None
            for name, value in vars(self).items()
            if name in self._stated
        }
        text = ", ".join(f"{name}={value!r}" for name, value in given.items())
        brings = f" with the parameters {self._parameters!r}" if self._parameters else ""
        return f"Settings({text}){brings}"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings):
            return NotImplemented
        if self._stated.keys() != other._stated.keys() or self.estimator != other.estimator:
            return False
        return is_same(vars(self), vars(other)) and is_same(self._parameters, other._parameters)

    def __hash__(self) -> int:
        return hash((frozenset(self._stated), self.alpha, self.lam))


DECLARED = declared_in(Settings)


def stated(settings: Settings) -> dict[str, Any]:
    """Return the arguments that built the settings."""
    return dict(settings._stated)


def with_parameters(values: Mapping[str, Any], parameters: Mapping[str, Any]) -> Settings:
    """Return settings that bring these parameters of an allocator and its estimator to any call."""
    settings = Settings(**values)
    object.__setattr__(settings, "_parameters", dict(parameters))
    return settings


def parameters_of(settings: Settings) -> dict[str, Any]:
    """Return the parameters that the settings bring with them."""
    return dict(settings._parameters)


def completed(values: Mapping[str, Any]) -> Settings:
    """Return settings in which every default counts as stated, so that no allocator changes it."""
    defaults: dict[str, Any] = {name: each.default for name, each in DECLARED.items()}
    return Settings(**{**defaults, "limits": None, **values})


def tables_on(clock: Clock | None, settings: Settings) -> dict[str, Any]:
    """Return each setting that is dated, with its dates restated on the prices' clock."""
    tables = {}
    for name, declaration in DECLARED.items():
        value = getattr(settings, name)
        if isinstance(value, pd.DataFrame | pd.Series | pd.DatetimeIndex):
            adds_up = declaration.by_date is Dates.SUMS
            tables[name] = clock.restated(value, adds_up=adds_up) if clock else value
    return tables


def for_assets(settings: Settings, assets: pd.Index) -> Settings:
    """Return the settings without their values for any other assets."""
    changes: dict[str, Any] = {}
    for name, declaration in DECLARED.items():
        value = getattr(settings, name)
        if name == "exchange_rates":  # Its columns are pairs of currencies.
            continue
        if declaration.by_date is Dates.TABLE and isinstance(value, pd.DataFrame):
            changes[name] = value.rename(columns=str).reindex(columns=assets.map(str))
        elif declaration.by_asset:
            changes[name] = only_for(value, assets)
        elif declaration.lists_assets and value:
            changes[name] = [each for each in value if each in assets.map(str)]
    return settings.replace(**changes) if len(assets) else settings


def multipliers(settings: Settings, assets: pd.Index) -> Floats:
    """Return the multiplier of each asset that is a futures contract, and 0 for the others."""
    return for_each_asset("futures", settings.futures or 0.0, list(assets), 0.0)


def exchange_of(settings: Settings, of_download: Exchange | None = None) -> Exchange | None:
    """Return the exchange that the settings state, or else that of a converted download."""
    if settings.currency is None:
        return of_download
    quoted_in = of_download.quoted_in if of_download else {}
    table: Any = settings.exchange_rates
    if table is None:
        table = of_download.table if of_download else {}
    return Exchange(settings.currency, cast(Any, settings.currencies) or {}, table, quoted_in)


def sums_of_money(settings: Settings) -> list[str]:
    """Return the names of the settings whose values depend on the money in the account."""
    values = vars(settings)
    return [name for name, each in DECLARED.items() if each.needs_money(values.get(name))]


def require_capital(settings: Settings) -> None:
    """Raise InputError if a setting is money, and there is no opening sum to hold it against."""
    names = sums_of_money(settings)
    if names and settings.capital is None:
        cause = "depends on the money traded" if names[0] == "impact" else "is a sum of money"
        raise InputError(
            f"{names[0]} {cause}, so it needs the size of the account: give capital (--capital)."
        )


def is_worth_naming(name: str, value: Any) -> bool:
    """Return whether a saved run or a report names a setting. Later ones are, once they are set."""
    declaration = DECLARED[name]
    return declaration.in_first_release or np.ndim(value) > 0 or value != declaration.default


def overlaid(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return `later` laid over `earlier`. A promise replaces one that was stated the other way."""
    kept = dict(earlier)
    if later.get("lam") is not None:
        kept.pop("alpha", None)
        kept.pop("beta", None)
    if later.get("alpha") is not None or later.get("beta") is not None:
        kept.pop("lam", None)
    return kept | dict(later)


def _promise(alpha: float | None, beta: float | None, lam: float | None) -> dict[str, float]:
    """Return all of α, β and λ, from those that were given."""
    if alpha is not None and beta is not None and lam is not None:
        bound = number("alpha", alpha, 0, 1) ** number("lam", lam, 0)
        if math.isclose(bound, beta, rel_tol=1e-12):  # They are a copy of finished settings.
            return {"alpha": alpha, "beta": beta, "lam": lam}
    derived_lam = risk_aversion(alpha, beta, lam)
    alpha = ALPHA if alpha is None else float(alpha)
    beta = float(beta or BETA) if lam is None else alpha**derived_lam
    return {"alpha": alpha, "beta": beta, "lam": derived_lam}


def _check_together(settings: Settings) -> None:
    """Raise InputError if two settings, each right by itself, do not fit each other."""
    window, min_window = settings.window, settings.min_window
    if _exceeds(min_window, window):
        raise InputError(
            f"min_window ({min_window}) cannot exceed window ({window}). If you gave only one, the "
            "other is the allocator's default. Set min_window lower, or window higher."
        )
    if min_window and _exceeds(settings.horizon, min_window):
        raise InputError(
            f"horizon ({settings.horizon}) cannot exceed min_window ({min_window}), the history "
            "that a run starts with. Unless you give min_window, it follows from window. Set "
            "horizon lower, or both of those higher."
        )
    start, end = settings.start, settings.end
    if start and end and start.tz == end.tz and start > end:
        raise InputError("start is after end. Swap them.")
    if settings.flows is not None and settings.capital is None:
        raise InputError(
            "flows are sums of money, so they need the opening sum: give capital. A live account "
            "takes no flows: record each one when it happens."
        )
    if settings.peak_years and not settings.max_drawdown:
        raise InputError("peak_years needs max_drawdown. Give that, or leave it out.")
    if settings.forecasts is None and settings.forecast_weight != 1:
        raise InputError("forecast_weight needs forecasts. Give them, or leave it out.")
    if max(values_in(settings.cost_bps), default=0) * settings.limits.max_leverage >= 5000:
        raise InputError("One trade could cost half of wealth. Lower cost_bps or max_leverage.")
    if settings.flows_to == UNDERWEIGHT and settings.limits.allow_short:
        raise InputError('flows_to="underweight" cannot go with allow_short. Remove one.')
    if settings.guard and settings.limits.allow_short and settings.guard_rule != GRADUAL:
        raise InputError(
            'The guard cannot limit the loss on a short position by its rule "exit". Set '
            'guard_rule="gradual" (--guard-rule gradual), as steady-rck does; or remove '
            "allow_short, or set guard=False. adaptive-rck, guarded-rck and settings such as "
            "max_drawdown turn the guard on by themselves."
        )
    if settings.futures and settings.limits.min_cash:
        raise InputError("min_cash cannot go with futures, which use no cash. Set max_leverage.")
    if len(settings.keep or ()) > (settings.limits.max_assets or math.inf):
        raise InputError(
            "keep names more assets than max_assets allows. Raise that, or keep fewer."
        )
    for name in set(settings.keep or ()) & set(settings.ignore or ()):
        raise InputError(f"{name!r} is in both keep and ignore. Take it out of one.")
    if settings.currency:
        _check_currency_of_tables(settings, settings.currency)


def _check_currency_of_tables(settings: Settings, currency: str) -> None:
    for name in ("flows", "benchmark"):
        own = getattr(getattr(settings, name), "attrs", {}).get("currency")
        if own and not one_currency([whole_unit(own), whole_unit(currency)]):
            raise InputError(
                f"{name} is in {own}, and currency is {currency}. Only the assets' prices are "
                f"converted, so give it in {currency}."
            )


def _enough_to_start(window: Span) -> Span:
    if window == EXPANDING:
        return ENOUGH_BARS
    enough = ENOUGH_BARS if isinstance(window, int) else ENOUGH_TIME
    return enough if _exceeds(window, enough) else window


def _exceeds(one: Span, other: Span) -> bool:
    """Return whether `one` is known to be longer. A count and a time cannot be compared yet."""
    if isinstance(one, str) and isinstance(other, str):
        return other != EXPANDING and years_in(one) > years_in(other)
    return isinstance(one, int) and isinstance(other, int) and one > other
