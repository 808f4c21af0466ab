"""A state that is written and read in pieces is the same sealed file as any other."""

import pytest

from edgeisvd._files import NewerFormat, seal, unseal
from edgeisvd.errors import InputError
from edgeisvd.storage.checkpoint_file import read_state, write_state

MONITORS = {f"m{i}": {"rows": bytes([i]) * 200_000, "count": i} for i in range(4)}
CONTENT = {"engine": {"now": 1.5, "models": {"a": b"model"}, "monitors": MONITORS}, "version": 3}


@pytest.fixture(params=["in pieces", "whole"])
def path(request, tmp_path):
    with open(path := tmp_path / "state-1.bin", "wb") as file:
        if request.param == "whole":
            file.write(seal("state", 3, CONTENT))
        else:
            write_state(file, 3, CONTENT)
    return path


def test_both_ways_of_reading_give_the_content(path):
    assert unseal("state", 3, path.read_bytes(), "it") == CONTENT
    found = read_state(path, 3, pytest.fail)
    assert found == CONTENT and not isinstance(found["engine"]["monitors"], dict)


def test_damage_anywhere_and_a_newer_format_are_noticed(path):
    sound, told = path.read_bytes(), []
    with pytest.raises(NewerFormat):
        read_state(path, 2, told.append)
    flipped = (sound[:i] + bytes([sound[i] ^ 64]) + sound[i + 1 :] for i in [*range(70), 500_000])
    for content in (b"", sound[:40], sound[:-1], sound + b"\0", *flipped):
        path.write_bytes(content)
        try:
            assert read_state(path, 3, told.append) == CONTENT and told.pop() == path
        except InputError as error:
            assert "damaged" in str(error)
