#include <math.h>

#include "faults/stages.h"
#include "robust/condition.h"

size_t isvd_faults_state_length(const isvd_faults *detector) {
    size_t rows = ISVD_RECENT + (size_t)detector->channel_count * ISVD_WATCH;
    return ISVD_TOTALS + rows * sensors_of(detector);
}

size_t isvd_faults_memory_length(const isvd_faults *detector) {
    size_t scratch = ISVD_STEP_ROWS * (sensors_of(detector) + (size_t)detector->components);
    return isvd_faults_state_length(detector) + scratch;
}

/* (1) */
static void standardise(const isvd_faults *detector, const double *raw, int first, int count,
                        double *restrict row) {
    const double *centre = sensor_setting(detector, ISVD_SENSOR_CENTRE) + first;
    const double *per_sd = sensor_setting(detector, ISVD_SENSOR_PER_SD) + first;
    for (int i = 0; i < count; i++) {
        double z = most(least((raw[i] - centre[i]) * per_sd[i], ISVD_FARTHEST), -ISVD_FARTHEST);
        row[first + i] = z + (raw[i] - raw[i]); /* NaN unless the reading is finite */
    }
}

/* The rows from before a break are not mixed with those after it. */
static void take_break(const isvd_faults *detector, int place) {
    size_t sensors = sensors_of(detector);
    double *rows = recent(detector, ISVD_RECENT_ROWS), *gaps = recent(detector, ISVD_RECENT_GAPS);
    double *means = recent(detector, ISVD_RECENT_FEATURES + ISVD_FEATURE_MEAN);
    for (size_t i = 0; i < 2 * sensors * (size_t)(place + 1); i++) rows[i] = NAN;
    for (size_t i = 0; i < 2 * sensors; i++) gaps[i] = detector->tuning.longest_gap, means[i] = NAN;
}

static void note_top(const isvd_faults *detector, int channel, isvd_highest highest) {
    size_t sensors = sensors_of(detector);
    const double *watch = watch_of(detector, channel) + highest.sensor;
    double away = watch[ISVD_WATCH_AVERAGE * sensors] - watch[ISVD_WATCH_BASELINE * sensors];
    double *totals = detector->memory;
    totals[ISVD_TOP_SCORE] = highest.score;
    totals[ISVD_TOP_CHANNEL] = channel;
    totals[ISVD_TOP_SENSOR] = (double)highest.sensor;
    totals[ISVD_TOP_DEVIATION] = copysign(watch[ISVD_WATCH_DEVIATION * sensors], away);
}

static double watch_channels(const isvd_faults *detector) {
    size_t first = (size_t)detector->first_scored, end = (size_t)detector->end_scored;
    size_t sensors = sensors_of(detector);
    double *totals = detector->memory, score = 0;
    bool holding = false, fault_elsewhere = false;
    for (int channel = 0; channel < detector->channel_count; channel++) {
        isvd_highest highest = isvd_watch(detector, channel, first, end);
        double unscored = 0;
        if (first > 0) unscored = isvd_watch(detector, channel, 0, first).score;
        if (end < sensors)
            unscored = most(unscored, isvd_watch(detector, channel, end, sensors).score);
        holding |= most(highest.score, unscored) > 1;
        /* A faulty reading spoils the residuals of the sensors that it helps to predict. */
        if ((int)detector->channels[channel].feature % 2 == 0) fault_elsewhere |= unscored > 1;
        else if (fault_elsewhere) continue;
        score = most(score, highest.score);
        if (highest.score > totals[ISVD_TOP_SCORE]) note_top(detector, channel, highest);
    }
    totals[ISVD_TOTAL_HOLDING] = holding;
    return score;
}

static void finish_step(const isvd_faults *detector) {
    double *totals = detector->memory, step = ++totals[ISVD_TOTAL_STEPS];
    isvd_find_residuals(detector);
    isvd_find_features(detector);
    if (totals[ISVD_TOTAL_HOLDING]) isvd_accept_lasting_changes(detector);
    totals[ISVD_TOTAL_SCORE] = watch_channels(detector);
    if (totals[ISVD_TOTAL_SCORE] > 1) {
        double quiet_steps = step - totals[ISVD_TOTAL_LAST_SIGNAL];
        if (quiet_steps > detector->tuning.settling_steps || totals[ISVD_TOTAL_FIRST_SIGNAL] == 0)
            totals[ISVD_TOTAL_FIRST_SIGNAL] = step;
        totals[ISVD_TOTAL_LAST_SIGNAL] = step;
    }
    /* A gap ends only now, so that the channels have seen how long it was. */
    double *gaps = recent(detector, ISVD_RECENT_GAPS);
    const double *means = recent(detector, ISVD_RECENT_FEATURES + ISVD_FEATURE_MEAN);
    size_t width = 2 * sensors_of(detector);
    for (size_t i = 0; i < width; i++) gaps[i] = (gaps[i] + 1) * (isnan(means[i]) ? 1.0 : 0.0);
}

double isvd_faults_update(const isvd_faults *detector, const double *x, const double *y,
                          size_t rows) {
    double *totals = detector->memory;
    bool has_stepped = false;
    for (size_t row = 0; row < rows; row++, x += detector->p, y += detector->q) {
        int place = (int)totals[ISVD_TOTAL_ROWS];
        if (isvd_is_break(x) || isvd_is_break(y)) {
            take_break(detector, place);
        } else {
            double *standardised = recent(detector, ISVD_RECENT_ROWS + 2 * place);
            standardise(detector, x, 0, detector->p, standardised);
            standardise(detector, y, detector->p, detector->q, standardised);
        }
        totals[ISVD_TOTAL_ROWS] = (place + 1) % ISVD_STEP_ROWS;
        if (place + 1 == ISVD_STEP_ROWS) {
            if (!has_stepped) totals[ISVD_TOP_SCORE] = -1;
            finish_step(detector);
            has_stepped = true;
        }
    }
    return totals[has_stepped ? ISVD_TOP_SCORE : ISVD_TOTAL_SCORE];
}
