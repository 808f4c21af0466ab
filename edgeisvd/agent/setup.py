"""Reads all that a start or a reload needs, and fails before anything has changed."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

from edgeisvd.config.loaded import LoadedConfig, ModelFile, load_with_models
from edgeisvd.config.shard import Shard
from edgeisvd.config.tables import Config
from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.outputs.catalogue import Wanted, wanted_outputs
from edgeisvd.storage.recovery import models_in_use


@dataclass(frozen=True)
class Setup:
    """A config with its models, its brokers' secrets and the outputs that it asks for."""

    loaded: LoadedConfig
    brokers: dict[str, BrokerAccess]
    outputs: list[Wanted]
    stand_ins: list[str]  # a sentence on each model that comes from a checkpoint

    @classmethod
    def read(cls, path: Path, shard: Shard | None = None, with_stand_ins: bool = False) -> Self:
        """`with_stand_ins` is for a start, which must not fail while a checkpoint has the model."""
        stand_ins: list[str] = []
        stored_models = cache(models_in_use)

        def stand_in(config: Config, name: str, problem: str) -> ModelFile | None:
            file, folder = config.monitor[name].model, (shard or Shard()).state_dir(config)
            if not with_stand_ins or not (content := stored_models(folder).get((name, file))):
                return None
            stand_ins.append(
                f"{problem}. {name} goes on with the copy of its model in the last checkpoint; "
                "put a sound model file there, and reload"
            )
            return ModelFile.of(content, "a stored model")

        loaded = load_with_models(path, shard, stand_in=stand_in)
        config = loaded.config
        if config.sparkplug or any(
            subsystem.format == "sparkplug" for subsystem in loaded.subsystems.values()
        ):
            import edgeisvd.ingest.sparkplug.wire  # noqa: F401  (it names the extra if that is missing)
        tables = {"broker": config.broker, "upstream": config.upstream}
        brokers = {name: BrokerAccess(table) for name, table in tables.items() if table}
        return cls(loaded, brokers, list(wanted_outputs(loaded, brokers)), stand_ins)

    @property
    def event_readers(self) -> list[str]:
        return [output.name for output in self.outputs if output.reads_events]
