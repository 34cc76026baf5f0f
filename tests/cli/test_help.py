"""The command's help, its shell completion, and what it loads for them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from rck_alloc.cli.app import app
from tests.released import flags

FLAGS = flags("rck-alloc", typer.main.get_command(app))


@pytest.fixture(autouse=True)
def _narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_the_first_page_loads_nothing_heavy(option):
    heavy = "{'numpy', 'pandas', 'numba', 'cvxpy', 'plotly', 'scipy', 'yfinance'}"
    code = (
        f"import atexit, sys; atexit.register(lambda: print({heavy} & set(sys.modules)))\n"
        f"from rck_alloc.cli import main; main(['{option}'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "rck-alloc" in done.stdout
    assert done.stdout.endswith("set()\n")


@pytest.mark.parametrize("command", FLAGS)
def test_help_is_short_and_help_all_is_whole(cli, command):
    words = command.split()[1:]
    code, short, _ = cli(*words, "--help")
    assert code == 0
    assert len(short.splitlines()) <= 60

    code, whole, _ = cli(*words, "--help-all")
    assert code == 0
    options = {name for name in FLAGS[command] if name.startswith("-")}
    headings = re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)", whole, re.M)
    assert {name for heading in headings for name in heading.split(", ")} == options
    assert not re.search(r"<\w+>| None\b|\bTEXT\b", whole)

    left_out = len(headings) - len(re.findall(r"^  -", short, re.M))
    assert (f"--help-all shows {left_out} more" in short) == (left_out > 0)


@pytest.mark.parametrize("command", FLAGS)
def test_the_examples_use_options_that_exist(cli, command):
    for line in re.findall(r"^  (rck-alloc .*)", cli(*command.split()[1:], "--help")[1], re.M):
        own = max((name for name in FLAGS if line.startswith(name)), key=len)
        used = {word for word in shlex.split(line) if re.match("--?[a-z]", word)}
        assert used <= set(FLAGS[own]), line


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("rck-alloc b", ["backtest", "bet", "bankroll"]),
        ("rck-alloc account u", ["update", "undo"]),
        ("rck-alloc backtest --max-d", ["--max-drawdown"]),
        ("rck-alloc backtest --fraction 0.3 -a ad", ["adaptive-rck"]),
    ],
)
def test_a_shell_completes_commands_options_and_allocators(cli, monkeypatch, typed, offered):
    monkeypatch.setenv("_RCK_ALLOC_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split()) - 1))
    assert cli()[1].split() == offered


@pytest.mark.parametrize("command", [["weights"], ["account", "open", "mine", "--cash", 1000]])
def test_falling_back_on_guarded_rck_names_the_recommended_allocator(cli, sample, command):
    sample.loc["2019":, ["KO", "XOM"]].to_csv("prices.csv")
    _, out, err = cli(*command, "prices.csv")
    assert "guarded-rck" in out
    assert err.count("steady-rck") == 1
    assert "steady-rck" not in cli("weights", Path("prices.csv"), "-a", "guarded-rck")[2]
