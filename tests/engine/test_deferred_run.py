"""The run without the guard is made only when it is asked for, unless it calls the user's code."""

import dataclasses
import pickle

import pytest

import rck_alloc as ra
from rck_alloc.allocators import standard


@pytest.fixture
def prices(sample):
    return sample.loc["2018":, ["AAPL", "KO", "XOM"]]


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], standard.solve_task
    monkeypatch.setattr(standard, "solve_task", lambda *task: calls.append(1) or solve(*task))
    return calls


def test_a_built_in_allocator_is_asked_again_only_for_the_unguarded_column(prices, solves):
    result = ra.backtest(prices, "adaptive-rck", alpha=0.9)
    assert (result.wealth.iloc[0], result.ruined, result.verdict.p_value > 0) == (1, False, True)
    assert len(solves) == len(result.targets)
    result.summary(), result.bars
    assert len(solves) == 2 * len(result.targets)
    free = ra.backtest(prices, "adaptive-rck", alpha=0.9, guard=False)
    assert result.bars.unguarded.tolist() == free.wealth.tolist() != result.wealth.tolist()


@pytest.mark.parametrize("reads_account", [True, False])
def test_the_users_allocator_gets_all_its_calls_at_once(prices, reads_account, capsys):
    def mine(context):
        print(context.date)
        return {"KO": 0.5 + 0.1 * (context.held.KO if reads_account else 0)}

    result = ra.backtest(prices, mine, guard=True)
    calls = capsys.readouterr().out.splitlines()
    assert calls == list(map(str, result.targets.index)) * (2 if reads_account else 1)
    assert result.bars.unguarded.notna().all()
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("copy", [lambda r: pickle.loads(pickle.dumps(r)), dataclasses.replace])
def test_a_copy_of_a_result_is_whole(prices, copy):
    one, other = (ra.backtest(prices, "adaptive-rck") for _ in range(2))
    assert copy(one).bars.equals(other.bars)


def test_a_failure_of_that_run_is_an_event(prices, monkeypatch):
    result = ra.backtest(prices, "adaptive-rck")
    monkeypatch.setattr(standard, "solve_task", lambda *_: 1 / 0)
    assert result.bars.unguarded.isna().all()
    assert "no unguarded run" in set(result.events.kind)
