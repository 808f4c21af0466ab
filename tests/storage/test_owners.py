"""Files that root writes or checks must stay readable for the service's user."""

import os
import pwd
import shutil
import tempfile
from pathlib import Path

import pytest
from helpers import plant

from edgeisvd.agent.preview import what_the_agent_cannot_read
from edgeisvd.config.loaded import load_with_models

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


def test_a_replaced_file_keeps_its_owner_and_mode(tmp_path):
    path = shutil.copy(plant.MODEL, tmp_path)
    os.chown(path, 1234, 2345)
    os.chmod(path, 0o640)
    plant.other_model().save(path)
    status = os.stat(path)
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (1234, 2345, 0o640)


def test_a_check_as_root_names_what_the_agent_cannot_read():
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to others
        (folder := Path(name)).chmod(0o755)
        config = plant.write_config(folder)
        config.chmod(0o644)
        (folder / "state").mkdir()
        os.chown(folder / "state", pwd.getpwnam("nobody").pw_uid, -1)
        for mode, is_closed in ((0o644, False), (0o640, True)):
            (folder / "pump.model").chmod(mode)
            lines = [*what_the_agent_cannot_read(config, load_with_models(config))]
            assert ["nobody" in line and "pump.model" in line for line in lines] == [
                True
            ] * is_closed
        assert os.geteuid() == 0
