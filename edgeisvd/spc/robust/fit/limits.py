"""A limit that the history bears out.

Resampling with random signs gives the limit for a plant whose links never change. Real links come
and go, so each chart is also run over the history as it lies, with a model that has not seen
those rows, and its limit is kept above what that shows.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.robust import parameters


@dataclass(frozen=True, eq=False)
class LimitBasis:
    """What is known of one chart's statistic."""

    simulated: float  # the limit by resampling, at the asked ARL
    reference: float  # the same at the reference ARL
    usual: float  # the resampled statistic's quantile
    liveliness: float  # see `liveliness_of`
    held_out: Floats  # the statistic along the history, each part with a model from the others
    in_sample: float  # its quantile with the model of the whole history
    lam: float
    steady: bool

    def limit(self, held_out: Floats | None = None) -> float:
        held_out = self.held_out if held_out is None else held_out
        if not len(held_out):
            return self.simulated
        # The history's length, in memories of this chart, tells how much it may have missed.
        uncertainty = 1 / math.sqrt(max(len(self.held_out) * self.lam, 1))
        shown = float(np.quantile(held_out, parameters.QUANTILE))
        if self.steady and shown <= self.usual * (1 + parameters.TOLERANCE * uncertainty):
            return self.simulated
        # A state of the plant that lies in one part alone is new to that part's model, but not to
        # the final one. It counts only as far as the final model shows it too.
        typical = parameters.MOST_OVER_MEDIAN * float(np.median(held_out))
        shown = min(shown, max(typical, parameters.IN_SAMPLE_MARGIN * self.in_sample))
        margin = parameters.MARGIN * (1 + parameters.SHORT_MARGIN * uncertainty)
        needed = margin * max(shown, parameters.LEAST_SHOWN * self.usual)
        return self.simulated * max(needed / self.reference, self.liveliness)


def liveliness_of(x: Floats, y: Floats, memory_rows: float) -> float:
    """Return how much larger chance products are in the history's liveliest stretch, or 1.

    Resampling mixes that stretch with those in which sensors stood still, so its limit is too low
    for a plant that stays lively.
    """
    sizes = np.einsum("ij,ij->i", x, x) * np.einsum("ij,ij->i", y, y)
    rows = min(int(parameters.LIVELY_MEMORIES * memory_rows), len(sizes))
    sums = np.append(0, np.cumsum(sizes))
    ratio = math.sqrt((sums[rows:] - sums[:-rows]).max() / rows / sizes.mean())
    return ratio if ratio > parameters.CLEARLY_LIVELIER else 1.0


def allowing_for(error: Floats, resampled: Floats, usual: Floats) -> Floats:
    """Raise resampled limits for an error in the statistic's level, which adds to its scatter.

    This matters on wide sides, whose statistic scatters by only a few percent.
    """
    scatter = np.abs(resampled - usual)
    return np.asarray(resampled + np.hypot(scatter, error) - scatter)


def quieting_factors(scores: Floats, arl0: float) -> Floats:
    """Return what each chart's limit must be multiplied by, so that its own history is quiet.

    scores: (subgroups, charts), of the finished model on its history.
    """
    allowed = parameters.MOST_ABOVE * max(parameters.REFERENCE_ARL / arl0, 1)
    factors, tail = np.ones(scores.shape[1]), allowed
    while (scores > factors).any(axis=1).mean() > allowed:
        factors = np.maximum(np.quantile(scores, 1 - tail, axis=0, method="higher") * 1.001, 1)
        tail *= 0.8
    return factors


def advice_limit(excesses: Floats, chance: float) -> float:
    """Return the excess variance along one direction from which a side has a new common cause."""
    highest = float(np.quantile(excesses, parameters.ADVICE_QUANTILE))
    return max(parameters.ADVICE_FACTOR * highest, parameters.ADVICE_CHANCE_FACTOR * chance)
