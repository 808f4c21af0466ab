"""The constants of `setup` and `backtest`. Unless it says otherwise, each is a plain judgement."""

# Grading columns
LEAST_PRESENT = 0.5  # of the rows; with fewer readings a sensor would mostly be missing
SOME_GAPS = 0.05  # of the rows; worth a word in the report
LEAST_CHANGING = (
    0.02  # of the rows; an analyser that holds each value for 20 rows is still a sensor
)
LEAST_CHANGING_IF_NAMED = 0.2  # the same for a column whose name says that it is a set point
COUNTER_SHARE, FEWEST_COUNTS = 0.97, 20  # of its steps go one way; the rest are resets
COARSE_VALUES = 8  # with no more distinct values than this, small changes do not show
COPY_CORRELATION = 0.995  # of the steps; two real sensors each have noise of their own

# How sensors move together
SPANS = (1, 8, 64)  # rows in a mean, so that both quick and slow movements count
MOST_STEPS, FEWEST_STEPS = 8000, 40  # at each span; correlations are then good to 0.01
LARGEST_STEP = 3.0  # in typical steps; a stop or a wild value then counts no more than noise
CHANCE_DEVIATIONS = 4.5  # standard errors; steps of white noise overlap, which widens them by 1.2
COMPONENTS = 4  # of each subsystem, in the search for a delay

# Grouping
NAMED_SHARE = 0.7  # of the tags must fall into groups, for the names to say something
SMALLEST_MEAN_GROUP = 2.5  # tags; a finer division names instruments and not subsystems
NAMES_AGAINST_DATA = 0.5  # of the best modularity, for codes such as FT101 to be believed
FEWEST_OTHERS = 3  # unrelated tags that make a subsystem of their own
MOST_PAIRS = 10  # all pairs of five subsystems; a larger site gets one for each subsystem

# Stops, levels and delays
MOST_LEVELS, FEWEST_LEVEL_ROWS, FEWEST_SWITCHES = 8, 400, 3
SWITCH_WINDOW = 20  # rows on each side of a switch, whose means are compared
SWITCH_JUMP = 4.0  # times the usual difference of such means
RESPONDING_SHARE = 1 / 3  # of a subsystem's sensors
SHORTEST_WARM_UP, LONGEST_WARM_UP = 5, 200
SETTLED = 2.0  # times the usual squared distance from the level
SHORTEST_DELAY = 2  # rows; every model already looks one row to each side

# The backtest
HELD_OUT_SHARE = 0.3  # of the history
FEWEST_ROWS = 300  # so that the rest is still enough for a fit
GRACE_ROWS = 40  # after an incident's end; a short one needs a few subgroups to show
OTHER_LIMIT_FACTORS = (0.8, 1.25, 1.6)  # for the report's keener and quieter settings
