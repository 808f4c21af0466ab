"""The published chart: Algorithm 1 of Luan, Zou, Li and Wang, with nothing added."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from edgeisvd._files import StrPath, seal, unseal, write_atomically
from edgeisvd._native.core import Bank, as_floats
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, Sigma0, number_in, pack, unpack, whole_number

FORMAT_VERSION = 1


class ISVDChart(Bank):
    """A rank-`rank` SVD of the exponentially weighted change in cross-covariance.

    Samples must already be centred. `sigma0 = (U0, w, V0)` is the normal cross-covariance
    `U0 @ diag(w) @ V0.T`. A rank above `min(p, q)` is lowered to it. An update that fails
    raises `ValueError` and changes nothing. A chart can be copied, pickled and saved.

    >>> chart = ISVDChart(p=2, q=1, subgroup=1, lam=0.5, limit=4)
    >>> round(chart.update([[3, 4]], [[2]]), 9), chart.alarm
    (5.0, True)
    """

    def __init__(
        self,
        p: int,
        q: int,
        subgroup: int = 5,
        lam: float = 0.02,
        rank: int = 5,
        limit: float | None = None,
        sigma0: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    ) -> None:
        p, q = whole_number("p", p, 1), whole_number("q", q, 1)
        subgroup = whole_number("subgroup", subgroup, 1)
        rank = min(whole_number("rank", rank, 1), p, q)
        self._sides = {"x": (subgroup, p), "y": (subgroup, q)}
        self.limit = None if limit is None else number_in("limit", limit, 0)
        patterns = None if sigma0 is None else _checked_sigma0(sigma0, p, q)
        self._settings = p, q, subgroup, number_in("lam", lam, 0, 1), rank
        self._sigma0 = patterns and [pack(part) for part in patterns]
        super().__init__(p, q, subgroup, [lam], rank, patterns)

    def update_many(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Take n subgroups, (n, m, p) and (n, m, q), all or none, and return n statistics."""
        rows = []
        for (side, (m, width)), values in zip(self._sides.items(), (x, y), strict=True):
            array = as_floats(values, side)
            if array.shape[1:] != (m, width):
                raise InputError(f"{side} must have the shape (n, {m}, {width}), not {array.shape}")
            rows.append(array.reshape(-1, width))
        if len(rows[0]) != len(rows[1]):
            raise InputError(f"x has {len(rows[0]) // m} subgroups and y has {len(rows[1]) // m}")
        return self._update_rows(rows[0], rows[1])[:, 0]

    @property
    def alarm(self) -> bool:
        """Whether the last statistic is above the limit. Without a limit, never."""
        return self.limit is not None and bool(self._factors(0)[1][0] > self.limit)

    @property
    def factors(self) -> tuple[Floats, Floats, Floats]:
        """A copy of `(U, s, V)`: (p, r), (r,) and (q, r)."""
        return self._factors(0)

    def save(self, path: StrPath) -> None:
        """Write the chart as it stands; a crash leaves the old file or the whole new one."""
        write_atomically(path, self._sealed())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Resume what `save` wrote. A damaged or newer file raises `InputError`."""
        return cls._unsealed(Path(path).read_bytes(), str(path))

    def __reduce__(self) -> tuple[object, tuple[bytes, str]]:
        return self._unsealed, (self._sealed(), "the pickled chart")

    def _sealed(self) -> bytes:
        content = {"settings": self._settings, "sigma0": self._sigma0}
        limit = None if self.limit is None else float(self.limit)
        return seal(
            "chart", FORMAT_VERSION, content | {"limit": limit, "state": pack(self._get_state())}
        )

    @classmethod
    def _unsealed(cls, sealed: bytes, name: str) -> Self:
        stored, self = unseal("chart", FORMAT_VERSION, sealed, name), cls.__new__(cls)
        try:
            sigma0: Any = stored["sigma0"] and [unpack(part, *part[1]) for part in stored["sigma0"]]
            p, q, subgroup, lam, rank = stored["settings"]
            ISVDChart.__init__(self, p, q, subgroup, lam, rank, stored["limit"], sigma0)
            self._set_state(unpack(stored["state"], -1))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"{name} is damaged: {error}") from None
        return self


def _checked_sigma0(sigma0: tuple[ArrayLike, ArrayLike, ArrayLike], p: int, q: int) -> Sigma0:
    if not isinstance(sigma0, tuple | list) or len(sigma0) != 3:
        raise InputError("sigma0 must be the three arrays (U0, w, V0)")
    u0, w, v0 = (as_floats(part, "sigma0") for part in sigma0)
    if w.ndim != 1 or u0.shape != (p, w.size) or v0.shape != (q, w.size):
        raise InputError(
            f"sigma0 must have the shapes ({p}, J), (J,) and ({q}, J), "
            f"not {u0.shape}, {w.shape} and {v0.shape}"
        )
    if not all(np.isfinite(part).all() for part in (u0, w, v0)):
        raise InputError("sigma0 holds NaN or infinity")
    return u0, w, v0
