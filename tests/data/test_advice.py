"""The advice in an error works when it is followed in the call that gave it."""

from pathlib import Path

import pytest

import rck_alloc as ra
from rck_alloc.data.time.dates import moment


@pytest.fixture
def prices(sample):
    return sample.loc["2021":, ["KO", "XOM"]]


def test_a_bad_date_suggests_only_a_whole_day():
    with pytest.raises(ra.InputError, match=r"like 2020-12-31 \(year, month, day\), not"):
        moment("date", "31/12/2020")


def test_returns_in_memory_are_to_be_compounded(prices):
    returns = prices.pct_change().dropna()
    with pytest.raises(ra.InputError, match=r"\(1 \+ returns\).cumprod\(\)") as error:
        ra.backtest(returns, "equal-weight")
    assert "kind=" not in str(error.value)
    ra.backtest((1 + returns).cumprod(), "equal-weight")


def test_an_option_for_a_price_file_goes_to_read_prices(prices):
    prices.pct_change().dropna().to_csv("returns.csv")
    with pytest.raises(ra.InputError, match=r'kind="returns".*give that option to read_prices'):
        ra.backtest("returns.csv", "equal-weight")
    ra.backtest(ra.read_prices("returns.csv", kind="returns"), "equal-weight")


def test_an_option_for_another_table_goes_with_its_path(prices):
    Path("flows.csv").write_text("date,amount\n01/02/2022,100\n03/04/2022,50\n")
    advised = {"file": "flows.csv", "date_order": "dmy"}
    with pytest.raises(ra.InputError) as error:
        ra.backtest(prices, "equal-weight", capital=1000, flows="flows.csv")
    assert str(advised) in str(error.value)
    ra.backtest(prices, "equal-weight", capital=1000, flows=advised)


def test_a_file_of_cash_rates_needs_its_unit(prices):
    Path("rates.csv").write_text("date,rate\n2020-01-01,1.5\n")
    advised = {"file": "rates.csv", "unit": "yearly-percent"}
    with pytest.raises(ra.InputError) as error:
        ra.backtest(prices, "equal-weight", cash_rate="rates.csv")
    assert str(advised) in str(error.value)
    ra.backtest(prices, "equal-weight", cash_rate=advised)


def test_a_ticker_in_the_wrong_case_is_suggested(prices):
    with pytest.raises(ra.InputError, match="Did you mean 'KO'"):
        ra.backtest(prices, "fixed-mix", weights={"ko": 0.5})


def test_skfolio_is_not_told_of_options_for_files(prices):
    from rck_alloc.hosts.skfolio import RckOptimization

    with pytest.raises(ra.InputError, match=r"\.pct_change\(\)\.dropna\(\)"):
        RckOptimization().fit(prices)
    with pytest.raises(ra.InputError, match="divide them by 100"):
        RckOptimization().fit(100 * prices.pct_change().dropna())
