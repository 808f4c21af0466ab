"""A limit that the history bears out.

Resampling with random signs gives the limit for a plant whose links never change. Real links come
and go, so each chart is also run over the history as it lies, with a model that has not seen
those rows, and its limit is kept above what that shows.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeisvd.spc.arrays import Floats

QUANTILE = 0.9  # high, but still well estimated from a short history
MARGIN, SHORT_MARGIN = 1.4, 0.8  # over that quantile; the second grows with the doubt
TOLERANCE = 0.6  # in units of the doubt, within which a steady history agrees with the resampling
LEAST_SHOWN = 0.8  # of the resampled quantile: a history that is calmer still was lucky
REFERENCE_ARL = 1000  # at which the margins hold
MOST_ABOVE = 0.004  # of the history's subgroups, at that ARL


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of one chart's statistic."""

    simulated: float  # the limit by resampling, at the asked ARL
    reference: float  # the same at the reference ARL
    usual: float  # the resampled statistic's quantile
    held_out: Floats  # the statistic along the history
    lam: float
    steady: bool

    def limit(self, held_out: Floats | None = None) -> float:
        held_out = self.held_out if held_out is None else held_out
        if not len(held_out):
            return self.simulated
        # The history's length, in memories of this chart, tells how much it may have missed.
        doubt = 1 / math.sqrt(max(len(self.held_out) * self.lam, 1))
        shown = float(np.quantile(held_out, QUANTILE))
        if self.steady and shown <= self.usual * (1 + TOLERANCE * doubt):
            return self.simulated
        margin = MARGIN * (1 + SHORT_MARGIN * doubt)
        needed = margin * max(shown, LEAST_SHOWN * self.usual)
        return self.simulated * max(needed / self.reference, 1)


def quieting_factors(scores: Floats, arl0: float) -> Floats:
    """Return what each chart's limit must be multiplied by, so that its own history is quiet.

    scores: (subgroups, charts), of the finished model on its history.
    """
    allowed = MOST_ABOVE * max(REFERENCE_ARL / arl0, 1)
    factors, tail = np.ones(scores.shape[1]), allowed
    while (scores > factors).any(axis=1).mean() > allowed:
        factors = np.maximum(np.quantile(scores, 1 - tail, axis=0, method="higher") * 1.001, 1)
        tail *= 0.8
    return factors


def advice_limit(excesses: Floats, chance: float) -> float:
    """Return the excess variance along one direction from which a side has a new common cause."""
    return max(1.2 * float(np.quantile(excesses, 0.995)), 1.5 * chance)
