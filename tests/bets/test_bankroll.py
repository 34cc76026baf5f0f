"""A log's replay, against arithmetic and the exact solver."""

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from backtests.bets_study import season
from tests.bets.support import COIN, LAM, coins, log_of

FREE = {"trust": 1, "guard": False}


@pytest.mark.parametrize(
    ("allocator", "share"),
    [("rck", COIN), ("kelly", 0.2), ("fractional-kelly", 0.1), ("qrck", 0.4 / (LAM + 1))],
)
def test_a_coin_compounds_as_it_should(allocator, share):
    result = ra.backtest_bets(coins([1, 0, "void", 1]), allocator, capital=100, **FREE)
    expected = 100 * np.cumprod([1, 1 + share, 1 - share, 1, 1 + share])
    assert result.balance.tolist() == pytest.approx(expected)
    assert result.bets.stake.tolist() == pytest.approx(share * expected[:-1], rel=1e-6)
    assert result.trades.value.tolist() == pytest.approx(result.bets.stake / 100)
    assert result.summary().return_on_stakes == pytest.approx(
        (expected[-1] - 100) / (share * expected[:-1].sum())
    )


def test_flat_stakes_do_not_compound_and_can_ruin():
    result = ra.backtest_bets(coins([1, 0, 0, 0, 0, 1]), "flat", stake=0.4, **FREE)
    assert result.wealth.tolist() == pytest.approx([1, 1.4, 1, 0.6, 0.2, 0, 0])
    assert (result.ruined, result.verdict.status) == (True, "broken")
    assert result.events.kind.tolist() == ["ruin"]


def test_a_days_events_are_sized_together_by_a_plugin_too():
    log = log_of(days=12)
    own = ra.backtest_bets(log, lambda c: ra.solve_rck(c.scenarios, lam=c.lam, limits=c.limits))
    assert own.bets.stake.tolist() == pytest.approx(ra.backtest_bets(log).bets.stake, abs=1e-7)
    both = ra.backtest_bets(coins([1, 0], [0, 0]), "kelly", **FREE)
    assert both.bets.stake.tolist() == pytest.approx([0.2 / 1.04] * 2)  # Thorp's (2006) formula


def test_a_plugin_gets_draws_of_a_large_card_and_no_prices():
    log = coins([1] * 30, [0] * 30)
    own = ra.backtest_bets(log, lambda context: ra.solve_qrck(context.scenarios, lam=20), **FREE)
    exact = ra.backtest_bets(log, "qrck", lam=20, **FREE)
    assert own.bets.stake.sum() == pytest.approx(exact.bets.stake.sum(), rel=0.05)
    with pytest.raises(ra.AllocatorError, match=r"2021-01-04.*bets have none"):
        ra.backtest_bets(log, lambda context: context.prices)
    with pytest.raises(ra.AllocatorError, match="2021-01-04"):
        ra.backtest_bets(log, lambda context: np.full(30, 0.1))


def test_trust_is_the_posterior_mean_of_a_regression_on_earlier_days():
    log = log_of()
    result = ra.backtest_bets(log)
    implied = 1 / log.odds / (1 / log.odds).groupby(log.event).transform("sum")
    last = log.date == log.date.max()
    seen = ~last & (log.probability * log.odds > 1)
    deviation = np.sqrt(implied * (1 - implied))
    x = [*((log.probability - implied) / deviation)[seen], 1 / 0.25]
    y = [*((log.won - implied) / deviation)[seen], 0.25 / 0.25]
    trust = np.linalg.lstsq(np.array(x)[:, None], y, rcond=None)[0][0]
    assert result.bars.trust.iloc[-2] == pytest.approx(trust)
    expected = implied + trust * (log.probability - implied)
    assert result.bets.trusted[last].tolist() == pytest.approx(expected[last].tolist())
    assert not ra.backtest_bets(log, trust=0).bets.stake.any()


@pytest.mark.parametrize("lasting", [False, True])
def test_neither_later_bets_nor_the_days_results_change_a_stake(lasting):
    log = log_of(events=8)
    if lasting:
        log["settled"] = log.date + pd.to_timedelta(log.index // 2 % 9, "D")
    options = {"capital": 1000, "max_stake": 9, "min_stake": 1, "max_loss": 0.05}
    whole = ra.backtest_bets(log, **options).bets
    day = log.date.iloc[300]
    unknown = log["settled" if lasting else "date"] >= day
    short = log.assign(won=log.won.where(~unknown, 1 - log.won))[log.date <= day]
    stakes = ra.backtest_bets(short, **options).bets.stake
    assert stakes.tolist() == whole.stake[: len(short)].tolist()
    assert 1 <= stakes[stakes > 0].min() < stakes.max() <= 9


def test_days_before_the_start_only_fit_the_trust():
    log = log_of()
    whole = ra.backtest_bets(log, guard=False)
    part = ra.backtest_bets(log, guard=False, start="2021-02-01", end="2021-03-31")
    assert part.wealth.index[[0, -1]].strftime("%m-%d").tolist() == ["02-02", "03-31"]
    returns = whole.wealth.pct_change()["2021-02-03":"2021-03-31"]
    assert part.wealth.pct_change()[1:].tolist() == pytest.approx(returns.tolist())


@pytest.mark.parametrize("seed", range(8))
def test_the_guard_needs_no_assumption(seed):
    """The bettor stakes all, and whole days win or lose together, in long runs."""
    rng = np.random.default_rng(seed)
    days = np.repeat(np.arange(250), 2)
    is_lucky = np.repeat(rng.random(50) < rng.uniform(0.3, 0.8), 10)
    log = coins(is_lucky.astype(int), days).assign(probability=0.99, odds=rng.uniform(1.1, 2.9))
    if seed % 2:
        log["settled"] = log.date + pd.to_timedelta(rng.integers(0, 12, len(log)), "D")
    floors = {"max_drawdown": 0.08} if seed % 4 > 1 else {}
    result = ra.backtest_bets(log, "kelly", trust=1, **floors)
    wealth = result.wealth.to_numpy()
    assert wealth.min() >= 0.7
    assert result.summary().max_drawdown <= floors.get("max_drawdown", 1)
    assert result.summary().time_cut_back > 0.5
    for end in range(2, len(wealth) + 1):
        later_low = np.minimum.accumulate(wealth[end - 1 : 0 : -1])[::-1]
        for alpha in (0.9, 0.8, 0.7, 0.6, 0.5):
            assert np.mean(later_low < alpha * wealth[: end - 1]) <= alpha**LAM
    assert result.bars.unguarded.tolist() == ra.backtest_bets(log, "kelly", **FREE).wealth.tolist()


def test_fitted_trust_keeps_the_promise_with_no_edge_and_no_guard():
    logs = [season(seed, 0, 0.1, 0, days=40, events=8) for seed in range(20)]

    def fell(trust):
        return [ra.backtest_bets(x, trust=trust, guard=False).wealth.min() < 0.7 for x in logs]

    assert np.mean(fell("auto")) <= 0.1 < np.mean(fell(1))


def test_open_bets_share_the_bankroll():
    log = coins([1, 1, 1], settled=pd.Timestamp("2021-02-01"))
    result = ra.backtest_bets(log, "kelly", **FREE)
    assert result.bets.stake.tolist() == pytest.approx([0.2, 0.16, 0.128])
    assert result.wealth.tolist() == pytest.approx([1, 1, 1, 1, 1.488])


@pytest.mark.parametrize("allocator", ["rck", "kelly", "flat"])
@pytest.mark.parametrize("options", [{}, {"trust": 1, "max_loss": 0.05}, {"max_stake": 4}])
def test_todays_stakes_are_those_that_the_backtest_makes_next(allocator, options):
    log = log_of(seed=3, days=15, events=16)
    is_today = log.date == log.date.max()
    if allocator == "flat":
        options = options | {"stake": 0.003}
    result = ra.backtest_bets(log, allocator, capital=1000, **options)
    card = log[is_today].drop(columns=["won", "date"])
    now = ra.size_bets(
        card, allocator, log=log[~is_today], capital=result.balance.iloc[-2], **options
    )
    assert now.stake.tolist() == pytest.approx(
        result.bets.stake[is_today].tolist(), rel=2e-2 if "max_stake" in options else 1e-9
    )
    assert now.stake.sum() > 0


def test_small_stakes_go_and_the_rest_still_meet_the_constraint():
    card = pd.DataFrame(
        {"outcome": list("abc"), "odds": [2.5, 3.2, 3.3], "probability": [0.55, 0.3, 0.15]}
    )
    options = {"capital": 1000, "trust": 1, "guard": False}
    assert (ra.size_bets(card, **options).stake > 0).tolist() == [True, True, False]
    with pytest.warns(ra.RckWarning, match="1 stake.* below min_stake"):
        shares = ra.size_bets(card, min_stake=50, **options).share
    assert shares.tolist() == pytest.approx(
        [ra.solve_two_outcomes(0.55, 2.5).values[0], 0, 0], rel=0.01
    )
    assert 0.55 * (1 + 1.5 * shares.a) ** -LAM + 0.45 * (1 - shares.a) ** -LAM <= 1 + 1e-12


def test_the_guard_says_when_it_cuts_a_card():
    with pytest.warns(ra.RckWarning, match=r"from 200\.00 to 75\.00 .* floor of 900\.00"):
        ra.size_bets(coins([1]), "kelly", capital=1000, trust=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flows": {"monthly": 5}}, "flows does not work with bets"),
        ({"lag": 2}, "lag does not work"),
        ({"settings": ra.Settings(guard_years=2)}, "guard_years does not work"),
        ({"limits": ra.Limits(max_leverage=2)}, "max_leverage does not work"),
        ({"limits": ra.Limits(max_weight={"a": 0.1})}, "max_weight by asset"),
        ({"allocator": "steady-rck"}, "For bets, use rck"),
        ({"confidence": 0.9}, "trust does its job"),
        ({"trust": 25}, "not a percentage"),
        ({"min_stake": 2}, "give capital"),
        ({"commission": 5}, "0.05 for 5%"),
        ({"fee": 0.01}, "has odds"),
        ({"guard": False, "max_loss": 0.2}, "needs the guard"),
        ({"start": "2030"}, "no bet between"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(options, message):
    with pytest.raises(ra.InputError, match=message):
        ra.backtest_bets(coins([1, 0]), **options)


def test_a_saved_run_has_its_bets_and_its_report():
    log = log_of().replace({"Match 1": "=<b>x"})
    result = ra.backtest_bets(log, capital=500)
    saved = ra.load(result.save("run"))
    pd.testing.assert_frame_equal(saved.bets, result.bets, check_dtype=False)
    pd.testing.assert_frame_equal(saved.traded, result.traded, check_names=False)
    pd.testing.assert_series_equal(saved.summary(), result.summary())
    page = saved.report("r.html").read_text()
    assert "needs no assumption" in page
    assert "=<b>x" not in page
    chart = saved.figure("calibration").data[-1]
    favoured = log[log.odds * log.probability > 1]
    assert np.mean(chart.y) == pytest.approx(favoured.won.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("wins", "finding"),
    [(62, "shows an edge"), (55, "no edge that luck could not"), (38, "and a loss")],
)
def test_the_sentence_on_the_edge(wins, finding):
    result = ra.backtest_bets(coins([1] * wins + [0] * (100 - wins)))
    edge = wins / 50 - 1
    summary = result.summary()
    assert [summary.edge, summary.edge_low] == pytest.approx([edge, edge - 0.196], abs=1e-4)
    assert finding in result._repr_html_()
