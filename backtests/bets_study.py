"""Does the promise hold for a bettor who is wrong? On real matches, and in simulated seasons.

    python backtests/bets_study.py [FOLDER]

FOLDER has logs named football_*.csv.gz. With --sample, it writes the package's invented log.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import rck_alloc as ra

SEASONS = 1000
# By name: the spread of the true edge, that of the bettor's error, and the bookmaker's margin.
WORLDS = {
    "noisy probabilities": (0.03, 0.05, 0.02),
    "no edge, 2% margin": (0.0, 0.05, 0.02),
    "no edge, fair odds": (0.0, 0.05, 0.0),
}


def season(seed, edge, error, margin, days=76, events=10):
    """Return two-way events, twice a week. The bettor sees the true edge, plus an error."""
    rng = np.random.default_rng(seed)
    count = days * events
    implied = rng.uniform(0.25, 0.75, count)
    true = implied + rng.normal(0, edge, count)
    own = (true + rng.normal(0, error, count)).clip(0.02, 0.98).round(3)
    home_won = rng.random(count) < true
    dates = pd.Timestamp("2021-01-02") + pd.to_timedelta(np.ceil(3.5 * np.arange(days)), "D")
    home = pd.DataFrame(
        {
            "date": dates.repeat(events),
            "event": [f"Match {number}" for number in range(1, count + 1)],
            "outcome": "home",
            "odds": 1 / implied / (1 + margin),
            "probability": own,
            "won": home_won.astype(int),
        }
    )
    away = home.assign(
        outcome="away",
        odds=1 / (1 - implied) / (1 + margin),
        probability=(1 - own).round(3),
        won=1 - home["won"],
    )
    return pd.concat([home, away]).sort_index(kind="stable").reset_index(drop=True)


def lowest_and_last(job):
    seed, world, trust = job
    warnings.simplefilter("ignore")
    wealth = ra.backtest_bets(season(seed, *world), trust=trust, guard=False).wealth
    return wealth.min(), wealth.iloc[-1]


def simulated():
    print(f"{SEASONS:,} seasons of 760 events, with no guard:")
    with ProcessPoolExecutor() as pool:
        for name, world in WORLDS.items():
            for trust in ("auto", 1):
                jobs = [(seed, world, trust) for seed in range(SEASONS)]
                lowest, last = np.array(list(pool.map(lowest_and_last, jobs, chunksize=20))).T
                print(
                    f"{name}, trust={trust}: {np.mean(lowest < 0.7):.1%} fell 30%, "
                    f"and the median ended at {np.median(last):.2f}",
                    flush=True,
                )


def real(folder):
    warnings.simplefilter("ignore")
    for path in sorted(Path(folder).glob("football_*.csv.gz")):
        for options in ({}, {"trust": 1}, {"trust": 1, "guard": False}):
            result = ra.backtest_bets(path, **options)
            summary = result.summary()
            print(
                f"{path.name} {options}: ends at {summary.final_wealth:.3g}, lowest "
                f"{result.wealth.min():.3g}, limit used {summary.worst_ratio:.0%}, trust "
                f"{summary.trust:.0%}"
            )


def write_sample():
    """Write the seed, of the first eleven, with the median final bankroll."""
    log = season(10, 0.045, 0.04, 0.03, days=312, events=5).round({"odds": 2})
    path = Path(ra.__file__).parent / "data" / "sources" / "sample" / "bets.csv.gz"
    log.to_csv(path, index=False, compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    if sys.argv[1:] == ["--sample"]:
        write_sample()
    else:
        for folder in sys.argv[1:]:
            real(folder)
        simulated()
