"""Sortino, Calmar, the information ratio and Jensen's alpha; and a benchmark for `assess`."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rck_alloc as ra
from tests.support import ROOT

RATIOS = ["sharpe", "sortino", "calmar", "information_ratio"]
AGAINST_BENCHMARK = ["excess_growth", "beta", "tracking_error", "information_ratio", "jensen_alpha"]


@pytest.fixture
def prices(sample):
    return sample.loc["2017":"2020", ["AAPL", "KO", "XOM"]]


def curve(returns):
    """Return values four years apart in all, so that there are len(returns) / 4 bars a year."""
    dates = pd.date_range("2016-12-31", "2020-12-31", periods=len(returns) + 1).normalize()
    return pd.Series(100 * np.cumprod([1, *(1 + np.array(returns))]), dates, name="fund")


def assessed(values, **options):
    return ra.assess(values, **options).results[0]


def test_the_figures_by_arithmetic():
    ours = [0.1, -0.2, 0.3, -0.1, 0.1, 0.1, 0.0, 0.1]
    theirs = [0.1, -0.1, 0.1, -0.1, 0.1, -0.1, 0.1, 0.1]
    summary = assessed(curve(ours), benchmark=curve(theirs)).summary()
    assert summary.sortino == pytest.approx(0.05 / math.sqrt((0.2**2 + 0.1**2) / 8) * math.sqrt(2))
    assert summary.calmar == pytest.approx(((1.1**4 * 0.8 * 1.3 * 0.9) ** 0.25 - 1) / 0.2)
    # The differences are 0, -0.1, 0.2, 0, 0, 0.2, -0.1 and 0.
    tracking_error = math.sqrt((0.1 - 8 * 0.025**2) / 7 * 2)
    assert summary.information_ratio == pytest.approx(0.025 * 2 / tracking_error)
    beta = (0.08 - 8 * 0.05 * 0.025) / (0.08 - 8 * 0.025**2)
    assert summary.jensen_alpha == pytest.approx((0.05 - beta * 0.025) * 2)


def test_sortino_and_alpha_are_over_cash_and_the_others_are_not(prices):
    result = ra.backtest(prices, "equal-weight", benchmark="KO", cash_rate=0.05)
    bars, summary = result.bars, result.summary()
    bars_a_year = (len(bars) - 1) / ((bars.index[-1] - bars.index[0]).days / 365.25)
    ours = (bars.wealth / bars.cash).pct_change()[1:]
    theirs = (prices.KO[bars.index] / bars.cash).pct_change()[1:]
    downside = math.sqrt((ours[ours < 0] ** 2).sum() / len(ours))
    assert summary.sortino == pytest.approx(ours.mean() / downside * math.sqrt(bars_a_year))
    line = stats.linregress(theirs, ours)
    assert summary.beta == pytest.approx(line.slope)
    assert summary.jensen_alpha == pytest.approx(line.intercept * bars_a_year)
    lead = (bars.wealth.pct_change() - bars.benchmark.pct_change()).mean() * bars_a_year
    assert summary.information_ratio == pytest.approx(lead / summary.tracking_error)
    assert summary.calmar == pytest.approx(summary.growth / summary.max_drawdown)


@pytest.mark.parametrize("cash_rate", [0.0, 0.04])
def test_the_figures_are_those_of_quantstats(prices, cash_rate):
    qs = pytest.importorskip("quantstats").stats
    result = ra.backtest(prices, "equal-weight", benchmark="KO", cash_rate=cash_rate)
    bars, summary = result.bars[["wealth", "benchmark", "cash"]], result.summary()
    periods = (len(bars) - 1) / ((bars.index[-1] - bars.index[0]).days / 365.25)
    plain = bars.pct_change()[1:]
    over_cash = bars.div(bars.cash, axis=0).pct_change()[1:]
    assert summary.sortino == pytest.approx(qs.sortino(over_cash.wealth, periods=periods))
    assert summary.calmar == pytest.approx(qs.calmar(plain.wealth, periods=periods))
    for_one_bar = qs.information_ratio(plain.wealth, plain.benchmark)
    assert summary.information_ratio == pytest.approx(for_one_bar * math.sqrt(periods))
    greeks = qs.greeks(over_cash.wealth, over_cash.benchmark, periods=periods)
    assert summary.jensen_alpha == pytest.approx(greeks["alpha"])
    # QuantStats subtracts its rate from each return, where we divide by the growth of cash.
    with_its_rate = qs.sortino(plain.wealth, rf=cash_rate, periods=periods)
    assert summary.sortino == pytest.approx(with_its_rate, rel=5e-3)


def test_with_no_loss_there_is_no_sortino_or_calmar():
    summary = assessed(curve([0.1, 0.0, 0.2, 0.1])).summary()
    assert summary.sharpe > 0
    assert summary[["sortino", "calmar"]].isna().all()


@pytest.mark.parametrize("cash_rate", [0.0, 0.03])
def test_all_cash_has_no_ratios_and_no_alpha(prices, cash_rate):
    summary = ra.backtest(prices, lambda _: {}, benchmark="KO", cash_rate=cash_rate).summary()
    assert summary[["sharpe", "sortino", "calmar"]].isna().all()
    assert summary.jensen_alpha == pytest.approx(0, abs=1e-12)
    assert math.isfinite(summary.information_ratio)


def test_rounding_is_no_loss():
    summary = assessed(curve([0.1, -3e-16, 0.2, 0.1])).summary()
    assert summary.max_drawdown > 0
    assert summary[["sortino", "calmar"]].isna().all()


def test_a_strategy_that_is_its_benchmark_has_no_information_ratio(prices):
    options = {"weights": {"KO": 1}, "lag": 0, "cost_bps": 0, "cash_rate": 0.02}
    summary = ra.backtest(prices, "fixed-mix", benchmark="KO", **options).summary()
    assert 0 < summary.tracking_error < 1e-13
    assert math.isnan(summary.information_ratio)
    assert summary.jensen_alpha == pytest.approx(0, abs=1e-12)


def test_a_benchmark_that_never_moves_gives_no_alpha():
    summary = assessed(curve([0.1, -0.1, 0.2, 0.1]), benchmark=curve([0.0] * 4)).summary()
    assert summary[["beta", "jensen_alpha"]].isna().all()
    assert summary.information_ratio == pytest.approx(summary.sharpe)


def test_the_figures_stop_at_ruin():
    values = curve([0.1, -1.0, 0.0, 0.0])
    summary = assessed(values, benchmark=curve([0.1, -0.1, 0.3, 0.2])).summary()
    assert summary.calmar == -1
    assert summary.sortino == pytest.approx(-0.45 / math.sqrt(0.5), rel=1e-3)
    assert summary.information_ratio == pytest.approx(-0.45 / (0.9 / math.sqrt(2)), rel=1e-3)
    assert summary.jensen_alpha == pytest.approx(-0.45, rel=1e-3)


@pytest.mark.parametrize("only_return", [0.1, -0.1, -1.0])
def test_one_return_gives_no_ratio(only_return):
    summary = assessed(curve([only_return]), benchmark=curve([0.05])).summary()
    assert summary[[*RATIOS, "jensen_alpha"]].isna().all()


@pytest.mark.parametrize("folder", ["run-format-1", "cc65aec/run"])
def test_a_run_of_an_earlier_release_gets_the_figures(folder):
    loaded = ra.load(ROOT / "tests/fixtures" / folder)
    for result in loaded.results if isinstance(loaded, ra.Comparison) else [loaded]:
        summary = result.summary()
        assert math.isfinite(summary.sortino)
        assert summary.calmar == pytest.approx(summary.growth / summary.max_drawdown)
        assert ("jensen_alpha" in summary) == ("beta" in summary)


@pytest.mark.parametrize("form", ["series", "frame", "file", "holidays"])
def test_assess_gives_the_figures_of_a_backtest_and_saves_them(sample, prices, form):
    sample.JPM.to_csv("index.csv")
    benchmark = {
        "series": sample.JPM,
        "frame": sample[["JPM"]],
        "file": "index.csv",
        "holidays": sample.JPM.drop(sample.index[::40]),
    }[form]
    options = {"benchmark": benchmark, "cash_rate": 0.02}
    run = ra.backtest(prices, "equal-weight", **options)
    result = assessed(run.wealth * 5000, **options)
    keys = ["sortino", "calmar", *AGAINST_BENCHMARK]
    assert dict(result.summary()[keys]) == pytest.approx(dict(run.summary()[keys]))
    loaded = ra.load(result.save("saved"))
    assert dict(loaded.summary()[keys]) == pytest.approx(dict(result.summary()[keys]))
    assert loaded.benchmark.name == "JPM (benchmark)"
    assert "JPM (benchmark)" in loaded.report("report.html").read_text(encoding="utf-8")


def test_each_curve_meets_the_benchmark_on_its_own_dates_and_without_its_flows(prices):
    curves = prices[["AAPL", "XOM"]].assign(XOM=prices.XOM["2019":])
    together = ra.assess(curves, benchmark=prices.KO)["XOM"].summary()[AGAINST_BENCHMARK]
    balance = prices.XOM["2019":].copy()
    deposit = balance["2020-01-02"]
    balance["2020-01-02":] *= 2
    alone = assessed(balance, flows={"2020-01-02": deposit}, benchmark=prices.KO["2019":])
    assert dict(alone.summary()[AGAINST_BENCHMARK]) == pytest.approx(dict(together))


def test_curves_with_different_dates_each_show_their_own_benchmark(prices):
    curves = prices[["AAPL", "XOM"]]
    assert repr(ra.assess(curves, benchmark=prices.KO)).count("KO (benchmark)") == 1
    ragged = ra.assess(curves.assign(XOM=prices.XOM["2019":]), benchmark=prices.KO)
    shown = repr(ra.load(ragged.save("saved")))
    assert "KO beside AAPL (benchmark)" in shown
    assert "KO beside XOM (benchmark)" in shown


def test_assess_says_what_is_wrong_with_a_benchmark(prices):
    for benchmark, message in [
        ("KO", "Give the benchmark's prices"),
        ("missing.csv", "missing.csv"),
        (prices, "the prices of one asset"),
        (prices.KO.pct_change(), "returns"),
        (prices.KO["2018":], "no price by 2017-01-03, when the curve 'AAPL' starts"),
        ({"KO": 0.6, "XOM": 0.4}, "benchmark"),
    ]:
        with pytest.raises(ra.InputError, match=message):
            ra.assess(prices.AAPL, benchmark=benchmark)
    with pytest.warns(ra.RckWarning, match="counts as flat"):
        ra.assess(prices.AAPL, benchmark=prices.KO[:"2019"])
