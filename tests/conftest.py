import gc
import os
import sys
from contextlib import ExitStack

import pytest

LONGEST_FIRST = """page durability disk_faults agent docs brokers robust setup
    notifications equations alarm_rules""".split()
SHIPPED_EFFORT = pytest.StashKey()

# Many processes load the package, and BLAS threads would only get in each other's way.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


def pytest_configure(config):
    from helpers.effort import use_quick_fits

    config.stash[SHIPPED_EFFORT] = use_quick_fits()


def pytest_unconfigure():
    from helpers.forked import stop_server

    stop_server()


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))
    gc.freeze()


@pytest.fixture(
    scope="module",
    params=[False, pytest.param(True, marks=pytest.mark.long)],
    ids=["short", "long"],
)
def thorough(request, pytestconfig):
    """Runs a statistical test twice: briefly, and at length with a user's calibration."""
    with pytest.MonkeyPatch.context() as patch:
        brief = {"edgeisvd.spc.fit.calibration.EFFORT": 3e5}
        for name, value in (pytestconfig.stash[SHIPPED_EFFORT] if request.param else brief).items():
            patch.setattr(name, value)
        yield request.param


@pytest.fixture
def data():
    from benchmarks import public_data

    if not public_data.FOLDER.is_dir():
        pytest.skip(f"the public data is not in {public_data.FOLDER}; see docs/contributing.md")
    return public_data.FOLDER


@pytest.fixture
def site(tmp_path):
    """A broker and a subscriber, and a way to start agents. All are stopped afterwards."""
    from helpers.site_rig import Site

    with ExitStack() as stack:
        yield Site(tmp_path, stack)


@pytest.fixture
def mosquitto():
    """For tests that the embedded broker cannot serve."""
    from helpers.rig import MOSQUITTO, need

    need(MOSQUITTO, "needs Mosquitto: the embedded broker has no sessions, TLS, ACL or MQTT 5")
