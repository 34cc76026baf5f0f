"""The real yfinance code, with only its HTTP client's `request` replaced by canned replies."""

import json

import pandas as pd
import pytest
import yfinance
from curl_cffi import requests

import rck_alloc as ra
from rck_alloc.data import yahoo

ZONE = "America/New_York"


def chart(adjusted, dates=None):
    dates = pd.bdate_range("2021-03-01", periods=len(adjusted)) if dates is None else dates
    opens = (dates + pd.Timedelta(hours=9.5)).tz_localize(ZONE)
    quote = dict.fromkeys(("open", "high", "low", "close", "volume"), [500] * len(dates))
    meta = {
        "currency": "USD",
        "instrumentType": "ETF",
        "exchangeTimezoneName": ZONE,
        "priceHint": 2,
    }
    result = {
        "meta": meta | {"validRanges": ["1d", "max"], "regularMarketTime": 1616788800},
        "timestamp": opens.as_unit("s").asi8.tolist(),
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": adjusted}]},
    }
    return 200, json.dumps({"chart": {"result": [result], "error": None}})


NOT_FOUND = 404, json.dumps({"chart": {"result": None, "error": {"description": "No data found"}}})
FAILURES = {
    "unknown": NOT_FOUND,
    "rate limit": (429, "Too Many Requests"),
    "outage": (200, "<html>Will be right back</html>"),
    "all missing": chart([None] * 5),
    "offline": requests.exceptions.ConnectionError("no route"),
}


@pytest.fixture
def replies(monkeypatch, tmp_path):
    canned = {}

    def request(self, method, url, **options):
        reply = (
            canned.get(url.rpartition("/")[2], NOT_FOUND) if "/chart/" in url else (200, "crumb")
        )
        if isinstance(reply, Exception):
            raise reply
        response = requests.Response()
        response.status_code, response.content, response.url = reply[0], reply[1].encode(), url
        return response

    monkeypatch.setattr(requests.Session, "request", request)
    yfinance.set_tz_cache_location(str(tmp_path / "yfinance"))
    yfinance.data.YfData.cache_get.cache_clear()
    return canned


def test_adjusted_closes_with_the_end_included(replies):
    replies |= {"SPY": chart([10.0, 11, 12, 13]), "^GSPC": chart([5.0, 6, 7, 8])}
    prices = ra.fetch_prices("SPY, ^GSPC", start="2021-03-02", end="2021-03-03")
    assert prices.to_dict("list") == {"SPY": [11, 12], "^GSPC": [6, 7]}
    assert list(prices.index) == list(pd.date_range("2021-03-02", "2021-03-03"))


def test_todays_bar_is_left_out(replies, monkeypatch):
    monkeypatch.setattr(yahoo, "_now", lambda: pd.Timestamp("2021-03-03 19:00", tz="UTC"))
    replies["SPY"] = chart([10.0, 11, 12])
    with pytest.warns(ra.RckWarning, match="today's bar"):
        assert ra.fetch_prices("SPY").SPY.tolist() == [10, 11]


def test_a_rerun_works_offline(replies, monkeypatch):
    replies["SPY"] = chart([10.1, 11, 12])
    first = ra.fetch_prices("SPY")
    replies["SPY"] = FAILURES["offline"]
    assert ra.fetch_prices("SPY").equals(first)
    monkeypatch.setattr(yahoo, "FRESH_FOR", pd.Timedelta(0))
    with pytest.warns(ra.RckWarning, match="no prices for SPY.*Using the copy"):
        assert ra.fetch_prices("SPY").equals(first)


def test_a_new_download_replaces_the_whole_history(replies, monkeypatch):
    monkeypatch.setattr(yahoo, "FRESH_FOR", pd.Timedelta(0))
    replies["SPY"] = chart([10.0, 11, 12])
    ra.fetch_prices("SPY")
    replies["SPY"] = chart([9.0, 9.9, 10.8, 11])  # a dividend has restated the past
    assert ra.fetch_prices("SPY").SPY.tolist() == [9, 9.9, 10.8, 11]


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_ticker_is_named(replies, failure):
    replies |= {"SPY": chart([10.0, 11]), "BAD": FAILURES[failure]}
    with pytest.raises(ra.InputError, match=r"no prices for BAD \("):
        ra.fetch_prices(["SPY", "BAD"])


@pytest.mark.parametrize("reply", [*FAILURES.values(), chart([10.0])])
def test_a_failure_leaves_the_cache_alone(replies, reply, tmp_path):
    replies["SPY"] = chart([10.0, 11, 12, 13, 14])
    ra.fetch_prices("SPY")
    kept = (tmp_path / "cache/yahoo/SPY.json").read_bytes()
    replies["SPY"] = reply
    with pytest.raises(ra.InputError, match="SPY"):
        ra.fetch_prices("SPY", refresh=True)
    assert (tmp_path / "cache/yahoo/SPY.json").read_bytes() == kept


def test_tickers_on_the_command_line(replies, cli):
    replies["SPY"] = chart([10.0, 10, 11, 12])
    options = [
        "-a",
        "equal-weight",
        "--window",
        "1",
        "--rebalance",
        "daily",
        "--lag",
        "0",
        "--cost-bps",
        "0",
        "--json",
    ]
    code, out, _ = cli("backtest", "--tickers", "SPY", *options)
    assert code == 0
    assert json.loads(out)["strategies"]["equal-weight"]["final_wealth"] == pytest.approx(1.2)
