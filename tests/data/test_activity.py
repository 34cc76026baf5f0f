"""A row of an account's activity is a flow only if it is known to be one."""

import warnings
from pathlib import Path

import pytest

import rck_alloc as ra
from rck_alloc.data.tables.flows import checked_flows


def flows(header, *rows):
    lines = [f"2021-03-{day:02},{row}" for day, row in enumerate(rows, 1)]
    Path("t.csv").write_text("\n".join([f"Date,{header}", *lines]))
    return checked_flows("flows", "t.csv").tolist()


@pytest.mark.parametrize(
    "table",
    [
        ("Type,Amount", "Deposit,9", "Zakup,-5"),
        ("Type,Amount", "Deposit,9", "Savings plan,-5"),
        ("Type,Amount", "Deposit,9", "Capital gain distribution,5"),
        ("Type,Amount", "Deposit,9", "Deposit interest,5"),
        ("Tapahtuma,Summa", "Talletus,9", "Osinko,5"),
        ("Account,Type,Amount", "Pension,Deposit,9", "Pension,Osto,-5"),
        ("Account type,Details,Amount", "Savings,Deposit,9", "Savings,Osto,-5"),
        ("Type,Details,Amount", "Deposit,,9", "Osto,Deposit Trust,-5"),
        ("Type,Symbol,Amount", "Transfer,,9", "Transfer,AAA,5"),
        ("Symbol,Amount", ",9", "AAA,-5"),
        ("Quantity,Amount", "0,9", "3,-5"),
        ("Symbol,Deposits,Withdrawals", ",9,", "AAA,,5"),
        ("Details,Amount", "Deposit,9", "Custody,-5"),
        ("Details,Amount", "Wire,9", "AAA 15 @ 100,-5"),
        ("Details,Amount,Balance", "Wire,9,9", "Custody,-5,4"),
        ("Details,Debit,Credit", "Deposit,,9", "Custody,5,"),
        ("Note,Amount", "gift,9", "Sold 5 KO,5"),
    ],
)
def test_a_row_that_is_not_known_as_a_flow_is_refused(table):
    with pytest.raises(ra.InputError, match=r"line 3.*You can say what it means"):
        flows(*table)


@pytest.mark.parametrize(
    "table",
    [
        ("Type,Amount", "Einzahlung,9", "Auszahlung,5"),
        ("Type,Amount", "ACH,9", "Wire transfer,-5"),
        ("Type,Details,Amount", "Deposit,sale of my car,9", "Withdrawal,school fees,5"),
        ("Type,Symbol,Amount", "Transfer,-,9", "Transfer,CASH,-5"),
        ("Account,Currency,Amount", "IRA,USD,9", "ISA,USD,-5"),
        ("Account type,Amount", "IRA,9", "ISA,-5"),
        ("Note,Amount", "from Gran,9", "new roof,-5"),
        ("Details,Deposit,Withdrawal", "from Gran,9,", "new roof,,5"),
    ],
)
def test_known_flows_and_their_owners_notes_need_no_warning(table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert flows(*table) == [9, -5]


def test_descriptions_that_may_be_notes_count_with_a_warning():
    with pytest.warns(ra.RckWarning, match="'from Gran' under 'Description' counts as a flow"):
        assert flows("Description,Amount", "from Gran,9", "new roof,-5") == [9, -5]
