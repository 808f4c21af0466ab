"""Shares one config among several agents."""

from dataclasses import dataclass
from pathlib import Path

from edgeisvd.config.tables import Config, MonitorSettings


@dataclass(frozen=True)
class Shard:
    """Agent `number` of `count` takes every count-th monitor, so adding one last moves none."""

    number: int = 1
    count: int = 1

    @property
    def suffix(self) -> str:
        return f"-{self.number}of{self.count}" if self.count > 1 else ""

    def monitors(self, config: Config) -> dict[str, MonitorSettings]:
        return dict(list(config.monitor.items())[self.number - 1 :: self.count])

    def state_dir(self, config: Config) -> Path:
        return config.agent.state_dir / (f"shard{self.suffix}" if self.count > 1 else "")

    def status_topic(self, config: Config) -> str:
        return (
            config.prefix + "status" + (f"/{self.number}of{self.count}" if self.count > 1 else "")
        )
