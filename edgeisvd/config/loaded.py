"""A config with its models read: all that can fail before the agent starts or reloads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Self
from weakref import WeakValueDictionary

from msgspec.structs import replace

from edgeisvd._text import listing
from edgeisvd.config.reading import load_config
from edgeisvd.config.shard import Shard
from edgeisvd.config.tables import Config, MonitorSettings
from edgeisvd.errors import InputError, nearest
from edgeisvd.features.definitions import Features, features_of, in_use, sensors_for
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.pairing import Pairing
from edgeisvd.spc.interface import operation_of
from edgeisvd.spc.model import Model, from_bytes
from edgeisvd.spc.rows.operation import Operation


@dataclass(frozen=True)
class ModelFile:
    """A model, and the bytes that its file has or will have."""

    content: bytes
    model: Model

    @classmethod
    def of(cls, content: bytes, name: str) -> "ModelFile":
        """A model that is in use already, as at a start or a reload, is not held twice."""
        if not (file := _IN_USE.get(digest := sha256(content).hexdigest())):
            file = _IN_USE[digest] = cls(content, from_bytes(content, name))
        return file

    @cached_property
    def features(self) -> list[Features]:
        return features_of(self.model)

    @cached_property
    def digest(self) -> str:
        return sha256(self.content).hexdigest()


_IN_USE: WeakValueDictionary[str, ModelFile] = WeakValueDictionary()


def operation_in_use(model: Model | None, settings: MonitorSettings | None) -> Operation:
    """The model's, but for what the config sets. Raises if its modes cannot be told apart."""
    keys = ("run_when", "warm_up", "mode_by")
    given = {key: value for key in keys if (value := getattr(settings, key, None)) is not None}
    operation = replace(operation_of(model) if model else Operation(), **given)
    if model and model.modes and not operation.mode_by:
        raise InputError("the model has modes, but no tag that tells them apart; set mode_by")
    if model and operation.mode_by and not model.modes:
        raise InputError("mode_by is set, but the model has no modes; fit it with --mode-by")
    return operation


@dataclass(frozen=True)
class MonitorConfig:
    """One monitor's table, with what it refers to. It has no model until it has learnt one."""

    name: str
    settings: MonitorSettings
    subsystems: tuple[Subsystem, Subsystem]
    file: ModelFile | None

    @classmethod
    def of(cls, config: Config, name: str, file: ModelFile | None) -> Self:
        settings = config.monitor[name]
        return cls(
            name, settings, (config.subsystem[settings.x], config.subsystem[settings.y]), file
        )

    @property
    def model(self) -> Model | None:
        return self.file.model if self.file else None

    @property
    def operation(self) -> Operation:
        return operation_in_use(self.model, self.settings)

    @property
    def features(self) -> list[Features]:
        """x's and y's: those that the model records, and those that the config declares."""
        recorded = self.file.features if self.file else [{}, {}]
        return [
            subsystem.features | of_model
            for subsystem, of_model in zip(self.subsystems, recorded, strict=True)
        ]

    @property
    def listed_sensors(self) -> list[list[str]]:
        sides = zip(self.subsystems, self.features, strict=True)
        return [sensors_for(subsystem.sensors, features) for subsystem, features in sides]

    def pairing(self, period: float | None) -> Pairing:
        settings = self.settings
        interval = settings.interval or 1.0
        return Pairing(
            by=settings.pair_by,
            tolerance=(period or 1.0) / 2 if settings.tolerance is None else settings.tolerance,
            interval=interval,
            max_age=settings.max_age,
            settle=settings.settle,
            max_wait=settings.max_wait,
            max_pending=settings.max_pending,
        )


@dataclass(frozen=True)
class LoadedConfig:
    """The config, and the monitors that this agent runs."""

    config: Config
    shard: Shard
    monitors: dict[str, MonitorConfig]

    @cached_property
    def watchers(self) -> dict[str, list[tuple[MonitorConfig, int]]]:
        """Each subsystem's monitors, with the side that it is to them."""
        found: dict[str, list[tuple[MonitorConfig, int]]] = {}
        for monitor in self.monitors.values():
            for side, name in enumerate((monitor.settings.x, monitor.settings.y)):
                found.setdefault(name, []).append((monitor, side))
        return found

    @property
    def subsystems(self) -> dict[str, Subsystem]:
        return {
            name: table for name, table in self.config.subsystem.items() if name in self.watchers
        }

    def features(self, subsystem: str) -> Features:
        """Raises if two of its monitors would treat one array differently."""
        features: Features = {}
        for monitor, side in self.watchers.get(subsystem, []):
            for array, feature in monitor.features[side].items():
                if features.setdefault(array, feature) != feature:
                    raise InputError(
                        f"[monitor.{monitor.name}] makes other features of {array!r} than another "
                        "monitor of its subsystem; give it a subsystem of its own"
                    )
        return features

    @property
    def state_dir(self) -> Path:
        return self.shard.state_dir(self.config)


def load_with_models(
    path: Path,
    shard: Shard | None = None,
    need_models: bool = True,
    stand_in: Callable[[Config, str, str], ModelFile | None] = lambda *_: None,
) -> LoadedConfig:
    """`stand_in` is told which monitor's model file is unusable and why, and may give a copy."""
    config, shard, monitors = load_config(path), shard or Shard(), {}
    files: dict[Path, ModelFile] = {}
    for name, settings in shard.monitors(config).items():
        file = None
        try:
            if settings.model not in files:
                content = settings.model.read_bytes()
                files[settings.model] = ModelFile.of(content, str(settings.model))
            file = files[settings.model]
        except OSError as error:
            absent = isinstance(error, FileNotFoundError)
            problem = f"model {settings.model}: {error.strerror}"
            is_needed = not absent or (need_models and not settings.learn)
            if is_needed and not (file := stand_in(config, name, problem)):
                advice = "; make it with 'edgeisvd fit', or set learn = ROWS" * absent
                raise InputError(f"{path}: [monitor.{name}] {problem}{advice}") from None
        except InputError as error:
            if not (file := stand_in(config, name, str(error))):
                raise
        monitors[name] = MonitorConfig.of(config, name, file)
        try:
            operation_in_use(monitors[name].model, settings)
            _refuse_other_features(monitors[name])
        except InputError as error:
            raise InputError(f"{path}: [monitor.{name}] {error}") from None
        if unlisted := _unlisted_sensors(monitors[name]):
            raise InputError(
                f"{path}: [monitor.{name}] needs {listing(unlisted)}, "
                "which its subsystem's list of sensors lacks"
            )
    if not monitors:
        raise InputError(f"{path} has too few monitors for shard {shard.number}/{shard.count}")
    loaded = LoadedConfig(config, shard, monitors)
    for name in loaded.subsystems:
        loaded.features(name)
    return loaded


def idle_labels(loaded: LoadedConfig) -> Iterator[str]:
    """Name each key of `labels` and `units` that is no sensor, where the models tell them all."""
    for name, subsystem in loaded.subsystems.items():
        sides = [
            monitor.model and (monitor.model.x_names, monitor.model.y_names)[side]
            for monitor, side in loaded.watchers[name]
        ]
        known = [sensor for sensors in sides for sensor in sensors or ()]
        for key, table in (("labels", subsystem.labels), ("units", subsystem.units)):
            for sensor in (sensor for sensor in table if all(sides) and sensor not in known):
                hint = nearest(sensor, known)
                yield f"[subsystem.{name}] {key} has {sensor!r}, which no model has{hint}"


def _refuse_other_features(monitor: MonitorConfig) -> None:
    """Live frames must be treated as the history's were."""
    if not (file := monitor.file):
        return
    declared = [subsystem.features for subsystem in monitor.subsystems]
    sensors = {*file.model.x_names}, {*file.model.y_names}
    sides = zip(declared, in_use(file.model, declared), file.features, sensors, strict=True)
    for arrays, used, recorded, names in sides:
        for name, feature in arrays.items():
            if recorded.get(name, feature) != feature:
                problem = f"its model was fitted with other features of {name!r} than the config's"
            elif name in used and name not in recorded:
                problem = f"its model does not record how the features of {name!r} were made"
            elif f"{name}.0" in names:
                problem = f"its model needs the raw values of {name!r}, which become features"
            else:
                continue
            raise InputError(f"{problem}; fit it again with 'edgeisvd fit -c CONFIG'")


def _unlisted_sensors(monitor: MonitorConfig) -> list[str]:
    if not (model := monitor.model):
        return []
    sides = zip(monitor.listed_sensors, (model.x_names, model.y_names), strict=True)
    return [n for listed, names in sides if listed for n in names if n not in listed]
