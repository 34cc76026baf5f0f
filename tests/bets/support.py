from pathlib import Path

import pandas as pd

from backtests.bets_study import season

LAM = 6.455696235812881
COIN = 0.0542573  # RCK's stake on double or nothing, won 60% of the time


def log_of(seed=0, days=30, events=4):
    return season(seed, 0.03, 0.05, 0.02, days, events)


def coins(won, days=None, **more):
    days = range(len(won)) if days is None else days
    dates = pd.Timestamp("2021-01-04") + pd.to_timedelta(list(days), "D")
    return pd.DataFrame({"date": dates, "odds": 2.0, "probability": 0.6, "won": won} | more)


def written(text, name="log.csv"):
    Path(name).write_text(text)
    return name
