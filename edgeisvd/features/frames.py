"""What waveforms and maps share: a frame is one message's array."""

from typing import Any

import numpy as np
from msgspec import Struct

from edgeisvd._values import LARGEST_VALUE
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats


def as_floats(values: Any, what: str) -> Floats:
    """A masked value or None is missing."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        if getattr(getattr(values, "dtype", None), "kind", "") == "c":
            raise TypeError("they are complex")
        return np.asarray(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{what} must be numbers, in rows of equal length: {error!s:.100}"
        ) from None


class Definition(
    Struct, frozen=True, dict=True, tag_field="kind", forbid_unknown_fields=True, omit_defaults=True
):
    """How features are made of frames. A frame's features do not depend on the other frames."""

    @property
    def size(self) -> int:
        """The values in a frame."""
        raise NotImplementedError

    @property
    def _labels(self) -> list[str]:
        raise NotImplementedError

    def _features(self, frames: Floats) -> Floats:
        raise NotImplementedError

    def names(self, name: str) -> list[str]:
        """The sensors that an array of this name becomes."""
        return [f"{name} {label}" for label in self._labels]

    def __call__(self, frames: Any) -> Floats:
        """Return (rows, features) for rows of frames, or (features,) for one flat frame."""
        given = as_floats(frames, "the frames")
        rows = given[None] if given.ndim < 2 else given
        if (size := int(np.prod(rows.shape[1:]))) != self.size:
            raise InputError(f"a frame has {size} values, where {self.size} are expected")
        rows, result = rows.reshape(len(rows), size), np.empty((len(rows), len(self._labels)))
        step = max((1 << 16) // size, 1)  # within the processor's cache
        for start in range(0, len(rows), step):
            part = np.ascontiguousarray(rows[start : start + step])
            if not (part.max() < LARGEST_VALUE and part.min() > -LARGEST_VALUE):
                part = np.where(np.abs(part) < LARGEST_VALUE, part, np.nan)
            result[start : start + step] = self._features(part)
        return result[0] if given.ndim < 2 else result
