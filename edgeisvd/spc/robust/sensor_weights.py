"""From a pattern in whitened values back to the sensors that carry it.

Undoing the whitening would blow the pattern's noise up along the side's own common causes, and
so name whichever sensors carry those. Instead this finds the weights whose whitened form comes
as near to the pattern as its noise allows, with a preference for few sensors.
"""

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.running import RunningTimeScaleSide


def sensor_weights(running: RunningTimeScaleSide, pattern: Floats, noise: float) -> Floats:
    """Return unit weights. `noise` is the variance of each entry of the unit `pattern`."""
    side, factors = running.side, running.whitened_factors
    # Every sensor is given the same reach, or those that the whitening enlarges would be named.
    lengths = side.whitening.column_lengths * factors * side.balancing.column_lengths
    per_length = np.where(lengths > 0, 1 / np.maximum(lengths, 1e-300), 0)
    weights = running.whitener.sensor_weights(
        np.ascontiguousarray(pattern),
        per_length,
        factors,
        noise * parameters.PATTERN_NOISE_FACTOR,
        parameters.EVEN_WEIGHT_SHARE,
        parameters.WEIGHT_ROUNDS,
    )
    return pattern if weights is None else np.asarray(weights / np.linalg.norm(weights))
