"""Fits the chart as it was published: known parameters, and independent rows."""

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.classic.model import SingleViewModel
from edgeisvd.spc.fit.calibration import Calibration, joint_limits
from edgeisvd.spc.fit.patterns import estimate_sigma0
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide, fit_scaling, refuse_empty


def fit_classic(
    raw: list[Floats], names: list[tuple[str, ...]], request: Request, rng: np.random.Generator
) -> tuple[SingleViewModel, list[FittedSide], float]:
    """Return the chart, the standardised history, and the median score of normal operation."""
    x, y = sides = [fit_scaling(*side, request.scale) for side in zip(raw, names, strict=True)]
    for label, fitted in zip("xy", sides, strict=True):
        refuse_empty(fitted.side.settings, label, fitted.side.names)
    sigma0, hidden = estimate_sigma0(x.values, y.values, request.patterns, rng)
    calibration = Calibration(x.values, y.values, sigma0, hidden, request.lams, request, 1, 0.9)
    traces = calibration.classic_runs(request.arl0)
    (limit,) = joint_limits(traces, request.arl0).tolist()
    chart = SingleViewModel((x.side, y.side), request.lams, (limit,), sigma0)
    return chart, sides, float(np.median(traces[:, ::10] / limit))
