"""Size a portfolio for the fastest growth under a drawdown limit.

After Busseti, Ryu and Boyd, Risk-Constrained Kelly Gambling (2016). The public interface is
the names below, `rck_alloc.testing` and the adapters in `rck_alloc.hosts`.
"""

from importlib.metadata import version as _version

from rck_alloc.allocators.context import HOLD, Context, Hold
from rck_alloc.api.account import Account, load_account, open_account
from rck_alloc.api.allocation import allocate
from rck_alloc.api.backtests import assess, backtest, compare, fetch_prices, stress, sweep
from rck_alloc.api.options import Options
from rck_alloc.api.plans import PlanResult, plan
from rck_alloc.api.results import Comparison, Result, StressResult, SweepResult, load
from rck_alloc.data.prices import read_prices
from rck_alloc.data.sources.request import PriceRequest
from rck_alloc.data.sources.sample import sample_prices
from rck_alloc.data.tables.cash_rate import read_cash_rate
from rck_alloc.engine.settings import Settings
from rck_alloc.errors import AllocatorError, InputError, RckError, RckWarning, SolverError
from rck_alloc.estimators.window import Window
from rck_alloc.extension.hooks import hookimpl
from rck_alloc.extension.registry import (
    allocator,
    estimator,
    load_plugin,
    price_source,
    report_section,
)
from rck_alloc.report.section import Section
from rck_alloc.risk.frontier import Tuned, frontier, tune_to_risk
from rck_alloc.risk.monte_carlo import Estimate, Simulation, simulate_bet
from rck_alloc.risk.verdict import Verdict
from rck_alloc.solvers.bet import Bet
from rck_alloc.solvers.closed_form import solve_exclusive, solve_two_outcomes
from rck_alloc.solvers.kelly import solve_fractional_kelly, solve_kelly, solve_qrck, solve_rck
from rck_alloc.solvers.limits import Limits
from rck_alloc.solvers.markowitz import markowitz_gamma, solve_markowitz
from rck_alloc.solvers.mixture import LognormalMixture
from rck_alloc.solvers.optimality import BetCheck, check_bet
from rck_alloc.solvers.scenarios import Scenarios
from rck_alloc.solvers.stochastic import SampledBet, solve_stochastic
from rck_alloc.trading.allocation import Allocation

__version__ = _version("rck-alloc")

__all__ = [
    "HOLD",
    "Account",
    "Allocation",
    "AllocatorError",
    "Bet",
    "BetCheck",
    "Comparison",
    "Context",
    "Estimate",
    "Hold",
    "InputError",
    "Limits",
    "LognormalMixture",
    "Options",
    "PlanResult",
    "PriceRequest",
    "RckError",
    "RckWarning",
    "Result",
    "SampledBet",
    "Scenarios",
    "Section",
    "Settings",
    "Simulation",
    "SolverError",
    "StressResult",
    "SweepResult",
    "Tuned",
    "Verdict",
    "Window",
    "allocate",
    "allocator",
    "assess",
    "backtest",
    "check_bet",
    "compare",
    "estimator",
    "fetch_prices",
    "frontier",
    "hookimpl",
    "load",
    "load_account",
    "load_plugin",
    "markowitz_gamma",
    "open_account",
    "plan",
    "price_source",
    "read_cash_rate",
    "read_prices",
    "report_section",
    "sample_prices",
    "simulate_bet",
    "solve_exclusive",
    "solve_fractional_kelly",
    "solve_kelly",
    "solve_markowitz",
    "solve_qrck",
    "solve_rck",
    "solve_stochastic",
    "solve_two_outcomes",
    "stress",
    "sweep",
    "tune_to_risk",
]
