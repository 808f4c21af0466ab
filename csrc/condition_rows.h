/* The conditioning of a few rows, without branches, one sensor in each lane.
 * Included once for each instruction set, after its vector operations. */
#include <math.h>

#include "condition.h"

/* A reading further out than this many standard deviations is taken to be this far. */
static const double FARTHEST = 1e6;
/* One row can add at most this many variances to a slow average, so a spike does not blind it. */
static const double LARGEST_SQUARE = 25;
/* The gain falls from 1 to 1 / spread over this share of the usual spread. */
static const double GAIN_RAMP = 0.12;

static inline vec lesser(vec a, vec b) { return if_less(a, b, a, b); }
static inline vec greater(vec a, vec b) { return if_less(b, a, a, b); }
static inline vec toward(vec average, vec rate, vec value) {
    return add_product(average, rate, value - average);
}

SPECIALISED void store_some(double *to, bool whole, int count, vec value) {
    if (whole) store(to, value);
    else store_first(to, count, value);
}

/* squares and usable (in and out) gather each row's totals. */
SPECIALISED void condition_lanes(const isvd_conditioner *side, int first, bool whole,
                                 const double *raw, int rows, double *values, double *gains,
                                 vec *squares, vec *usable) {
    const isvd_tuning *tuning = &side->tuning;
    const vec zero = splat(0), half = splat(0.5), one = splat(1);
    const vec slow_rate = splat(tuning->slow_rate), floor = splat(tuning->least_variance);
    size_t width = side->sensors;
    int count = side->sensors - first;
    vec set[ISVD_SETTINGS], is[ISVD_MEMORY];
    UNROLLED(int i = 0; i < ISVD_SETTINGS; i++)
        set[i] = load_some(side->settings + i * width + first, whole, count);
    UNROLLED(int i = 0; i < ISVD_MEMORY; i++)
        is[i] = load_some(side->memory + i * width + first, whole, count);
    vec watched = if_less(zero, set[ISVD_PER_SD], one, zero);
    vec per_ramp = one / greater(set[ISVD_USUAL_SPREAD] * splat(GAIN_RAMP), splat(GAIN_RAMP));
    vec per_allowance = splat(1 / tuning->fast_allowance);

    for (int row = 0; row < rows; row++) {
        size_t at = row * width + first;
        vec reading = load_some(raw + at, whole, count);
        vec present = if_less(magnitude(reading), splat(1e300), one, zero);
        reading = if_less(half, present, reading, is[ISVD_LAST]);
        is[ISVD_REPEATS] =
            if_less(zero, magnitude(reading - is[ISVD_LAST]), zero, is[ISVD_REPEATS] + present);
        is[ISVD_LAST] = reading;
        vec live = if_less(is[ISVD_REPEATS], set[ISVD_FROZEN_AFTER], present * watched, zero);
        vec d = (reading - set[ISVD_MEAN]) * set[ISVD_PER_SD];
        d = greater(lesser(d, splat(FARTHEST)), splat(-FARTHEST));

        /* After a long gap the past says nothing: the level is learnt again, quickly at first. */
        vec fresh = if_less(is[ISVD_GAP], splat(tuning->longest_gap), zero, live);
        vec lag1 = if_less(half, fresh, d, is[ISVD_LAG1]);
        vec lag2 = if_less(half, fresh, d, is[ISVD_LAG2]);
        vec rate = greater(is[ISVD_LEVEL_RATE], fresh);
        vec residual = sub_product(sub_product(d, set[ISVD_AR1], lag1), set[ISVD_AR2], lag2) *
                       set[ISVD_PER_RESIDUAL_SD];
        vec used = live - fresh, surprise = (residual - is[ISVD_LEVEL]) * used;
        is[ISVD_LEVEL] = toward(is[ISVD_LEVEL], rate * live, residual);
        is[ISVD_LEVEL_RATE] = greater(rate / add_product(one, rate, live), splat(tuning->level_rate));
        is[ISVD_GAP] = (is[ISVD_GAP] + one) * (one - live);
        is[ISVD_LAG2] = lag1;
        is[ISVD_LAG1] = if_less(half, live, d, lag1);

        vec square = surprise * surprise, slow_step = slow_rate * used;
        is[ISVD_FAST] = toward(is[ISVD_FAST], splat(tuning->fast_rate) * used, square);
        is[ISVD_SLOW] = greater(
            toward(is[ISVD_SLOW], slow_step, lesser(square, splat(LARGEST_SQUARE) * is[ISVD_SLOW])),
            floor);
        vec spread = root(greater(is[ISVD_SLOW], is[ISVD_FAST] * per_allowance));
        vec per_spread = one / spread, value = surprise * per_spread;
        vec unusual = lesser(greater((spread - set[ISVD_USUAL_SPREAD]) * per_ramp, zero), one);
        store_some(values + at, whole, count, value);
        store_some(gains + at, whole, count, used * toward(one, unusual, per_spread));
        squares[row] = add_product(squares[row], value, value);
        usable[row] = usable[row] + live;

        vec change = (residual - is[ISVD_LAST_RESIDUAL]) * used;
        vec largest = splat(LARGEST_SQUARE / 2) * is[ISVD_ROUGHNESS];
        is[ISVD_ROUGHNESS] = greater(
            toward(is[ISVD_ROUGHNESS], slow_step * half, lesser(half * change * change, largest)), floor);
        is[ISVD_LAST_RESIDUAL] = if_less(half, live, residual, is[ISVD_LAST_RESIDUAL]);
        vec near = greater(lesser(d - is[ISVD_OFFSET], splat(10)), splat(-10));
        is[ISVD_OFFSET] = add_product(is[ISVD_OFFSET], slow_rate * live, near);
    }
    UNROLLED(int i = 0; i < ISVD_MEMORY; i++)
        store_some(side->memory + i * width + first, whole, count, is[i]);
}

/* Takes at most ISVD_ROW_BATCH rows, so that the tables are read once for all of them. */
static void condition_rows(const isvd_conditioner *side, const double *raw, int rows,
                           double *values, double *gains, double *usable) {
    vec squares[ISVD_ROW_BATCH], counts[ISVD_ROW_BATCH];
    int width = side->sensors, first = 0;
    for (int row = 0; row < rows; row++) squares[row] = counts[row] = splat(0);
    for (; first + LANES <= width; first += LANES)
        condition_lanes(side, first, true, raw, rows, values, gains, squares, counts);
    if (first < width) condition_lanes(side, first, false, raw, rows, values, gains, squares, counts);

    /* A whole side that turns noisy shows in its mean square long before it shows in one sensor. */
    double *mean_square = side->memory + (size_t)ISVD_MEMORY * width;
    for (int row = 0; row < rows; row++, values += width) {
        usable[row] = lane_sum(counts[row]);
        if (usable[row] == 0) continue;
        *mean_square += side->tuning.side_rate * (lane_sum(squares[row]) / usable[row] - *mean_square);
        if (*mean_square <= side->tuning.side_allowance) continue;
        double scale = sqrt(side->tuning.side_allowance / *mean_square);
        for (int i = 0; i < width; i++) values[i] *= scale;
    }
}
