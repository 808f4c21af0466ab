from contextlib import ExitStack

import pytest

from benchmarks import public_data


@pytest.fixture
def data():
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
