"""How often a bet sized from a sample meets the true constraint, and the growth that it keeps."""

import warnings

import numpy as np

import rck_alloc as ra
from benchmarks.peers import LAM

MOVES, CHANCES = np.array([1.2, 0.9, 0.7]), [0.5, 0.45, 0.05]


def skewed(bets, edge=1.0):
    """Independent bets of +20%, -10% or -30%, with a share of their edge."""
    shift = (1 - edge) * (MOVES @ CHANCES - 1)
    return lambda rng, count: rng.choice(MOVES - shift, (count, bets), p=CHANCES)


def coins(rng, count):
    """Ten even-money bets, whose joint loss a sample hardly ever shows."""
    return 2.0 * (rng.random((count, 10)) < 0.58)


def crashes(rng, count):
    """Ten calm bets that each lose 60% once in fifty."""
    return np.where(
        rng.random((count, 10)) < 0.02, 0.4, np.exp(rng.normal(0.03, 0.05, (count, 10)))
    )


def trial(sampler, observations, confidence, samples, seed=0):
    """The share of samples whose bet truly has E x^-λ <= 1, and the share of the best growth."""
    rng = np.random.default_rng(seed)
    truth = sampler(rng, 200_000)
    if truth.shape[1] == 1:  # exact
        truth = np.repeat(np.unique(truth)[::-1], np.multiply(CHANCES, 20).round().astype(int))[
            :, None
        ]
    holds, growth = [], []
    for _ in range(samples):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ra.RckWarning)
            bet = ra.solve_rck(sampler(rng, observations), confidence=confidence)
        gains = np.log(truth @ bet.weights + bet.cash)
        holds.append(np.expm1(-LAM * gains).mean() <= 0)
        growth.append(gains.mean())
    best = ra.solve_rck(truth).growth
    return np.mean(holds), np.mean(growth) / best if best > 1e-4 else np.nan


def main():
    for name, sampler, sizes in (
        ("1 bet", skewed(1), (80, 200, 1000)),
        ("10 bets", skewed(10), (200, 1000)),
        ("10 bets with a quarter of the edge", skewed(10, 0.25), (200,)),
        ("10 even-money bets", coins, (200,)),
        ("10 bets with rare crashes", crashes, (100, 200)),
        ("10 bets with no edge", skewed(10, -0.02), (200,)),
    ):
        for count in sizes:
            (plain, _), (sure, kept) = (trial(sampler, count, c, 1000) for c in (None, 0.9))
            print(f"{name}, {count} rows: {plain:.0%}; with 0.9, {sure:.0%} and {kept:.0%} kept")


if __name__ == "__main__":
    main()
