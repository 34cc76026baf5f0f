"""The real yfinance code, with only its HTTP client's `request` replaced by canned replies."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yfinance
from curl_cffi import requests

import rck_alloc as ra
from rck_alloc.data.sources import yahoo

ZONE = "America/New_York"


def chart(adjusted, dates=None, zone=ZONE, with_adjusted=True, closes=None, actions=(), **about):
    """Each of the `actions` is a row, "dividends" or "splits", and a sum or a ratio."""
    dates = pd.bdate_range("2021-03-01", periods=len(adjusted)) if dates is None else dates
    opens = (dates + pd.Timedelta(hours=9.5)).tz_localize(zone)
    closes = closes or [each and each * 1.02 for each in adjusted]
    quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [500] * len(dates)}
    meta = {
        "currency": "USD",
        "instrumentType": "ETF",
        "exchangeTimezoneName": zone,
        "priceHint": 2,
    }
    result = {
        "meta": meta | about | {"validRanges": ["1d", "max"], "regularMarketTime": 1616788800},
        "timestamp": opens.as_unit("s").asi8.tolist(),
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": adjusted}]},
    }
    for row, kind, size in actions:
        date = result["timestamp"][row]
        event = {"amount": size}
        if kind == "splits":
            event = {"numerator": size, "denominator": 1, "splitRatio": f"{size}:1"}
        result.setdefault("events", {}).setdefault(kind, {})[date] = event | {"date": date}
    if not with_adjusted:
        del result["indicators"]["adjclose"]
    return 200, json.dumps({"chart": {"result": [result], "error": None}})


NOT_FOUND = 404, json.dumps({"chart": {"result": None, "error": {"description": "No data found"}}})
FAILURES = {
    "unknown": NOT_FOUND,
    "rate limit": (429, "Too Many Requests"),
    "outage": (200, "<html>Will be right back</html>"),
    "all missing": chart([None] * 5),
    "not adjusted": chart([10.0, 11, 12, 13, 14], with_adjusted=False),
    "offline": requests.exceptions.ConnectionError("no route"),
}


@pytest.fixture
def replies(monkeypatch, tmp_path):
    canned = {"asked": []}

    def request(self, method, url, **options):
        canned["asked"].append(url)
        is_data = "/chart/" in url or url.endswith("/search")
        reply = canned.get(url.rpartition("/")[2], NOT_FOUND) if is_data else (200, "crumb")
        if (options.get("params") or {}).get("interval", "1d") != "1d":
            reply = canned.get("intraday", reply)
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


def test_pence_become_pounds(replies):
    replies |= {
        "A.L": chart([500.0, 510], currency="GBp"),
        "B.L": chart([5.0, 5.1], currency="GBP"),
    }
    prices = ra.fetch_prices("A.L,B.L")
    orders = ra.allocate(prices, "equal-weight", window=1, cash=1020, cost_bps=0).orders
    assert orders.shares.tolist() == [100, 100]


def test_mixed_currencies_give_no_orders_until_converted(replies):
    replies |= {"SPY": chart([10.0, 11, 12]), "A.L": chart([500.0, 500, 600], currency="GBp")}
    replies["GBPUSD=X"] = chart([1.2, 1.3])
    with pytest.warns(ra.RckWarning, match="SPY in USD, A.L in GBP"):
        prices = ra.fetch_prices("SPY,A.L")
    with pytest.raises(ra.InputError, match=r"No orders.*currency="):
        ra.open_account("account", prices, "equal-weight", window=1, cash=1000)
    assert len(ra.allocate(prices[["SPY"]], "equal-weight", window=1, cash=1000).orders) == 1
    with pytest.warns(ra.RckWarning, match="1 date.s. took an earlier rate"):
        prices = ra.fetch_prices("SPY,A.L", currency="USD")
    assert prices["A.L"].tolist() == pytest.approx([6, 6.5, 7.8])
    assert len(ra.allocate(prices, "equal-weight", window=1, cash=1000).orders) == 2


@pytest.mark.parametrize("glitch", [slice(20, 21), slice(0, 20)])
@pytest.mark.parametrize("currency", ["USD", "GBp"])
def test_a_hundredfold_glitch_is_repaired_and_recorded(replies, glitch, currency):
    clean = pd.Series(range(40)) % 5 + 500.0
    faulty = clean.copy()
    faulty.iloc[glitch] /= 100
    replies["A"] = chart(faulty.tolist(), currency=currency)
    for _ in ("download", "cache"):
        with pytest.warns(ra.RckWarning, match="A: yfinance repaired"):
            prices = ra.fetch_prices("A")
        assert prices.A.tolist() == pytest.approx(list(clean / (1 if currency == "USD" else 100)))


def test_a_finished_bar_is_kept_before_midnight(replies, monkeypatch):
    opens, closes = (
        int(pd.Timestamp(f"2021-03-03 {t}", tz=ZONE).timestamp()) for t in ("9:30", "16:00")
    )
    period = {"regular": {"start": opens, "end": closes, "gmtoffset": -18000, "timezone": "EST"}}
    replies["SPY"] = chart([10.0, 11, 12], currentTradingPeriod=period)
    for time, bars in (("15:30", 2), ("21:00", 3)):
        now = pd.Timestamp(f"2021-03-03 {time}", tz=ZONE).tz_convert("UTC")
        monkeypatch.setattr(yahoo, "_now", lambda now=now: now)
        assert len(ra.fetch_prices("SPY")) == bars


def test_negative_closes_long_ago(replies):
    replies["OLD"] = chart([-1.0, 10, 11, 12])
    assert ra.fetch_prices("OLD", start="2021-03-03").OLD.tolist() == [11, 12]
    with pytest.warns(ra.RckWarning, match="negative up to 2021-03-01"):
        assert ra.fetch_prices("OLD").OLD.tolist() == [10, 11, 12]


def test_names_and_folders(replies, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    replies |= {"SPY": chart([10.0, 11]), "CON.DE": chart([10.0, 11])}
    assert list(ra.fetch_prices("spy,CON.DE,SPY", cache_dir="~/c")) == ["spy", "CON.DE"]
    assert {p.name for p in Path("home/c/yahoo").iterdir()} == {"SPY.json", "%43ON.DE.json"}


def test_a_cache_that_cannot_be_written(replies):
    replies["SPY"] = chart([10.0, 11])
    Path("file").touch()
    with pytest.warns(ra.RckWarning, match="could not be kept"):
        assert ra.fetch_prices("SPY", cache_dir="file").SPY.tolist() == [10, 11]


def test_nothing_more_is_asked_after_a_rate_limit(replies):
    replies |= {"AAA": FAILURES["rate limit"], "BBB": chart([10.0, 11])}
    with pytest.raises(ra.InputError, match=r"BBB \(too many requests"):
        ra.fetch_prices("AAA,BBB")
    assert not any(url.endswith("BBB") for url in replies["asked"])


def test_a_cache_of_format_1_still_answers_offline(replies):
    Path("cache/yahoo").mkdir(parents=True)
    content = {"format": 1, "fetched": "2021-03-03T00:00+00:00", "closes": {"2021-03-01": 10}}
    Path("cache/yahoo/SPY.json").write_text(json.dumps(content))
    replies["SPY"] = FAILURES["offline"]
    assert ra.fetch_prices("SPY").SPY.tolist() == [10]


CLEAN = pd.Series(range(40)) % 5 + 550.0
# yfinance treats pence differently if the last bar is under 30 days old.
LATELY = pd.bdate_range(end=pd.Timestamp.now().normalize() - pd.Timedelta(days=3), periods=40)


def orders_for(prices, **options):
    return ra.allocate(prices, "equal-weight", window=1, cash=1e4, cost_bps=0, **options).orders


@pytest.mark.parametrize("dates", [None, LATELY], ids=["old", "recent"])
@pytest.mark.parametrize(
    ("currency", "bars", "factor"),
    [("USD", 1, 0.01), ("USD", 1, 100), ("USD", 12, 0.01), ("GBp", 1, 0.01), ("GBp", 12, 0.01)],
)
def test_last_closes_in_another_unit_than_the_quote(replies, dates, currency, bars, factor):
    faulty = CLEAN.copy()
    faulty.iloc[-bars:] *= factor
    replies["A"] = chart(faulty.tolist(), dates, currency=currency, regularMarketPrice=560)
    good = CLEAN[:-bars] / (100 if currency == "GBp" else 1)
    for _ in ("download", "cache"):
        with pytest.warns(ra.RckWarning, match="but it quotes 560. No orders can be sized"):
            prices = ra.fetch_prices("A")
        assert prices.A[:-bars].tolist() == pytest.approx(good.tolist())
        with pytest.raises(ra.InputError, match=r"No orders.*quotes 560"):
            orders_for(prices)
        with pytest.raises(ra.InputError, match=r"No orders.*quotes 560"):
            ra.open_account("a", prices, "equal-weight", window=1, cash=1e4)
        replies["A"] = FAILURES["offline"]
    assert 1e4 // good.iloc[-1] == orders_for(prices, end=prices.index[-bars - 1]).shares.A


@pytest.mark.parametrize(
    ("last", "about"),
    [
        (554, {"regularMarketPrice": 5.54}),  # No jump shows it.
        (554, {"regularMarketPrice": 277}),  # A split that the bars do not have yet.
        (5.54, {"regularMarketPrice": 5.54, "currency": "GBp"}),
        (5.54, {}),
    ],
)
def test_other_last_closes_in_doubt(replies, cli, last, about):
    replies["A"] = chart([*CLEAN[:-1], last], **about)
    code, out, err = cli("weights", "--tickers", "A", "-a", "kelly", "--window", 5, "--cash", 1e4)
    assert (code, out, "No orders, as a last price is in doubt" in err) == (2, "", True)


@pytest.mark.parametrize("dates", [None, LATELY], ids=["old", "recent"])
@pytest.mark.parametrize("glitch", [slice(38, 39), slice(0, 25)])
@pytest.mark.parametrize(("currency", "price"), [("USD", 554), ("GBp", 5.54)])
def test_a_repair_that_agrees_with_the_quote_gives_orders(replies, dates, glitch, currency, price):
    faulty = CLEAN.copy()
    faulty.iloc[glitch] /= 100
    replies["A"] = chart(faulty.tolist(), dates, currency=currency, regularMarketPrice=540)
    assert pytest.approx(price) == orders_for(ra.fetch_prices("A")).price.A


def test_an_unfinished_bar_in_another_unit_changes_nothing(replies, monkeypatch):
    monkeypatch.setattr(yahoo, "_now", lambda: pd.Timestamp("2021-04-23 15:00", tz="UTC"))
    replies["A"] = chart([*CLEAN[:-1], 5.54], regularMarketPrice=554)
    assert orders_for(ra.fetch_prices("A")).price.A == 553


def test_a_rate_in_doubt_gives_no_orders(replies):
    replies["A.L"] = chart([500.0, 500, 600], currency="GBp", regularMarketPrice=600)
    replies["GBPUSD=X"] = chart([120.0, 130, 130], regularMarketPrice=1.3)
    with pytest.raises(ra.InputError, match=r"No orders.*GBPUSD=X"):
        orders_for(ra.fetch_prices("A.L", currency="USD"))


@pytest.mark.parametrize("notes", [[], ["A: yfinance repaired 39 close(s), from 1 to 2."]])
def test_a_cache_of_format_2_answers_but_its_repairs_give_no_orders(replies, notes):
    Path("cache/yahoo").mkdir(parents=True)
    content = {"format": 2, "fetched": pd.Timestamp.now("UTC").isoformat(), "currency": "USD"}
    content |= {"notes": notes, "unfinished": None, "closes": {"2021-03-01": 5, "2021-03-02": 5}}
    Path("cache/yahoo/A.json").write_text(json.dumps(content))
    replies["A"] = FAILURES["offline"]
    assert ra.fetch_prices("A").A.tolist() == [5, 5]
    if notes:
        with pytest.raises(ra.InputError, match="wrong unit"):
            orders_for(ra.fetch_prices("A"))
    replies["A"] = chart([500.0, 500], regularMarketPrice=500)
    yfinance.data.YfData.cache_get.cache_clear()
    assert (500 if notes else 5) == orders_for(ra.fetch_prices("A")).price.A


@pytest.mark.parametrize(
    ("zone", "day"), [("Africa/Cairo", "2026-04-24"), ("America/Havana", "2025-11-02")]
)
@pytest.mark.parametrize("days_later", [-1, 0, 1])
def test_a_day_with_no_midnight_or_two(replies, monkeypatch, zone, day, days_later):
    dates = pd.date_range(end=pd.Timestamp(day) + pd.Timedelta(days=days_later), periods=4)
    noon = (dates[-1] + pd.Timedelta(hours=12)).tz_localize(zone)
    monkeypatch.setattr(yahoo, "_now", lambda: noon.tz_convert("UTC"))
    replies["A"] = chart([10.0, 11, 12, 13], dates, zone)
    assert ra.fetch_prices("A").index.tolist() == dates[:-1].tolist()


@pytest.mark.parametrize("failure", ["rate limit", "offline", "unknown"])
def test_a_failed_look_up_of_an_isin_is_a_failure_like_any_other(replies, failure):
    isin = "US0378331005"
    Path("cache/yahoo").mkdir(parents=True)
    content = {"format": 1, "fetched": "2021-03-03T00:00+00:00", "closes": {"2021-03-01": 10}}
    replies |= {"search": FAILURES[failure], "BBB": chart([10.0, 11])}
    with pytest.raises(ra.InputError, match=f"no prices for {isin} "):
        ra.fetch_prices([isin, "BBB"])
    assert any(url.endswith("BBB") for url in replies["asked"]) == (failure != "rate limit")
    Path(f"cache/yahoo/{isin}.json").write_text(json.dumps(content))
    with pytest.warns(ra.RckWarning, match="Using the copy"):
        assert ra.fetch_prices(isin)[isin].tolist() == [10]


TRUE = pd.Series([500.0, 502, 499, 501, 503] * 8)  # with every action in it


def scaled(series, row, factor):
    """Return the series with all before a row multiplied."""
    return series * ([factor] * row + [1] * (len(series) - row))


@pytest.mark.parametrize("currency", ["USD", "GBp"])
@pytest.mark.parametrize("shown", [0, 0.01])
@pytest.mark.parametrize("share", [0.005, 0.04, 0.3])
def test_a_dividend_that_the_adjusted_closes_lack_is_put_in(replies, share, shown, currency):
    closes = scaled(TRUE, 20, 1 / (1 - share))
    adjusted = scaled(closes, 20, 1 - shown * share)
    actions = [(20, "dividends", share * closes[19])]
    replies["A"] = chart(list(adjusted), closes=list(closes), actions=actions, currency=currency)
    for _ in ("download", "cache"):
        with pytest.warns(ra.RckWarning, match="the dividend of 2021-03-29 .* were restated"):
            prices = ra.fetch_prices("A")
        assert prices.A.tolist() == pytest.approx(list(TRUE / (1 if currency == "USD" else 100)))


@pytest.mark.parametrize("times", [1, -1], ids=["left out", "adjusted twice"])
@pytest.mark.parametrize("ratio", [1.5, 2, 0.1, 0.01])
def test_a_split_that_the_adjusted_closes_lack_is_put_in(replies, ratio, times):
    closes = list(scaled(TRUE, 20, ratio**times))
    replies["A"] = chart(closes, closes=closes, actions=[(20, "splits", ratio)])
    with pytest.warns(ra.RckWarning, match="the split of 2021-03-29 .* were restated"):
        assert ra.fetch_prices("A").A.tolist() == pytest.approx(list(TRUE))


@pytest.mark.filterwarnings("error::rck_alloc.RckWarning")
@pytest.mark.parametrize("days_off", [0, 1, -1])
def test_actions_that_are_in_the_adjusted_closes_change_nothing(replies, days_off):
    closes = scaled(TRUE, 20 + days_off, 1 / 0.98)
    actions = [(20, "dividends", 0.02 * closes[19]), (30, "splits", 2), (12, "splits", 1.01)]
    replies["A"] = chart(list(TRUE), closes=list(closes), actions=actions)
    assert ra.fetch_prices("A").A.tolist() == list(TRUE)


@pytest.mark.parametrize("share", [0.001, 0.004, 0.02])
def test_a_dividend_that_is_listed_too_large_is_told_but_not_put_in(replies, share):
    closes = scaled(TRUE, 20, 1 / (1 - share))
    actions = [(20, "dividends", 100 * share * closes[19])]
    replies["A"] = chart(list(TRUE), closes=list(closes), actions=actions)
    with pytest.warns(ra.RckWarning, match="used as they came"):
        assert ra.fetch_prices("A").A.tolist() == list(TRUE)


@pytest.mark.parametrize("failure", ["unknown", "offline"])
def test_a_repair_goes_on_without_hourly_bars(replies, failure):
    dates = pd.bdate_range(end=pd.Timestamp.now().normalize() - pd.Timedelta(days=5), periods=40)
    faulty = TRUE.copy()
    faulty[20] /= 100
    replies["A"] = chart(list(faulty), dates)
    replies["intraday"] = FAILURES[failure]
    with pytest.warns(ra.RckWarning, match="A: yfinance repaired 1 close"):
        assert ra.fetch_prices("A").A.tolist() == pytest.approx(list(TRUE))
