"""An account takes its flows from a broker's exports, and remembers how its files are read."""

import json
from pathlib import Path

import pytest

import rck_alloc as ra
from tests.support import prices_of

FLAT = prices_of(A=[100] * 30)
MIX = {"weights": {"A": 0.5}, "cost_bps": 0}
STATED = {"columns": {"date": "Nap", "amount": "Összeg"}, "only": {"Fajta": ["Be", "Ki"]}}
ROWS = [
    "2021-01-04,Be,9000,0",  # before the opening
    "2021-01-08,Be,500,0",
    "2021-01-11,Vétel,-300,3",
    "2021-01-12,Ki,-200,0",
    "2021-01-12,Ki,-200,0",
    "2021-01-20,Be,70,0",
]


def export(rows, name="export.csv"):
    Path(name).write_text("\n".join(["Nap,Fajta,Összeg,Darab", *rows]), "utf-8")
    return name


@pytest.fixture
def account():
    account = ra.open_account("a", FLAT[:2], "fixed-mix", cash=10_000, **MIX)
    account.update(FLAT[:20])
    return account


def test_an_overlapping_export_adds_nothing_twice_and_needs_only_its_path(account):
    assert account.record_flow({"file": export(ROWS[:4]), **STATED}).balance == pytest.approx(
        10_300
    )
    today = account.record_flow(export(ROWS[1:], "next.csv"))
    assert today.balance == pytest.approx(10_170)
    assert "2 flow(s) are recorded already" in " ".join(today.notices)
    entries = len(account.journal())
    again = account.update(FLAT[:20], flow=export(ROWS))
    assert (again.balance, again.repeat) == (pytest.approx(10_170), True)
    assert len(account.journal()) == entries
    assert account.result().bars.flow["2021-01-12"] == pytest.approx(-400)


def test_one_undo_takes_an_export_back_with_or_without_the_cache(account):
    account.record_flow({"file": export(ROWS), **STATED})
    Path("a/cache.bin").unlink()
    assert account.undo().balance == pytest.approx(10_000)
    assert account.record_flow("export.csv").balance == pytest.approx(10_170)


def test_a_flow_that_was_told_by_hand_counts_once(account):
    account.record_flow(500, "2021-01-06")
    with pytest.warns(ra.RckWarning, match="500.00 on 2021-01-08 is taken for entry 4"):
        today = account.record_flow({"file": export(ROWS[:2]), **STATED})
    assert today.balance == pytest.approx(10_500)


def test_a_flow_that_a_later_export_lacks_is_told(account):
    account.record_flow({"file": export(ROWS), **STATED})
    with pytest.warns(ra.RckWarning, match=r"had -200.00 on 2021-01-12, and this one does not"):
        account.record_flow(export(ROWS[:4] + ROWS[5:]))


def test_an_export_with_no_flow_is_no_error(account):
    account.record_flow({"file": export(ROWS), **STATED})
    with pytest.warns(ra.RckWarning, match="No flow was recorded"):
        assert account.update(FLAT, flow=export(ROWS[2:3])).balance == pytest.approx(10_170)


def test_the_command_remembers_each_files_columns(cli):
    def balance(*arguments):
        code, out, err = cli("account", *arguments, "--json")
        assert code == 0, err
        return json.loads(out)["balance"]

    def files(bars, name, cash):
        long = FLAT[:bars].assign(Papír="A", Nyitó=1).rename(columns={"A": "Záró"})
        long.rename_axis("Nap").to_csv(f"{name}.csv")
        Path(f"{name}-held.csv").write_text(f"Kód,Darab\nA,50\ncash,{cash}\n", "utf-8")
        return f"{name}.csv", "--holdings", f"{name}-held.csv"

    stated = "--columns prices:asset=Papír,price=Záró --columns asset=Kód,shares=Darab".split()
    mix = "-a fixed-mix --weights A=0.5".split()
    assert balance("open", "a", *files(2, "first", 5000), *stated, *mix) == 10_000
    flows = "--flow", export(ROWS[:2]), "--columns", "amount=Összeg", "--only", "Fajta=Be,Ki"
    assert balance("update", "a", *files(6, "second", 5500), *flows) == pytest.approx(10_500)
    files(20, "second", 0)
    balance("update", "a")
    assert balance("flow", "a", export(ROWS, "later.csv")) == pytest.approx(10_170, abs=1)
    Path("plain.csv").write_text("asset,shares\nA,50\ncash,5170\n")
    assert balance("holdings", "a", "plain.csv") == pytest.approx(10_170)


@pytest.mark.parametrize(("price", "is_right"), [(100, True), (5000, True), (300, False)])
def test_a_contracts_price_is_held_against_the_close(price, is_right):
    Path("held.csv").write_text(f"asset,shares,price,value\nES,2,{price},37\ncash,20000,,\n")
    prices = prices_of(ES=[100.0] * 5)
    options = {"weights": {"ES": 1}, "futures": {"ES": 50}, "holdings": "held.csv"}
    if is_right:
        assert ra.allocate(prices, "fixed-mix", cost_bps=0, **options).orders.shares.ES == 2
    else:
        with pytest.raises(ra.InputError, match="put ES at 300"):
            ra.allocate(prices, "fixed-mix", **options)
