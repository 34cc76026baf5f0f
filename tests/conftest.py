import gc
import subprocess
import sys

import pytest
from hypothesis import settings

import rck_alloc as ra
from rck_alloc.cli import main
from rck_alloc.studies.cells import compile_for_workers

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile once for all the workers, with the two entries to the step side by side."""
    code = "from rck_alloc.engine.driver import kernel; kernel(True)"
    with subprocess.Popen([sys.executable, "-c", code]):
        compile_for_workers()


def pytest_collection_finish():
    """The libraries that are loaded by now are large, and need not be searched for garbage."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session")
def sample():
    """The sample from 2005 on, which has nothing to warn about."""
    return ra.sample_prices()["2005":]


@pytest.fixture
def cli(capsys):
    """Runs the command. Gives its exit code, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exited:
            main([str(argument) for argument in arguments])
        return exited.value.code or 0, *capsys.readouterr()

    return run
