"""Names the sensors that carry a model's normal links."""

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.classic.model import SingleViewModel
from edgeisvd.spc.design import Design
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.model import RobustModel
from edgeisvd.spc.robust.running import RunningTimeScaleSide
from edgeisvd.spc.robust.sensor_weights import sensor_weights


def normal_links(model: Design) -> list[tuple[list[str], list[str]]]:
    """Return the sensors of x and of y for each link, the strongest link and sensor first.

    With modes, they are those of the commonest. Links that name the same sensors count once.
    """
    found: dict[tuple[frozenset[str], frozenset[str]], tuple[list[str], list[str]]] = {}
    for number in range(model.patterns):
        x, y = map(_carriers, _weights(model, number), (model.x_names, model.y_names))
        found.setdefault((frozenset(x), frozenset(y)), (x, y))
    return list(found.values())


def _weights(model: Design, number: int) -> list[Floats]:
    link = model._link
    if isinstance(link, SingleViewModel):
        return [link.sigma0[0][:, number], link.sigma0[2][:, number]]
    assert isinstance(link, RobustModel)
    time_scale = link.time_scales[0]
    u0, sizes, v0 = time_scale.views[0].sigma0
    noise = 1 / max(model.rows * sizes[number] ** 2, 1)
    return [
        sensor_weights(RunningTimeScaleSide(side), patterns[:, number], noise)
        for side, patterns in ((time_scale.x, u0), (time_scale.y, v0))
    ]


def _carriers(weights: Floats, names: tuple[str, ...]) -> list[str]:
    sizes = np.abs(weights)
    heaviest = np.argsort(-sizes, kind="stable")[: parameters.MOST_COST_SENSORS]
    return [names[i] for i in heaviest if sizes[i] >= parameters.COST_SHARE * sizes.max()]
