import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rck_alloc as ra
from rck_alloc.extension.assembly import DEFAULT_COMPARISON
from tests.support import INPUTS, ROOT, missing_from, prices_of


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )


def test_compilation_is_announced_and_happens_once(tmp_path):
    code = "import rck_alloc.engine.guard.heaps"
    runs = [python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]


def test_the_default_run(cli):
    code, out, err = cli("backtest")
    assert code == 0
    assert all(name in out and f"{name}: 372/372" in err for name in DEFAULT_COMPARISON)
    assert "broken" in out
    tables = re.findall(r"^Strategy .*?\n\n", out, re.M | re.S)
    assert max(len(line) for table in tables for line in table.splitlines()) <= 100
    assert all(label in tables[0] for label in ("CAGR", "Max drawdown", "Sharpe", "Limit used"))
    in_readme = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    assert missing_from(out, in_readme) == []
    assert "Fell 30% is the share of start dates" in out
    assert "Warning" not in err
    assert Path("rck-run/report.html").stat().st_size < 8e6


def test_json_has_the_librarys_numbers(cli, sample):
    sample.to_csv("prices.csv")
    options = (
        "--alpha 0.8 --max-weight 0.3 --max-weight KO=0 --rebalance 10 --no-guard --start 2020"
    )
    code, out, _ = cli("backtest", "prices.csv", "-a", "guarded-rck", "--json", *options.split())
    limits = ra.Limits(max_weight={"*": 0.3, "KO": 0})
    ours = ra.backtest(
        sample, "guarded-rck", alpha=0.8, limits=limits, rebalance=10, guard=False, start="2020"
    )
    assert (code, json.loads(out)["strategies"]["guarded-rck"]["growth"]) == (
        0,
        ours.summary().growth,
    )


def test_a_short_history_leaves_out_what_cannot_start(cli, sample):
    sample[-400:].to_csv("prices.csv")
    code, out, err = cli("backtest", "prices.csv")
    assert (code, "guarded-rck" in out) == (0, False)
    assert "guarded-rck is left out. Too little history" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["backtest", "nowhere.csv"], "no file or folder"),
        (["backtest", INPUTS / "clean.csv"], "Too little history"),
        (["backtest", "--windw", "5"], "Did you mean 'window'"),
        (["backtest", "-a", "rkc"], "Did you mean 'rck'"),
        (["backtest", "--alpha", "70"], "not a percentage"),
        (["backtest", "--cash-rate", "3%"], "fraction like 0.03"),
        (["backtest", "--max-weight", "40"], "0.4 means 40%"),
        (["backtest", "--kind", "returns"], "only with a file"),
        (["backtest", "--group", "tech"], "tech=AAPL,MSFT:0.3"),
        (["backtest", "--out", INPUTS], "holds other files"),
        (["report", INPUTS], "not a saved run"),
        (["sweep", "--grid", "lamda=1,2"], "Did you mean 'lam'"),
        (["stress", "--histories", "0"], "at least 1"),
        (["bet", INPUTS / "long_unsorted.csv", "--kind", "money"], "Unknown kind"),
    ],
)
def test_bad_input_gives_one_message_and_exit_2(cli, arguments, cause):
    code, out, err = cli(*arguments)
    assert (code, out, err.count("Error:")) == (2, "", 1)
    assert cause in err.splitlines()[-1]


@pytest.mark.parametrize(
    "spec", sorted((ROOT / "backtests").glob("*.toml")), ids=lambda path: path.name
)
def test_the_specs_run_as_they_are(cli, spec):
    code, out, _ = cli("backtest", spec, "--json")
    assert code == 0
    found = json.loads(out)["strategies"]
    assert (found.get("steady-rck") or found["guarded-rck"])["worst_ratio"] <= 1


def test_a_spec_finds_its_files_beside_it_and_options_override_it(cli, sample):
    Path("in").mkdir()
    sample[-300:].to_csv("in/p.csv")
    Path("in/r.csv").write_text("date,rate\n2020-01-01,2.5\n2023-01-01,3\n")
    Path("in/s.toml").write_text(
        "strategies = ['rck']\n[data]\nfiles = 'p.csv'\n[settings]\nlag = 3\nalpha = 0.8\n"
        "start = 2022-11-01\ncash_rate = {file = 'r.csv', unit = 'yearly-percent'}\n"
    )
    assert cli("backtest", "in/s.toml", "--lam", 4)[0] == 0
    settings = ra.load("rck-run").settings
    assert (settings.lag, settings.lam, settings.cash_rate.iloc[0]) == (3, 4, 0.025)


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ("[setings]", "settings"),
        ("[data]\nfile = 'x'", "files"),
        ("[settings]\ncost = 1", "cost_bps"),
        ("[settings.limits]\nmax_wieght = 1", "max_weight"),
        ("[[strategies]]\nallocator = 'fractional-kelly'\nfractoin = 1", "fraction"),
    ],
)
def test_an_unknown_key_gets_the_nearest(cli, text, nearest):
    Path("s.toml").write_text(text)
    code, _, err = cli("backtest", "s.toml")
    assert code == 2
    assert f"Did you mean '{nearest}'" in err


def test_a_report_is_rebuilt_without_the_prices_or_the_allocator(cli, sample):
    result = ra.backtest(sample, lambda context: {"KO": 1}, start="2021")
    assert cli("report", result.save("run"))[0] == 0
    assert Path("run/report.html").read_text() == result.report("direct.html").read_text()


def test_any_equity_curve_is_held_against_the_bound(cli):
    prices_of(Equity=[100, 120, 80, 90, 95]).to_csv("account.csv")
    code, out, _ = cli("report", "account.csv", "--json")
    assert (code, json.loads(out)["strategies"]["account"]["breach_share"]) == (0, 0.25)
    assert Path("account-report.html").exists()


def test_stress_and_sweep_share_a_report(cli):
    shared = ("-a", "rck", "--start", "2020", "--workers", 1)
    assert json.loads(cli("stress", *shared, "--histories", 3, "--json")[1])["histories"] == 3
    assert "lam=9" in cli("sweep", *shared, "--grid", "lam=3,9")[1]
    page = Path("rck-run/report.html").read_text()
    assert "<h2>Stress test</h2>" in page
    assert "<h2>Sweep</h2>" in page


def test_a_sweep_whose_first_cell_fails_still_reports_the_rest(cli):
    grid = ("--grid", "fraction=7,0.3", "--grid", "window=100,expanding")
    both = ("-a", "fractional-kelly", "-a", "rck")
    code, out, _ = cli("sweep", *both, *grid, "--start", "2021", "--workers", 1, "--json")
    assert (code, len(json.loads(out)["failures"])) == (0, 2)
    saved = ra.load("rck-run")
    assert saved["fractional-kelly"].parameters["fraction"] == 0.3
    assert [result.settings.window for result in saved.values()] == [100, 100]


def test_names_stay_text_in_the_terminal(cli):
    names = ["[red]x[/red]", "=1+1", "\x1b[2Jz", ":smile:"]
    prices_of(**{name: [1, 1] for name in names}).to_csv("p.csv")
    _, out, err = cli("weights", "p.csv", "-a", "equal-weight", "--window", 1)
    assert all(name.replace("\x1b", "\\x1b") in out for name in names)
    assert "\x1b" not in out + err
