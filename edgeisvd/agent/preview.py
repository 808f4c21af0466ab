"""Says beforehand what loading a config would reset, from the agents' stored state."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import replace

from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.config.shard import Shard
from edgeisvd.storage.health import BadFiles
from edgeisvd.storage.recovery import recover


def what_a_reload_resets(loaded: LoadedConfig) -> Iterator[str]:
    folder = loaded.config.agent.state_dir
    if folder.exists() and not os.access(folder, os.R_OK | os.X_OK):
        yield f"Note: this user cannot read {folder}, which tells what a reload would reset"
        return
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
            where = f" of shard {shard.number}/{shard.count}" * (shard.count > 1)
            for loss in recovered.losses or ["all charts, learnt rows and alarms are kept"]:
                yield f"on a reload or restart{where}: {loss}"
