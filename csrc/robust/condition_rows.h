/* The conditioning of a few rows, without branches, one sensor in each lane.
 * Included once for each instruction set, after its vector operations. */
#include <math.h>

#include "robust/condition.h"

static inline vec toward(vec average, vec rate, vec value) {
    return add_product(average, rate, value - average);
}

SPECIALISED void store_some(double *to, bool whole, int count, vec value) {
    if (whole) store(to, value);
    else store_first(to, count, value);
}

/* One vector of sensors: their settings and memory, and what each stage hands the next, by row.
 * Each stage is a short loop of its own, so that the processor can overlap its rows. */
typedef struct {
    const isvd_tuning *tuning;
    int rows;
    vec settings[ISVD_SETTINGS], memory[ISVD_MEMORY];
    vec standardised[ISVD_ROW_BATCH], residual[ISVD_ROW_BATCH], surprise[ISVD_ROW_BATCH];
    vec live[ISVD_ROW_BATCH]; /* 1 if the reading is there and not frozen, else 0 */
    vec used[ISVD_ROW_BATCH]; /* the same, but 0 for the first few after a long gap */
} sensor_group;

/* Nearly always every sensor is `gapless`: used in every row, and long past its last gap.
 * The stages are then compiled without what deals with the rest. */
SPECIALISED bool is_gapless(const sensor_group *group, bool whole, int count) {
    vec flaws =
        group->memory[ISVD_GAP] + if_less(splat(group->tuning->level_rate),
                                          group->memory[ISVD_LEVEL_RATE], splat(1), splat(0));
    for (int row = 0; row < group->rows; row++) flaws = flaws + (splat(1) - group->live[row]);
    return lane_sum(whole ? flaws : if_less(lane_numbers(), splat(count), flaws, splat(0))) == 0;
}

/* Equation (4). */
SPECIALISED void take_readings(sensor_group *group, const double *raw, size_t width, bool whole,
                               int count) {
    const vec zero = splat(0), ones = splat(1);
    vec *memory = group->memory, watched = if_less(zero, group->settings[ISVD_PER_SD], ones, zero);
    for (int row = 0; row < group->rows; row++) {
        vec reading = load_some(raw + row * width, whole, count), size = magnitude(reading);
        vec present = if_less(size, splat(1e300), watched, zero);
        reading = if_less(size, splat(1e300), reading, memory[ISVD_LAST]);
        memory[ISVD_REPEATS] = if_less(zero, magnitude(reading - memory[ISVD_LAST]), zero,
                                       memory[ISVD_REPEATS] + present);
        memory[ISVD_LAST] = reading;
        group->live[row] =
            if_less(memory[ISVD_REPEATS], group->settings[ISVD_FROZEN_AFTER], present, zero);
        vec standardised = (reading - group->settings[ISVD_MEAN]) * group->settings[ISVD_PER_SD];
        group->standardised[row] =
            greater(lesser(standardised, splat(ISVD_FARTHEST)), splat(-ISVD_FARTHEST));
    }
}

/* Equation (5), and the lags of (22). */
SPECIALISED void subtract_prediction(sensor_group *group, bool gapless) {
    const vec zero = splat(0), longest = splat(group->tuning->longest_gap);
    vec *memory = group->memory;
    for (int row = 0; row < group->rows; row++) {
        vec now = group->standardised[row], lag1 = memory[ISVD_LAG1], lag2 = memory[ISVD_LAG2];
        memory[ISVD_LAG1] = now;
        if (!gapless) {
            vec live = group->live[row], gap = memory[ISVD_GAP];
            lag1 = if_less(gap, longest, lag1, now);
            lag2 = if_less(gap, longest, lag2, now);
            group->used[row] = if_less(gap, longest, live, zero);
            memory[ISVD_GAP] = if_less(zero, live, zero, gap + splat(1));
            memory[ISVD_LAG1] = if_less(zero, live, now, lag1);
        }
        memory[ISVD_LAG2] = lag1;
        vec unexplained = sub_product(sub_product(now, group->settings[ISVD_AR1], lag1),
                                      group->settings[ISVD_AR2], lag2);
        group->residual[row] = unexplained * group->settings[ISVD_PER_RESIDUAL_SD];
    }
}

/* Equation (6). After a long gap the level is learnt anew, at a rate that falls from 1 (22). */
SPECIALISED void subtract_level(sensor_group *group, bool gapless) {
    const isvd_tuning *tuning = group->tuning;
    vec *memory = group->memory, usual_rate = splat(tuning->level_rate);
    for (int row = 0; row < group->rows; row++) {
        vec step = usual_rate;
        group->surprise[row] = group->residual[row] - memory[ISVD_LEVEL];
        if (!gapless) {
            vec rate = greater(memory[ISVD_LEVEL_RATE], group->live[row] - group->used[row]);
            step = rate * group->live[row];
            /* A level made of few readings puts its own error into every surprise, on both sides
             * at once. The first few are left out, and the next ones calmed. */
            vec settled = splat(tuning->settled_rate_factor) * usual_rate;
            group->used[row] = if_less(rate, settled, group->used[row], splat(0));
            vec calming = sub_product(splat(1), splat(tuning->restart_calming), rate - usual_rate);
            group->surprise[row] = group->surprise[row] * calming * group->used[row];
            memory[ISVD_LEVEL_RATE] =
                greater(sub_product(rate, step, rate * splat(tuning->restart_slowing)), usual_rate);
        }
        memory[ISVD_LEVEL] = toward(memory[ISVD_LEVEL], step, group->residual[row]);
    }
}

/* Equation (7). variances (out): negative where the reading is not used. */
SPECIALISED void follow_variance(sensor_group *group, bool gapless, double *surprises,
                                 double *variances, size_t width, bool whole, int count) {
    const isvd_tuning tuning = *group->tuning;
    vec *memory = group->memory, per_allowance = splat(1 / tuning.fast_allowance);
    vec per_deadband = splat(1 / tuning.deadband);
    for (int row = 0; row < group->rows; row++) {
        vec square = group->surprise[row] * group->surprise[row],
            used = gapless ? splat(1) : group->used[row];
        vec tamed = lesser(square, splat(tuning.largest_square) * memory[ISVD_SLOW]);
        memory[ISVD_FAST] = toward(memory[ISVD_FAST], splat(tuning.fast_rate) * used, square);
        memory[ISVD_SLOW] =
            greater(toward(memory[ISVD_SLOW], splat(tuning.slow_rate) * used, tamed),
                    splat(tuning.least_variance));
        vec variance = greater(memory[ISVD_SLOW], memory[ISVD_FAST] * per_allowance);
        variance =
            greater(variance * per_deadband, lesser(variance * splat(tuning.deadband), splat(1)));
        store_some(surprises + row * width, whole, count, group->surprise[row]);
        if (!gapless) variance = if_less(splat(0), used, variance, splat(-1));
        store_some(variances + row * width, whole, count, variance);
    }
}

/* What the advisories rest on. */
SPECIALISED void follow_offset_and_roughness(sensor_group *group, bool gapless) {
    vec *memory = group->memory, rate = splat(group->tuning->slow_rate), half = splat(0.5);
    vec largest = splat(group->tuning->largest_square / 2),
        far = splat(group->tuning->largest_offset_step);
    for (int row = 0; row < group->rows; row++) {
        vec live = gapless ? splat(1) : group->live[row],
            used = gapless ? splat(1) : group->used[row];
        vec change = group->residual[row] - memory[ISVD_LAST_RESIDUAL];
        vec tamed = lesser(half * change * change, largest * memory[ISVD_ROUGHNESS]);
        memory[ISVD_ROUGHNESS] = greater(toward(memory[ISVD_ROUGHNESS], half * rate * used, tamed),
                                         splat(group->tuning->least_variance));
        memory[ISVD_LAST_RESIDUAL] =
            gapless ? group->residual[row]
                    : if_less(half, live, group->residual[row], memory[ISVD_LAST_RESIDUAL]);
        vec near =
            greater(lesser(group->standardised[row] - memory[ISVD_OFFSET], far), splat(0) - far);
        memory[ISVD_OFFSET] = add_product(memory[ISVD_OFFSET], rate * live, near);
    }
}

SPECIALISED void run_stages(sensor_group *group, bool gapless, double *surprises, double *variances,
                            size_t width, bool whole, int count) {
    subtract_prediction(group, gapless);
    subtract_level(group, gapless);
    follow_variance(group, gapless, surprises, variances, width, whole, count);
    follow_offset_and_roughness(group, gapless);
}

/* usable (in and out) counts for each row. */
SPECIALISED void follow_lanes(const isvd_conditioner *side, int start, bool whole,
                              const double *raw, int rows, double *surprises, double *variances,
                              vec *usable) {
    size_t width = side->sensors;
    int count = side->sensors - start;
    sensor_group group;
    group.tuning = &side->tuning;
    group.rows = rows;
    UNROLLED (int i = 0; i < ISVD_SETTINGS; i++)
        group.settings[i] = load_some(side->settings + i * width + start, whole, count);
    UNROLLED (int i = 0; i < ISVD_MEMORY; i++)
        group.memory[i] = load_some(side->memory + i * width + start, whole, count);
    take_readings(&group, raw + start, width, whole, count);
    if (is_gapless(&group, whole, count))
        run_stages(&group, true, surprises + start, variances + start, width, whole, count);
    else run_stages(&group, false, surprises + start, variances + start, width, whole, count);
    for (int row = 0; row < rows; row++) usable[row] = usable[row] + group.live[row];
    UNROLLED (int i = 0; i < ISVD_MEMORY; i++)
        store_some(side->memory + i * width + start, whole, count, group.memory[i]);
}

/* Equation (8). Turns surprises into values and variances into gains, in place, and returns the
 * values' squares. This is a pass of its own because the slow root and quotient then overlap from
 * lane to lane. */
SPECIALISED vec divide_by_spread(const double *usual_spread, vec per_ramp, bool whole, int count,
                                 double *values, double *gains) {
    const vec zero = splat(0), ones = splat(1);
    vec variance = load_some(gains, whole, count), usual = load_some(usual_spread, whole, count);
    vec per_spread = per_root(greater(variance, splat(1e-6)));
    vec value = load_some(values, whole, count) * per_spread;
    vec unusual = lesser(greater(sub_product(ones, usual, per_spread), zero) * per_ramp, ones);
    store_some(values, whole, count, value);
    store_some(gains, whole, count,
               if_less(zero, variance, toward(ones, unusual, per_spread), zero));
    return value * value;
}

/* Takes at most ISVD_ROW_BATCH rows, so that the tables are read once for all of them. */
static void condition_rows(const isvd_conditioner *side, const double *raw, int rows,
                           double *values, double *gains, double *usable) {
    vec counts[ISVD_ROW_BATCH];
    int width = side->sensors, whole = width / LANES * LANES;
    for (int row = 0; row < rows; row++) counts[row] = splat(0);
    for (int i = 0; i < whole; i += LANES)
        follow_lanes(side, i, true, raw, rows, values, gains, counts);
    if (whole < width) follow_lanes(side, whole, false, raw, rows, values, gains, counts);

    const double *usual = side->settings + (size_t)ISVD_USUAL_SPREAD * width;
    double *mean_square = side->memory + (size_t)ISVD_MEMORY * width;
    vec per_ramp = splat(1 / side->tuning.gain_ramp);
    for (int row = 0; row < rows; row++, values += width, gains += width) {
        vec squares = splat(0);
        for (int i = 0; i < whole; i += LANES)
            squares =
                squares + divide_by_spread(usual + i, per_ramp, true, 0, values + i, gains + i);
        if (whole < width)
            squares = squares + divide_by_spread(usual + whole, per_ramp, false, width - whole,
                                                 values + whole, gains + whole);

        /* Equation (9). A whole side that turns noisy shows here long before one sensor does. */
        usable[row] = lane_sum(counts[row]);
        if (usable[row] == 0) continue;
        *mean_square += side->tuning.side_rate * (lane_sum(squares) / usable[row] - *mean_square);
        if (*mean_square <= side->tuning.side_allowance) continue;
        double factor = sqrt(side->tuning.side_allowance / *mean_square);
        for (int i = 0; i < width; i++) values[i] *= factor;
    }
}
