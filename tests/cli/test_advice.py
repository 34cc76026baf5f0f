"""A newcomer's slips get advice that puts them right."""

from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _files(sample):
    sample.loc["2020":, ["KO", "XOM"]].to_csv("p.csv")
    Path("held.csv").write_text("asset,shares\nKO,40\ncash,10000\n")
    plugin = "import rck_alloc as ra\n@ra.allocator('own')\ndef own(context):\n    context.price\n"
    Path("mine.py").write_text(plugin)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--alpha 30", "for 30% down, give 0.7"),
        ("--capital 400,000", "no comma"),
        ("-a sixty", "--plugin FILE"),
        ("-a own --plugin mine.py", "in mine.py, line 4"),
        ("--withdraw 1500", "--help-all"),
    ],
)
def test_a_wrong_option(cli, options, advice):
    code, _, err = cli("backtest", "p.csv", *options.split())
    assert code == 2
    assert advice in err


def test_an_account_states_its_promise_and_doubts_a_low_alpha(cli):
    _, out, err = cli("account", "open", "a", "p.csv", "--cash", 1000, "--alpha", 0.3)
    assert "The promise: at most a 10% chance of ever being 70% down." in out
    assert "If you meant a fall of 30%, give --alpha 0.7." in err
    assert "If you meant" not in cli("account", "set", "a", "--alpha", 0.7)[2]


def test_holdings_in_place_of_prices(cli):
    cli("account", "open", "a", "p.csv", "--cash", 1000)
    assert "put --holdings before it" in cli("account", "update", "a", "held.csv")[2]


def test_an_undo_first_says_what_it_took_back(cli):
    cli("account", "open", "a", "p.csv", "--cash", 1000)
    cli("account", "flow", "a", 500)
    out = cli("account", "undo", "a")[1]
    assert out.startswith("Took back entry 4 (Deposit of 500.00).")
    assert out.count("Took back") == 1
