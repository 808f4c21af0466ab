from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Points = TypeVar("_Points")
KERNELS: tuple[str, ...]

def as_floats(values: object, name: str) -> _Floats: ...

class WorkArea: ...

class Bank:
    @property
    def nbytes(self) -> int: ...
    @property
    def _kernels(self) -> str: ...
    @property
    def _stable_steps(self) -> int: ...
    def __init__(
        self,
        p: int,
        q: int,
        subgroup: int,
        lams: ArrayLike,
        rank: int,
        sigma0: tuple[_Floats, _Floats, _Floats] | None = None,
        kernels: str = "best",
        work: WorkArea | None = None,
    ) -> None: ...
    def update(self, x: ArrayLike, y: ArrayLike) -> float: ...
    def reset(self) -> None: ...
    def _update_rows(self, x: _Floats, y: _Floats) -> _Floats: ...
    def _resample(
        self, x: _Floats, y: _Floats, rows: NDArray[np.int32], signs: _Floats, signed_patterns: int
    ) -> _Floats: ...
    def _get_state(self) -> _Floats: ...
    def _set_state(self, state: _Floats) -> None: ...
    def _factors(self, member: int) -> tuple[_Floats, _Floats, _Floats]: ...

class Conditioner:
    def __init__(
        self,
        tuning: Mapping[str, float],
        settings: _Floats,
        advice_limits: _Floats,
        memory: _Floats,
        kernels: str = "best",
    ) -> None: ...
    def may_need_advice(self, with_levels: bool) -> bool: ...
    def apply(self, raw: _Floats) -> tuple[_Floats, _Floats, _Floats]: ...

class Whitener:
    def __init__(
        self,
        whitening: object,
        whitened_pass: Conditioner,
        balancing: object,
        cap: float,
        output_factor: float,
    ) -> None: ...
    def apply(self, values: _Floats, gains: _Floats, whole: bool = True) -> None: ...
    def sensor_weights(
        self,
        pattern: _Floats,
        before: _Floats,
        between: _Floats,
        noise: float,
        even_share: float,
        rounds: int,
    ) -> _Floats | None: ...

class Detector: ...

class SpikeFilter:
    @property
    def state(self) -> _Floats: ...
    def __init__(self, limits: object) -> None: ...

class TimeScales(Detector):
    def __init__(
        self,
        running: Sequence[object],
        subgroup: int,
        ratios: _Floats,
        spike_filters: Sequence[SpikeFilter],
    ) -> None: ...
    def has_common_cause(self, x_limit: float, y_limit: float) -> bool: ...
    def set_marks(
        self, patterns: _Floats, gauges: _Floats, gauged_at: _Floats, full_likeness: float
    ) -> None: ...
    def trace(self, taken: int, x: _Floats, y: _Floats) -> _Floats: ...

class SingleView(Detector):
    def __init__(
        self, bank: Bank, limits: _Floats, running: Sequence[object], recent: Sequence[object]
    ) -> None: ...

def check_lapack_integers(dsterf: int) -> None: ...

class WildGuard:
    state: list[float]
    last_sensor: int
    last_reading: float
    def __init__(self, mean: _Floats, reach: _Floats, most_wild: int, calm_rows: int) -> None: ...
    def apply(self, rows: _Floats) -> _Floats: ...

class Subgroups:
    count: int
    wild_rows: int
    wild_side: int
    warming: int
    to_skip: int
    waiting: list[_Floats]
    def __init__(
        self,
        detectors: list[Detector],
        guards: list[WildGuard],
        lag: int,
        breaks: tuple[int, int],
        least_usable: list[float],
    ) -> None: ...
    def take(
        self, x: object, y: object, start: int, end: int, since_break: int, most: int
    ) -> tuple[int, bytes]: ...
    def accepts(self, x: _Floats, y: _Floats) -> bool: ...
    def take_plain_row(self, x: object, y: object) -> bytes | None: ...

def one_point(kind: type[_Points], subgroup: int, row: int, packed: bytes) -> _Points: ...

class FaultDetector(Detector):
    def __init__(
        self,
        p: int,
        q: int,
        subgroup: int,
        tuning: Mapping[str, float],
        channels: _Floats,
        sensor_settings: _Floats,
        loadings: _Floats,
        channel_settings: _Floats,
        advice_limits: _Floats,
        first_scored: int,
        end_scored: int,
    ) -> None: ...
    def set_settings(self, sensor_settings: _Floats, channel_settings: _Floats) -> None: ...
    @property
    def state(self) -> _Floats: ...
    def trace(
        self, x: _Floats, y: _Floats, places: NDArray[np.intp]
    ) -> tuple[_Floats, NDArray[np.float32]]: ...
    def may_need_advice(self) -> bool: ...
