/* What the fault detector does at every step, without branches, one sensor in each lane.
 * Included once for each instruction set, after its vector operations. */
#include <float.h>

#include "faults/faults.h"

/* (1) */
static void standardise(const double *raw, const double *centre, const double *per_sd, int width,
                        double *row) {
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec reading = load_some(raw + i, whole, width - i);
        vec z = (reading - load_some(centre + i, whole, width - i)) *
                load_some(per_sd + i, whole, width - i);
        z = greater(lesser(z, splat(ISVD_FARTHEST)), splat(-ISVD_FARTHEST));
        store_some(row + i, whole, width - i, z + (reading - reading)); /* NaN unless finite */
    }
}

SPECIALISED void project_some(const double *loadings, int count, int sensors, const double *rows,
                              double *along, int components) {
    vec sums[2][ISVD_STEP_ROWS];
    UNROLLED (int k = 0; k < count; k++)
        UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) sums[k][t] = splat(0);
    for (int i = 0; i < sensors; i += LANES) {
        bool whole = i + LANES <= sensors;
        UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) {
            vec row = load_some(rows + (size_t)t * sensors + i, whole, sensors - i);
            UNROLLED (int k = 0; k < count; k++)
                sums[k][t] =
                    add_product(sums[k][t], row,
                                load_some(loadings + (size_t)k * sensors + i, whole, sensors - i));
        }
    }
    UNROLLED (int k = 0; k < count; k++)
        UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++)
            along[t * components + k] = lane_sum(sums[k][t]);
}

static void project(const isvd_faults *detector, const double *rows, double *along) {
    int sensors = detector->p + detector->q, components = detector->components, k = 0;
    for (; k + 2 <= components; k += 2)
        project_some(detector->loadings + (size_t)k * sensors, 2, sensors, rows, along + k,
                     components);
    if (k < components)
        project_some(detector->loadings + (size_t)k * sensors, 1, sensors, rows, along + k,
                     components);
}

SPECIALISED void explain_some(const isvd_faults *detector, const double *along, int start,
                              bool whole, double *rows) {
    size_t sensors = (size_t)detector->p + detector->q;
    int count = (int)sensors - start, components = detector->components;
    vec sums[2][ISVD_STEP_ROWS];
    UNROLLED (int v = 0; v < 2; v++)
        UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) sums[v][t] = splat(0);
    const double *loading = detector->loadings + start;
    for (int k = 0; k < components; k++, loading += sensors)
        UNROLLED (int v = 0; v < 2; v++) {
            vec part = load_some(loading + v * LANES, whole, count - v * LANES);
            UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++)
                sums[v][t] = add_product(sums[v][t], part, splat(along[t * components + k]));
        }
    const double *gains = detector->sensor_settings + ISVD_SENSOR_GAIN * sensors + start;
    UNROLLED (int v = 0; v < 2; v++) {
        int left = count - v * LANES;
        vec gain = load_some(gains + v * LANES, whole, left);
        UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) {
            double *row = rows + 2 * t * sensors + start + v * LANES;
            store_some(row + sensors, whole, left,
                       gain * (load_some(row, whole, left) - sums[v][t]));
        }
    }
}

/* (2) */
static void explain(const isvd_faults *detector, const double *along, double *rows) {
    int sensors = detector->p + detector->q, i = 0;
    for (; i + 2 * LANES <= sensors; i += 2 * LANES) explain_some(detector, along, i, true, rows);
    if (i < sensors) explain_some(detector, along, i, false, rows);
}

/* lesser and greater differ between instruction sets where one value is NaN. These give b. */
static inline vec least_of(vec a, vec b) { return if_less(a, b, a, b); }
static inline vec most_of(vec a, vec b) { return if_less(b, a, a, b); }

/* Either none of the values is NaN, or all are. */
static inline vec median_of_five(const vec v[ISVD_STEP_ROWS]) {
    vec low = greater(lesser(v[0], v[1]), lesser(v[2], v[3]));
    vec high = lesser(greater(v[0], v[1]), greater(v[2], v[3]));
    return greater(lesser(low, high), lesser(greater(low, high), v[4]));
}

/* Missing rows become infinite, above and below in turn, which leaves the median among the others.
 * If most rows are missing, all are. */
SPECIALISED void set_missing_aside(vec v[ISVD_STEP_ROWS]) {
    const vec zero = splat(0), below_all = splat(-1);
    vec missing = zero, next = splat(INFINITY);
    UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) {
        vec size = magnitude(v[t]);
        v[t] = if_less(below_all, size, v[t], next);
        next = if_less(below_all, size, next, zero - next);
        missing = missing + if_less(below_all, size, zero, splat(1));
    }
    UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++)
        v[t] = if_less(missing, splat(ISVD_STEP_ROWS / 2.0), v[t], splat(NAN));
}

/* (4) to (6): a step's mean, noise and swing, which two wild rows of its five hardly move. */
SPECIALISED void summarise_some(const isvd_fault_tuning *tuning, size_t width, const double *usual,
                                double *rows, bool has_gaps, bool whole, int count) {
    double *features = rows + ISVD_RECENT_FEATURES / 2 * width;
    double *trends = rows + ISVD_RECENT_TRENDS / 2 * width;
    const vec zero = splat(0);
    vec v[ISVD_STEP_ROWS], distances[ISVD_STEP_ROWS], trend[3], reach[3], sum = zero, noise = zero;
    UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) v[t] = load_some(rows + t * width, whole, count);
    if (has_gaps) {
        set_missing_aside(v);
        UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++)
            store_some(rows + t * width, whole, count, v[t]);
    }
    UNROLLED (int f = 0; f < 3; f++) {
        trend[f] = load_some(trends + f * width, whole, count);
        reach[f] = splat(tuning->wild_noises) *
                   greater(load_some(usual + f * width, whole, count), trend[f]);
    }
    vec median = median_of_five(v), wild = reach[1], widest = reach[2];
    UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++) {
        v[t] = if_less(splat(DBL_MAX), magnitude(v[t]), zero, v[t] - median);
        distances[t] = magnitude(v[t]);
        sum = sum + if_less(wild, distances[t], zero, v[t]);
    }
    /* If three rows are far from the median, that is noise and not two wild rows. */
    vec farthest = most_of(wild, median_of_five(distances));
    UNROLLED (int t = 0; t < ISVD_STEP_ROWS; t++)
        v[t] = greater(zero - farthest, lesser(farthest, v[t]));
    UNROLLED (int t = 1; t < ISVD_STEP_ROWS; t++) noise = noise + magnitude(v[t] - v[t - 1]);
    vec mean = median + sum * splat(1.0 / ISVD_STEP_ROWS);
    /* One jump is not yet an oscillation. */
    vec swing = least_of(widest, magnitude(mean - load_some(features, whole, count)));
    vec found[] = {mean, noise * splat(1.0 / (ISVD_STEP_ROWS - 1)), swing};
    UNROLLED (int f = 0; f < 3; f++) {
        vec move = splat(tuning->trend_rate) * (found[f] - trend[f]);
        store_some(features + f * width, whole, count, found[f]);
        store_some(trends + f * width, whole, count,
                   trend[f] + if_less(splat(-1), magnitude(move), move, zero));
    }
}

static void summarise(const isvd_faults *detector, bool has_gaps) {
    int sensors = detector->p + detector->q, width = 2 * sensors, i = 0;
    const double *usual = detector->sensor_settings + (size_t)ISVD_SENSOR_USUAL * sensors;
    double *rows = detector->memory + ISVD_TOTALS;
    for (; i + LANES <= width; i += LANES)
        summarise_some(&detector->tuning, width, usual + i, rows + i, has_gaps, true, 0);
    if (i < width)
        summarise_some(&detector->tuning, width, usual + i, rows + i, has_gaps, false, width - i);
}

/* Returns the scores, with -1 for each sensor that is not quiet. */
SPECIALISED vec watch_some(const isvd_quiet_step *step, int start, bool whole, int count) {
#define ROW(name) (step->watch + ISVD_WATCH_##name * step->stride + start)
#define WATCHED(name) load_some(ROW(name), whole, count)
#define SET(name, now, before)                                                                     \
    store_some(ROW(name), whole, count, if_less(zero, flaws, before, now))
    const isvd_channel *channel = &step->channel;
    const vec zero = splat(0), ones = splat(1),
              fitted = load_some(step->limits + start, whole, count);
    vec before = WATCHED(AVERAGE), baseline = WATCHED(BASELINE), peak = WATCHED(PEAK);
    vec feature = load_some(step->features + start, whole, count);
    vec average = before + splat(channel->rate) * (feature - before), away = average - baseline;
    vec limit = greater(fitted, least_of(splat(channel->learned_margin) * peak,
                                         splat(channel->most_learned) * fitted));
    vec deviation = magnitude(away);
    if (channel->feature >= ISVD_FEATURE_NOISE) deviation = (away + deviation) * splat(0.5);
    vec flaws = magnitude(WATCHED(AGE)) + WATCHED(WEIGHT) + WATCHED(RECALL);
    flaws = if_less(deviation, limit, flaws, ones);
    flaws =
        if_less(load_some(step->gaps + start, whole, count), splat(step->longest_gap), flaws, ones);
    SET(AVERAGE, average, before);
    SET(BASELINE, baseline + splat(channel->baseline_rate) * away, baseline);
    SET(DEVIATION, deviation, WATCHED(DEVIATION));
    vec block = WATCHED(THIS_BLOCK), largest = greater(block, deviation);
    if (step->ends_block) {
        vec last = WATCHED(LAST_BLOCK);
        SET(PEAK, greater(splat(step->fading) * peak, last), peak);
        SET(LAST_BLOCK, largest, last);
        largest = zero;
    }
    SET(THIS_BLOCK, largest, block);
    return if_less(zero, flaws, splat(-1), deviation / limit);
#undef ROW
#undef WATCHED
#undef SET
}

static double watch_quiet(const isvd_quiet_step *given, int sensors, double *scores) {
    const isvd_quiet_step step = *given; /* which no store can then change */
    vec highest = splat(0);
    for (int i = 0; i < sensors; i += LANES) {
        bool whole = i + LANES <= sensors;
        vec found = whole ? watch_some(&step, i, true, 0)
                          : if_less(lane_numbers(), splat(sensors - i),
                                    watch_some(&step, i, false, sensors - i), splat(0));
        store_some(scores + i, whole, sensors - i, found);
        highest = greater(highest, if_less(found, splat(0), splat(INFINITY), found));
    }
    double lanes[LANES], top = 0;
    store(lanes, highest);
    for (int i = 0; i < LANES; i++) top = lanes[i] > top ? lanes[i] : top;
    return top;
}
