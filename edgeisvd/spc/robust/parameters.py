"""The statistical constants of the robust method. Those that both methods use are in spc/fit.

A model stores its own copy of the constants that a monitor needs, so a change here affects new
fits only. Rates are weights of the newest row in a moving average, unless said otherwise.
The keys of the dictionaries are the names in docs/equations.md.

Each comment says in brackets where its value came from. Few constants were measured one at a time,
so the first two marks say only which data were in view when the method took its shape.

(records)    Chosen with the eleven measured records and the simulations of docs/trust.md in view.
(simulated)  Chosen on simulated plants.
(judgement)  A judgement; no tuning of it is on record.
(cost)       Bounds time or memory.
"""

import math

# Time scales, views and charts ------------------------------------------------------------------

SPANS = (1, 4, 16)  # rows in each mean of a time scale (records)
FEWEST_MEANS = 300  # that the history must give a slow time scale (records)
FEWEST_SLOW_SUBGROUPS = 10  # likewise, which matters if subgroups are large (judgement)
LAMS = (0.012, 0.035, 0.1)  # of the rows in step: for weak, middling and strong links (simulated)
DELAYED_LAM = 0.012  # of the rows one step apart (records)
SLOW_LAM = 0.035  # of each view of a slow time scale (records)
RANK = 3  # patterns that a chart keeps; a small rank is quicker, see docs/study.md (simulated)
# The share of the false alarms that goes to the rows in step. The other views find what that one
# is blind to, so they can do with few. (records)
PLAIN_SHARE = 0.85
OTHER_EFFORT = 1 / 16  # of the plain view's simulation, for each other view (cost)
# The share of the full simulation that a steady and an unsteady plant get. The latter's limits come
# mostly from its history. (cost)
STEADY_EFFORT, UNSTEADY_EFFORT = 0.7, 0.3
# A time scale is fitted on at most so many of its means, in so many stretches spread over the
# history. The limits are still checked on every row. (cost)
MOST_MEANS, STRETCHES = 24_000, 12

# Is the plant steady, drifting or unsteady? -----------------------------------------------------
# Nearly every real plant is unsteady: its sensors' noise comes and goes. It needs quick adaptation
# and a firm cap. On a steady plant these would only cost sensitivity. A plant whose levels wander
# while its noise stays the same is drifting, and gets the constants of a steady one.

BLOCK_ROWS = 50  # the test compares the level and the noise of blocks of so many rows (judgement)
FEWEST_BLOCKS = 6  # with fewer, the test is not made (judgement)
MOST_TESTED = 256  # sensors of a side, spread evenly (cost)
BLOCK_CLIP = 3  # standard deviations, so that one spike does not decide (judgement)
# The blocks may differ by this much (a log of variances) beyond what chance allows. (records)
BLOCK_TOLERANCE = 0.1
# A drifting plant gets the first of these level rates that leaves its blocks' levels at most so
# many times the variance of chance. A rate suits a random walk of about as many sd a row.
DRIFT_RATES, DRIFT_LEFT = (0.04, 0.15), 1.5  # (simulated)
CONVINCING_ROWS = 1800  # a shorter history can pass for steady by luck (records)
SHORT_MODE_ROWS = 1800  # an unsteady mode with fewer is fitted together with the others (records)


def block_chance(blocks: int, sensors: int) -> float:
    """The standard error of a log variance, and a margin that narrows with more sensors.

    (The margin: judgement)
    """
    return math.sqrt(2 / (blocks - 1)) * (1.15 + 2.5 / math.sqrt(sensors))


def most_memory(rows: int) -> float:
    """The mean squared AR coefficients that a short, steady history may show.

    Chance alone gives 2 / rows. (The margin: records)
    """
    return 0.01 + 6 / rows


# Spikes -----------------------------------------------------------------------------------------

# A jump from one reading to the next is a spike at so many times this quantile of the history's
# jumps. For normal noise that is 6.4 standard deviations. (records)
JUMP_MARGIN, JUMP_QUANTILE = 1.75, 0.99
LEAST_JUMP = 2  # standard deviations of the history, so that a smooth sensor may step (records)
SPIKE_ROWS = 2  # a jump that lasts longer is believed, as in rows/wild_rows.py (judgement)
# After that the sensor is believed until it has not jumped for so many rows, because a sensor that
# keeps jumping is how some real faults look. (records)
SPIKE_CALM_ROWS = 100

# Conditioning -----------------------------------------------------------------------------------
# Each side is conditioned twice: sensor by sensor, and once more after the whitening. The keys are
# explained in csrc/robust/condition.h. (Unless marked: records)

_GENTLE = {"slow_rate": 0.012, "fast_rate": 0.2, "fast_allowance": 3.0}
_QUICK = {"slow_rate": 0.03, "fast_rate": 0.2, "fast_allowance": 1.5}
# What both passes share. (All of these: judgement)
_EVERY_PASS = {
    # One row adds at most so many variances to the slow one, so that a spike does not deafen it.
    "largest_square": 25.0,
    # A sensor's part in the normal links is fully scaled down once its spread is this share above
    # its usual one.
    "gain_ramp": 0.11,
    # After a long gap the level's rate r starts at 1 and falls by this times r², about like 1 / n.
    "restart_slowing": 0.6,
    # Readings are left out until r is below so many times the usual rate.
    "settled_rate_factor": 4.0,
    # The next are multiplied by 1 - this x (r - the usual rate), for the error of a young level.
    "restart_calming": 0.75,
    # Standard deviations that one reading counts at most toward the advisory "shifted".
    "largest_offset_step": 10.0,
}
# Scaling a sensor before the whitening would upset it, so the sensor pass leaves much alone.
_SENSOR = _EVERY_PASS | {"longest_gap": 20.0, "side_rate": 0.0, "side_allowance": math.inf}
_WHITENED = _EVERY_PASS | {"longest_gap": math.inf, "least_variance": 1.0, "deadband": 1.25}

STEADY_SENSOR_PASS = (
    _SENSOR | _GENTLE | {"level_rate": 0.04, "least_variance": 0.1, "deadband": 4.0}
)
STEADY_WHITENED_PASS = _WHITENED | _GENTLE | {"level_rate": 0.002}
UNSTEADY_SENSOR_PASS = (
    _SENSOR | _QUICK | {"level_rate": 0.15, "least_variance": 0.02, "deadband": 1.25}
)
UNSTEADY_WHITENED_PASS = _WHITENED | _QUICK | {"level_rate": 0.04}
STEADY_CAP, UNSTEADY_CAP = 1.4, 0.8  # the largest root mean square of a whitened row


def widest_cap(sensors: int) -> float:
    """A wide side has no room for a rise in its noise, and loses little by a cap. (simulated)"""
    return 0.82 + 8 / sensors


def side_rate(sensors: int) -> float:
    """Of a whole side's mean square, which a wide side shows in fewer rows. (simulated)"""
    return max(min(sensors / 100, 0.5), 1 - 250 / sensors, 0.012)


def side_allowance(sensors: int) -> float:
    """The mean square above which a side is scaled down. Below 1 it is held level. (simulated)"""
    return min(1.04, 0.85 + 1.9 / sensors)


# Each sensor's own settings. (All of these: judgement)
AR_ROUNDS = 3  # the AR(2) is fitted so often, each time without the last round's spikes
AR_SPIKE = 6  # standard deviations from which a residual is a spike
AR_COARSE = 1e-4  # if less of the variance is left without them, the spikes are a sensor's steps
# A sensor is frozen after so many equal readings, plus so many times the history's most.
FROZEN_REPEATS, FROZEN_FACTOR = 5, 3
# A sensor is "shifted" at so many times its furthest drift in the history, or at least so many
# standard deviations; and "noisy" likewise, in its variance from row to row.
SHIFTED_FACTOR, LEAST_SHIFTED = 2, 0.75
NOISY_FACTOR, LEAST_NOISY = 1.25, 1.7
STRAY_ROWS, MOST_STRAYS = (
    10,
    2000,
)  # drift and noise are read so often, at most so many times (cost)
LEAST_USUAL_SPREAD = 1.05  # up to which a sensor's noise does not lower its part of a normal link

# Whitening and balancing ------------------------------------------------------------------------

# Variances are shrunk toward their mean, so that no direction is blown up without bound. (records)
LEAST_SHRINKAGE = 0.03
MOST_SHRINKAGE = 0.6  # a side that would need more is left as it is (judgement)
# A wide side's direction is whitened if it has so many times the largest variance that pure noise
# shows. (judgement)
NOISE_EDGE_MARGIN = 1.1
# The balancing looks at links over about 200 rows: blocks of so many, averaged at this rate.
BALANCING_ROWS, BALANCING_RATE = 20, 0.1  # (records)
BALANCING_SHRINKAGE = 0.05  # as LEAST_SHRINKAGE (records)
BALANCING_ROUNDS = 3  # of balancing each side in turn (judgement)
MOST_SNAPSHOTS = 1000  # of the links, that the balancing is fitted on (cost)

# A wide side's main directions, which get a chart of their own, have at least so many times the
# variance of the others. If more than this share of all are such, none stands out. (judgement)
MAIN_VARIANCE, MOST_MAIN_SHARE = 2, 0.25
MAIN_EFFORT = 0.25  # that chart's share of the plain view's simulation (cost)

# Normal links -----------------------------------------------------------------------------------

# They follow the plant at this share of a time scale's smallest lambda. Above 0.25 they would
# overshoot. (records)
FOLLOW_SHARE = 0.17
FOLLOW_EVERY = (
    16  # subgroups between their steps, which are so small that this loses nothing (cost)
)
# While followed links return to the fitted ones, the chart shows about so many times the distance
# that is left. That is taken off the statistic. (judgement)
RETURN_ALLOWANCE = 1.4
SPARE_PATTERNS = 2  # room for the links that a plant gains (judgement)
# An unsteady plant keeps so many even if they do not stand out: its weak links are real too.
UNSTEADY_PATTERNS = 8  # (records)
FULL_GAIN = 0.8  # a sensor with a lower mean gain counts as partly absent (judgement)
# Rows that gaps leave blank are taken out of the history when less than this share is left, less
# so many rows for the start; but not if fewer than so many rows would be left. (cost)
MOSTLY_SEEN, STARTING_BLANKS, FEWEST_SEEN = 0.98, 10, 20

# The end of a link ------------------------------------------------------------------------------

END_TEST = {
    # The log likelihood ratio that ends a signal. Less makes the alarm on a weak, slow link come
    # and go, and more makes it linger. (simulated)
    "end_evidence": 9.0,
    # A link that stops for fewer rows has not ended, however clear the stop is. (judgement)
    "longest_pause": 120.0,
    # The test takes the link to add at least this correlation, so that it always ends. (judgement)
    "least_rise": 0.1,
    # It takes no correlation to be higher, or a strong link would end at its first dip. (simulated)
    "most_correlation": 0.85,
    # The link's correlation starts as the chart's, which counts for so many rows, and is then
    # averaged over at most so many. (judgement)
    "end_prior": 20.0,
    "end_memory": 400.0,
}

# A common cause inside one side -----------------------------------------------------------------

CAUSE_RATE = 0.008  # of the search for each side's strongest direction (records)
# A pattern along that direction is divided by this power of its variance. Chance products grow
# with the power 0.5. (The unsteady plant's: records)
STEADY_DISCOUNT_POWER, UNSTEADY_DISCOUNT_POWER = 0.5, 0.3
# The advisory needs so many times this quantile of the history's excess variance, and so many
# times what chance gives. (judgement)
ADVICE_FACTOR, ADVICE_QUANTILE, ADVICE_CHANCE_FACTOR = 1.2, 0.995, 1.5


def chance_excess(sensors: int) -> float:
    """What the strongest direction's variance exceeds 1 by in pure noise, at the most.

    (Marchenko and Pastur's edge, with a margin on its second term: judgement)
    """
    return math.sqrt(2 * sensors * CAUSE_RATE) + 1.2 * sensors * CAUSE_RATE


# Limits that the history bears out --------------------------------------------------------------

PARTS = 3  # each is scored with a model from the others (cost)
# A model from two thirds of a short history is so much worse than the real one as to mislead, so
# a history of fewer rows than this gets so many parts. (records)
SHORT_ROWS, SHORT_PARTS = 1000, 10
FEWEST_HELD_OUT_SUBGROUPS, FEWEST_HELD_OUT_ROWS = 30, 150  # for any parts at all (judgement)
# The starting rows that are tried for each span. Of 16, each remainder by 8 is tried once. (cost)
PHASES = {1: (0,), 4: (0, 1, 2, 3), 16: (0, 9, 2, 11, 4, 13, 6, 15)}
# Another starting row counts if it scores this much higher than the fitted one, since the worst
# of several is a little higher by chance. (records)
CLEARLY_WORSE = 1.15
QUANTILE = 0.9  # of the history's statistic: high, but well estimated from few rows (records)
# That quantile counts up to so many times the median, or so many times the quantile that the final
# model shows, whichever is more. Most records have 1.2 to 1.4 times the median. (records)
MOST_OVER_MEDIAN, IN_SAMPLE_MARGIN = 1.6, 1.15
# The resampled limit is raised to suit the liveliest stretch of so many chart memories, if chance
# products are so many times larger there than in the whole history. (records)
LIVELY_MEMORIES, CLEARLY_LIVELIER = 3, 1.25
# The limit is at least so many times the quantile. This is the constant that trades quiet for
# sensitivity. (records; `python -m benchmarks.trust left_out` measures other values)
MARGIN = 1.4
# These two are multiplied by the history's uncertainty, 1 / sqrt(its length in chart memories).
SHORT_MARGIN = 0.8  # the share by which the margin grows (records)
TOLERANCE = 0.6  # within which a steady history agrees with the resampling (records)
LEAST_SHOWN = 0.8  # of the resampled quantile: a history that is calmer still was lucky (records)
REFERENCE_ARL = 1000  # at which the margins hold: the default
MOST_ABOVE = 0.004  # of the history's subgroups may be above the limit, at that ARL (records)


def resampling_error(rows: int) -> float:
    """The share by which new rows may give a higher statistic than resampled ones. (simulated)"""
    return 0.04 + 15 / rows


# What the summary says raised the limit. These change no score. (All of these: judgement)
MOST_STRETCHES = 3
LEAST_COST, LEAST_RECURRING_COST = 0.05, 0.15  # shares of the limit that are worth telling
STRETCH_LEAD = 0.3  # memories of the chart by which a stretch begins before its statistic rises
COST_SHARE, MOST_COST_SENSORS = 0.5, 3  # of the heaviest sensor's weight, to be named with it

# The scorer -------------------------------------------------------------------------------------
# Advisories and diagnoses. (All of these: judgement)

FROZEN_ADVICE_ROWS = 30  # a value must stand still this long before an operator is told
RECALLED_MEANS = 200  # how far back a diagnosis, and equation (21), look at a slow time scale
# Added to a change's length when its start is estimated. An alarm comes on a run of large
# products, which would otherwise pass for the whole change.
ONSET_PRIOR_ROWS = 20
# A change is a lost link if the normal links held at least this share of it, with the other sign.
LOST_LINK_SHARE = 0.8
# A side is said to lead only if the link in step is below this share of the link one step apart.
IN_STEP_SHARE = 0.55
# A common cause names the sensors with this share of the heaviest one's weight, at most so many.
NAMED_SHARE, MOST_NAMED = 0.5, 12
CAUSE_ROWS = 120  # about 1 / CAUSE_RATE: the rows that a side's strongest direction is found from
WEIGHT_ROUNDS = 4  # of the ridge regression from a whitened pattern back to sensors
EVEN_WEIGHT_SHARE = 0.02  # of the mean square weight, which every sensor is allowed in each round
PATTERN_NOISE_FACTOR = 3  # a pattern that was picked for its size is noisier than its rows suggest
