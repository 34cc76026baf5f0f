"""The account commands, as a person or a script uses them."""

import json
import shutil
from pathlib import Path

import pytest

import rck_alloc as ra
from tests.data.test_yahoo import chart, replies  # noqa: F401
from tests.support import files_in, prices_of

# Prices stand still, so that every sum can be worked out by hand.
PRICES = prices_of(A=[50] * 30, B=[20] * 30)
MIX = ["-a", "fixed-mix", "--weights", "A=0.5,B=0.3", "--cash", 10_000, "--cost-bps", 0]


@pytest.fixture
def run(cli):
    """Opens the account "a" with 100 A and 150 B to buy. Runs a command on it, and gives JSON."""

    def run(name, *arguments):
        code, out, _ = cli("account", name, "a", *arguments, "--json")
        return code, json.loads(out)

    PRICES[:3].to_csv("p.csv")
    assert run("open", "p.csv", *MIX)[0] == 0
    return run


def next_day(bars, cash=2000):
    PRICES[:bars].to_csv("p.csv")
    Path("h.csv").write_text(f"asset,shares\nA,100\nB,150\ncash,{cash}\n")


def orders(answer):
    return {order["asset"]: order["shares"] for order in answer["orders"]}


def test_exit_codes_tell_new_orders_from_repeats_and_questions(run, cli):
    def update(*arguments):
        code, answer = run("update", "--holdings", "h.csv", "--exit-code", *arguments)
        return code, answer["repeat"]

    next_day(4)
    assert update() == (0, False)
    next_day(5, cash=3000)
    assert update("--flow", 1000, "--dry-run") == (3, False)
    assert update("--flow", 1000) == (3, False)
    assert update("--flow", 1000) == (0, True)
    assert "This is a repeat" in cli("account", "update", "a")[1]
    next_day(6, cash=9000)
    assert [update(), update()] == [(4, False), (4, True)]
    assert run("update")[0] == 0  # without --exit-code


def test_status_journal_and_a_dry_run_change_nothing(run, cli):
    next_day(4)
    run("update", "--holdings", "h.csv")
    next_day(5)
    before = files_in("a")
    assert run("status")[1]["holdings"] == {"A": 100, "B": 150}
    assert "5,000.00" in cli("account", "status", "a")[1]
    assert [entry["kind"] for entry in run("journal")[1]][-2:] == ["prices", "holdings"]
    assert "Holdings of 100 A, 150 B, 2,000.00 in cash" in cli("account", "journal", "a")[1]
    assert "Nothing was saved" in cli("account", "update", "a", "--flow", 5, "--dry-run")[1]
    assert files_in("a") == before


def test_a_mistyped_withdrawal_is_taken_back_and_given_again(run, cli):
    next_day(4)
    run("update")
    assert orders(run("flow", -5000)[1]) == {"A": -50, "B": -75}
    assert run("undo")[1]["balance"] == pytest.approx(10_000)
    assert orders(run("flow", -1000)[1]) == {"A": -10, "B": -15}
    assert "(taken back) Withdrawal of 5,000.00" in cli("account", "journal", "a")[1]


def test_holdings_of_a_past_date_and_a_planned_withdrawal(run):
    next_day(6, cash=1950)
    run("update")
    assert run("holdings", "h.csv", "--date", "2021-01-07")[1]["balance"] == pytest.approx(9950)
    answer = run("withdraw", 995)[1]
    assert (orders(answer), answer["balance"]) == ({"A": -10, "B": -15}, pytest.approx(8955))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["undo", 99], "There is no entry 99"),
        (["flow", "much"], "'much'"),
        (["update", "--no-such-flag"], "--no-such-flag"),
        (["split", "A", "4 for 1"], "such as 4:1"),
    ],
)
def test_errors_are_json_too(run, arguments, cause):
    code, answer = run(*arguments)
    assert (code, answer["exit_code"], cause in answer["error"]) == (2, 2, True)


def test_a_folder_moves_with_its_prices_and_remembers_a_new_path(run, monkeypatch):
    Path("moved").mkdir()
    for name in ("a", "p.csv"):
        shutil.move(name, "moved")
    monkeypatch.chdir("moved")
    next_day(4)
    assert run("update")[1]["date"] == "2021-01-07"
    Path("p.csv").rename("q.csv")
    assert "Give their new path" in run("update")[1]["error"]
    run("update", "q.csv")
    PRICES[:5].to_csv("q.csv")
    assert run("update")[1]["date"] == "2021-01-08"


def test_a_new_ticker_is_downloaded_in_place_of_the_old(cli, replies):  # noqa: F811
    for asset, closes in PRICES[:5].items():
        replies[asset] = chart(closes.tolist(), closes.index)
    cli("account", "open", "a", "--tickers", "A,B", *MIX)
    cli("account", "rename", "a", "B", "C", "--date", "2021-01-11")
    del replies["B"]
    replies["A"] = chart([50] * 8, PRICES.index[:8])
    replies["C"] = chart([20] * 7 + [22], PRICES.index[:8])
    assert cli("account", "update", "a", "--refresh")[0] == 0
    assert ra.load_account("a").today.balance == pytest.approx(10_300)
