"""The tax on gains, against a ledger in shares."""

import numpy as np
import pytest

import rck_alloc as ra
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")


def test_each_years_tax_agrees_with_a_ledger(sample):
    """It rebalances at each month's last close, and then raises the tax from all in proportion."""
    prices = sample.loc["2005":"2012", ["BAC", "AAPL"]].resample("ME").last()
    weights, rate = np.array([0.6, 0.3]), 0.25
    shares, cost, cash, gains, taxes = np.zeros(2), np.zeros(2), 1e5, 0.0, []

    def gain_to(goal):
        return ((shares - goal).clip(0) * (closes - cost / shares.clip(1e-300))).sum()

    for date, closes in zip(prices.index, prices.to_numpy(), strict=True):
        balance = cash + shares @ closes
        tax = 0.0
        if date.month == 12:
            tax = rate * max(gains + gain_to(weights * balance / closes), 0)
            taxes.append(tax)
        goal = weights * (balance - tax) / closes
        gains += gain_to(goal) - tax / rate
        cost = np.where(
            goal < shares, cost * goal / shares.clip(1e-300), cost + (goal - shares) * closes
        )
        shares, cash = goal, 0.1 * (balance - tax)

    options = {"weights": dict(zip(prices, weights, strict=True)), "lag": 0, "cost_bps": 0}
    result = ra.backtest(prices, "fixed-mix", capital=1e5, tax_rate=rate, **options)
    assert result.bars.tax[prices.index.month == 12].tolist() == pytest.approx(taxes)
    assert 0 < taxes.count(0) < 6
    summary = result.summary()
    balance = cash + shares @ closes
    owed = rate * max(gains + shares @ closes - cost.sum(), 0)
    assert summary.tax_paid == pytest.approx(sum(taxes))
    assert (summary.final_balance, summary.net_flows) == pytest.approx((balance, 0))
    assert summary.balance_after_tax == pytest.approx(balance - owed)


@pytest.mark.parametrize(
    "more",
    [
        {"flows": {"monthly": -300}, "commission": 5, "min_order": 500},
        {"flows": {"yearly": 9000}, "lag": 0, "flows_to": "underweight"},
        {
            "guard_rule": "gradual",
            "limits": ra.Limits(allow_short=True, max_leverage=2),
            "lag": 2,
            "end": "2020-08",
        },
    ],
)
def test_all_that_was_gained_is_taxed_once(sample, more):
    """Whatever was traded, the tax paid and owed is the rate times the whole gain."""
    prices = sample.loc["2012":"2021", ["AAPL", "MSFT", "GE"]].copy()
    prices.loc["2016":, "MSFT"] = np.nan
    summary = ra.backtest(prices, "rck", capital=1e5, tax_rate=0.3, cost_bps=20, **more).summary()
    gain = summary.final_balance + summary.tax_paid - summary.net_flows - 1e5
    all_tax = summary.tax_paid + summary.final_balance - summary.balance_after_tax
    assert summary.tax_paid > 0
    assert all_tax == pytest.approx(0.3 * gain)


def test_buy_and_hold_pays_only_at_the_end_and_needs_no_capital(sample):
    prices = sample.loc["2015":, ["KO"]]
    options = {"weights": {"KO": 1}, "lag": 0, "cost_bps": 0, "tax_rate": 0.2}
    result = ra.backtest(prices, "buy-and-hold", **options)
    summary = result.summary()
    after_tax = 1 + 0.8 * (prices.KO.iloc[-1] / prices.KO.iloc[0] - 1)
    assert (summary.tax_paid, summary.balance_after_tax) == pytest.approx((0, after_tax))
    years = (prices.index[-1] - prices.index[0]).days / 365.25
    assert summary.return_after_tax == pytest.approx(after_tax ** (1 / years) - 1)
    assert "no country&#39;s rule" in result.report("report.html").read_text()
    result.save("run")
    assert ra.load("run").summary().balance_after_tax == pytest.approx(after_tax)


def test_the_guard_does_not_count_it_as_a_cost(sample):
    options = {"guard_rule": "gradual", "capital": 1e5}
    untaxed = ra.backtest(sample["2012":"2018"], "rck", **options)
    taxed = ra.backtest(sample["2012":"2018"], "rck", tax_rate=0.3, **options)
    assert taxed.wealth.tolist() == pytest.approx(untaxed.wealth.tolist())
    assert taxed.summary().tax_paid > 0


def test_an_allocator_that_weighs_costs_trades_less(sample):
    untaxed, taxed = (
        ra.backtest(sample["2010":], "steady-rck", tax_rate=rate).summary() for rate in (None, 0.2)
    )
    assert taxed.turnover < 0.8 * untaxed.turnover


def test_a_plan_pays_it_and_a_stress_test_refuses_it():
    prices = prices_of(A=100 * 1.0004 ** np.arange(1000))
    options = {"weights": {"A": 1}, "tax_rate": 0.2, "capital": 1e5, "cost_bps": 0, "workers": 1}
    plan = ra.plan(
        prices, "fixed-mix", years=3, histories=1, alphas=[0.7], estimation_error=False,
        flows={"monthly": -1000}, **options
    )  # fmt: skip
    row = plan.summary().iloc[0]
    gain = row.final_balance_p50 + row.tax_paid_p50 + 36_000 - 1e5
    assert row.tax_paid_p50 > 0
    assert row.tax_paid_p50 + row.final_balance_p50 - row.balance_after_tax_p50 == pytest.approx(
        0.2 * gain
    )
    with pytest.raises(ra.InputError, match="cannot use tax_rate"):
        ra.stress(prices, "fixed-mix", **options)


def test_a_withdrawal_that_empties_the_account_pays_the_tax_first():
    prices = prices_of(A=[100, 100, 300, 300, 300])
    options = {"weights": {"A": 1}, "capital": 1000, "cost_bps": 0, "tax_rate": 0.2}
    result = ra.backtest(prices, "buy-and-hold", flows={prices.index[3]: -1e6}, **options)
    assert result.summary()[["tax_paid", "net_flows"]].tolist() == pytest.approx([400, -2600])
