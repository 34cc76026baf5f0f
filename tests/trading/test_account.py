import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rck_alloc as ra
from tests.support import constant, prices_of

AT_ONCE = {"window": 1, "lag": 0, "cost_bps": 0}


def follow(folder, prices, dates, **each):
    """Each date's answer, from an account that is loaded anew for it."""
    return {date: ra.load_account(folder).update(prices[:date], **each) for date in dates}


def assert_same_record(account, backtest):
    ours = account.result()
    for name in ("bars", "weights", "traded", "targets"):
        theirs = getattr(backtest, name)
        assert getattr(ours, name).index.equals(theirs.index), name
        found = getattr(ours, name)[theirs.columns].to_numpy(float)
        assert found == pytest.approx(theirs.to_numpy(float), abs=1e-10), name


def order_days(backtest):
    """The days on which the orders were placed that the backtest filled."""
    dates, lag = backtest.wealth.index, backtest.settings.lag
    return set(dates[dates.get_indexer(backtest.trades.date.unique()) - lag])


def test_a_paper_account_trades_as_the_backtest_through_autumn_2008(sample):
    prices = sample[:"2008-12-31"]
    account = ra.open_account("paper", prices[:"2008-08-29"], cash=100_000)
    backtest = ra.backtest(prices, "guarded-rck", start="2008-08-29", capital=100_000)
    days = {backtest.wealth.index[0]: account.today}
    days |= follow("paper", prices, backtest.wealth.index[1:])
    assert_same_record(account, backtest)
    pd.testing.assert_series_equal(account.result().summary(), backtest.summary())
    later = ra.backtest(sample[:"2009-01-02"], "guarded-rck", start="2008-08-29")
    assert {date for date, today in days.items() if today.trade_today} == order_days(later)
    reasons = {today.reason for today in days.values()}
    assert reasons == {
        "a rebalance",
        "the guard is selling",
        "the guard is buying back",
        "nothing is due",
    }
    for date, today in days.items():
        assert today.floor * today.balance == pytest.approx(1e5 * backtest.bars.floor[date])
        assert today.next_decision == date + pd.offsets.BMonthEnd()
        assert today.trade_today or today.orders.empty


class Restless:
    """Has state, and reads all that an account can show."""

    def __init__(self):
        self.calls = 0

    def __call__(self, context):
        self.calls += 1
        if self.calls % 4 == 3:
            return ra.HOLD
        share = min(context.wealth.mean(), 1) * (0.5 + self.calls % 3 / 4)
        return 0.3 * context.held + 0.7 * share * context.rng.dirichlet(
            np.ones(len(context.assets))
        )


def closure():
    share = 0.0

    def allocator(context):
        nonlocal share
        share = (share + 0.37) % 1
        return {context.assets[-1]: share}

    return allocator


@settings(max_examples=3)
@given(
    seed=st.integers(0, 10**6),
    make=st.sampled_from([lambda: Restless, closure, lambda: "rck", lambda: "equal-weight"]),
    lag=st.integers(0, 3),
    cost_bps=st.sampled_from([0, 5, 100]),
    rebalance=st.sampled_from([1, 4, "daily", "weekly", "monthly"]),
    guard=st.booleans(),
    ragged=st.booleans(),
    missed=st.sampled_from([0, 0.6]),
)
def test_any_paper_account_is_its_backtest(
    seed, make, lag, cost_bps, rebalance, guard, ragged, missed
):
    rng = np.random.default_rng(seed)
    moves = np.exp(rng.normal(0.003, 0.05, (44, 4)).cumsum(axis=0))
    prices = prices_of(**dict(zip("ABCD", moves.T, strict=True)))  # bar 19 ends January
    if ragged:
        prices.iloc[:, 1:] = prices.iloc[:, 1:].mask(rng.random((44, 3)) < 0.15)
        prices.iloc[:22, 2] = prices.iloc[28:35, 3] = np.nan
    options = {"lag": lag, "cost_bps": cost_bps, "rebalance": rebalance, "guard": guard}
    options |= {"window": 8, "min_window": 4, "delist_after": 3, "delisting_return": -0.1}
    options |= {"cash_rate": 0.03, "start": prices.index[19]}
    backtest = ra.backtest(prices, make(), **options)
    dates = [date for date in prices.index[20:-1] if rng.random() >= missed] + [prices.index[-1]]
    with tempfile.TemporaryDirectory() as folder:
        account = ra.open_account(folder, prices[:20], make(), cash=1e6, **options)
        days = {prices.index[19]: account.today} | follow(folder, prices, dates)
        assert_same_record(account, backtest)
        events = [r.events[r.events.date > prices.index[19]] for r in (account.result(), backtest)]
    ours, theirs = (set(each.itertuples(index=False)) for each in events)
    assert {event for event in ours if event.kind != "order missed"} == theirs
    if not (ragged and lag):  # or else a fill may come later than the lag says
        filled = [date for date in days if date <= prices.index[-1 - lag]]
        assert {d for d in filled if days[d].trade_today} == order_days(backtest) & set(filled)


def test_orders_costs_and_the_guard_by_hand():
    prices = prices_of(A=[10, 10, 10, 8.5, 8.5])
    options = {"window": 1, "rebalance": 99, "cost_bps": 100, "guard": True}
    account = ra.open_account("a", prices[:2], constant(A=1), cash=10_000, **options)
    size = 0.75 * np.log(1 / 0.9) / (-np.log(0.8) - 6 * np.log(0.99))
    bought = 10_000 * size / (1 + 0.01 * size)
    assert round(bought / 10) == account.today.orders.shares.A
    assert account.today.cash_after == pytest.approx(10_000 - 10.1 * round(bought / 10))
    assert account.update(prices[:3]).balance == pytest.approx(10_000 - 0.01 * bought)
    fallen = account.update(prices[:4])
    assert (fallen.reason, fallen.weights.A) == ("the guard is selling", 0)
    assert pytest.approx(-bought / 10) == fallen.orders.shares.A
    assert account.update(prices).balance == pytest.approx(10_000 - bought * (0.16 + 0.0085))


def test_money_in_or_out_is_no_gain_or_loss(sample):
    prices, flows = sample[:"2008-10-31"], {"2008-09-10": -60_000, "2008-10-02": 250_000}
    account = ra.open_account("a", prices[:"2008-08-29"], cash=100_000)
    reasons = [account.update(prices[:date], flow=flow).reason for date, flow in flows.items()]
    account.update(prices)
    assert ["money to raise" in reasons[0], "money to invest" in reasons[1]] == [True, True]
    ours, backtest = account.result(), ra.backtest(prices, "guarded-rck", start="2008-08-29")
    assert ours.wealth.equals(backtest.wealth)
    assert ours.weights.equals(backtest.weights)
    assert ours.trades.cost.sum() == pytest.approx(ours.bars.costs.sum())


def test_a_flow_pays_for_its_own_trades():
    prices = prices_of(A=[10, 10, 20, 20])
    options = AT_ONCE | {"cost_bps": 100, "rebalance": 99}
    account = ra.open_account("a", prices[:2], constant(A=1), cash=1010, **options)
    today = account.update(prices[:3], flow=505)
    assert (today.reason, today.orders.shares.A) == ("money to invest", 25)
    assert account.update(prices, flow=-990).orders.shares.A == -50
    assert account.result().balance.tolist() == pytest.approx([1010, 2500, 1500])
    with pytest.raises(ra.InputError, match="would leave nothing"):
        account.update(prices, flow=-1500)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_same_update_twice_changes_nothing(sample):
    account = ra.open_account("a", sample[:"2008-08-29"], Restless, cash=1e5)
    update = {"prices": sample[:"2008-09-30"], "holdings": {"KO": 900, "cash": 9e4}, "flow": 500}
    first, before = account.update(**update), contents("a")
    with pytest.warns(ra.RckWarning, match="not counted again"):
        second = account.update(**update)
    third = account.update(update["prices"] * 0.97)  # restated since
    assert contents("a") == before
    for again in (second, third):
        pd.testing.assert_frame_equal(again.orders, first.orders)
        assert again.weights.equals(first.weights)
        assert (again.headline, again.notices) == (first.headline, first.notices)


def test_the_last_date_can_be_amended():
    prices, options = prices_of(A=[10, 10, 12], B=[5, 5, 5]), {"window": 1, "rebalance": 1}
    one, other = (ra.open_account(name, prices[:2], Restless, cash=1e4, **options) for name in "ab")
    one.update(prices.replace(12, 120))
    one.update(prices, flow=100)
    amended, direct = one.update(prices, flow=50), other.update(prices, flow=150)
    pd.testing.assert_frame_equal(amended.orders, direct.orders)
    pd.testing.assert_frame_equal(one.result().bars, other.result().bars)


def test_dividends_that_restate_the_history_leave_the_past_alone(sample):
    prices = sample[:"2008-10-31"]
    account = ra.open_account("a", prices[:"2008-08-29"], "equal-weight", cash=1e5)
    for count, date in enumerate(prices["2008-09":].index[::7], 1):
        before = account.result().wealth
        restated = prices[:date] * 0.98 ** (count * np.arange(20) % 3)
        today = account.update(restated.tail(9))  # the account has the rest of the window
        assert account.result().wealth[: before.index[-1]].equals(before)
        assert not [notice for notice in today.notices if "revised" in notice]
    account.update(prices)
    assert_same_record(account, ra.backtest(prices, "equal-weight", start="2008-08-29"))


@pytest.mark.parametrize("wrong", [np.nan, 11])
def test_a_price_that_comes_late_or_is_corrected_corrects_the_record(wrong):
    prices = prices_of(A=[10, 10, 10, 12, 15], B=[1] * 5)
    account = ra.open_account("a", prices[:3], constant(A=1), cash=100, **AT_ONCE)
    account.update(prices[:4].replace(12, wrong))
    assert "revised" in " ".join(account.update(prices).notices)
    assert account.result().wealth.tolist() == pytest.approx([1, 1.2, 1.5])


def test_a_month_end_before_a_holiday(sample):
    for calendar, decided in ((None, "2021-06-01"), ("XNYS", "2021-05-28")):
        account = ra.open_account(
            str(calendar), sample[:"2021-05-27"], "rck", cash=1e5, calendar=calendar
        )
        assert account.today.next_decision.day == (28 if calendar else 31)
        days = follow(str(calendar), sample, ["2021-05-28", "2021-06-01", "2021-06-02"])
        assert [date for date, today in days.items() if today.trade_today] == [decided]
        assert ("a bar late" in " ".join(days[decided].notices)) == (calendar is None)


def test_it_says_what_was_missed(sample):
    account = ra.open_account("a", sample[:"2008-08-29"], "rck", cash=1e5)
    told = " ".join(account.update(sample[:"2008-10-03"]).notices)
    assert "23 closes that had no update" in told
    assert "2008-09-30 (a rebalance). They were filled on paper" in told


def after(today, holdings):
    """The holdings once today's orders are made."""
    return holdings | today.orders.shares_after.to_dict() | {"cash": today.cash_after}


def test_a_real_account_that_makes_its_orders_stays_with_the_backtest(sample):
    prices, held = sample[:"2008-10-31"], {"cash": 1e6}
    backtest = ra.backtest(prices, "equal-weight", start="2008-08-29", lag=0, guard=True)
    account = ra.open_account(
        "a", prices[:"2008-08-29"], "equal-weight", holdings=held, lag=0, guard=True
    )
    today, days = account.today, {backtest.wealth.index[0]}
    for date in backtest.wealth.index[1:]:
        held = after(today, held)
        today = account.update(prices[:date], held)
        days |= {date} if today.trade_today else set()
    assert days == order_days(backtest)
    assert account.result().wealth.to_numpy() == pytest.approx(backtest.wealth.to_numpy(), abs=2e-4)


def test_orders_that_were_not_made_are_listed_again():
    prices = prices_of(A=[10, 10, 10, 20, 5, 5, 5, 5], B=[10] * 8)
    options = {"window": 1, "rebalance": 4, "cost_bps": 0}
    account = ra.open_account("a", prices[:2], constant(A=0.5), cash=1000, **options)
    today = account.update(prices[:3], {"cash": 1000})
    assert (today.reason, today.orders.shares.A) == ("a missed order to catch up on", 50)
    held = after(today, {})
    with pytest.warns(ra.RckWarning, match="more than expected"):  # bought at 10, not at 20
        assert not account.update(prices[:4], held).trade_today
    today = account.update(prices, held)  # away for the rebalance on the sixth bar
    assert "The holdings show none was made" in " ".join(today.notices)
    assert (today.reason, today.orders.shares.A) == ("a missed order to catch up on", 25)
    assert account.result().wealth.tolist() == pytest.approx([1, 1, 1.5, 0.75, 0.75, 0.75, 0.75])


@pytest.mark.parametrize("cash", [500, 200])
def test_holdings_may_or_may_not_include_the_flow(cash):
    prices = prices_of(A=[10, 10, 10])
    account = ra.open_account("a", prices[:2], constant(A=0.5), cash=1000, **AT_ONCE)
    today = account.update(prices, {"A": 50, "cash": cash}, flow=-300)
    assert (today.reason, today.orders.shares.A, today.balance) == ("money to raise", -15, 700)
    assert account.result().wealth.tolist() == [1, 1]


def test_a_deposit_that_was_not_declared_is_warned_of_and_can_be():
    prices, held = prices_of(A=[10, 10, 10]), {"A": 50, "cash": 900}
    account = ra.open_account("a", prices[:2], constant(A=0.5), cash=1000, **AT_ONCE)
    with pytest.warns(ra.RckWarning, match=r"400\.00 \(40\.0%\) more than expected"):
        account.update(prices, held)
    account.update(prices, flow=400)
    assert account.result().wealth.tolist() == [1, 1]
    assert list(account.result().events.kind) == ["deposit"]


@pytest.mark.parametrize("lag", [1, 2])
def test_an_account_that_opens_with_too_much_sells_down_and_not_out(lag):
    prices, held = prices_of(A=[1] * 4), {"A": 1000, "cash": 0}
    options = {"window": 1, "guard": True, "cost_bps": 0, "lag": lag, "holdings": held}
    account = ra.open_account("a", prices[:2], constant(A=1), **options)
    days = [account.today, *(account.update(prices[:n], held) for n in (3, 4))]
    assert [today.trade_today for today in days] == [True, lag == 1, True]
    assert days[2].reason == "the guard is selling"  # the first sale was not made
    for today in days[::2]:
        assert round(750 * np.log(0.9) / np.log(0.8)) == today.orders.shares_after.A


def test_a_new_asset_joins_and_ruin_ends_the_trading():
    prices = prices_of(A=[10, 10, 10, 10, 4, 4], B=[np.nan, np.nan, 1, 1, 1, 1])
    options = AT_ONCE | {"rebalance": 1, "limits": ra.Limits(max_leverage=3)}
    account = ra.open_account("a", prices[["A"]][:2], constant(A=2, B=0.5), cash=100, **options)
    assert account.today.cash_after == -100
    assert account.update(prices[:4]).orders.shares.to_dict() == {"B": 50}
    assert [account.update(prices[:n]).reason for n in (5, 6)] == ["wealth has run out"] * 2
    assert account.result().wealth.tolist() == [1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: {"prices": p[:"2021-05"]}, "is at 2021-06-30 already"),
        (lambda p: {"prices": p["2021-07-02":]}, "must reach back"),
        (lambda p: {"prices": p.drop(columns="KO")}, "no column for KO"),
        (lambda p: {"prices": p.resample("W").last()}, "are weekly"),
        (lambda p: {"prices": p, "holdings": {"ZZZ": 1, "cash": 1}}, "has no prices"),
        (lambda p: {"prices": p, "cash": 5}, "use flow"),
        (lambda p: {"prices": p, "flow": float("nan")}, "finite number"),
        (lambda p: {"prices": p, "lot_size": {"K0": 1}}, "Unknown asset in lot_size"),
    ],
)
def test_a_bad_update_loses_nothing(sample, change, cause):
    account = ra.open_account("a", sample, "rck", cash=1e5, end="2021-06")
    before = contents("a")
    with pytest.raises(ra.InputError, match=cause):
        account.update(**change(sample))
    assert contents("a") == before


def test_opening_never_overwrites(sample):
    with pytest.raises(ra.InputError, match="opening cash"):
        ra.open_account("a", sample)
    assert not Path("a").exists()
    ra.open_account("a", sample, cash=1)
    for call, cause in (
        (lambda: ra.open_account("a", sample, cash=1), "holds an account already"),
        (lambda: ra.open_account(".", sample, cash=1), "is in use"),
        (lambda: ra.backtest(sample, start="2022").save("a"), "holds other files"),
        (lambda: ra.load("a"), "load_account"),
        (lambda: ra.load_account("b"), "not a saved account"),
        (lambda: ra.load_account("a").result().summary(), "only its opening day"),
    ):
        with pytest.raises(ra.InputError, match=cause):
            call()


def test_the_commands(cli, sample):
    sample[:"2008-08-29"].to_csv("p.csv")
    code, out, _ = cli("account", "open", "a", "p.csv", "--cash", 1e5, "--recent-weight", 0.2)
    assert (code, out.split(" (")[0]) == (0, "Trade today: a rebalance")
    assert "Next decision: 2008-09-30" in out
    sample[:"2008-09-30"].to_csv("p.csv")
    assert cli("account", "update", "a", "--end", "2008-09-02")[1].startswith("No trade today")
    found = json.loads(cli("account", "update", "a", "p.csv", "--flow", -500, "--json")[1])
    assert (found["reason"], found["trade_today"]) == ("a rebalance and money to raise", True)
    backtest = ra.backtest(sample, "guarded-rck", recent_weight=0.2, start="2008-08", end="2008-09")
    summary = json.loads(cli("report", "a", "--json")[1])["strategies"]["guarded-rck"]
    assert summary["final_wealth"] == pytest.approx(backtest.wealth.iloc[-1], abs=1e-9)
    assert "against the promise" in Path("a/report.html").read_text()


@pytest.mark.parametrize("lag", [1, 2, 3])
@pytest.mark.parametrize("flow", [20_000, -20_000])
def test_a_user_who_fills_after_the_lag_gets_each_order_once(sample, lag, flow):
    prices = sample.loc["2020":"2021-02-19", ["AAPL", "KO", "XOM"]]
    account = ra.open_account("a", prices[:"2021-01-29"], "equal-weight", cash=1e5, lag=lag)
    days, shares, cash = [account.today], pd.Series(0.0, prices.columns), 1e5
    for count, (date, closes) in enumerate(prices["2021-02":].iterrows(), 1):
        if count >= lag:
            bought = days[count - lag].orders.shares.reindex(prices.columns, fill_value=0)
            shares, cash = shares + bought, cash - bought @ closes - 5e-4 * bought.abs() @ closes
        cash += flow * (count == 9)  # three bars after it was declared
        days.append(account.update(prices[:date], {**shares, "cash": cash}, flow * (count == 6)))
    # A withdrawal is raised when it is declared, and a deposit is invested when it has come.
    traded = [count for count, today in enumerate(days) if today.trade_today]
    assert traded == [0, 6 if flow < 0 else 9]
    assert days[-1].balance == pytest.approx(cash + shares @ closes)
    backtest = ra.backtest(prices, "equal-weight", start="2021-01-29", lag=lag)
    assert account.result().wealth.to_numpy() == pytest.approx(backtest.wealth.to_numpy(), abs=0.01)


def test_a_deposit_that_is_declared_a_day_late_counts_once():
    prices, held = prices_of(A=[10] * 4), {"A": 50, "cash": 900}
    options = AT_ONCE | {"rebalance": 99}
    account = ra.open_account("a", prices[:2], constant(A=0.5), cash=1000, **options)
    account.update(prices[:3], held)
    for _ in range(2):
        today = account.update(prices, held, flow=400)
        assert (today.balance, today.orders.shares.A) == (1400, 20)
    assert account.result().wealth.tolist() == [1, 1, 1]


def test_a_flow_that_was_undone_with_its_negative_does_not_hide_the_true_one():
    prices = prices_of(A=[1, 1])
    account = ra.open_account("a", prices, constant(), cash=100, window=1)
    balances = [account.update(prices, flow=flow).balance for flow in (50, -50, -50, -50)]
    assert balances == [150, 100, 50, 50]  # Only the last is a repeat.


@pytest.mark.parametrize(("calendar", "resumes"), [(None, "2021-03-01"), ("XNYS", "2021-02-04")])
def test_a_hole_in_the_dates_is_warned_of(sample, calendar, resumes):
    account = ra.open_account("a", sample[:"2021-02-02"], "rck", cash=1e5, calendar=calendar)
    with pytest.warns(ra.RckWarning, match="no bar since 2021-02-02"):
        account.update(sample.loc[pd.to_datetime(["2021-02-02", resumes])])


def test_lots_can_be_changed_one_asset_at_a_time():
    prices, mix = prices_of(A=[800, 800], B=[800, 800]), constant(A=0.5, B=0.5)
    account = ra.open_account("a", prices, mix, cash=400, lot_size={"A": 0.05}, **AT_ONCE)
    assert account.update(prices, lot_size={"B": 0.1}).orders.shares.to_dict() == {
        "B": 0.2,
        "A": 0.25,
    }
