"""What a user waits for: the help beside `import pandas`, and the demo's first compilation."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers import timed


def demo(folder, cores):
    seconds, done = timed(
        subprocess.run,
        [sys.executable, "-m", "rck_alloc", "backtest"],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": folder, "LOKY_MAX_CPU_COUNT": str(cores)},
        capture_output=True,
        text=True,
        check=True,
    )
    return seconds, "compiling" in done.stderr


def seconds_to_start(command):
    """Bytecode must be kept: without it, pandas is compiled at each import, which flatters us."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return timed(subprocess.run, command, env=environment, capture_output=True, check=True)[0]


def help_against_pandas():
    """The runs take turns, so that a slow spell of the machine hits both."""
    program = Path(sys.executable).with_name("rck-alloc")
    commands = [[program, "--help"], [sys.executable, "-c", "import pandas"]]
    rounds = [[seconds_to_start(command) for command in commands] for _ in range(15)]
    ours, pandas = np.median(rounds, axis=0)
    print(f"rck-alloc --help: {ours:.2f} s, which is {ours / pandas:.2f} of importing pandas")


def main():
    help_against_pandas()
    for cores in (2, 1):
        with tempfile.TemporaryDirectory() as folder:
            (first, said), (second, said_again) = demo(folder, cores), demo(folder, cores)
        print(
            f"{cores} core(s): first {first:.1f} s, second {second:.1f} s, so "
            f"{first - second:.1f} s"
            f" of compiling; announced the first time alone: {said and not said_again}"
        )


if __name__ == "__main__":
    main()
