"""Checks of the numbers that callers pass, and their stored form."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeisvd.errors import InputError

Floats = NDArray[np.float64]
Sigma0 = tuple[Floats, Floats, Floats]  # U0 (p, J), w (J), V0 (q, J)
Packed = tuple[str, list[int], bytes]  # an array's type, shape and content


def whole_number(name: str, value: object, least: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**31
    ):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def number_in(name: str, value: object, above: float, up_to: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) <= up_to:
        bound = f" and at most {up_to:g}" if up_to < math.inf else ""
        raise InputError(f"{name} must be a number above {above:g}{bound}, not {value!r}")
    return float(value)


def default_names(side: str, count: int) -> list[str]:
    return [f"{side}{number}" for number in range(1, count + 1)]


def same_length(x: Floats, y: Floats) -> None:
    if len(x) != len(y):
        raise InputError(f"x has {len(x)} rows and y has {len(y)}; each row of x needs one of y")


def along(sigma0: Sigma0, u: Floats, v: Floats) -> float:
    """Return u^T Sigma0 v."""
    u0, w, v0 = sigma0
    return float((u @ u0) * w @ (v @ v0))


def recalled_subgroups(sensors: int, subgroup: int, rows: int = 500) -> int:
    """How far back a diagnosis can look."""
    return max(min(rows, (1 << 20) // sensors) // subgroup, 20)


def pack(array: NDArray[np.floating[Any]]) -> Packed:
    kind = "<f4" if array.itemsize == 4 else "<f8"
    return kind, list(array.shape), array.astype(kind, copy=False).tobytes()


def _as_stored(stored: Packed, shape: tuple[int, ...]) -> NDArray[np.floating[Any]]:
    kind, stored_shape, content = stored
    if kind not in ("<f8", "<f4") or any(
        want not in (-1, have) for want, have in zip(shape, stored_shape, strict=True)
    ):
        raise ValueError("an array has the wrong type or shape")
    return np.frombuffer(content, kind).reshape(stored_shape)


def unpack(stored: Packed, *shape: int) -> Floats:
    """Read what `pack` wrote. A size of -1 in the expected shape stands for any."""
    return _as_stored(stored, shape).astype(np.float64)


def unpack_into(array: NDArray[np.floating[Any]], stored: Packed) -> None:
    array[:] = _as_stored(stored, array.shape)


def as_svd(left: Floats, weights: Floats, right: Floats) -> Sigma0:
    """Return the SVD of left diag(weights) right^T, whose factors need not be orthonormal."""
    if not weights.size:
        return left, weights, right
    (left, left_r), (right, right_r) = np.linalg.qr(left), np.linalg.qr(right)
    u, s, vt = np.linalg.svd(left_r * weights @ right_r.T, full_matrices=False)
    return left @ u, s * (s > 1e-12 * s[0]), right @ vt.T
