"""A simulated plant that stops and changes its recipe."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.errors import InputError
from edgeisvd.sim.process import Process
from edgeisvd.spc.arrays import Floats, whole_number

SET_POINT, RECIPE_SPREAD, RESTART_SPREAD = 50.0, 5.0, 1.0  # in units of the sensors' noise


class Operated(NamedTuple):
    """Rows, with what `fit` and `update_many` take as `running` and `mode`."""

    x: Floats
    y: Floats
    running: NDArray[np.bool_]
    mode: NDArray[np.str_]


class Schedule:
    """Runs each recipe's `Process` in turn, for `run` rows, with a stop of `stop` rows after each.

    Every recipe has set points of its own, and every run settles a little beside them. A stopped
    plant reads about zero. After a stop, all sensors climb to their levels within `ramp` rows.

    >>> plant = Schedule({"thin": Process(seed=1), "thick": Process(seed=2)}, run=200, stop=50)
    >>> x, y, running, mode = plant.sample(500)
    >>> int(running.sum()), str(mode[0]), str(mode[-1])
    (400, 'thin', 'thick')
    """

    def __init__(
        self,
        recipes: Mapping[str, Process],
        run: int,
        stop: int = 0,
        ramp: int = 0,
        seed: int = 0,
    ) -> None:
        widths = {(len(recipe.u), len(recipe.v)) for recipe in recipes.values()}
        if len(widths) != 1:
            raise InputError("a schedule needs at least one recipe, and all with the same sensors")
        self.recipes, (self._p, q) = dict(recipes), widths.pop()
        self.run, self.stop = whole_number("run", run, 1), whole_number("stop", stop, 0)
        self._ramp, self._rng = whole_number("ramp", ramp, 0), np.random.default_rng(seed)
        self._set_points = self._rng.normal(SET_POINT, RECIPE_SPREAD, (len(recipes), self._p + q))
        self._turn, self._row, self._level = 0, 0, self._set_points[0]

    def sample(self, rows: int, link: float | Mapping[str, float] = 0.0) -> Operated:
        """Return the next rows. `link` is the new cause's variance, in all recipes or in each."""
        both, running, modes = (
            np.empty((rows, len(self._level))),
            np.ones(rows, np.bool_),
            list[str](),
        )
        while (done := len(modes)) < rows:
            if self._row >= self.run + self.stop:
                self._next_turn()
            name, runs = [*self.recipes][self._turn], self._row < self.run
            count = min(rows - done, self.run + self.stop * (not runs) - self._row)
            part = slice(done, done + count)
            if runs:
                size = link.get(name, 0.0) if isinstance(link, Mapping) else link
                risen = np.minimum((self._row + 1 + np.arange(count)) / (self._ramp + 1), 1)
                both[part] = np.hstack(self.recipes[name].sample(count, size))
                both[part] += np.outer(risen, self._level)
            else:
                both[part], running[part] = self._rng.normal(0, 0.05, both[part].shape), False
            modes += [name] * count
            self._row += count
        return Operated(
            both[:, : self._p].copy(), both[:, self._p :].copy(), running, np.array(modes, np.str_)
        )

    def _next_turn(self) -> None:
        self._turn, self._row = (self._turn + 1) % len(self.recipes), 0
        self._level = self._rng.normal(self._set_points[self._turn], RESTART_SPREAD)
