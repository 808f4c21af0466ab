"""Lets a mode with a short history use what all the modes show together.

On an unsteady plant, links change with the operating point. A few runs of one mode do not show
which links do so, or by how much, and the mode's next run would raise an alarm. The other modes
do show it. A steady plant's links stay as they are, so even a short history is enough there.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import MEAN, PER_RESIDUAL_SD, PER_SD, USUAL_SPREAD, Side
from edgeisvd.spc.fit.history import NarrowedSide, narrowed
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.fit.conditioning import fit_conditioning, fit_settings
from edgeisvd.spc.robust.fit.fitting import RobustFit, fit_robust
from edgeisvd.spc.robust.fit.tuning import choose_tuning, shows_unsteadiness
from edgeisvd.spc.rows.operation import BREAK


class SharedFit:
    """One fit on the rows of all unsteady modes, made when the first short mode needs it."""

    def __init__(self, histories: Mapping[str, list[Floats]]) -> None:
        """histories: the paired rows of each mode."""
        short = [name for name, (x, _) in histories.items() if len(x) < parameters.SHORT_MODE_ROWS]
        self.lenders = _unsteady_modes(histories) if short and len(histories) > 1 else []
        self.borrowers = [name for name in short if name in self.lenders and len(self.lenders) > 1]
        self._histories = histories
        self._fitted: RobustFit | None = None

    def fit(self, mode: str, names: list[tuple[str, ...]], request: Request) -> RobustFit:
        """The rows of the result's costs count through the lenders' histories, one by one."""
        raw = self._histories[mode]
        if self._fitted is None:
            self._fitted = fit_robust(self._joined(), names, request)
        first, *others = self._fitted.scales
        shared = first.x.sensor_pass, first.y.sensor_pass
        x, y = sides = [*map(_in_units_of_mode, shared, raw)]
        first = replace(
            first, x=replace(first.x, sensor_pass=x.side), y=replace(first.y, sensor_pass=y.side)
        )
        return replace(self._fitted, scales=(first, *others), sides=sides)

    def _joined(self) -> list[Floats]:
        """Mode by mode and not in time order, since each mode's charts see only its own rows."""
        parts = [self._histories[name] for name in self.lenders]
        sides = [np.vstack(side) for side in zip(*parts, strict=True)]
        for side in sides:
            side[np.cumsum([len(x) for x, _ in parts[:-1]])] = BREAK
        return sides


def _unsteady_modes(histories: Mapping[str, list[Floats]]) -> list[str]:
    """A mode that is too short to tell counts as unsteady if another one clearly is."""
    unsteady, shown = [], False
    for name, raw in histories.items():
        settings = [fit_settings(side) for side in raw]
        usable = all(side[PER_SD].any() for side in settings)
        if usable and not choose_tuning(raw, settings)[0].steady:
            unsteady.append(name)
            shown = shown or shows_unsteadiness(raw, settings)
    return unsteady if shown else []


def _in_units_of_mode(shared: Side, raw: Floats) -> NarrowedSide:
    """Return the same filter, with advisories that go by this mode's levels and spreads."""
    assert shared.tuning
    settings, of_mode = shared.settings.copy(), fit_settings(raw)
    varies = (of_mode[PER_SD] > 0) & (settings[PER_SD] > 0)
    settings[PER_RESIDUAL_SD, varies] *= settings[PER_SD, varies] / of_mode[PER_SD, varies]
    settings[PER_SD, varies], settings[MEAN] = of_mode[PER_SD, varies], of_mode[MEAN]
    fitted = fit_conditioning(raw, shared.names, settings, shared.tuning)
    settings[USUAL_SPREAD] = shared.settings[USUAL_SPREAD]
    return narrowed(fitted)
