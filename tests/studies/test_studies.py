import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import rck_alloc as ra
from rck_alloc.studies.resampling import stationary_rows
from tests.support import FRICTIONLESS, constant, prices_of

PLUGIN = "import rck_alloc as ra\n@ra.allocator\ndef dice(context, most: float = 1.0):\n"
PLUGIN += "    return {'KO': most * context.rng.random()}\n"


@pytest.fixture
def prices(sample):
    return sample.loc["2018":, ["AAPL", "KO", "XOM"]]


def test_blocks_have_the_mean_length_and_cover_the_rows_evenly():
    rows = stationary_rows(np.random.default_rng(0), 1000, 400_000, 20)
    assert (np.diff(rows) % 1000 != 1).mean() == pytest.approx(1 / 20, rel=0.03)
    assert np.bincount(rows // 100) == pytest.approx(40_000, rel=0.06)


def test_stress_matches_the_gamblers_ruin():
    # Up and down by 10% in logs, with chances 3/4 and 1/4: k steps down has chance (1/3)^k.
    prices = prices_of(A=np.exp(np.cumsum([0, *[0.1, 0.1, 0.1, -0.1] * 25])))
    done = ra.stress(
        prices,
        constant(A=1),
        histories=600,
        block=1,
        workers=1,
        **FRICTIONLESS | {"rebalance": 500},
    )
    row = done.bounds.set_index("alpha").loc[0.9]
    assert row.low < 1 / 9 < row.high
    assert row.mean_breach_share == pytest.approx(1 / 9, abs=0.02)


def test_whole_rows_are_drawn_and_the_haircut_comes_off_the_mean():
    steady = 1.001 ** np.arange(200)
    options = FRICTIONLESS | {"histories": 2, "workers": 1}
    full, half = (
        ra.stress(prices_of(A=steady), constant(A=1), haircut=h, **options) for h in (0, 0.5)
    )
    assert full.fan["median"].iloc[-1] == pytest.approx(1.001**198)
    assert half.fan["median"].iloc[-1] == pytest.approx(1.0005**198)
    moves = np.random.default_rng(0).normal(0, 0.02, 200)
    hedged = prices_of(A=(1 + moves).cumprod(), B=(1 - moves).cumprod())
    assert ra.stress(hedged, "equal-weight", **options).histories.max_drawdown.max() < 1e-12


def test_a_plugin_file_gives_the_same_on_any_number_of_workers(prices):
    Path("dice.py").write_text(PLUGIN)
    ra.load_plugin("dice.py")
    one, two, other = (
        ra.stress(prices, ["dice", "guarded-rck"], histories=6, workers=workers, seed=seed)
        for workers, seed in ((1, 0), (2, 0), (1, 1))
    )
    assert one.histories.equals(two.histories)
    assert not one.histories.equals(other.histories)


def test_an_interrupted_job_resumes(prices):
    steps = []

    def progress(label, done, total):
        steps.append(done)
        if steps == [1, 2, 3]:
            raise KeyboardInterrupt

    options = {"histories": 5, "workers": 1, "checkpoint": "cells", "progress": progress}
    with pytest.raises(KeyboardInterrupt):
        ra.stress(prices, "rck", **options)
    with next(Path("cells").iterdir()).open("a") as journal:
        journal.write('\n[3, [{"min_we')
    resumed = ra.stress(prices, "rck", **options)
    assert steps == [1, 2, 3, 4, 5]
    assert resumed.histories.equals(ra.stress(prices, "rck", histories=5, workers=1).histories)


def test_saved_cells_are_not_reused_for_other_code_or_settings(prices):
    options = {"histories": 1, "workers": 1, "checkpoint": "cells"}
    runs = [
        ra.stress(prices, constant(KO=0.5), **options),
        ra.stress(prices, constant(KO=0.6), **options),
        ra.stress(prices, constant(KO=0.5), cost_bps=50, **options),
        ra.stress(prices[1:], constant(KO=0.5), **options),
    ]
    assert len({run.histories.log_growth[0] for run in runs}) == 4


@pytest.mark.parametrize(
    ("how", "error"), [("raise", "ZeroDivisionError"), ("die", "worker process died")]
)
def test_one_failed_cell_does_not_lose_the_rest(prices, how, error):
    def fragile(context, share: float = 0.5):
        if share == 0 and how == "die":
            os._exit(1)
        return {"KO": share * share / share}

    with pytest.warns(ra.RckWarning, match="1 of 4 backtests of the sweep failed"):
        done = ra.sweep(prices, fragile, {"share": [0.2, 0, 0.4, 0.6]}, workers=2)
    assert done.cells.share.tolist() == [0.2, 0.4, 0.6]
    assert error in done.failures.error[0]


def test_sweep_cells_are_backtests_over_common_dates(prices):
    grid = {"window": [100, 300], "fraction": [0.2, 0.5]}
    done = ra.sweep(prices, ["rck", "fractional-kelly"], grid, workers=1)
    assert done.cells.strategy.value_counts().to_dict() == {"fractional-kelly": 4, "rck": 2}
    alone = ra.backtest(prices, "rck", window=100, start=done.about["start"]).summary()
    assert done.about["start"] == "2019-03-29"
    for key in ("growth", "breach_share", "worst_ratio", "max_drawdown"):
        assert done.cells[key][0] == pytest.approx(alone[key])


def test_the_early_choice_does_not_see_the_rest():
    rise_then_fall = np.concatenate([1.01 ** np.arange(51), 1.01**50 * 0.98 ** np.arange(1, 50)])

    def hold(context, share: float = 1.0):
        return [share]

    done = ra.sweep(
        prices_of(A=rise_then_fall), hold, {"share": [0, 0.1, 1]}, workers=1, **FRICTIONLESS
    )
    row = done.summary().iloc[0]
    assert (row.setting, row.rest_rank, row.hindsight) == ("share=1", 3, "share=0")
    assert row.rest_worst_ratio > 1


def test_a_dask_sweep_survives_the_loss_of_a_worker(prices):
    Path("dice.py").write_text(PLUGIN)
    ra.load_plugin("dice.py")
    job = (prices, ["dice", "rck"], {"seed": list(range(15))})
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victims = list(client.run(os.getpid).values())

        def end_a_worker(label, done, total):
            if done == 5:
                os.kill(victims.pop(), signal.SIGKILL)

        remote = ra.sweep(*job, scheduler=cluster.scheduler_address, progress=end_a_worker)
    assert len(victims) == 1
    pd.testing.assert_frame_equal(remote.cells, ra.sweep(*job, workers=1).cells, check_exact=True)


def test_saved_cells_notice_a_global_inside_a_comprehension(prices):
    names = {"SHARE": 0.1}
    exec("def spread(context): return {a: SHARE for a in context.assets}", names)
    options = {"histories": 1, "workers": 1, "checkpoint": "cells"}
    before = ra.stress(prices, names["spread"], **options)
    names["SHARE"] = 0.3
    assert not ra.stress(prices, names["spread"], **options).histories.equals(before.histories)
