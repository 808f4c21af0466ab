"""The statistical constants of what both methods share: resampling, normal links and warnings.

The marks in brackets say where a value came from, as in spc/robust/parameters.py.
"""

# Resampling -------------------------------------------------------------------------------------

BLOCKS = (1, 10, 40, 160)  # the lengths in rows that resampled blocks may have (judgement)
# A length is the shortest one tried if the history holds so many such blocks, and is tried at all
# if it holds so many. (judgement)
AMPLE_BLOCKS, FEWEST_BLOCKS = 50, 5
# A longer block is taken if it raises this quantile of the statistic by so much of its distance
# from the median. (judgement)
BLOCK_QUANTILE, LEAST_BLOCK_GROWTH = 0.99, 0.1
SETTLING_MEMORIES = 1.5  # times 1 / lambda: then a chart's variance is 95 % of its final one
# Lengths of the simulated runs, in subgroups. A robust one is as long as the ARL within this range,
# and a classic one so many ARLs up to this length. (All of these: cost)
RUN_LENGTHS, CLASSIC_ARLS, LONGEST_CLASSIC_RUN = (50, 5000), 3, 10_000
LONGEST_SETTLING, LONGEST_BLOCK_TRIAL = 20_000, 12_000
BLOCK_EFFORT = 1 / 40  # of the simulation's, for the trial of each block length
MOST_ERROR_PATTERNS = 4  # of the normal links' error, that each run draws (cost)
# With fewer alarms than this in all the runs, a limit is extrapolated instead of read off. The
# ARL's standard error is then 16 %. (judgement)
FEWEST_ALARMS = 40
TAIL_RATIO = 8  # of the two ARLs whose limits that extrapolation runs through (judgement)

# Normal links -----------------------------------------------------------------------------------

MOST_PATTERNS = 32  # (cost)
NULL_BLOCK = 10  # rows that share a sign in the test for a further pattern (judgement)
NULL_DRAWS, LARGE_NULL_DRAWS = 24, 6  # of that test, and for wide sides or a long history (cost)
LARGE_HISTORY = 700_000  # readings, from which a history counts as long (cost)
STANDS_OUT = 2.5  # standard deviations above chance, from which a pattern is kept (judgement)
LEAST_NULL_SPREAD = 0.02  # of the mean, since few draws can agree by luck (judgement)


def real_share(standing: float) -> float:
    """How much of a pattern is taken as real that stands so many deviations above chance.

    At the edge of the noise, a true link shows at about twice its size. (simulated)
    """
    return min(max(0.4 + 0.12 * standing, 0), 1)


# The history ------------------------------------------------------------------------------------

FEWEST_ROWS, FEWEST_MODE_ROWS, FEWEST_SUBGROUPS = 30, 200, 4  # that a fit needs (judgement)

# Sensors ----------------------------------------------------------------------------------------

FEWEST_READINGS = 10  # a sensor with fewer is left out (judgement)
COMPONENTS = 32  # a wider side is looked at along so many main directions (cost)

# Large histories. (All of these: cost) ---------------------------------------------------------

VALUES_AT_ONCE = 1 << 17  # in a piece of the history, so that its temporaries stay in the cache
WIDE_SIDE = 250  # sensors, beyond which threads and single precision pay

# Wild values. A sensor's readings are ranked by their distance from its median, and a gap is the
# ratio of one distance to the next. (All of these: judgement) ------------------------------------

# Readings beyond such a gap are wild if they come at most so many in a row, and are at most this
# share of all. More frequent ones are the sensor's own pulses. In noise the gap is about 40 sd.
WILD_GAP, WILD_ROWS, MOST_WILD = 10, 2, 0.005
# A value that devices write for "no reading" is wild beyond a smaller gap, however long it lasts,
# in up to this share of the rows. A smaller number, such as 99.9, is not taken for one.
MARKER_GAP, MOST_MARKED, SMALLEST_MARKER = 3, 0.25, 999
ABSURD_GAP = 1e6  # no sensor has such a range, so beyond it any value is wild likewise

# The search for the weakest link, which changes no score. What it looks for is in assessment.py --

TRIALS, WIDE_TRIALS, MANY_SENSORS = 20, 5, 500  # the second number is for more sensors (cost)
SMALLEST_PLANTED, HALVINGS = 1 / 16, 6  # the search starts there, and ends within 8 % (cost)
SETTLING_SUBGROUPS = 150  # that a monitor sees before each link (cost)
LOOK_EVERY = 10  # subgroups of a link, since a trial is over at its first alarm (cost)
LIVELY = 0.2  # a sensor that changes in fewer of its rows is a switch or a set point (judgement)

# Warnings about the history. These change no score. (All of these: judgement) -------------------

# A history is short with less than this share of the rows between false alarms, or so many rows.
ENOUGH_SHARE, ENOUGH_ROWS = 0.2, 200
STEP_SHARE = 0.85  # of a sensor's variance that one step must explain; a steady drift gives 0.75
STEP_FEWEST_ROWS, STEP_EDGE_ROWS = 100, 10  # of the history, and on either side of a step
# A change of the links must be so many times the largest among so many shuffled histories, and
# have at least this correlation.
CHANGE_MARGIN, CHANGE_SHUFFLES, LEAST_CHANGE = 1.1, 200, 0.25
# The history is searched for it in chunks of at least so many rows, and so many chunks.
CHUNK_ROWS, FEWEST_CHUNKS, MOST_CHUNKS = 10, 10, 100
ONE_RUN_SHARE = 0.9  # a mode with more of its rows in one run counts as having only that run
# A lag is looked for in so many rows, up to this share of them and this many rows, if that leaves
# so many lags to compare.
LAG_ROWS, LAG_SHARE, LONGEST_LAG, FEWEST_LAGS = 20_000, 0.25, 1000, 10
# A lag's link must exceed chance: so many median deviations of all lags, and so many times what
# one pair of unrelated sensors shows. It must also be so many times the link without a lag.
LAG_DEVIATIONS, LAG_PAIR_CHANCE, LAG_OVER_NONE = 10, 25, 2

# The guess at a run condition, which changes no score. (All of these: records) -------------------

STOP_SENSORS, STOP_READINGS = 100, 50  # at most so many are looked at, each with more readings
# A sensor has an idle level if the first of these quantiles is within this range of the second.
IDLE_QUANTILES, IDLE_RANGE = (0.005, 0.9), (-0.2, 0.35)
# The threshold lies between these shares of the way up, where at most this share of the idle
# readings may be.
IDLE_EDGES, MOST_BETWEEN = (0.12, 0.3), 0.3
MOST_REPEATS = 0.2  # of the running rows, for a sensor that rests at one value in a stop
# Stops take so many rows in all, so many each on average, and at most this share of the history.
FEWEST_STOPPED, SHORTEST_STOP, MOST_STOPPED = 10, 5, 0.9
# A sensor stops if its level, or its steps from row to row, fall to this share.
NEAR_ZERO, CALM = 0.03, 0.5
STILL = 0.05  # in place of CALM, for the sensor that the condition names
# This share of all sensors must stop with an idle level, or with a resting value, which may
# otherwise be one that a historian holds.
IDLE_SHARE, RESTING_SHARE = 0.4, 0.85
MOSTLY_STOPPED = 0.6  # advice to leave more of the rows unwatched also needs the larger share
