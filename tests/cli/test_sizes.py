"""Absurd sizes are refused before any work, and specs are read however they were saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rck_alloc as ra

HUGE = 5_000_000_000
AXIS = ",".join(map(str, range(2, 102)))


@pytest.mark.parametrize(
    "command",
    [
        f"stress -a rck --histories {HUGE}",
        f"bet bet.csv --paths {HUGE}",
        f"bet bet.csv --periods {HUGE}",
        "bet bet.csv --periods 1000000 --paths 1000000",
        f"backtest -a rck --estimator lognormal --draws {HUGE}",
        f"backtest -a rck --lag {HUGE}",
        f"sweep -a rck --grid lam={AXIS} --grid window={AXIS} --grid lag={AXIS}",
    ],
)
def test_past_the_limit(cli, command):
    Path("bet.csv").write_text("probability,coin\n0.6,2\n0.4,0\n")
    code, _, err = cli(*command.split())
    assert (code, "past the limit" in " ".join(err.split())) == (2, True)


def test_a_lag_longer_than_the_run(sample):
    with pytest.raises(ra.InputError, match="no order would fill"):
        ra.backtest(sample, "equal-weight", lag=9000)


def test_a_long_table_that_would_spread():
    dates = pd.date_range("1980", periods=15_500)
    table = pd.DataFrame(
        {"date": dates, "symbol": [f"A{n}" for n in np.arange(15_500)], "close": 1}
    )
    with pytest.raises(ra.InputError, match="15,500 dates by 15,500 assets"):
        ra.backtest(table, "equal-weight")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_in_any_unicode(cli, encoding):
    Path("spec.toml").write_text(
        '[[strategies]]\r\nallocator = "equal-weight"\r\nname = "é"', encoding
    )
    code, out, _ = cli("weights", "spec.toml")
    assert (code, "é" in out) == (0, True)


@pytest.mark.parametrize("units", ["-,%", "fraction,percent", ",(%)"])
def test_a_row_of_units_in_a_table_of_bets(cli, units):
    Path("units.csv").write_text(f"probability,coin\n{units}\n0.6,100\n0.4,-100\n")
    assert "5.43%" in cli("bet", "units.csv")[1]  # as for double or nothing
