"""What a file of positions says beside its shares: their cost, their accounts, what to ignore."""

from pathlib import Path

import numpy as np
import pytest

import rck_alloc as ra
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

PRICES = prices_of(A=[100] * 4, B=[50] * 4, C=[10] * 4)
TO_C = {"weights": {"A": 0.1, "C": 0.5}, "cost_bps": 0}
LAYOUTS = [
    "Symbol,Quantity,Cost Basis Total\nA,60,$2400\nA,40,$3600\nB,200,11000\ncash,0,--",
    "asset,shares,Average cost\nA,60,40\nA,40,90\nB,200,55\ncash,0,",
    "asset,shares,price,value,avg price\nA,100,10000,10000,6000\nB,200,5000,10000,5500\ncash,0,,0,",
]


def file_of(text):
    Path("held.csv").write_text(text)
    return "held.csv"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_sale_shows_its_gain_and_the_answer_its_tax(layout):
    options = TO_C | {"holdings": file_of(layout), "tax_rate": 0.25}
    account = ra.open_account("a", PRICES[:2], "fixed-mix", **options)
    answers = [ra.allocate(PRICES, "fixed-mix", **options), account.today]
    answers += [account.update(PRICES, "held.csv"), ra.load_account("a").today]
    for today in answers:
        assert today.orders.gain.dropna().to_dict() == pytest.approx({"A": 80 * 40, "B": 200 * -5})
        assert (today.gain, today.tax) == pytest.approx((2200, 550))
        assert "a gain of 2,200.00 in all, at average cost. At 25%, the tax is 550.00" in repr(
            today
        )


def test_what_is_not_known_is_not_guessed():
    holdings = file_of("asset,shares,cost basis\nA,60,2400\nA,40,n/a\nB,200,9000\ncash,0,")
    today = ra.allocate(PRICES, "fixed-mix", holdings=holdings, **TO_C)
    assert (today.gain, today.tax) == (1000, None)
    assert "set tax_rate (--tax-rate). The holdings give no cost basis for A" in repr(today)
    assert (
        "gain" not in ra.allocate(PRICES, "fixed-mix", holdings={"A": 9, "cash": 0}, **TO_C).orders
    )


def test_the_tax_on_a_sale_is_weighed():
    prices = prices_of(A=100 * np.resize([1.01, 0.9899], 300).cumprod())
    holdings = file_of("asset,shares,average cost\nA,100,10\ncash,90000,")
    options = {"holdings": holdings, "holding_period": 100}
    assert ra.allocate(prices, "kelly", **options).orders.shares.A == -100
    assert ra.allocate(prices, "kelly", tax_rate=0.2, **options).orders.empty
    assert ra.open_account("a", prices, "kelly", tax_rate=0.2, **options).today.orders.empty


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Account,Symbol,Quantity\nIRA,A,5\nJoint,A,6\nJoint,cash,9", "2 accounts (IRA, Joint)"),
        ("My IRA\nSymbol,Quantity\nA,5\nOur other\nSymbol,Quantity\nA,6\ncash,9", "2 tables"),
        ("Account,Symbol,Quantity\nIRA,A,11\nIRA,cash,9", None),
    ],
)
def test_several_accounts_in_one_file_are_told(text, told):
    today = ra.allocate(PRICES, "fixed-mix", holdings=file_of(text), **TO_C)
    assert today.balance == 1109
    assert (told or "added up") in repr(today) if told else "added up" not in repr(today)


def test_what_is_ignored_is_neither_counted_nor_traded(cli):
    PRICES.to_csv("p.csv")
    text = "symbol,quantity,currency\nA,10,USD\nB,99,USD\nMY BOND,5%,EUR\ncash,1000,USD"
    words = ["p.csv", "-a", "equal-weight", "--window", "1", "--holdings", file_of(text)]
    assert cli("weights", *words)[0] == 2
    assert cli("account", "open", "a", *words, "--ignore", "b", "--ignore", "my bond")[0] == 0
    account = ra.load_account("a")
    assert (account.today.balance, account.today.targets.tolist()) == (2000, [0.5, 0, 0.5])
    assert account.update(PRICES, {"A": 10, "B": 5, "cash": 1000}).balance == 2000
