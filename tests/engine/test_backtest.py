import bt
import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from benchmarks.peers import in_bt
from tests.support import FRICTIONLESS, breaches_by_date, constant, prices_of


def test_wealth_matches_bt(sample):
    result = ra.backtest(sample, "rck", lag=0, cost_bps=0, start="2018")
    theirs = in_bt(sample[result.wealth.index[0] :], bt.algos.WeighTarget(result.targets))
    assert result.wealth.to_numpy() == pytest.approx(theirs.strategy.prices[1:] / 100, rel=1e-9)


@pytest.mark.parametrize("allocator", ["rck", "guarded-rck"])
@pytest.mark.parametrize("lag", [0, 2])
def test_later_prices_change_nothing(sample, allocator, lag):
    cut, changed = "2009-03-31", sample[:"2011"].copy()
    later = changed.index > cut
    changed.loc[later] *= np.random.default_rng(0).uniform(0.99, 1.01, changed[later].shape)
    one, other = (
        ra.backtest(p, allocator, lag=lag, cash_rate=0.02) for p in (sample[:"2011"], changed)
    )
    for name in ("bars", "targets", "weights"):
        assert getattr(one, name)[:cut].equals(getattr(other, name)[:cut])
    assert not one.wealth.equals(other.wealth)


def test_lag_drift_and_costs_by_hand():
    prices = prices_of(A=[10, 10, 20, 30, 30, 33])
    result = ra.backtest(prices, constant(A=0.5), window=1, rebalance=2, lag=1, cost_bps=100)
    first = 1 / 1.005  # W = 1 - 1% of W / 2
    before = first * 1.25
    second = (before - 0.01 * 0.75 * first) / 0.995  # W = before - 1% of (held - W / 2)
    assert result.wealth.tolist() == pytest.approx([1, first, before, second, second * 1.05])
    assert result.weights.A.tolist() == pytest.approx([0, 0.5, 0.6, 0.5, 0.55 / 1.05])
    assert result.trades.value.tolist() == pytest.approx([first / 2, second / 2 - 0.75 * first])
    assert result.trades.cost.sum() == pytest.approx(1 - first + before - second)


def test_a_first_day_loss_and_cost_are_in_the_drawdown():
    result = ra.backtest(
        prices_of(A=[1, 1, 0.8, 0.9]), constant(A=1), **FRICTIONLESS | {"cost_bps": 100}
    )
    assert result.wealth.iloc[0] == 1
    assert result.summary().max_drawdown == pytest.approx(1 - 0.8 / 1.01)


def test_bars_after_the_last_rebalance_count(sample):
    result = ra.backtest(sample[["KO"]], "equal-weight", lag=0, cost_bps=0, end="2022-11-17")
    assert result.targets.index[-1] == pd.Timestamp("2022-10-31")
    assert result.wealth.iloc[-1] == pytest.approx(
        sample.KO["2022-11-17"] / sample.KO["2006-01-31"]
    )


def test_an_open_drawdown_runs_to_the_last_bar():
    table = ra.backtest(
        prices_of(freq="D", A=[9, 10, 9, 12, 9, 10]), constant(A=1), **FRICTIONLESS
    ).drawdowns()
    assert table.depth.tolist() == pytest.approx([0.25, 0.1])
    assert table.days.tolist() == [2, 2]
    assert table.recovery.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("freq", "per_year"), [("D", 365.25), ("B", 261), ("W", 52.18), ("ME", 12), ("6h", 1461)]
)
def test_yearly_figures_follow_the_calendar(freq, per_year):
    dates = pd.date_range("2001", "2007", freq=freq)
    wobble = np.exp(0.01 * (np.arange(len(dates)) % 2))
    prices = pd.Series(1.1 ** ((dates - dates[0]) / pd.Timedelta(days=365.25)) * wobble, dates)
    summary = ra.backtest(prices, "equal-weight", **FRICTIONLESS).summary()
    assert summary.growth == pytest.approx(0.1, abs=0.002)
    assert summary.volatility == pytest.approx(0.01 * per_year**0.5, rel=0.02)


@pytest.mark.parametrize(
    ("rebalance", "first_three"),
    [
        ("daily", ["2021-03-24", "2021-03-25", "2021-03-26"]),
        ("weekly", ["2021-03-26", "2021-04-01", "2021-04-09"]),  # Good Friday
        ("monthly", ["2021-03-31", "2021-04-30", "2021-05-28"]),
        ("quarterly", ["2021-03-31", "2021-06-30", "2021-09-30"]),
        (5, ["2021-03-24", "2021-03-31", "2021-04-08"]),
    ],
)
def test_schedules(sample, rebalance, first_three):
    result = ra.backtest(sample, "equal-weight", rebalance=rebalance, start="2021-03-24")
    assert list(result.targets.index[:3].strftime("%F")) == first_three


def test_what_the_allocator_sees(sample):
    seen = []
    result = ra.backtest(sample, lambda c: seen.append(c) or {"KO": 0.5}, start="2022")
    for context in seen:  # read after the run, and still true to their dates
        assert context.prices.equals(sample[: context.date].tail(253))
        assert np.array_equal(
            context.scenarios.returns, (context.prices / context.prices.shift())[1:]
        )
        assert context.held.equals(result.weights.loc[context.date])


def test_an_expanding_window_starts_at_504_returns(sample):
    lengths = []
    ra.backtest(
        sample[:510], lambda c: lengths.append(len(c.prices)) or {}, window="expanding", rebalance=1
    )
    assert lengths == list(range(505, 511))


def test_an_allocator_cannot_alter_the_data_or_reach_later_rows(sample):
    def vandal(context):
        bet = ra.solve_rck(context.scenarios)
        for array in (
            context.prices.to_numpy(),
            context.scenarios.returns,
            context.prices.index.values,
        ):
            while isinstance(array.base, np.ndarray):
                array = array.base
            assert array.size <= 253 * 20
        context.scenarios.returns[:] = 2
        context.prices.iloc[:] = 1
        return bet

    original = sample.copy()
    assert ra.backtest(sample, vandal, start="2021").wealth.equals(
        ra.backtest(sample, start="2021").wealth
    )
    assert sample.equals(original)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"A": np.nan}, "not finite"),
        ({"A": np.inf}, "not finite"),
        ({"Z": 0.1}, "'Z', which is unknown"),
        ({"A": -0.1}, "allow_short"),
        ({"A": 0.7, "B": 0.7}, "max_leverage"),
        ([0.1], "shape"),
        (None, "None"),
        ({"A": "half"}, "not numbers"),
    ],
)
def test_bad_weights_name_the_allocator_and_the_date(answer, cause):
    def mine(context):
        return answer

    with pytest.raises(ra.AllocatorError, match=f"'mine' on 2021-01-05: .*{cause}"):
        ra.backtest(prices_of(A=[1, 1, 1], B=[1, 1, 1]), mine, **FRICTIONLESS)


def test_cash_earns_the_rate_known_when_the_bar_began():
    prices = prices_of(freq="D", A=[1] * 4)
    rate = pd.Series([0.05, 0.2], prices.index[[0, 2]])
    result = ra.backtest(prices, constant(), cash_rate=rate, **FRICTIONLESS)
    assert result.wealth.tolist() == pytest.approx(
        [1, 1.05 ** (1 / 365.25), 1.26 ** (1 / 365.25)], rel=1e-14
    )
    with pytest.raises(ra.InputError, match="cash rate starts on 2021-01-06"):
        ra.backtest(prices, constant(), cash_rate=rate[1:], **FRICTIONLESS)


def test_the_bound_and_the_scenarios_are_relative_to_cash():
    prices = prices_of(freq="YE", A=1.02 ** np.arange(12))
    options = FRICTIONLESS | {"cash_rate": 0.1}
    assert ra.backtest(prices, "kelly", **options).targets.A.max() == 0
    held = ra.backtest(prices, constant(A=1), **options)
    # Against cash it loses 7.3% a year, so it is 30% down after five of its ten years.
    assert (held.summary().max_drawdown, held.summary().breach_share) == (0, 0.6)


def test_breach_shares_and_realised_lambda_meet_their_definitions(sample):
    result = ra.backtest(sample, "kelly", alpha=0.75, end="2012")
    table, wealth = result.bound_table(), result.wealth
    assert list(table.index) == [0.9, 0.8, 0.75, 0.7, 0.6, 0.5]
    assert table.bound[0.75] == pytest.approx(0.1)
    for alpha, share in table.breach_share.items():
        assert share == breaches_by_date(wealth, alpha)[-1] / (len(wealth) - 1)
    lam = result.summary().realised_lam
    assert lam > 0.1
    assert ((wealth / wealth.shift()) ** -lam).mean() == pytest.approx(1, abs=1e-12)


def test_compared_strategies_share_their_dates(sample):
    both = ra.compare(
        sample, {"long": {"allocator": "rck", "window": 500}, "short": "rck"}, end="2009"
    )
    assert both["long"].wealth.index.equals(both["short"].wealth.index)
    assert both["short"].wealth.equals(ra.backtest(sample, start="2006-12", end="2009").wealth)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"windw": 5}, "Did you mean 'window'"),
        ({"fraction": 0.3}, "Unknown setting or parameter 'fraction'"),
        ({"rebalance": "montly"}, "Did you mean 'monthly'"),
        ({"calendar": "XNYZ"}, "Unknown calendar"),
        ({"settings": {"lag": 1}}, "must be an rck_alloc.Settings"),
        ({"lag": -1}, "lag must be"),
        ({"cash_rate": 5}, "not a percentage"),
        ({"lam": 3, "beta": 0.1}, "either lam"),
        ({"start": "01/02/2020"}, "date like"),
        ({"start": "2030"}, "No rebalance date"),
        ({"window": 9000, "min_window": 9000}, "Too little history"),
        ({"guard": True, "limits": ra.Limits(allow_short=True)}, "short position"),
    ],
)
def test_bad_settings(sample, options, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.backtest(sample, **options)


def test_hold_places_no_order():
    prices = prices_of(A=[10, 10, 10, 20, 10, 30])

    def once(context):
        return {"A": 0.5} if len(context.wealth) == 1 else ra.HOLD

    result = ra.backtest(prices, once, window=1, rebalance=1, cost_bps=0)
    assert result.wealth.tolist() == pytest.approx([1, 1, 1.5, 1, 2])
    assert (len(result.trades), len(result.targets)) == (1, 1)


def test_the_guard_goes_on_while_the_allocator_holds(sample):
    def once(context):
        return {"BAC": 1} if len(context.wealth) == 1 else ra.HOLD

    options = {"guard": True, "start": "2007-12-31", "end": "2009"}
    alone = ra.backtest(sample, constant(BAC=1), rebalance=9999, **options)
    assert ra.backtest(sample, once, **options).wealth.equals(alone.wealth)
    assert len(alone.trades) > 5


def test_a_target_may_stay_past_a_cap_that_the_holding_has_drifted_past():
    prices = prices_of(A=[1, 1, 3, 3, 3])
    options = FRICTIONLESS | {"limits": ra.Limits(max_weight=0.5)}

    def follow(extra):
        return lambda context: context.held + extra if context.held.A else {"A": 0.5}

    result = ra.backtest(prices, follow(-0.1), **options)
    assert result.targets.A.tolist() == pytest.approx([0.5, 0.65, 0.55, 0.45])
    assert list(result.events.kind).count("past a limit") == 2
    with pytest.raises(ra.AllocatorError, match=r"0\.76, beyond its max_weight of 0\.5"):
        ra.backtest(prices, follow(0.01), **options)


def test_the_allocator_sees_the_wealth_so_far(sample):
    seen = []
    result = ra.backtest(sample, lambda c: seen.append(c) or {"KO": 0.5}, start="2022")
    assert len(seen) == 11
    for context in seen:
        assert context.wealth.equals(result.wealth[: context.date])


@pytest.mark.parametrize(("calendar", "last"), [(None, "2021-04-30"), ("xnys", "2021-05-28")])
def test_a_calendar_knows_a_month_end_before_a_holiday(sample, calendar, last):
    result = ra.backtest(sample[:"2021-05-28"], start="2021", calendar=calendar)
    assert result.targets.index[-1] == pd.Timestamp(last)


def test_an_exchanges_calendar_is_refused_for_bars_on_every_day():
    with pytest.raises(ra.InputError, match="never opens"):
        ra.backtest(prices_of(freq="D", A=[1] * 40), constant(), window=1, calendar="XNYS")


def test_the_last_monthly_bar_ends_a_quarter_only_if_it_does():
    prices = prices_of("2020-01-31", "ME", A=[1] * 8)
    result = ra.backtest(prices, constant(A=1), window=1, rebalance="quarterly")
    assert list(result.targets.index.month) == [3, 6]
