"""No order leaves on a bad price, or for more than the account can pay for or holds."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra
from rck_alloc.trading import day_orders
from tests.support import INPUTS, prices_of
from tests.trading.broker import Broker, walk
from tests.trading.test_mistakes import MIX, Owner

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

DAYS = pd.bdate_range("2021-01", "2021-06-30")
FLAT = pd.DataFrame({"AAA": 100.0, "BBB": 50.0}, DAYS)
HALVES = {"weights": {"AAA": 0.5, "BBB": 0.4}}


def allocated(prices, **options):
    return ra.allocate(prices, "fixed-mix", **HALVES | options)


def opened(prices, **options):
    return ra.open_account("a", prices, "fixed-mix", **HALVES | options).today


first_orders = pytest.mark.parametrize("start", [allocated, opened])


def test_a_last_close_of_zero_buys_nothing_at_an_invented_price(sample):
    prices = sample.loc["2021":, ["KO", "XOM"]].copy()
    prices.loc[prices.index[-1], "XOM"] = 0
    today = opened(prices, cash=1e5, weights={"KO": 0.5, "XOM": 0.4})
    assert today.orders.empty
    assert "XOM is at 108.408, but its close of 2022-12-28 is 0. Correct" in today.notices[0]


@first_orders
@pytest.mark.parametrize("factor", [0.01, 0.1, 10, 100])
def test_a_last_close_in_another_unit_gives_no_orders(start, factor):
    prices = FLAT.copy()
    prices.iloc[-1, 0] *= factor
    with pytest.raises(ra.InputError, match=r"No orders.*AAA"):
        start(prices, cash=1e5)


@first_orders
def test_holdings_can_confirm_a_real_jump(start):
    prices = FLAT.copy()
    prices.iloc[-1, 0] = 10
    held = pd.DataFrame({"asset": ["AAA"], "shares": [100], "price": [10.2]})
    assert start(prices, holdings=held, cash=9000).orders.price["AAA"] == 10


@first_orders
def test_prices_in_pence_do_not_pass_beside_a_statement_in_pounds(start):
    holdings = INPUTS.parent / "holdings" / "in_pounds.csv"
    with pytest.raises(ra.InputError, match=r"put AAA at 100 a share.* is 10,000\."):
        start(FLAT * [100, 1], holdings=holdings)
    assert start(FLAT, holdings=holdings).balance == pytest.approx(21_000)


def test_later_holdings_are_held_against_the_closes_too():
    account = ra.open_account("a", FLAT[:-1], "fixed-mix", cash=21_000, **HALVES)
    held = pd.DataFrame({"asset": ["AAA", "cash"], "shares": [100, 500], "value": [2500, 500]})
    for tell in (lambda: account.update(FLAT, held), lambda: account.record_holdings(held)):
        with pytest.raises(ra.InputError, match="put AAA at 25 a share"):
            tell()
    assert len(account.journal()) == 2


@first_orders
@pytest.mark.parametrize("real", [False, True])
def test_prices_built_from_returns_give_no_orders_once_joined(start, real):
    returns = walk(3, 130, ["AAA", "BBB"]).pct_change().dropna()
    tables = []
    for asset in returns:
        returns[[asset]].to_csv(f"{asset}.csv")
        tables.append(ra.read_prices(f"{asset}.csv", kind="returns"))
    if real:
        tables[0] = walk(4, 130, ["AAA"])
    with pytest.raises(ra.InputError, match="rebuilt from returns"):
        start(pd.concat(tables, axis=1, sort=True), cash=1e5)


@first_orders
def test_two_currencies_are_not_added_at_par(start):
    path = INPUTS.parent / "prices" / "two_currencies.csv"
    Path("signs.csv").write_text(
        "date,AAA,BBB\n" + "".join(f"{day.date()},$100.00,€50.00\n" for day in DAYS)
    )
    for prices in (path, ra.read_prices(path), "signs.csv"):
        with pytest.raises(ra.InputError, match="several currencies"):
            start(prices, cash=1e5)


def test_holdings_and_later_prices_must_be_in_the_currency_of_the_account():
    def priced_in(sign, days):
        rows = "".join(f"{day.date()},{sign}100.00,{sign}50.00\n" for day in days)
        Path("prices.csv").write_text("date,AAA,BBB\n" + rows)
        return "prices.csv"

    account = ra.open_account("a", priced_in("€", DAYS[:-1]), "fixed-mix", cash=1e4, **HALVES)
    with pytest.raises(ra.InputError, match="the account is in EUR, and these prices are in GBP"):
        account.update(priced_in("£", DAYS))
    Path("held.csv").write_text("asset,shares,value\nAAA,10,£1000\ncash,,£9000\n")
    with pytest.raises(ra.InputError, match="the holdings are in GBP, and the prices in EUR"):
        account.update(priced_in("€", DAYS), "held.csv")


@pytest.mark.parametrize(
    ("fault", "told"), [(3, "The purchases come to"), (-3, "The order sells")], ids=["buy", "sell"]
)
def test_the_check_stops_a_fault_in_the_sizing_itself(monkeypatch, fault, told):
    owner = Owner()
    owner.live(13)
    owner.next_day()
    monkeypatch.setattr(day_orders, "in_whole_lots", lambda *_: fault * owner.shares.to_numpy())
    with pytest.warns(ra.RckWarning, match=told):
        today = owner.account.update(owner.prices(), owner.holdings())
    assert today.orders.empty
    assert today.headline.startswith("No trade today: the orders have failed the last check")
    with pytest.raises(ra.InputError, match=told):
        ra.allocate(owner.prices(), "fixed-mix", holdings=owner.holdings(), **MIX)


@pytest.mark.parametrize("remedy", ["correct", "accept"])
def test_orders_that_were_held_back_come_once_the_close_is_settled(remedy):
    owner = Owner()
    owner.live(13)
    owner.next_day()
    prices = owner.prices()
    prices.iloc[-1, 0] /= 10
    today = owner.account.update(prices, owner.holdings())
    assert today.orders.empty
    assert len(today.questions) == 1
    if remedy == "correct":
        today = owner.account.update(owner.prices(), owner.holdings())
        prices = owner.prices()
    else:
        today = owner.account.accept()
    assert not today.questions
    assert today.orders.price["A"] == pytest.approx(prices.A.iloc[-1])


def test_a_real_crash_does_not_keep_the_guard_from_selling():
    prices = prices_of(A=[100, 100.1] * 10 + [50])
    options = {"weights": {"A": 0.9}, "max_loss": 0.3, "lag": 0}
    account = ra.open_account("a", prices[:-1], "fixed-mix", cash=1e5, **options)
    assert account.update(prices).orders.shares["A"] < 0


def corrupted_life(seed):
    """Yield the broker and each answer of an account that is once told something wrong."""
    rng = np.random.default_rng(seed)
    broker = Broker(walk(seed, 45, volatility=rng.choice([0.005, 0.02])), 30, 1e5)
    options = {
        "weights": dict(zip("ABC", rng.dirichlet([3, 3, 3]) * rng.choice([0.6, 1]), strict=True)),
        "rebalance": int(rng.choice([1, 2, 3])),
        "commission": rng.choice([None, 2]),
        "max_drawdown": rng.choice([None, 0.3]),
    }
    account = ra.open_account(f"a{seed}", broker.prices(), "fixed-mix", cash=1e5, **options)
    broker.place(account.today)
    fault = rng.choice(["price", "no split", "wrong split", "false split", "shares", "cash"])
    factor = rng.choice([0.01, 0.1, 0.25, 4, 10, 100])
    asset = rng.choice(list("ABC"))
    bad_day = rng.integers(2, 5)
    is_adjusted = rng.random() < 0.5
    for day in range(7):
        is_bad = day == bad_day
        has_split = is_bad and fault in ("no split", "wrong split")
        broker.next_day(split=(asset, max(factor, 1 / factor)) if has_split else None)
        prices = broker.prices() if is_adjusted else broker.closes[: broker.bar + 1].copy()
        holdings = broker.holdings()
        if is_bad and fault == "price":
            prices.loc[broker.date, asset] *= rng.choice([factor, 0])
        if is_bad and fault in ("shares", "cash"):
            name = asset if fault == "shares" else "cash"
            holdings[name] = holdings.get(name, 0) * factor
        try:
            if is_bad and fault in ("wrong split", "false split"):
                account.record_split(asset, 1 / 3 if factor < 1 else 3, broker.date)
            today = account.update(prices, holdings)
        except ra.InputError:
            continue
        yield broker, today
        broker.place(today)


@pytest.mark.parametrize("seed", range(40))
def test_after_one_corruption_no_order_exceeds_what_there_is(seed):
    for broker, today in corrupted_life(seed):
        shares = today.orders.shares
        values = shares * broker.closes.iloc[broker.bar][shares.index]
        assert (-shares <= broker.shares[shares.index] + 1e-9).all()
        assert values.sum() <= max(broker.cash, 0) + 1e-6


@pytest.mark.parametrize("year", [1998, 2008, 2020])
def test_the_check_does_not_fire_in_a_real_crash(sample, year):
    prices = sample.loc[str(year - 1) : str(year)].dropna(axis=1)
    moves = np.log(prices).diff().abs().max(axis=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "No orders")
        for date in moves[str(year)].nlargest(5).index:
            assert len(ra.allocate(prices[:date], "equal-weight", cash=1e6).orders) > 10
