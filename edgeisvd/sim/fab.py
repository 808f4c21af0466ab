"""The paper's case study: overlay error from lithography, and film thickness from deposition."""

import numpy as np

from edgeisvd.spc.arrays import Floats, whole_number

RADIUS = 150.0  # mm
FILM = 500.0  # nm
SLOPE_DIRECTION = np.radians(30)


def _rings(*rings: tuple[float, int]) -> Floats:
    angles = [(radius, 2 * np.pi * i / count) for radius, count in rings for i in range(count)]
    return np.array([(radius * np.cos(a), radius * np.sin(a)) for radius, a in angles])


def _spiral(count: int) -> Floats:
    """Sites spread evenly over the wafer, by turns of the golden angle."""
    numbers = np.arange(count) + 0.5
    places = 0.95 * RADIUS * np.sqrt(numbers / count) * np.exp(1j * np.pi * (3 - 5**0.5) * numbers)
    return np.column_stack([places.real, places.imag])


class Fab:
    """Wafers of 300 mm, measured at two stations. All readings are in nm.

    x: the overlay vector (dx, dy) at each of `overlay_sites`. It varies by translation in x and
    in y, rotation and magnification (sd 1 each, at the edge), plus noise of sd 1.
    y: the film's thickness at each of `thickness_sites`. It varies in level, in two slopes and in
    a bowl (sd 2 each, at the edge), plus noise of sd 1.

    On a linked wafer the x-translation follows the slope at 30 degrees, with the given
    correlation. Its spread stays the same, so neither station alone can see anything.

    `sites` gives both stations so many sites, in place of the paper's 13 and 17.

    >>> overlay, thickness = Fab(seed=0).sample(25, link=0.8)
    >>> overlay.shape, thickness.shape
    ((25, 26), (25, 17))
    """

    def __init__(self, seed: int = 0, sites: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)
        self.overlay_sites = _rings((0, 1), (65, 4), (130, 8))
        self.thickness_sites = _rings((0, 1), (70, 8), (140, 8))
        if sites is not None:
            self.overlay_sites = self.thickness_sites = _spiral(whole_number("sites", sites, 1))
        numbers = range(1, len(self.overlay_sites) + 1)
        self.x_names = [f"{axis}_{site:02}" for site in numbers for axis in ("dx", "dy")]
        self.y_names = [f"film_{site:02}" for site in range(1, len(self.thickness_sites) + 1)]

        a, b = self.overlay_sites.T / RADIUS
        zeros, ones = np.zeros_like(a), np.ones_like(a)
        modes = [(ones, zeros), (zeros, ones), (-b, a), (a, b)]
        self._overlay_modes = np.array([np.column_stack(mode).ravel() for mode in modes])
        a, b = self.thickness_sites.T / RADIUS
        cos, sin = np.cos(SLOPE_DIRECTION), np.sin(SLOPE_DIRECTION)
        modes_of_film = [a * cos + b * sin, b * cos - a * sin, np.ones_like(a), a * a + b * b]
        self._film_modes = 2 * np.array(modes_of_film)

    def sample(self, rows: int, link: float = 0.0) -> tuple[Floats, Floats]:
        """Return the next wafers. `link` is the correlation of x-translation and slope."""
        if not -1 <= link <= 1:
            raise ValueError(f"link is a correlation and cannot be {link}")
        overlay, film = self._rng.standard_normal((2, rows, 4))
        overlay[:, 0] = link * film[:, 0] + np.sqrt(1 - link**2) * overlay[:, 0]
        x, y = overlay @ self._overlay_modes, FILM + film @ self._film_modes
        return x + self._rng.standard_normal(x.shape), y + self._rng.standard_normal(y.shape)
