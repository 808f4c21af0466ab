"""The constants of the fault detector. The numbers are the equations of docs/fault-method.md.

A model stores all that a monitor needs of them, so a change here affects new fits only. A step is
five rows. Sizes are in standard deviations of the sensor's history. Each comment says in brackets
where its value came from.

(records)    Chosen with the measured records in view; docs/fault-method.md says how.
(simulated)  Chosen on simulated plants.
(judgement)  A judgement, which was not tuned.
(cost)       Bounds time or memory.
"""

from typing import Literal, NamedTuple

from edgeisvd.spc.faults.tables import MEAN, NOISE, RESIDUAL, SWING


class ChannelPlan(NamedTuple):
    """What a channel looks for, in which feature, and the steps of its averages and blocks."""

    kind: Literal["change", "level", "noise"]
    feature: int
    average_steps: int
    baseline_steps: int
    block_steps: int


# The channels -----------------------------------------------------------------------------------
# The two change channels find nearly all the measured faults (records). The others are there for
# ramps, noise, oscillation and faults that stand from a monitor's first row (simulated).

CHANNELS = (
    ChannelPlan("change", MEAN, 5, 40, 4),
    ChannelPlan("level", MEAN, 4, 2000, 32),
    ChannelPlan("noise", NOISE, 10, 200, 6),
    ChannelPlan("noise", SWING, 10, 200, 6),
    ChannelPlan("change", MEAN + RESIDUAL, 1, 3, 2),
    ChannelPlan("level", MEAN + RESIDUAL, 4, 2000, 32),
    ChannelPlan("noise", SWING + RESIDUAL, 10, 200, 6),
)

# Limits, (14) to (16) ---------------------------------------------------------------------------

# M: a limit is so many times the usual extreme. The first trades quiet for sensitivity. (records;
# `python -m benchmarks.incidents left_out` measures other values)
MARGINS = {"change": 2.1, "level": 3.0, "noise": 2.5}
# The usual extreme is at least this, or a sensor that hardly moved would signal for nothing.
# (records)
LEAST_EXTREMES = {"change": 0.15, "level": 0.5, "noise": 0.08}
# For noise it is also at least this share of the feature's usual value. That is about what white
# noise shows, and a short history may by luck show less. (simulated)
LEAST_NOISE_SHARES = {NOISE: 0.3, SWING: 0.5, SWING + RESIDUAL: 0.5}
QUANTILE = 0.998  # of the history's deviations: their usual extreme (records)
LEAST_RMS = 3.75  # times their root mean square at least, as a short history has no tail (records)
# An event in the history must not deafen the detector. So the history is cut into so many parts,
# and what exceeds so many times this quantile of the parts' peaks is cut off. (records)
PARTS, MOST_OVER_TYPICAL, TYPICAL_PART = 12, 2.0, 0.75
# A reading so many times beyond that cut is left out of the history. A sensor that mostly rests
# may have rare states that are normal, so it gets more room than a lively one, which moves by this
# share of the cut from row to row. (records)
EVENT_CEILINGS, LIVELY_EVENT_CEILINGS, LIVELY_SHARE = 10.0, 2.0, 0.05
# The margins hold at so many rows between false alarms, the default, and up to so many sensors.
REFERENCE_ROWS, REFERENCE_SENSORS = 5000, 30

# Sensors that wander, (13) ----------------------------------------------------------------------
# A sensor whose level moved about in the history will leave that range without any fault. Its
# wander w is 0 if it kept its level, and about 0.9 if it did nothing but drift. (All: records)

WANDER_FACTOR = 12.0  # the limits of the mean grow by 1 + this x w²
LEVEL_WANDER_FACTOR = 600.0  # those of the level channels again, by 1 + this x w²
NOISE_WANDER_FACTOR = 15.0  # those of the noise channels by 1 + this x w
LARGE_FACTOR = 30.0  # a change is large beyond this x w x the history's range
STEADY_WANDER = 0.09  # up to this a sensor is steady, and its signal stands longest
# A large change becomes normal after so many steps: on a steady sensor, and at the soonest.
LONGEST_STEPS, SHORTEST_STEPS = 200, 16
# C: a learned limit is at most 1 + this x the plant's mean w times the fitted one. So on an ideal
# plant it learns next to nothing, and a slow ramp cannot push it along. (simulated)
LEARNING_FACTOR = 100.0
MOST_LEVEL_LEARNED = 2.5  # nor that of a level channel on any plant

# What the scorer needs --------------------------------------------------------------------------

TUNING = {
    # (4) A row is wild beyond so many times the noise from its step's median. For white noise
    # that is 3.4 standard deviations. (simulated)
    "wild_noises": 3.0,
    "trend_rate": 0.08,  # of the averages of the features: about 60 rows (judgement)
    "estimate_rounds": 3.0,  # (3) over the missing readings of a row (cost)
    "longest_gap": 4.0,  # steps without readings, after which a change is no step (judgement)
    "fade_rate": 1 / 2000,  # (9) of a learned limit (records)
    "clear_share": 0.7,  # (10) of its limit, below which a signal ends (records)
    "farthest": 3.0,  # (10) limits from its baseline, so that a huge fault clears soon (judgement)
    "brief_steps": 4.0,  # (11) after which a change that is not large becomes normal (records)
    "settling_steps": 16.0,  # for which a channel with a new baseline only learns (records)
    "recall_steps": 4000.0,  # (12) for which the return from a change is no new fault (judgement)
    "return_share": 0.25,  # (12) of the limit, within which a sensor has returned (judgement)
    # Deviations between these shares of their limits become normal with a change. (simulated)
    "least_taken_along": 0.35,
    "most_taken_along": 2.0,
}
MOST_MISSING = 0.25  # of the sensors; a row that lacks more has no residuals (judgement)
LEAST_NOISE = 0.003  # so that a sensor that had none can be seen to get some (judgement)

# Standardising and predicting, (1) and (2) ------------------------------------------------------

# Readings are pulled in to this share of the range of the others, leaving out this share at each
# end, before a mean and a standard deviation are taken. (judgement)
TAIL_ROOM, TAIL_SHARE = 0.5, 0.005
RIDGE = 0.05  # added to every direction's variance; 0.02 to 0.1 do about as well (records)
MOST_COMPONENTS = 32  # of the regression (cost)
MOST_REGRESSION_ROWS = 20_000  # a longer history is thinned out for it (cost)
# A residual needs the sensor that predicts it best, beyond this partial correlation. (judgement)
PARTNER_CORRELATION = 0.4
FOLDS = 4  # each quarter of the history is judged by a fit on the others (judgement)
CHANNEL_GROUPS = 2  # that are judged in turn, as all deviations would outweigh the history (cost)
LEAD_IN_STEPS = 100  # that a detector sees before its quarter (cost)

# Advisories and diagnoses. These change no score. -----------------------------------------------

# A sensor is "shifted" at so many times its furthest trend in the history, and at least so far;
# and "noisy" likewise, at least at so many times its usual noise. (simulated)
SHIFTED_FACTOR, LEAST_SHIFTED = 2.0, 0.75
NOISY_FACTOR, LEAST_NOISY = 1.15, 1.5
MOST_EXPLAINING = 32  # faulty sensors whose effect on the others' residuals is worked out (cost)
# A sensor is named if this share of its residual's limit is left unexplained by them. (judgement)
UNEXPLAINED_SHARE = 0.7
# Where only residuals signal, this share left anywhere shows that no single sensor is the cause.
SUSPECT_SHARE = 0.5  # (simulated)
# Noise has just set in if its trend has risen by this factor, and the last step's is so many times
# the trend. (simulated)
BURST_RISE, BURST_LEAD = 1.25, 1.75
# The noise that a reading which signals is taken to pass on, at most, as a multiple. (simulated)
SPOILING_ALLOWANCE = 2.0
# Of two sensors that explain a residual equally well, within this share, both are named.
TIE_SHARE = 0.85  # (simulated)
# White noise swings by 0.45 of its noise. Outside these shares it is an oscillation. (simulated)
LEAST_NOISE_SWING, MOST_NOISE_SWING = 0.1, 1.3
# A sensor is high or low, and does not oscillate, if this share of its swings went one way.
ONE_WAY_SHARE = 0.5  # (simulated)
BAND_SDS = 3  # of the noise of a subgroup's mean, which a drawn band is at least (judgement)
