"""A config with its models read: all that can fail before the agent starts or reloads."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import msgspec

from edgeisvd._text import listing
from edgeisvd.config.reading import Shard, load_config
from edgeisvd.config.tables import Config, MonitorSettings
from edgeisvd.errors import InputError
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.pairing import Pairing
from edgeisvd.spc.model import Model, from_bytes


def digest(content: bytes) -> str:
    return sha256(content).hexdigest()


def fingerprint(*parts: object) -> str:
    return digest(msgspec.json.encode(parts, order="sorted"))


def subsystem_identity(subsystem: Subsystem) -> dict[str, object]:
    """Only what the config sets, so that a key added by a later release changes nothing."""
    fields = msgspec.structs.fields(subsystem)
    usual = Subsystem(())
    return {
        one.name: getattr(subsystem, one.name)
        for one in fields
        if getattr(subsystem, one.name) != getattr(usual, one.name)
    }


@dataclass(frozen=True)
class MonitorPlan:
    name: str
    settings: MonitorSettings
    subsystems: tuple[Subsystem, Subsystem]
    model: Model | None
    model_digest: str | None

    @property
    def identity(self) -> str:
        """Changes when stored state would no longer mean the same."""
        settings = self.settings
        learning: list[object] = [settings.learn, settings.subgroup, settings.arl0, settings.method]
        if settings.false_alarm_every or not settings.follow:  # so a released config keeps its own
            learning += [settings.false_alarm_every, settings.follow]
        sides = [subsystem_identity(one) for one in self.subsystems]
        return fingerprint(sides, settings.pair_by, settings.interval, settings.learn and learning)

    def pairing(self, period: float | None) -> Pairing:
        settings = self.settings
        interval = settings.interval or 1.0
        return Pairing(
            by=settings.pair_by,
            tolerance=(period or 1.0) / 2 if settings.tolerance is None else settings.tolerance,
            interval=interval,
            max_age=settings.max_age or 10 * interval,
            settle=settings.settle,
            max_wait=settings.max_wait,
            max_pending=settings.max_pending,
        )


@dataclass(frozen=True)
class Plan:
    config: Config
    shard: Shard
    monitors: list[MonitorPlan]

    @property
    def subsystems(self) -> dict[str, Subsystem]:
        used = {side for one in self.monitors for side in (one.settings.x, one.settings.y)}
        return {name: one for name, one in self.config.subsystem.items() if name in used}


def load_plan(path: Path, shard: Shard | None = None, need_models: bool = True) -> Plan:
    config, shard, monitors = load_config(path), shard or Shard(), []
    for name, settings in shard.monitors(config).items():
        model = content = None
        try:
            content = settings.model.read_bytes()
            model = from_bytes(content, str(settings.model))
        except OSError as error:
            absent = isinstance(error, FileNotFoundError)
            if not absent or (need_models and not settings.learn):
                advice = "; make it with 'edgeisvd fit', or set learn = ROWS" * absent
                raise InputError(
                    f"{path}: [monitor.{name}] model {settings.model}: {error.strerror}{advice}"
                ) from None
        subsystems = config.subsystem[settings.x], config.subsystem[settings.y]
        for one, names in zip(
            subsystems, (model.x_names, model.y_names) if model else (), strict=False
        ):
            if one.sensors and (unlisted := [n for n in names if n not in one.sensors]):
                raise InputError(
                    f"{path}: [monitor.{name}] needs {listing(unlisted)}, "
                    "which its subsystem's list of sensors lacks"
                )
        monitors.append(
            MonitorPlan(name, settings, subsystems, model, digest(content) if content else None)
        )
    if not monitors:
        raise InputError(f"{path} has too few monitors for shard {shard.number}/{shard.count}")
    return Plan(config, shard, monitors)
