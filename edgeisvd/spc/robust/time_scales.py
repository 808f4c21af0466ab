"""What a robust model knows at each time scale; see csrc/robust/time_scale.h."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edgeisvd.spc.arrays import Floats, Sigma0, number_in, pack, unpack, whole_number
from edgeisvd.spc.conditioning import PER_SD, Side


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A symmetric matrix: each row of `basis` is multiplied by its gain, and all else by `rest`."""

    basis: Floats
    gains: Floats
    rest: float

    @classmethod
    def identity(cls, sensors: int) -> Self:
        return cls(np.zeros((0, sensors)), np.zeros(0), 1.0)

    def apply(self, rows: Floats, power: float = 1) -> Floats:
        rest = self.rest**power
        return np.asarray(
            rest * rows + rows @ self.basis.T * (self.gains**power - rest) @ self.basis
        )

    @property
    def column_lengths(self) -> Floats:
        return np.asarray(np.sqrt(self.rest**2 + (self.gains**2 - self.rest**2) @ self.basis**2))

    def stored(self) -> list[Any]:
        return [pack(self.basis), pack(self.gains), self.rest]

    @classmethod
    def from_stored(cls, stored: list[Any], sensors: int) -> Self:
        basis, gains, rest = stored
        return cls(unpack(basis, -1, sensors), unpack(gains, -1), number_in("a gain", rest, 0))


@dataclass(frozen=True, eq=False)
class TimeScaleSide:
    """One subsystem's way from means of readings to whitened rows."""

    sensor_pass: Side
    whitening: LinearMap
    whitened_pass: Side
    balancing: LinearMap
    cap: float
    output_factor: float
    cause: Floats  # the history's strongest direction, then its variance beyond 1
    advice_limit: float  # of that excess variance
    chance_excess: float

    @property
    def watched(self) -> Any:
        return self.whitened_pass.settings[PER_SD] > 0

    def stored(self) -> dict[str, Any]:
        return {
            "first": self.sensor_pass.stored(),
            "whitening": self.whitening.stored(),
            "again": self.whitened_pass.stored(),
            "balancing": self.balancing.stored(),
            "cause": pack(self.cause),
            "output_scale": self.output_factor,
        } | {name: getattr(self, name) for name in _SIDE_NUMBERS}

    @classmethod
    def from_stored(cls, stored: dict[str, Any], names: tuple[str, ...]) -> Self:
        return cls(
            sensor_pass=Side.from_stored(stored["first"], names),
            whitening=LinearMap.from_stored(stored["whitening"], len(names)),
            whitened_pass=Side.from_stored(stored["again"], names),
            balancing=LinearMap.from_stored(stored["balancing"], len(names)),
            cause=unpack(stored["cause"], len(names) + 1),
            output_factor=number_in("output_scale", stored["output_scale"], 0),
            **{name: number_in(name, stored[name], 0) for name in _SIDE_NUMBERS},
        )


_SIDE_NUMBERS = ("cap", "advice_limit", "chance_excess")


@dataclass(frozen=True, eq=False)
class View:
    """One pairing of the sides' rows, with a chart for each lambda."""

    lag: int  # 1 pairs y with the row of x before it, and -1 the other way round
    lams: tuple[float, ...]
    limits: tuple[float, ...]
    sigma0: Sigma0  # an SVD; patterns of weight 0 are room for links to come
    links: int  # how many of its patterns stood out from chance

    def paired(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        if self.lag == 0:
            return x, y
        return (x[:-1], y[1:]) if self.lag > 0 else (x[1:], y[:-1])

    def stored(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("lag", "lams", "limits", "links")}
        return plain | {"sigma0": [pack(part) for part in self.sigma0]}

    @classmethod
    def from_stored(cls, stored: dict[str, Any], p: int, q: int) -> Self:
        u0, w, v0 = stored["sigma0"]
        return cls(
            lag=whole_number("lag", stored["lag"], -1),
            lams=tuple(number_in("lam", lam, 0, 1) for lam in stored["lams"]),
            limits=tuple(number_in("limit", limit, 0) for limit in stored["limits"]),
            sigma0=(unpack(u0, p, -1), unpack(w, -1), unpack(v0, q, -1)),
            links=whole_number("links", stored["links"], 0),
        )


@dataclass(frozen=True, eq=False)
class TimeScale:
    """The views of the means of `span` rows. The first view is in step."""

    span: int
    x: TimeScaleSide
    y: TimeScaleSide
    views: tuple[View, ...]
    tuning: dict[str, float]

    def stored(self) -> dict[str, Any]:
        return {
            "span": self.span,
            "x": self.x.stored(),
            "y": self.y.stored(),
            "views": [view.stored() for view in self.views],
            "tuning": self.tuning,
        }

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], x_names: tuple[str, ...], y_names: tuple[str, ...]
    ) -> Self:
        return cls(
            whole_number("span", stored["span"], 1),
            TimeScaleSide.from_stored(stored["x"], x_names),
            TimeScaleSide.from_stored(stored["y"], y_names),
            tuple(View.from_stored(view, len(x_names), len(y_names)) for view in stored["views"]),
            dict(stored["tuning"]),
        )
