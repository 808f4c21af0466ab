"""The features of a map: its coefficients in smooth modes that are orthogonal on its sites.

The modes are Zernike's polynomials, made orthogonal in their order on the sites that there are.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import force_setattr

from edgeisvd.errors import InputError
from edgeisvd.features.frames import Definition, as_floats
from edgeisvd.spc.arrays import Floats, whole_number

MOST_ORDER, MOST_VALUES = 6, 100_000
MOST_VARIANCE = 1e4  # of a coefficient with sites missing, against that with all of them
# By the power of the radius and the number of lobes.
NAMES = {
    (0, 0): ["level"],
    (1, 1): ["slope x", "slope y"],
    (2, 0): ["bowl"],
    (2, 2): ["saddle", "twist"],
    (3, 1): ["wave x", "wave y"],
    (3, 3): ["trefoil x", "trefoil y"],
    (4, 0): ["ring"],
    (6, 0): ["double ring"],
}


def _polynomials(x: Floats, y: Floats, order: int) -> Iterator[tuple[str, Floats]]:
    for power in range(order + 1):
        for lobes in range(power % 2, power + 1, 2):
            mode = (x * x + y * y) ** ((power - lobes) // 2) * (x + 1j * y) ** lobes
            names = NAMES.get((power, lobes), [f"ripple {power}.{lobes} {axis}" for axis in "xy"])
            yield from zip(names, (mode.real, mode.imag), strict=False)


def _vector_fields(x: Floats, y: Floats, order: int) -> Iterator[tuple[str, Floats]]:
    ones, zero = np.ones_like(x), np.zeros_like(x)
    fields = {"shift x": (ones, zero), "shift y": (zero, ones)}
    if order:
        fields |= {
            "rotation": (-y, x),
            "magnification": (x, y),
            "stretch": (x, -y),
            "shear": (y, x),
        }
    for name, mode in [*_polynomials(x, y, order)][3:]:
        fields |= {f"dx {name}": (mode, zero), f"dy {name}": (zero, mode)}
    return ((name, np.column_stack(field).ravel()) for name, field in fields.items())


class Surface(Definition, frozen=True, tag="surface"):
    """Maps on these sites, or images of this shape (height, width), as `surface` treats them.

    A frame of a `vector` map holds dx and dy of the first site, then of the second, and so on.
    """

    sites: tuple[tuple[float, float], ...] = ()
    order: int = 3
    vector: bool = False
    shape: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        sites = as_floats(self.sites, "the sites")
        if bool(sites.size) == (self.shape is not None):
            raise InputError("a surface needs either its sites or an image's shape")
        if self.shape is not None:
            if np.shape(self.shape) != (2,):
                raise InputError("an image's shape is its height and width")
            force_setattr(self, "shape", tuple(whole_number("shape", n, 1) for n in self.shape))
        elif sites.shape[1:] != (2,) or not (np.abs(sites) < 1e100).all():
            raise InputError("the sites must be pairs of finite numbers, x and y")
        force_setattr(self, "sites", tuple(map(tuple, sites.tolist())))
        force_setattr(self, "order", order := whole_number("order", self.order, 0))
        force_setattr(self, "vector", bool(self.vector))
        if order > MOST_ORDER:
            raise InputError(f"order may be at most {MOST_ORDER}, not {order}")
        if self.size > MOST_VALUES:
            raise InputError(f"a map may have at most {MOST_VALUES:,} values, not {self.size:,}")
        if (count := self.size // (1 + self.vector)) < (needed := (order + 1) * (order + 2) // 2):
            raise InputError(f"order {order} needs {needed} sites, and there are {count}")

    @property
    def size(self) -> int:
        count = self.shape[0] * self.shape[1] if self.shape else len(self.sites)
        return count * (1 + self.vector)

    @cached_property
    def _places(self) -> Floats:
        """The sites within the unit circle. An image's first row is at the top."""
        if self.shape:
            rows, columns = np.indices(self.shape).reshape(2, -1)
            sites = np.column_stack([columns, -rows]).astype(np.float64)
        else:
            sites = np.array(self.sites)
        sites -= sites.mean(axis=0)
        return np.asarray(sites / (np.hypot(*sites.T).max() or 1))

    @cached_property
    def _modes(self) -> tuple[list[str], Floats]:
        """Each has a mean square of 1 a site. One that the sites cannot show is left out."""
        x, y = self._places.T
        names, modes = list[str](), list[Floats]()
        for name, mode in (_vector_fields if self.vector else _polynomials)(x, y, self.order):
            for earlier in modes * 2:  # twice, against rounding
                mode = mode - earlier * ((mode * earlier).sum() / len(x))
            if (size := np.sqrt((mode * mode).sum() / len(x))) > 1e-4:
                names.append(name)
                modes.append(mode / size)
        return names, np.array(modes)

    @property
    def _labels(self) -> list[str]:
        return self._modes[0]

    def _features(self, frames: Floats) -> Floats:
        modes = self._modes[1]
        result = np.empty((len(frames), len(modes)))
        for row, frame in enumerate(frames):  # a product of matrices would round otherwise
            result[row] = modes @ frame
        result /= len(self._places)
        for row in np.flatnonzero(np.isnan(result[:, 0])).tolist():
            result[row] = self._from_some_sites(frames[row])
        return result

    def _from_some_sites(self, frame: Floats) -> Floats:
        """Least squares. A mode that the remaining sites hardly show is missing."""
        known, count = ~np.isnan(frame), len(self._places)
        modes = self._modes[1][:, known]
        shares, turn = np.linalg.eigh(modes @ modes.T / count)
        shares = np.maximum(shares, 1e-12)
        found = turn @ ((shares > 1e-10) * (modes @ frame[known] / count @ turn) / shares)
        return np.where(turn**2 @ (1 / shares) < MOST_VARIANCE, found, np.nan)

    def picture(self, features: Any) -> tuple[Floats, Floats]:
        """Return the sites within the unit circle, and these features' map, (sites, 1 or 2)."""
        return self._places, (as_floats(features, "features") @ self._modes[1]).reshape(
            len(self._places), -1
        )


def surface(maps: Any, sites: Any = None, order: int = 3) -> Floats:
    """Return each map's coefficients in smooth orthogonal modes: (rows, modes), in the map's units.

    maps: (rows, sites); or vectors, (rows, sites, 2) or (rows, 2 * sites); or, without `sites`,
        images, (rows, height, width). NaN is a missing site.
    sites: (sites, 2), each one's x and y.
    order: 1 gives the level and two slopes; 2 adds bowl, saddle and twist; 3 gives ten modes.
        Vectors have twice as many, from shift, rotation and magnification on.

    `Surface(...).names` names the columns.

    >>> corners = [(-1, -1), (-1, 1), (1, -1), (1, 1)]
    >>> surface([[2.0, 4.0, 6.0, 8.0]], corners, order=1).round(9).tolist()
    [[5.0, 2.0, 1.0]]
    """
    frames = as_floats(maps, "the maps")
    if sites is None:
        if frames.ndim < 3 or frames.shape[3:] not in ((), (2,)):
            raise InputError(
                f"without sites the maps are (rows, height, width), not {frames.shape}"
            )
        return Surface((), order, frames.ndim == 4, frames.shape[1:3])(frames)
    places = as_floats(sites, "the sites")
    size = np.prod(frames.shape[frames.ndim > 1 :])
    if frames.shape[2:] not in ((), (2,)) and size == places.size:
        raise InputError(f"vector maps must be (rows, sites, 2), not {frames.shape}")
    return Surface(places, order, bool(size == places.size))(frames)  # type: ignore[arg-type]
