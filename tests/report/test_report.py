import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import rck_alloc as ra
from rck_alloc.report.periods import outcomes
from rck_alloc.report.style import thinned

HOSTILE = "</script><script>alert(1)</script><b>%{x}"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def everything(sample):
    prices = sample.loc["2017":, ["AAPL", "KO", "XOM"]].rename(columns={"AAPL": HOSTILE})
    strategies = {"guarded-rck": "guarded-rck", HOSTILE + "!": "rck"}
    return ra.Comparison(
        ra.compare(prices, strategies).results,
        ra.stress(prices, strategies, histories=4, workers=1),
        ra.sweep(prices, strategies, {"lam": [3, 9]}, workers=1),
    )


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium on the PATH")
def test_the_page_in_a_browser(everything):
    address, faults, requests = everything.report("r.html").resolve().as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        charts = page.locator(".chart").all()
        assert len(charts) == 17
        for chart in charts:
            chart.locator(".js-line, .point, .hm image").first.wait_for(state="attached")
        assert HOSTILE in page.locator(".ytick text").all_text_contents()
        assert HOSTILE + "!" in page.locator(".legendtext").all_text_contents()
        assert all(chart.bounding_box()["y"] + 300 < 720 for chart in charts[:2])
        assert page.locator("details[open]").count() == 0
        assert "guarded-rck" in page.locator(".finding:visible").first.inner_text()
        page.select_option("#strategy", HOSTILE + "!")
        assert HOSTILE + "!" in page.locator(".finding:visible").first.inner_text()
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("details:not([open])").count() == 0
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        page.set_viewport_size({"width": 375, "height": 700})
        # Not wait_for_function: in older Playwright it needs eval, which the page forbids.
        for _ in range(300):
            if page.evaluate("document.documentElement.scrollWidth") <= 375:
                break
            page.wait_for_timeout(100)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.pdf()
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_a_strategy_keeps_its_colour(everything):
    figures = [everything.figure(name) for name in ("wealth", "bound", "underwater", "guard-floor")]
    figures += [everything.stress.figure(), everything.sweep.figure()]
    colours = [t.line.color for figure in figures for t in figure.data if t.name == "guarded-rck"]
    assert colours == ["#0072B2"] * 6


def test_a_thinned_line_keeps_its_extremes():
    values = pd.Series(
        np.random.default_rng(0).normal(size=50_000), pd.date_range("1900", periods=50_000)
    )
    shown = thinned(values)["y"]
    assert len(shown) < 1700
    assert (shown.min(), shown.max(), shown[-1]) == pytest.approx(
        (values.min(), values.max(), values.iloc[-1])
    )


def test_yearly_returns_compound_to_the_final_wealth(everything):
    result = everything["guarded-rck"]
    returns = result.yearly_returns()
    assert returns[2021] == pytest.approx(
        result.wealth["2021-12-31"] / result.wealth["2020-12-31"] - 1
    )
    assert (1 + returns).prod() == pytest.approx(result.wealth.iloc[-1])


def test_monthly_rolling_and_entry_figures(everything):
    result = everything["guarded-rck"]
    wealth, months = result.wealth, result.figure("monthly").data[0]
    assert months.z[list(months.y).index("2020")][2] == pytest.approx(
        wealth["2020-03-31"] / wealth["2020-02-28"] - 1
    )
    year = wealth["2022-12-28"] / wealth["2021-12-28"] - 1
    assert result.figure("rolling-growth").data[0].y[-1] == pytest.approx(year)
    assert outcomes(result)["1 year"]["2021-12-28"] == pytest.approx(year)
    volatility = wealth.pct_change()["2021-12-29":].std() * 252**0.5
    assert result.figure("rolling-volatility").data[0].y[-1] == pytest.approx(volatility, rel=0.01)


def test_an_allocation_and_an_account_display_as_text_and_tables(sample):
    prices = sample[["KO"]].rename(columns={"KO": HOSTILE})
    account = ra.open_account("a", prices, "equal-weight", cash=1e4)
    for shown in (account, account.today):
        assert "Trade today: a rebalance" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
    assert HOSTILE in repr(account.today)


def test_the_page_opens_with_the_promise_and_the_outcome():
    page = ra.backtest(ra.sample_prices(), "rck").report("r.html").read_text()
    opening = page[: page.index("<h2>Comparison")]
    assert "at most a 10% chance of ever being 30% down" in opening
    assert "broke the promise" in opening


def test_notebook_displays_are_escaped(everything):
    for shown in (everything, everything.results[1], everything.stress, everything.sweep):
        assert "<table>" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
        assert HOSTILE in repr(shown)
