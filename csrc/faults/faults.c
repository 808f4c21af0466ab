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

/* The rows from before a break are not mixed with those after it. */
static void take_break(const isvd_faults *detector, int place) {
    size_t sensors = sensors_of(detector);
    double *rows = recent(detector, ISVD_RECENT_ROWS), *gaps = recent(detector, ISVD_RECENT_GAPS);
    double *means = recent(detector, ISVD_RECENT_FEATURES + ISVD_FEATURE_MEAN);
    for (size_t i = 0; i < 2 * sensors * (size_t)(place + 1); i++) rows[i] = NAN;
    for (size_t i = 0; i < 2 * sensors; i++) gaps[i] = detector->tuning.longest_gap, means[i] = NAN;
}

/* Of the scored sensors, the first one with this score. */
static void note_top(const isvd_faults *detector, int channel, const double *scores, double score) {
    size_t sensors = sensors_of(detector);
    int sensor = detector->first_scored;
    while (sensor + 1 < detector->end_scored && scores[sensor] != score) sensor++;
    const double *watch = watch_of(detector, channel) + sensor;
    double away = watch[ISVD_WATCH_AVERAGE * sensors] - watch[ISVD_WATCH_BASELINE * sensors];
    double *totals = detector->memory;
    totals[ISVD_TOP_SCORE] = score;
    totals[ISVD_TOP_CHANNEL] = channel;
    totals[ISVD_TOP_SENSOR] = sensor;
    totals[ISVD_TOP_DEVIATION] = copysign(watch[ISVD_WATCH_DEVIATION * sensors], away);
}

static double highest_of(const double *scores, size_t first, size_t end) {
    double highest = 0;
    for (size_t i = first; i < end; i++) highest = most(scores[i], highest);
    return highest;
}

static double watch_channels(const isvd_faults *detector) {
    size_t first = (size_t)detector->first_scored, end = (size_t)detector->end_scored;
    size_t sensors = sensors_of(detector);
    double *totals = detector->memory, *scores = scratch_of(detector), score = 0;
    bool holding = false, fault_elsewhere = false;
    for (int channel = 0; channel < detector->channel_count; channel++) {
        double highest = isvd_watch(detector, channel, scores);
        double unscored = most(highest_of(scores, 0, first), highest_of(scores, end, sensors));
        holding |= highest > 1;
        if (end - first < sensors) highest = highest_of(scores, first, end);
        /* A faulty reading spoils the residuals of the sensors that it helps to predict. */
        if ((int)detector->channels[channel].feature % 2 == 0) fault_elsewhere |= unscored > 1;
        else if (fault_elsewhere) continue;
        score = most(score, highest);
        if (highest > totals[ISVD_TOP_SCORE]) note_top(detector, channel, scores, highest);
    }
    totals[ISVD_TOTAL_HOLDING] = holding;
    return score;
}

static void finish_step(const isvd_faults *detector) {
    double *totals = detector->memory, step = ++totals[ISVD_TOTAL_STEPS];
    bool has_gaps = isvd_find_residuals(detector);
    isvd_kernels_for(detector->kernels)->summarise(detector, has_gaps);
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
    if (has_gaps)
        for (size_t i = 0; i < width; i++) gaps[i] = isnan(means[i]) ? gaps[i] + 1 : 0;
    else memset(gaps, 0, width * sizeof *gaps);
}

double isvd_faults_update(const isvd_faults *detector, const double *x, const double *y,
                          size_t rows) {
    const isvd_kernel_set *set = isvd_kernels_for(detector->kernels);
    const double *centre = sensor_setting(detector, ISVD_SENSOR_CENTRE);
    const double *per_sd = sensor_setting(detector, ISVD_SENSOR_PER_SD);
    double *totals = detector->memory;
    int p = detector->p, q = detector->q;
    bool has_stepped = false;
    for (size_t row = 0; row < rows; row++, x += p, y += q) {
        int place = (int)totals[ISVD_TOTAL_ROWS];
        if (isvd_is_break(x) || isvd_is_break(y)) {
            take_break(detector, place);
        } else {
            double *standardised = recent(detector, ISVD_RECENT_ROWS + 2 * place);
            set->standardise(x, centre, per_sd, p, standardised);
            set->standardise(y, centre + p, per_sd + p, q, standardised + p);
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
