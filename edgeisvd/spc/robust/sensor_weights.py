"""From a pattern in whitened values back to the sensors that carry it.

Undoing the whitening would blow the pattern's noise up along the side's own common causes, and
so name whichever sensors carry those. Instead this finds the weights whose whitened form comes
as near to the pattern as its noise allows, with a preference for few sensors.
"""

from collections.abc import Callable

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.running import RunningTimeScaleSide

MOST_STEPS = 40  # of the conjugate gradients


def sensor_weights(running: RunningTimeScaleSide, pattern: Floats, noise: float) -> Floats:
    """Return unit weights. `noise` is the variance of each entry of the unit `pattern`."""
    side, factors = running.side, running.whitened_factors
    noise *= parameters.PATTERN_NOISE_FACTOR

    # Every sensor is given the same reach, or those that the whitening enlarges would be named.
    lengths = side.whitening.column_lengths * factors * side.balancing.column_lengths
    per_length = np.where(lengths > 0, 1 / np.maximum(lengths, 1e-300), 0)

    def forward(weights: Floats) -> Floats:
        return side.balancing.apply(factors * side.whitening.apply(per_length * weights))

    def backward(values: Floats) -> Floats:
        return per_length * side.whitening.apply(factors * side.balancing.apply(values))

    matched = backward(pattern)
    if not (size := float(np.linalg.norm(forward(matched)))):
        return pattern
    # Each round is a ridge regression, in which a sensor may weigh about what it did in the last.
    allowed = np.full(len(pattern), float(matched @ matched) / size**2 / len(pattern))
    weights = matched
    for _ in range(parameters.WEIGHT_ROUNDS):
        root = np.sqrt(allowed)

        def normal_equations(z: Floats, root: Floats = root) -> Floats:
            return root * backward(forward(root * z)) + noise * z

        weights = root * _solve(normal_equations, root * matched)
        allowed = weights**2 + parameters.EVEN_WEIGHT_SHARE * np.mean(weights**2)
    weights = weights * per_length
    return np.asarray(weights / np.linalg.norm(weights))


def _solve(times_matrix: Callable[[Floats], Floats], wanted: Floats) -> Floats:
    """Conjugate gradients. SciPy's would load its sparse matrices into every agent."""
    solution, residual, direction = np.zeros_like(wanted), wanted, wanted
    square = at_start = float(wanted @ wanted)
    for _ in range(MOST_STEPS):
        if square <= 1e-10 * at_start:
            break
        product = times_matrix(direction)
        step = square / float(direction @ product)
        solution, residual = solution + step * direction, residual - step * product
        square, last = float(residual @ residual), square
        direction = residual + square / last * direction
    return solution
