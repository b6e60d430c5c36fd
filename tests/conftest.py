import gc
import os
import random
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

from mwdask.cli import main

# No deadline: the first example of a test may compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests, and every case of the sampled ones")


def third_of(cases):
    """The same ones each time. Those come first that bring a new value of some parameter."""
    seen, needed, spare = set(), [], []
    for case in random.Random(0).sample(cases, len(cases)):
        values = {(name, id(value)) for name, value in case.callspec.params.items()}
        (spare if values <= seen else needed).append(case)
        seen |= values
    return needed + spare[: max(0, len(cases) // 3 - len(needed))]


def pytest_collection_modifyitems(config, items):
    gc.freeze()  # or the collector would walk through all the imported libraries again and again
    if config.getoption("--all"):
        return
    left_out = {item for item in items if item.get_closest_marker("slow")}
    sampled = defaultdict(list)
    for item in items:
        if item.get_closest_marker("sampled"):
            sampled[item.function].append(item)
    for cases in sampled.values():
        left_out |= set(cases) - set(third_of(cases))
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which are not ours to ship."""
    folder = Path(os.environ.get("MWDASK_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no real data in {folder}: set MWDASK_DATA to the folder that holds them")
    return folder


@pytest.fixture(scope="session")
def cases(data_dir):
    """Small invented files, each in a layout that was once misread or refused."""
    return data_dir / "files" / "cases"


@pytest.fixture(scope="session")
def real(data_dir):
    """``real("amino")`` gives a Dataset with ``X`` and, for some, ``y``."""
    return cache(lambda name: xr.load_dataset(data_dir / f"{name}.nc", engine="scipy"))


@pytest.fixture
def command(capsys):
    """Runs the command line, and gives its exit code, stdout and stderr."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call
