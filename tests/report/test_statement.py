"""An account's report, which opens as a statement."""

import html
import re

import pytest

import rck_alloc as ra
from tests.report.test_report import HOSTILE
from tests.support import prices_of

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

PRICES = prices_of(**{HOSTILE: [50, 50, 50, 50, 55] + [55] * 300})


def opened(**options):
    options = {"weights": {HOSTILE: 0.5}, "cash": 10_000, "cost_bps": 0} | options
    return ra.open_account("a", PRICES[:3], "fixed-mix", **options)


def text_of(account):
    page = account.result().report("r.html").read_text()
    assert "<script>alert" not in page
    body = re.sub(r"<script.*?</script>", "", page[page.index("<main>") :], flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_it_shows_the_holdings_the_questions_and_the_gap_to_paper():
    account = opened()
    account.update(PRICES[:5], {HOSTILE: 100, "cash": 4700})
    text = text_of(account)
    assert text.startswith("Open question: The holdings of 2021-01-08 are worth 300.00")
    assert "Balance 10,200.00" in text
    assert f"{HOSTILE} 100 55 5,500.00 53.9% 50.0%" in text
    assert "on paper has returned 5.00%, so the real account is 3.00 points behind" in text
    assert "behind, which is 300.00 in money" in text


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize(
    ("flow", "told"),
    [
        (0, "The opening sum of 10,000.00 and a gain of 495.00 make"),
        (700, "The opening sum of 10,000.00, net deposits of 700.00 and a gain of 495.00 make"),
        (-700, "The opening sum of 10,000.00, net withdrawals of 700.00 and a gain of 495.00 make"),
    ],
)
def test_it_leads_from_the_opening_sum_to_the_balance(lag, flow, told):
    account = opened(lag=lag)
    account.update(PRICES[:5], {HOSTILE: 100, "cash": 4995})
    account.update(PRICES[:6], {HOSTILE: 100, "cash": 4995 + flow}, flow=flow)
    assert f"{told} today's balance of {10_495 + flow:,.2f}." in text_of(account)


@pytest.mark.parametrize("cost", [{"cost_bps": 100}, {"commission": 5}])
def test_it_says_why_two_balances_differ_on_a_day_with_orders(cost):
    account = opened(lag=0, **cost)
    account.update(PRICES[:4], {HOSTILE: 100, "cash": 6000}, flow=1000)
    text = text_of(account)
    assert "Balance 11,000.00" in text
    assert re.search(
        r"today's balance of 10,99[45]\.\d\d, after the costs of today's fills\.", text
    )


def test_the_opening_sum_is_before_the_first_day_s_costs_and_deposit():
    account = opened(lag=0, cost_bps=100)
    account.record_flow(2000, PRICES.index[2])
    account.update(PRICES[:4])
    assert "The opening sum of 10,000.00, net deposits of 2,000.00 and a loss" in text_of(account)


def test_a_question_says_that_a_mistyped_deposit_is_left_out():
    account = opened()
    account.update(PRICES[:4], {HOSTILE: 100, "cash": 5500}, flow=5000)
    text = text_of(account)
    assert "They do not show your deposit of 5,000.00, so it is left out." in text
    assert "Balance 10,500.00" in text


def test_the_opening_day_has_its_orders_and_its_floor_in_money():
    text = text_of(opened(max_loss=0.2))
    assert "The guard's floor 9,000.00" in text  # A new account has no budget at α = 0.9.
    assert f"{HOSTILE} buy" in text


def test_only_a_year_or_more_is_annualised():
    account = opened()
    account.update(PRICES[:250])
    assert "a year" not in text_of(account).lower()
    account.update(PRICES)
    assert "a year" in text_of(account).lower()
