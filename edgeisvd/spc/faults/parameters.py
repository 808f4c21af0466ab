"""The constants of the fault detector. The numbers are the equations of docs/fault-method.md.

A model stores all that a monitor needs of them, so a change here affects new fits only. A step is
five rows. Rates are weights of the newest step in a moving average, and sizes are in standard
deviations of the sensor's history. Each comment says in brackets where its value came from.

(records)    Chosen on the measured records; docs/fault-method.md says how.
(simulated)  Chosen on simulated plants.
(judgement)  A judgement, which was not tuned.
(cost)       Bounds time or memory.
"""

from edgeisvd.spc.faults.tables import MEAN, NOISE, RESIDUAL, SWING

# Each channel's feature, the steps of its average, of its baseline and of its blocks, and the
# margin of its limit.
CHANNELS = (
    (MEAN, 1, 3, 4, 2.0),
    (MEAN, 3, 24, 4, 2.5),
    (MEAN + RESIDUAL, 1, 3, 4, 3.0),
    (MEAN, 4, 2000, 24, 2.0),
    (MEAN + RESIDUAL, 4, 2000, 24, 2.0),
    (NOISE, 4, 100, 8, 2.0),
    (SWING, 4, 100, 8, 2.0),
    (NOISE + RESIDUAL, 4, 100, 8, 2.0),
)
LEVEL_STEPS = 1000
LEARNED_FACTOR, LEVEL_LEARNED_FACTOR = 1.25, 0.0

TUNING = {
    "wild_spreads": 3.0,
    "longest_gap": 4.0,
    "clear_share": 0.7,
    "farthest": 3.0,
    "relax_rate": 1 / 400,
    "brief_steps": 4.0,
    "settling_steps": 20.0,
    "recall_steps": 4000.0,
    "trend_rate": 0.08,
}
WILD_NOISES = 3.5
MOST_MISSING = 0.25

TAIL_SHARE, TAIL_ROOM = 0.005, 0.5
RIDGE = 0.02
MOST_COMPONENTS = 32
MOST_REGRESSION_ROWS = 20_000
PARTNER_CORRELATION = 0.4
FOLDS, LEAD_IN_STEPS = 4, 100

QUANTILE, PARTS, TYPICAL_PART, MOST_OVER_TYPICAL, LEAST_RMS = 0.998, 12, 0.75, 3.0, 3.0
LEAST_CHANGE, LEAST_NOISE_CHANGE, LEAST_NOISE_SHARE = 0.1, 0.03, 0.5
WANDER_FLOOR, WANDER_LEVEL, WANDER_NOISE, WANDER_LARGE = 30.0, 100.0, 3.0, 15.0
LARGE_RANGES = 2.0
STEADY_WANDER = 0.1
STEADY_STEPS, WANDERING_STEPS = 200, 12
REFERENCE_ROWS, REFERENCE_SENSORS = 5000, 30

SHIFTED_FACTOR, LEAST_SHIFTED = 2.0, 0.75
NOISY_FACTOR, LEAST_NOISY = 1.15, 1.5
