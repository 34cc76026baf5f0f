"""Fixed mixes and tables of weights, against bt and vectorbt."""

import json
from pathlib import Path

import bt
import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from benchmarks.peers import in_bt
from rck_alloc.hosts.bt import WeighRck
from tests.support import prices_of

AT_ONCE = {"lag": 0, "cost_bps": 0}
MIX = {"KO": 0.6, "XOM": 0.3}


@pytest.fixture
def prices(sample):
    return sample.loc["2018":"2020", ["AAPL", "KO", "XOM"]]


def assert_as_the_peers(result, prices, *algos):
    import vectorbt

    prices = prices[result.wealth.index[0] :]
    size, options = result.targets.reindex(prices.index), {"cash_sharing": True, "call_seq": "auto"}
    theirs = vectorbt.Portfolio.from_orders(prices, size, "targetpercent", group_by=True, **options)
    for wealth in (theirs.value(), in_bt(prices, *algos).strategy.prices[1:]):
        assert result.wealth.to_numpy() == pytest.approx(wealth.to_numpy() / 100, rel=1e-9)


def test_a_table_needs_no_warm_up_and_agrees_with_the_peers(prices):
    rows = np.random.default_rng(0).dirichlet(np.ones(4), 20)[:, :3]
    table = pd.DataFrame(rows, prices.index[::37][:20], prices.columns)
    result = ra.backtest(prices, table, **AT_ONCE, rebalance="weekly")
    assert result.targets.equals(table)
    assert_as_the_peers(result, prices, bt.algos.WeighTarget(table))
    inside = in_bt(prices, WeighRck(table)).strategy.prices
    assert inside.iloc[-1] / 100 == pytest.approx(result.wealth.iloc[-1], rel=1e-9)


def test_a_fixed_mix_agrees_with_the_peers(prices):
    result = ra.backtest(prices, "fixed-mix", weights=MIX, **AT_ONCE)
    monthly = bt.algos.RunMonthly(run_on_end_of_period=True, run_on_last_date=True)
    assert result.wealth.index[0] == pd.Timestamp("2018-01-31")
    assert_as_the_peers(result, prices, monthly, bt.algos.WeighSpecified(**MIX))


def test_buy_and_hold_waits_for_its_assets_and_trades_once():
    prices = prices_of(A=[1, 2, 4, 8], B=[np.nan, 10, 5, 5])
    result = ra.backtest(
        prices, "buy-and-hold", weights={"A": 0.5, "B": 0.4}, rebalance=1, **AT_ONCE
    )
    assert result.wealth.tolist() == pytest.approx([1, 1.3, 2.3])


def test_a_row_on_no_bar_is_traded_on_the_next_and_can_be_guarded(prices):
    table = pd.DataFrame({"AAPL": [1, 0.5, 1]}, ["2018-06-02", "2019-12-25", "2020-02-19"])
    result = ra.backtest(prices, table, guard=True)
    assert list(result.targets.index.strftime("%F")) == ["2018-06-04", "2019-12-26", "2020-02-19"]
    assert result.bound_table().ratio.max() <= 1 < result.bars.cut.sum()
    assert ra.backtest(prices, table, start="2020").targets.AAPL.tolist() == [0.5, 1]


def test_a_table_may_be_a_dict_or_a_file_with_options(prices):
    Path("w.csv").write_text("date,KO\n01/02/2019,0.5")
    for table in {"2019-02-01": {"KO": 0.5}}, {"file": "w.csv", "date_order": "dmy"}:
        assert ra.backtest(prices, table).targets.KO.to_dict() == {pd.Timestamp("2019-02-01"): 0.5}
    with pytest.raises(ra.InputError, match="Use compare for several"):
        ra.backtest(prices, {"one": "rck", "other": "kelly"})


def test_an_asset_with_no_price_stays_in_cash_with_a_warning():
    prices = prices_of(A=[1, 1, 1], B=[np.nan, np.nan, 1])
    with pytest.warns(ra.RckWarning, match="B, 2021-01-04, left in cash: It has no price"):
        result = ra.backtest(prices, pd.DataFrame({"A": 0.5, "B": 0.5}, prices.index[:1]))
    assert result.targets.to_numpy().tolist() == [[0.5, 0]]
    with pytest.warns(ra.RckWarning, match="A, 2021-01-04, left in cash: It is not in the univ"):
        ra.backtest(prices.fillna(1), {"2021-01-04": {"A": 0.5}}, universe={"2021": ["B"]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,K0\n2019-01-02,1", "Unknown asset in the weights 'K0'"),
        ("date,KO\n2019-01-02,1\n2019-01-02,0.5", "lines 2 and 3"),
        (
            "date,KO,XOM\n2019-01-02,0.5,0.5\n2019-02-04,0.7,0.5",
            "of 2019-02-04, the positions sum to 1.2",
        ),
        ("date,KO,XOM\n2019-01-02,60,40", "0.6 means 60%"),
        ("date,KO,XOM\n2019-01-02,0.5,-0.1", "of 2019-01-02, the weight of 'XOM' is -0.1"),
        (
            "date,KO\n2019-01-02,1\n2019-01-03,1\n2019-01-04,1\n2019-01-07,half\n2019-01-08,1",
            "line 5, 'KO'",
        ),
    ],
)
def test_a_bad_table_is_refused_with_the_place(prices, text, cause):
    Path("w.csv").write_text(text)
    with pytest.raises(ra.InputError, match=cause):
        ra.backtest(prices, "w.csv")


def test_from_the_command_line_and_a_spec(cli, prices):
    Path("in").mkdir()
    prices.to_csv("in/p.csv")
    Path("in/mine.csv").write_text("Date;KO;XOM;Cash\n2018-01-31;60%;30%;10%\n")
    Path("in/s.toml").write_text("[data]\nfiles = 'p.csv'\n[[strategies]]\nallocator = 'mine.csv'")
    expected = ra.backtest(prices, "buy-and-hold", weights=MIX, start="2018-01-31").wealth.iloc[-1]
    for arguments in (
        "in/s.toml",
        "in/p.csv -a in/mine.csv",
        "in/p.csv -a buy-and-hold --weights KO=0.6,XOM=0.3 --start 2018-01-31",
    ):
        (found,) = json.loads(cli("backtest", *arguments.split(), "--json")[1])[
            "strategies"
        ].values()
        assert found["final_wealth"] == pytest.approx(expected)


def test_an_account_follows_a_table_that_grows(prices):
    table = pd.DataFrame({"KO": [0.6, 0.2, 0.9]}, prices.index[[0, 5, 9]])
    account = ra.open_account("a", prices[:1], table[:2], cash=1e5)
    assert account.today.next_decision == prices.index[5]
    assert account.update(prices[:8]).next_decision is None
    assert account.update(prices[:10], weights=table).reason == "a rebalance"
    account.update(prices)
    assert account.result().wealth.equals(ra.backtest(prices, table).wealth)
    with pytest.raises(ra.InputError, match="says nothing about a resampled history"):
        ra.stress(prices, table)
