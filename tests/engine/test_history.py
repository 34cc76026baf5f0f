"""A young asset cuts the window of all, or has its earlier returns estimated."""

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

LISTING = 900


@pytest.fixture
def book():
    """A has an edge and an early crash. The late asset has no edge."""
    returns = np.random.default_rng(0).normal([6e-4, 2e-4, 0], [0.004, 0.006, 0.01], (1260, 3))
    returns[300, 0] = -0.2
    returns[LISTING:, 2] -= returns[LISTING:, 2].mean()
    prices = prices_of(
        **dict(zip(["A", "B", "late"], (1 + returns).cumprod(axis=0).T, strict=True))
    )
    prices.iloc[:LISTING, 2] = np.nan
    return prices


def window_of(prices, **options):
    seen = []

    def estimator(window):
        seen.append(window.bar_returns)
        return window.returns

    ra.allocate(prices, "rck", estimator=estimator, window=1260, min_window=250, **options)
    return seen[-1]


# The prior of steady-rck gives any asset some edge, so a third one takes a little from the others.
@pytest.mark.parametrize(("allocator", "most"), [("rck", 0.1), ("steady-rck", 0.2)])
def test_a_late_asset_with_no_edge_moves_the_others_by_little(book, allocator, most):
    options = {"window": 1260, "min_window": 250, "limits": ra.Limits(max_leverage=10)}
    alone = ra.allocate(book[["A", "B"]], allocator, **options).targets
    full = ra.allocate(book, allocator, history="full", **options).targets
    common = ra.allocate(book, allocator, history="common", **options).targets
    assert (full[["A", "B"]] - alone).abs().sum() < most * alone.sum()
    assert common.A > 1.8 * alone.A


def test_real_returns_stay_and_filled_ones_follow_the_older_asset_without_its_own_edge(book):
    returns = book.A.pct_change()
    noise = np.random.default_rng(1).normal(0, 0.002, len(book))
    book["late"] = (1 + 1.5 * returns + 0.001 + noise)[LISTING:].cumprod()
    window = window_of(book, history="full") - 1
    real = book.pct_change().to_numpy()[1:]
    assert window[~np.isnan(real)] == pytest.approx(real[~np.isnan(real)])
    assert window[299, 2] == pytest.approx(-0.3, abs=0.03)
    assert (window[:LISTING, 2] - 1.5 * window[:LISTING, 0]).mean() == pytest.approx(0, abs=5e-5)
    assert (window[:LISTING, 2] - 1.5 * window[:LISTING, 0]).std() == pytest.approx(0.002, rel=0.2)


def test_nothing_looks_ahead_and_prices_are_not_filled(book):
    options = {"history": "full", "window": 1000, "min_window": 250}
    whole = ra.backtest(book, "rck", **options).targets
    early = ra.backtest(book[:1210], "rck", **options).targets
    pd.testing.assert_frame_equal(whole[: len(early)], early)
    seen = []
    ra.allocate(book, lambda context: seen.append(context.prices) or {}, **options)
    pd.testing.assert_frame_equal(seen[-1], book[-1001:], check_freq=False, check_names=False)


@pytest.mark.parametrize(
    ("history", "kind"), [("common", "window cut"), ("full", "history filled")]
)
def test_the_user_is_told_once(book, history, kind, recwarn):
    events = ra.backtest(book, "rck", history=history, window=1000, min_window=250).events
    assert events.asset[events.kind == kind].tolist() == ["late"]
    assert any('history="full"' in str(each.message) for each in recwarn) == (history == "common")


def test_a_window_that_keeps_half_its_rows_or_is_not_read_gives_no_warning(book):
    for allocator, window in [("rck", 400), ("equal-weight", 1000)]:
        events = ra.backtest(book, allocator, window=window, min_window=250).events
        assert "window cut" not in set(events.kind)


def test_a_table_of_returns_in_memory(book):
    returns = book.pct_change().iloc[1:]
    prices = ra.read_prices(returns, "returns")
    assert prices.pct_change()[1:].to_numpy() == pytest.approx(returns.to_numpy(), nan_ok=True)
    assert ra.read_prices(100 * returns.A, "percent").A.tolist() == pytest.approx(prices.A.tolist())
    assert not returns.attrs
    with pytest.raises(ra.InputError, match="rebuilt from returns"):
        ra.allocate(prices, "rck", cash=1000)
