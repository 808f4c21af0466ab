"""Says beforehand what would happen if an agent loaded a config, by its state folder."""

import os
import pwd
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from msgspec.structs import astuple

from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.config.page_secret import read_secret
from edgeisvd.config.shard import Shard
from edgeisvd.errors import InputError
from edgeisvd.storage.health import BadFiles
from edgeisvd.storage.recovery import Recovered, recover


def what_the_agent_cannot_read(path: Path, loaded: LoadedConfig) -> Iterator[str]:
    """Root can read every file, but the agent runs as the owner of its state folder."""
    config = loaded.config
    if config.http and config.http.secret_file:
        try:
            read_secret(config.http.secret_file)
        except InputError as error:
            yield f"Warning: the page would be read-only: {error}"
    try:
        user = pwd.getpwuid(config.agent.state_dir.stat().st_uid)
    except (OSError, KeyError):
        return
    if os.geteuid() or not user.pw_uid:
        return
    files = [path, *(monitor.settings.model for monitor in loaded.monitors.values())]
    tables = config.broker, config.upstream, config.sparkplug, config.http, *config.notify.values()
    for table in filter(None, tables):
        files += (value for value in astuple(table) if isinstance(value, Path))
    groups = os.getgrouplist(user.pw_name, user.pw_gid)
    with _acting_as(user.pw_uid, user.pw_gid, groups):
        closed = [file for file in files if not os.access(file, os.R_OK, effective_ids=True)]
    for file in filter(Path.exists, dict.fromkeys(closed)):
        yield (
            f"Warning: the agent's user, {user.pw_name}, cannot read {file}; "
            "see to the owner and mode of that file and of its folders"
        )


@contextmanager
def _acting_as(user: int, group: int, groups: list[int]) -> Iterator[None]:
    former_group, former_groups = os.getegid(), os.getgroups()
    try:
        with suppress(OSError):  # as in a container that forbids it
            os.setgroups(groups)
            os.setegid(group)
            os.seteuid(user)
        yield
    finally:
        with suppress(OSError):
            os.seteuid(0)
            os.setegid(former_group)
            os.setgroups(former_groups)


def what_a_reload_resets(loaded: LoadedConfig) -> Iterator[str]:
    folder = loaded.config.agent.state_dir
    if folder.exists() and not os.access(folder, os.R_OK | os.X_OK):
        yield f"Note: this user cannot read {folder}, which tells what a reload would reset"
        return
    for shard, recovered in stored_engines(loaded):
        where = f" of shard {shard.number}/{shard.count}" * (shard.count > 1)
        for loss in recovered.losses or ["all charts, learnt rows and alarms are kept"]:
            yield f"on a reload or restart{where}: {loss}"


def stored_engines(loaded: LoadedConfig) -> Iterator[tuple[Shard, Recovered]]:
    """Yield what a start would recover, for each shard that has a state. Nothing is written."""
    folder = loaded.config.agent.state_dir
    found = (
        re.fullmatch(r"shard-(\d+)of(\d+)", path.name) for path in sorted(folder.glob("shard-*"))
    )
    for shard in (Shard(), *(Shard(int(match[1]), int(match[2])) for match in found if match)):
        monitors = {name: loaded.monitors[name] for name in shard.monitors(loaded.config)}
        if not monitors:
            continue
        of_shard = replace(loaded, shard=shard, monitors=monitors)
        recovered = recover(of_shard, time.time(), BadFiles())
        if recovered.generation:
            yield shard, recovered
