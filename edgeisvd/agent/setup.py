"""Reads all that a start or a reload needs, and fails before anything has changed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from edgeisvd.config.loaded import LoadedConfig, load_with_models
from edgeisvd.config.shard import Shard
from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.outputs.catalogue import Wanted, wanted_outputs


@dataclass(frozen=True)
class Setup:
    """A config with its models, its brokers' secrets and the outputs that it asks for."""

    loaded: LoadedConfig
    brokers: dict[str, BrokerAccess]
    outputs: list[Wanted]

    @classmethod
    def read(cls, path: Path, shard: Shard | None = None) -> Self:
        loaded = load_with_models(path, shard)
        config = loaded.config
        if config.sparkplug or any(
            subsystem.format == "sparkplug" for subsystem in loaded.subsystems.values()
        ):
            import edgeisvd.ingest.sparkplug.wire  # noqa: F401  (it names the extra if that is missing)
        tables = {"broker": config.broker, "upstream": config.upstream}
        brokers = {name: BrokerAccess(table) for name, table in tables.items() if table}
        return cls(loaded, brokers, list(wanted_outputs(loaded, brokers)))

    @property
    def event_readers(self) -> list[str]:
        return [output.name for output in self.outputs if output.reads_events]
