"""A floor that breaks is always told, with its cause."""

import numpy as np
import pytest

import rck_alloc as ra
from tests.support import constant, prices_of

CRASH = prices_of(A=[1.0] * 30 + [0.4] * 10)
DAILY = {"window": 1, "rebalance": 1, "cost_bps": 0, "guard_years": 5}


def details(result, kind):
    return result.events.detail[result.events.kind == kind].tolist()


def test_a_loss_beyond_stress_does_not_hide_what_it_broke():
    with pytest.warns(ra.RckWarning, match="floor breached"):
        result = ra.backtest(CRASH, constant(A=1), max_loss=0.2, **DAILY)
    fall = 0.6 * result.weights.A["2021-02-12"]
    assert details(result, "floor breached") == [
        f"Wealth is {fall:.1%} below its opening value, and max_loss allows 20%. "
        "The cause: the loss larger than the guard allows for on 2021-02-15."
    ]
    young = ra.backtest(CRASH, constant(A=1), window=1, rebalance=1, guard=True)
    overrun = details(young, "budget overrun")[0]
    assert "loss larger than the guard allows for on 2021-02-15" in overrun


def test_a_delayed_trade_is_named_as_the_cause():
    prices = prices_of(A=[1.0] * 10 + [0.81, np.nan, np.nan, 0.66, 0.66], B=[1] * 15)
    result = ra.backtest(prices, constant(A=1), max_loss=0.2, **DAILY)
    assert "trade delayed on 2021-01-19" in details(result, "floor breached")[0]


def test_an_old_event_is_no_cause_and_each_breach_is_told():
    steps = [1.0] * 5 + [0.5] + [1.0] * 60 + [8, 0.8, 1]
    options = DAILY | {
        "max_drawdown": 0.1,
        "peak_years": 0.1,
        "guard_years": 20,
        "rebalance": "never",
    }
    result = ra.backtest(prices_of(A=np.cumprod(steps)), constant(A=1), **options)
    first, second = details(result, "floor breached")
    assert "loss larger than the guard allows for" in first
    assert "more was invested than the guard allows" in second


def test_an_account_tells_of_it_on_the_day():
    account = ra.open_account("a", CRASH[:25], "equal-weight", cash=1e4, max_loss=0.2, **DAILY)
    assert "floor breached" in " ".join(account.update(CRASH[:31]).notices)
    assert "floor breached" not in " ".join(account.update(CRASH[:32]).notices)


def test_allocate_names_no_cause_that_it_cannot_see():
    equity = CRASH.A[:31] * 1000
    now = ra.allocate(CRASH[:31], constant(A=1), equity=equity, max_loss=0.2, window=1)
    told = " ".join(now.notices)
    assert "Wealth is 60.0% below its opening value" in told
    assert "the floor of max_loss, which locks" in told
    assert "cause" not in told


def test_the_report_and_the_terminal_say_whether_each_floor_held(cli):
    prices_of(A=[1.0] * 5 + [*np.linspace(1, 2, 30), 1.4, 1.4]).to_csv("p.csv")
    options = "-a equal-weight --window 1 --rebalance 1 --max-loss 0.2 --max-drawdown 0.1 --lag 0"
    _, out, _ = cli("backtest", "p.csv", *options.split())
    page = ra.load("rck-run").report("r.html").read_text()
    for text in (out, page[: page.index("<figure")]):
        assert "floor at 20% down (max_loss) held" in text
        assert "floor at 10% down (max_drawdown) broke on 2021-02-22" in text


def test_a_floor_that_broke_is_not_hidden_behind_another_strategy():
    runs = ra.compare(CRASH, {"safe": constant(), "bold": constant(A=1)}, max_loss=0.2, **DAILY)
    assert "A floor broke in: bold (max_loss)." in runs.report("r.html").read_text()


def test_a_broken_verdict_names_its_depth(cli):
    # It saws between 1 and 0.82, slowly, so only the shallowest level is ever breached.
    curve = prices_of(Equity=np.tile([*np.linspace(1, 0.99, 49), 0.82], 40))
    curve.to_csv("e.csv")
    _, out, _ = cli("report", "e.csv", "--alpha", 0.8, "--beta", 0.001)
    summary = ra.assess(curve, 0.8, 0.001)["Equity"].summary()
    assert (summary.verdict, summary.breach_share) == ("broken", 0)
    assert "broken at 10% down" in out
    assert "98.0% were 10% down, where 3.8% are allowed" in out
