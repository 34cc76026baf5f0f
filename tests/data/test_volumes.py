"""Volumes come with the prices, from the same files or the same download."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.data.test_yahoo import chart, replies  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

OPTIONS = {"weights": {"KO": 0.5, "XOM": 0.4}, "impact": 1, "rebalance": 5}


@pytest.fixture
def bars(sample):
    """Fields by asset, as yfinance gives them."""
    closes = sample.loc["2022-09":, ["KO", "XOM"]]
    volumes = np.random.default_rng(0).integers(1000, 9000, closes.shape) + 0 * closes
    return pd.concat({"Close": closes, "Volume": volumes}, axis=1, names=["Price", "Ticker"])


def one_file_each(bars):
    Path("files").mkdir()
    for asset in ("KO", "XOM"):
        own = bars.xs(asset, axis=1, level=1)
        raw = {"Close": 2 * own.Close, "Adj Close": own.Close, "Volume": own.Volume / 2}
        pd.DataFrame(raw).to_csv(f"files/{asset}.csv")
    return "files"


def saved(table):
    table.to_csv("table.csv")
    return "table.csv"


@pytest.mark.parametrize(
    "given",
    [
        one_file_each,
        saved,
        lambda bars: bars,
        lambda bars: saved(bars.stack(future_stack=True)),
        lambda bars: saved(bars.set_axis([f"{a}.{field}" for field, a in bars], axis=1)),
        lambda bars: ra.read_prices(saved(bars))[["XOM", "KO"]].iloc[:, ::-1],
    ],
)
def test_they_are_read_beside_the_prices(bars, given):
    expected = ra.backtest(bars.Close, "fixed-mix", volumes=bars.Volume, capital=1e6, **OPTIONS)
    result = ra.backtest(given(bars), "fixed-mix", capital=1e6, **OPTIONS)
    assert result.bars.impact.sum() > 0.01
    assert result.bars.impact.tolist() == pytest.approx(expected.bars.impact.tolist())


@pytest.mark.parametrize(
    "table", [lambda bars: bars.Volume, lambda bars: bars.stack(future_stack=True)]
)
def test_they_can_have_a_file_of_their_own(bars, table):
    settings = ra.Settings(volumes=saved(table(bars)))
    assert settings.volumes.to_numpy() == pytest.approx(bars.Volume.to_numpy())


def test_an_account_takes_each_days_volumes_from_its_prices(bars):
    account = ra.open_account("a", saved(bars[:70]), "fixed-mix", cash=1e6, **OPTIONS)
    for stop in (71, 72, len(bars)):
        assert "volume" not in " ".join(account.update(saved(bars[stop - 20 : stop])).notices)
    backtest = ra.backtest(bars, "fixed-mix", capital=1e6, start=bars.index[69], **OPTIONS)
    assert account.result().wealth.tolist() == pytest.approx(backtest.wealth.tolist())
    other = ra.open_account("b", bars[:70], "fixed-mix", cash=1e6, **OPTIONS)
    assert "no volume on 2 date(s)" in " ".join(other.update(bars.Close[:72]).notices)


@pytest.mark.parametrize(("kind", "shares"), [("EQUITY", 500 * 1.02), ("CRYPTOCURRENCY", 500 / 50)])
def test_a_download_brings_them_even_after_an_older_cache(bars, replies, kind, shares):  # noqa: F811
    replies["KO"] = chart([50] * len(bars), bars.index, instrumentType=kind)
    ra.fetch_prices("KO", cache_dir="cache")
    path = Path("cache/yahoo/KO.json")
    path.write_text(
        json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "volumes"})
    )
    prices = ra.fetch_prices("KO", cache_dir="cache")
    settings = ra.backtest(prices, "equal-weight", window=9, impact=1, capital=1e6).settings
    assert settings.volumes.KO.tolist() == [shares] * len(bars)


def test_prices_that_were_built_from_returns_have_no_shares(bars):
    prices = ra.read_prices(bars.Close.pct_change()[1:], "returns")
    with pytest.raises(ra.InputError, match="rebuilt from returns"):
        ra.backtest(prices, "fixed-mix", volumes=1000, capital=1e6, **OPTIONS)
