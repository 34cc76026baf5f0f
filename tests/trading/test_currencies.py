"""An account in euros, with funds in dollars and pence, against arithmetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from tests.data.test_yahoo import chart, replies  # noqa: F401
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

BARS = 262
WALKS = np.exp(np.random.default_rng(0).normal(0, 0.006, (5, BARS)).cumsum(axis=1))
PRICES = prices_of(US=400 * WALKS[0], UK=3600 * WALKS[1], EU=80 * WALKS[2]).round(2)
RATES = prices_of(EURUSD=1.2 * WALKS[3], GBPUSD=1.35 * WALKS[4]).round(4)
DOLLAR = 1 / RATES.EURUSD
POUND = RATES.GBPUSD / RATES.EURUSD
IN_EUROS = PRICES.assign(US=PRICES.US * DOLLAR, UK=PRICES.UK * POUND / 100)
EUROS = {"currency": "EUR", "currencies": {"US": "USD", "UK": "GBp"}, "exchange_rates": RATES}
MIX = {"weights": {"US": 0.4, "UK": 0.3, "EU": 0.2}, "cost_bps": 0}


def test_a_year_of_an_account_agrees_with_a_ledger_to_the_cent():
    """The broker fills each order at the next close, and converts as the answer says."""
    shares = pd.Series(0, PRICES.columns)
    cash = {"EUR": 100_000.0, "USD": 20_000.0, "GBP": 0.0}
    unit = {"US": ("USD", 1), "UK": ("GBP", 100), "EU": ("EUR", 1)}

    def statement():
        rows = [f"{asset},{shares[asset]},{unit[asset][0]}" for asset in shares.index]
        rows += [f"Cash,{amount!r},{currency}" for currency, amount in cash.items()]
        Path("held.csv").write_text("\n".join(["Symbol,Quantity,Currency", *rows]))
        return "held.csv"

    options = EUROS | MIX | {"exchange_rates": RATES[:2], "holdings": statement()}
    account = ra.open_account("a", PRICES[:2], "fixed-mix", **options)
    today = account.today
    balances = {}
    for bar in range(2, BARS):
        worth = {"EUR": 1.0, "USD": float(DOLLAR.iloc[bar]), "GBP": float(POUND.iloc[bar])}
        for currency, amount in today.conversions.items():
            cash[currency] += amount
            cash["EUR"] -= amount * worth[currency]
        for asset, order in today.orders.iterrows():
            assert order.quoted_price == PRICES[asset].iloc[bar - 1]
            shares[asset] += order.shares
            cash[unit[asset][0]] -= float(order.shares * PRICES[asset].iloc[bar] / unit[asset][1])
        has_traded = len(today.orders)
        flow = 5000.0 * (bar == 100)
        cash["EUR"] += flow
        if has_traded or flow or bar % 5 == 0 or PRICES.index[bar].is_month_end:
            rates = RATES[: bar + 1].tail(8)
            today = account.update(PRICES[: bar + 1], statement(), flow, exchange_rates=rates)
            balance = shares @ IN_EUROS.iloc[bar] + sum(cash[c] * worth[c] for c in cash)
            balances[today.date] = balance
            assert today.balance == pytest.approx(balance, abs=0.005)
            assert not today.questions
    Path("a/cache.bin").unlink()
    recorded = account.result().balance[list(balances)]
    is_settled = ~recorded.index.isin(PRICES.index[100:101])
    assert recorded[is_settled].tolist() == pytest.approx(
        pd.Series(balances)[is_settled].tolist(), abs=0.005
    )
    assert (shares > 0).all()


@pytest.mark.parametrize("allocator", ["steady-rck", "equal-weight"])
def test_a_backtest_is_that_of_the_converted_prices(allocator):
    options = {"window": 60, "min_window": 60, "capital": 1e4, "commission": 3, "benchmark": "UK"}
    ours = ra.backtest(PRICES, allocator, **EUROS, **options)
    pd.testing.assert_frame_equal(ours.bars, ra.backtest(IN_EUROS, allocator, **options).bars)
    saved = ra.load(ours.save("run")).settings
    assert (saved.currency, saved.currencies) == ("EUR", EUROS["currencies"])
    assert saved.exchange_rates.equals(ours.settings.exchange_rates)


def test_studies_and_plans_are_those_of_the_converted_prices(sample):
    prices = sample.loc["2018":, ["KO", "XOM"]]
    rates = (sample.PG / 100).rename("USDEUR").to_frame()
    given = {"currency": "EUR", "currencies": "USD", "exchange_rates": rates, "workers": 1}
    converted = prices.mul(rates.USDEUR, axis=0).dropna()
    for study, more, table in [
        (ra.stress, {"histories": 2}, "histories"),
        (ra.sweep, {"grid": {"lam": [4, 8]}}, "cells"),
        (ra.plan, {"histories": 2, "years": 1, "alphas": [0.7]}, "histories"),
    ]:
        ours, theirs = (
            study(prices, "rck", **given, **more),
            study(converted, "rck", workers=1, **more),
        )
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table), atol=1e-7)


@pytest.mark.parametrize(
    "rates",
    [
        pd.DataFrame({"USD/EUR": DOLLAR, "GBPEUR=X": POUND}),
        pd.DataFrame({"eurgbp": 1 / POUND, "GBPUSD": RATES.GBPUSD}),
        RATES.rename_axis("date").melt(var_name="pair", value_name="rate", ignore_index=False),
    ],
)
def test_rates_may_be_either_way_round_or_go_through_a_third_currency(rates):
    rates.to_csv("rates.csv")
    orders = ra.allocate(
        PRICES, "fixed-mix", cash=1e5, **EUROS | MIX | {"exchange_rates": "rates.csv"}
    ).orders
    assert orders.price.to_dict() == pytest.approx(IN_EUROS.iloc[-1].to_dict())
    assert orders.currency.to_dict() == {"US": "USD", "UK": "GBp", "EU": "EUR"}


def test_no_later_rate_is_used():
    """Friday has no rate, and Saturday's is not known until Monday."""
    prices = prices_of(A=[100] * 6)
    rates = pd.Series([1, 1, 1, 1, 1.1], prices.index[:4].append(pd.DatetimeIndex(["2021-01-09"])))
    options = {"currency": "EUR", "currencies": "USD", "exchange_rates": rates.rename("USDEUR")}
    result = ra.backtest(prices, "buy-and-hold", weights={"A": 1}, lag=0, cost_bps=0, **options)
    assert result.wealth.tolist() == pytest.approx([1, 1, 1, 1, 1, 1.1])
    assert result.events.kind.tolist() == ["rate carried"]
    now = ra.allocate(prices[:5], "fixed-mix", weights={"A": 1}, cash=1000, **options)
    assert "no USDEUR of 2021-01-08, so one that is 1 day(s) older" in " ".join(now.notices)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exchange_rates": RATES[3:]}, "no GBPUSD for 2021-01-04"),
        (
            {"exchange_rates": RATES[:"2021-06-01"]},
            "no GBPUSD for 2021-06-09: the last one is 8 days",
        ),
        ({"exchange_rates": RATES[["EURUSD"]]}, "GBP must be converted into EUR.*has only EURUSD"),
        ({"exchange_rates": None}, "is not given"),
        ({"exchange_rates": RATES.set_axis(["USD", "GBP"], axis=1)}, "named like EURUSD"),
        ({"exchange_rates": RATES * np.where(np.arange(BARS) == 9, 10, 1)[:, None]}, "a typo"),
        ({"currency": None}, "currencies needs currency"),
        ({"currency": "euros and cents"}, "a code such as USD"),
        ({"currencies": {"USA": "USD"}}, "Unknown asset in currencies"),
        ({"futures": {"US": 50}}, "futures must be quoted in the account's currency"),
    ],
)
def test_what_cannot_be_converted_is_refused(change, message):
    with pytest.raises(ra.InputError, match=message):
        ra.backtest(PRICES, "fixed-mix", **MIX, **EUROS | change)


def test_signs_in_the_file_fill_in_the_currencies():
    signs = {"US": "${}", "UK": "{}p", "EU": "€{}"}
    PRICES.apply(lambda column: column.map(signs[column.name].format)).to_csv("prices.csv")
    with pytest.raises(ra.InputError, match=r"No orders.*several currencies"):
        ra.allocate("prices.csv", "fixed-mix", cash=1e5, **MIX)
    options = MIX | {"currency": "EUR", "exchange_rates": RATES}
    result = ra.backtest("prices.csv", "fixed-mix", **options)
    assert result.settings.currencies == {"US": "USD", "UK": "GBp", "EU": "EUR"}
    assert result.events.empty
    with pytest.raises(ra.InputError, match="can stand for several currencies"):
        ra.backtest(
            "prices.csv", "fixed-mix", **options | {"exchange_rates": RATES.assign(EURCAD=1.5)}
        )
    with pytest.raises(ra.InputError, match="marked as EUR, but currencies has USD"):
        ra.backtest("prices.csv", "fixed-mix", currencies={"EU": "USD"}, **options)


FIXED = {
    "currency": "EUR",
    "currencies": {"US": "USD", "UK": "GBp"},
    "exchange_rates": {"EURUSD": 2.0, "GBPEUR": 1.25},
    "cost_bps": 0,
}
FLAT = prices_of(US=[200] * 9, UK=[8000] * 9, EU=[100] * 9)  # Each share is worth 100 euros.


@pytest.mark.parametrize(
    ("holdings", "conversions"),
    [
        ({"cash": 10_000}, {"USD": 8000, "GBP": 2400}),
        ({"cash": 9000, "cash USD": 2000}, {"USD": 6000, "GBP": 2400}),
        ({"USD": 20_000}, {"GBP": 2400, "USD": -10_000}),
        ({"US": 100, "cash": 0}, {"GBP": 2400, "USD": -10_000}),
    ],
)
def test_the_answer_says_how_much_to_convert(holdings, conversions):
    now = ra.allocate(FLAT, "fixed-mix", holdings=holdings, weights=MIX["weights"], **FIXED)
    assert now.balance == pytest.approx(10_000)
    assert now.conversions == pytest.approx(conversions)
    assert "3,000.00 EUR into 2,400.00 GBP" in " ".join(now.notices)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity,Price,Value,Cost basis,Currency\nUS,10,200,2000,1000,USD\n"
        "UK,10,8000,800,400,GBP\nCash,,,2000,,USD\nCash,,,1000,,EUR",
        "Symbol,Quantity,Price,Value,Cost basis,Currency\nUS,10,200,1000,500,USD\n"
        "UK,10,8000,1000,500,GBX\nCash,,,1000,,USD\nCash,,,1000,,EUR",
        "Symbol,Quantity,Price,Average cost,Value in EUR\nUS,10,$200,$100,1000\n"
        "UK,10,8000,4000,1000\nUSD Cash,2000,,,1000\nEUR Cash,1000,,,1000",
    ],
    ids=["own values", "converted values", "signs"],
)
def test_a_file_may_mix_currencies(text):
    Path("held.csv").write_text(text)
    now = ra.allocate(FLAT, "fixed-mix", holdings="held.csv", weights={"EU": 1}, **FIXED)
    assert (now.balance, now.gain) == pytest.approx((4000, 1000))
    with pytest.raises(ra.InputError, match=r"[Ss]et currency"):
        ra.allocate(FLAT, "fixed-mix", holdings="held.csv", weights={"EU": 1})


@pytest.mark.parametrize(
    ("currencies", "message"),
    [({"UK": "GBp"}, "have US in USD"), ({"US": "USD", "UK": "GBP"}, "put UK at")],
)
def test_a_currency_that_was_forgotten_gives_no_orders(currencies, message):
    Path("held.csv").write_text("Symbol,Quantity,Value,Currency\nUS,10,2000,USD\nUK,10,800,GBP\n")
    options = FIXED | {"currencies": currencies, "weights": {"EU": 1}}
    with pytest.raises(ra.InputError, match=message):
        ra.allocate(FLAT, "fixed-mix", holdings="held.csv", cash=5, **options)


def test_foreign_cash_that_moves_with_its_rate_is_no_question():
    rates = prices_of(USDEUR=[1, 1, 1, 1.1], GBPEUR=[1] * 4)
    held = {"cash": 0, "cash USD": 10_000}
    options = FIXED | {"exchange_rates": rates[:3], "weights": {"EU": 0}, "holdings": held}
    account = ra.open_account("a", FLAT[:2], "fixed-mix", **options)
    assert account.update(FLAT[:4], held).balance == 10_000  # at the day before's rate
    today = account.update(FLAT[:4], exchange_rates={"USDEUR": 1.1})
    assert (today.balance, today.questions) == (pytest.approx(11_000), ())
    assert account.result().wealth.iloc[-1] == pytest.approx(1.1)


def test_splits_cash_outs_and_flows_are_in_their_own_currencies():
    account = ra.open_account(
        "a", FLAT[:2], "buy-and-hold", cash=10_000, weights=MIX["weights"], **FIXED
    )
    prices = FLAT.copy()
    prices.loc[prices.index[4] :, "UK"] = 4000
    prices.loc[prices.index[5] :, "US"] = np.nan
    account.record_split("UK", 2, prices.index[4])
    account.record_cash_out("US", 300, prices.index[6])
    Path("flows.csv").write_text("Date,Amount,Currency\n2021-01-13,1000,USD\n2021-01-13,7,EUR\n")
    assert account.update(prices, flow="flows.csv").balance == pytest.approx(10_000 + 2000 + 507)
    with pytest.raises(ra.InputError, match="currency is fixed"):
        account.change(currency="USD")


def test_the_command_reads_the_rates_again_at_each_update(cli):
    for bars, command in [
        (20, "open a p.csv -a equal-weight --window 5 --cash 1e5 --currency EUR"),
        (40, "update a"),
    ]:
        PRICES[:bars].to_csv("p.csv")
        RATES[:bars].to_csv("r.csv")
        more = "--currencies US=USD,UK=GBp --exchange-rates r.csv".split() * (bars == 20)
        code, out, err = cli("account", *command.split(), *more, "--json")
        assert code == 0, err
    orders = pd.DataFrame(json.loads(out)["orders"]).set_index("asset")
    assert pytest.approx(IN_EUROS.UK.iloc[39]) == orders.price.UK
    assert f"{PRICES.UK.iloc[39]:,.6g} GBp" in cli("account", "status", "a")[1]


def test_a_converted_download_still_shows_the_brokers_quotes(replies):  # noqa: F811
    dates = FLAT.index
    replies["VUSA.L"] = chart([3600] * 9, dates, currency="GBp")
    replies["GBPEUR=X"] = chart([1.17] * 9, dates, currency="EUR")
    prices = ra.fetch_prices("VUSA.L", currency="EUR")
    account = ra.open_account("a", prices[:5], "fixed-mix", weights={"VUSA.L": 1}, cash=1e4)
    account.update(prices)
    for now in (account.record_flow(1000), ra.allocate(prices, "equal-weight", window=1, cash=1e4)):
        order = now.orders.iloc[0]
        assert (order.price, order.quoted_price, order.currency) == (
            pytest.approx(42.12),
            3600,
            "GBp",
        )
        assert list(now.conversions) == ["GBP"]


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity,Whg\nUS,1,USD\nCash,2000,USD\nCash,900,EUR",
        "Symbol,Description,Quantity\nUS,A fund,1\nCash,USD,2000\nCash,EUR,900",
        "Symbol,Description,Quantity\nUS,A fund,1\nCash,US Dollar,2000\nCash,Euro,900",
    ],
)
def test_foreign_cash_is_known_under_any_label(text):
    Path("held.csv").write_text(text)
    now = ra.allocate(FLAT, "fixed-mix", holdings="held.csv", **FIXED | {"weights": {"EU": 1}})
    assert now.balance == pytest.approx(2000)


@pytest.mark.parametrize("stated", [{}, {"columns": {"date": "Date", "amount": "Amount"}}])
def test_a_title_gives_the_currency_of_flows(stated):
    options = FIXED | {"weights": {"EU": 0.5}}
    account = ra.open_account("a", FLAT[:3], "fixed-mix", cash=1000, **options)
    Path("f.csv").write_text("All amounts in USD\n\nDate,Amount\n2021-01-08,1000\n")
    assert account.update(FLAT, flow={"file": "f.csv", **stated}).balance == pytest.approx(
        1500, abs=1
    )


def test_prices_that_are_marked_as_pence_are_never_taken_for_pounds():
    Path("p.csv").write_text("date,UK\n2021-01-04,3600p\n2021-01-05,3610p\n")
    options = FIXED | {"currencies": {"UK": "GBP"}, "weights": {"UK": 1}}
    with pytest.raises(ra.InputError, match="marked as GBp"):
        ra.allocate("p.csv", "fixed-mix", cash=1000, **options)
