"""What the first compilation costs: the demo with an empty cache, and again with a full one."""

import os
import subprocess
import sys
import tempfile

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


def main():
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
