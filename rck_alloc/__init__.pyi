# The public names. `__init__.py` reads this file, and imports each when it is first used.

from .allocators.context import HOLD, Context, Hold
from .api.account import Account, load_account, open_account
from .api.allocation import allocate
from .api.backtests import assess, backtest, compare, fetch_prices, stress, sweep
from .api.bets import backtest_bets, size_bets
from .api.options import Options
from .api.plans import PlanResult, plan
from .api.results import Comparison, Result, StressResult, SweepResult, load
from .data.prices import read_prices
from .data.sources.request import PriceRequest
from .data.sources.sample import sample_bets, sample_prices
from .data.tables.cash_rate import read_cash_rate
from .engine.costs.commission import Commission
from .engine.settings import Settings
from .errors import AllocatorError, InputError, RckError, RckWarning, SolverError
from .estimators.window import Window
from .extension.hooks import hookimpl
from .extension.registry import (
    allocator,
    estimator,
    load_plugin,
    price_source,
    report_section,
)
from .report.section import Section
from .risk.frontier import Tuned, frontier, tune_to_risk
from .risk.monte_carlo import Estimate, Simulation, simulate_bet
from .risk.verdict import Verdict
from .solvers.bet import Bet
from .solvers.closed_form import solve_exclusive, solve_two_outcomes
from .solvers.kelly import solve_fractional_kelly, solve_kelly, solve_qrck, solve_rck
from .solvers.limits import Limits
from .solvers.markowitz import markowitz_gamma, solve_markowitz
from .solvers.mixture import LognormalMixture
from .solvers.optimality import BetCheck, check_bet
from .solvers.scenarios import Scenarios
from .solvers.stochastic import SampledBet, solve_stochastic
from .trading.allocation import Allocation

__version__: str

__all__ = [
    "HOLD",
    "Account",
    "Allocation",
    "AllocatorError",
    "Bet",
    "BetCheck",
    "Commission",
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
    "backtest_bets",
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
    "sample_bets",
    "sample_prices",
    "simulate_bet",
    "size_bets",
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
