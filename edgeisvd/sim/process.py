"""The paper's model of two subsystems (its equations 1 and 2)."""

from collections.abc import Sequence

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, Sigma0, whole_number


class Process:
    """Two sides of unit noise, joined by hidden common causes.

    normal_links: the variance (s0 squared) of each common cause that is always present.
    new_link: how the new cause's unit patterns `u` and `v` lie to the first normal one:
        "random", "parallel" or "perpendicular".
    touched: the new cause reaches only this many sensors a side, all equally.
    ar: every sensor's lag-1 autocorrelation.
    tails: the noise is Student's t with this many degrees of freedom, still of variance 1.

    `sigma0` is the true normal cross-covariance, in the form that `ISVDChart` takes.

    >>> plant = Process(p=10, q=20, normal_links=[0.25], seed=0)
    >>> x, y = plant.sample(100)               # normal
    >>> x, y = plant.sample(50, link=1.0)      # the same stream, now with the new cause
    >>> x.shape, y.shape
    ((50, 10), (50, 20))
    """

    def __init__(
        self,
        p: int = 10,
        q: int = 20,
        *,
        normal_links: Sequence[float] = (),
        new_link: str = "random",
        touched: int | None = None,
        ar: float = 0.0,
        tails: float | None = None,
        seed: int | Sequence[int] = 0,
    ) -> None:
        smaller = min(whole_number("p", p, 1), whole_number("q", q, 1))
        known = len(normal_links)
        for wrong, problem in (
            (new_link not in ("random", "parallel", "perpendicular"), "new_link is unknown"),
            (new_link != "random" and not known, f"a {new_link} link needs a normal one"),
            (new_link != "random" and touched is not None, "touched needs a random new_link"),
            (known + (new_link == "perpendicular") > smaller, "there are more links than sensors"),
            (any(not link >= 0 for link in normal_links), "normal_links must not be negative"),
            (
                touched is not None and not 1 <= touched <= smaller,
                f"touched must be 1 to {smaller}",
            ),
            (not -1 < ar < 1, "ar must lie between -1 and 1"),
            (tails is not None and not tails > 2, "tails must be above 2"),
        ):
            if wrong:
                raise InputError(problem)
        self._rng = np.random.default_rng(seed)
        self._ar, self._tails = ar, tails
        u0, self.u = self._patterns(p, known, new_link, touched)
        v0, self.v = self._patterns(q, known, new_link, touched)
        self.sigma0: Sigma0 = u0, np.array(normal_links, dtype=np.float64), v0
        self._last = self._shocks(1, 0.0)[0]

    def _patterns(
        self, size: int, known: int, new_link: str, touched: int | None
    ) -> tuple[Floats, Floats]:
        drawn = self._rng.standard_normal((size, known + 1))
        basis, new = np.linalg.qr(drawn)[0], drawn[:, -1]
        if new_link != "random":
            new = basis[:, 0 if new_link == "parallel" else known]
        elif touched is not None:
            new = np.sign(new) * (self._rng.permutation(size) < touched)
        return basis[:, :known], new / np.linalg.norm(new)

    def _shocks(self, rows: int, link: float) -> Floats:
        u0, w, v0 = self.sigma0
        shape = rows, len(u0) + len(v0)
        if self._tails is None:
            both = self._rng.standard_normal(shape)
        else:
            both = self._rng.standard_t(self._tails, shape) * np.sqrt(1 - 2 / self._tails)
        if w.size:
            both += self._rng.standard_normal((rows, w.size)) * np.sqrt(w) @ np.vstack([u0, v0]).T
        if link:
            both += np.outer(self._rng.normal(0, np.sqrt(link), rows), np.hstack([self.u, self.v]))
        return both

    def sample(self, rows: int, link: float = 0.0) -> tuple[Floats, Floats]:
        """Return the stream's next rows. `link` is the new cause's variance (s squared)."""
        if not link >= 0:
            raise InputError(f"link is a variance and cannot be {link}")
        both = self._shocks(whole_number("rows", rows, 0), link)
        if self._ar:
            both *= np.sqrt(1 - self._ar**2)
            for row in both:
                row += self._ar * self._last
                self._last = row
        return both[:, : len(self.u)].copy(), both[:, len(self.u) :].copy()
