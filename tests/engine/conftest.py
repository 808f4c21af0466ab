import pytest
from helpers import plant
from helpers.offline import Offline


@pytest.fixture
def agent(tmp_path):
    """Makes an engine that obeys all commands, from the parts of `plant.write_config`."""
    return lambda **parts: Offline(
        plant.write_config(tmp_path, **{"agent": plant.COMMANDS} | parts)
    )
