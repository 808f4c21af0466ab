#include "robust/time_scale.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"
#include "robust/link_end.h"
#include "robust/marks.h"
#include "robust/view.h"

/* Equation (3). Adds m raw rows to the running means, and writes each finished mean into the
 * subgroup. A mean with a break in it is a break. */
static void average_rows(const isvd_time_scale *time_scale, const isvd_time_scale_side *side,
                         uint64_t taken, const double *raw) {
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    size_t width = side->sensor_pass.sensors;
    double *sums = side->sums, *counts = sums + width;
    uint64_t number = taken % time_scale->span * time_scale->subgroup;
    for (int left = time_scale->subgroup, rows; left; left -= rows) {
        rows = smaller(left, time_scale->span - (int)(number % time_scale->span));
        set->add_readings(sums, counts, raw, rows, side->sensor_pass.sensors);
        for (int row = 0; row < rows; row++, raw += width)
            if (isvd_is_break(raw)) counts[0] = -INFINITY;
        if ((number += rows) % time_scale->span) continue;
        double *mean = side->rows + number / time_scale->span * width;
        for (size_t i = 0; i < width; i++) mean[i] = counts[i] > 0 ? sums[i] / counts[i] : NAN;
        if (counts[0] < 0) memcpy(mean, &(uint64_t){ISVD_BREAK_BITS}, sizeof *mean);
        memset(sums, 0, 2 * width * sizeof(double));
    }
}

static void prepare_subgroup(const isvd_time_scale *time_scale, const isvd_time_scale_side *side,
                             uint64_t steps, const double *readings) {
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    size_t width = side->sensor_pass.sensors, m = time_scale->subgroup;
    double *rows = side->rows + width, *gains = side->gains;
    isvd_condition(&side->sensor_pass, time_scale->kernels, readings, m, rows, gains, side->usable);
    isvd_whiten(&side->whitener, time_scale->kernels, m, rows, gains);
    for (size_t row = 0; row < m; row++, rows += width) {
        set->track_cause(side->cause, side->sensor_pass.sensors, time_scale->tuning.cause_rate,
                         rows);
        float *recent = side->recent + (steps * m + row) % time_scale->recalled * width;
        set->narrow_row(rows, side->sensor_pass.sensors, recent);
    }
    set->mean_of_rows(gains, time_scale->subgroup, side->sensor_pass.sensors);
}

static void keep_signal(const isvd_time_scale *time_scale, uint64_t taken) {
    double *highest = time_scale->highest;
    const isvd *chart = time_scale->view[(int)highest[ISVD_VIEW]].chart;
    isvd_note_signal(time_scale, taken);
    highest[ISVD_SIGNAL_AT] = (double)(taken + 1);
    for (int side = 0; side < 2; side++)
        memcpy(time_scale->sides[side].signal,
               isvd_vector(chart, side, (int)highest[ISVD_MEMBER], (int)highest[ISVD_TRIPLET]),
               time_scale->sides[side].sensor_pass.sensors * sizeof(double));
}

/* Equation (16), for this time scale. */
static isvd_status step_views(const isvd_time_scale *time_scale, uint64_t steps) {
    double *highest = time_scale->highest, *ratios = time_scale->ratios;
    highest[ISVD_SCORE] = highest[ISVD_VIEW] = highest[ISVD_MEMBER] = highest[ISVD_TRIPLET] = 0;
    isvd_status status = isvd_update_views(time_scale);
    if (status != ISVD_OK) return status;
    for (int number = 0; number < time_scale->views; number++) {
        const isvd_view *view = &time_scale->view[number];
        int triplets[ISVD_LARGEST_BANK];
        status = isvd_score_view(time_scale, view, steps, ratios, triplets);
        if (status != ISVD_OK) return status;
        for (int member = 0; member < isvd_shape_of(view->chart)->bank; member++, ratios++) {
            if (*ratios <= highest[ISVD_SCORE]) continue;
            highest[ISVD_SCORE] = *ratios;
            highest[ISVD_VIEW] = number;
            highest[ISVD_MEMBER] = member;
            highest[ISVD_TRIPLET] = triplets[member];
        }
    }
    return ISVD_OK;
}

/* A slow time scale's next score is far off, and a new mark must not wait for it. */
static void drop_marked_signal(const isvd_time_scale *time_scale) {
    const double *u = time_scale->sides[0].signal, *v = time_scale->sides[1].signal;
    if (isvd_marked_share(time_scale, u, v, ISVD_MARKED_NORMAL) == 1)
        time_scale->highest[ISVD_SCORE] = 0;
}

isvd_status isvd_time_scale_update(const isvd_time_scale *time_scale, uint64_t taken,
                                   const double *x, const double *y) {
    const double *raw[] = {x, y};
    uint64_t steps = taken / time_scale->span;
    bool full = (taken + 1) % time_scale->span == 0;
    for (int i = 0; i < 2; i++) {
        const isvd_time_scale_side *side = &time_scale->sides[i];
        if (time_scale->span > 1) {
            average_rows(time_scale, side, taken, raw[i]);
            raw[i] = side->rows + side->sensor_pass.sensors;
        }
        if (full) prepare_subgroup(time_scale, side, steps, raw[i]);
    }
    if (!full) {
        if (time_scale->marks.count && time_scale->highest[ISVD_SCORE] > 1)
            drop_marked_signal(time_scale);
        return ISVD_OK;
    }
    isvd_test_link_end(time_scale, taken);
    isvd_status status = step_views(time_scale, steps);
    if (status == ISVD_OK && time_scale->highest[ISVD_SCORE] > 1) keep_signal(time_scale, taken);
    for (int i = 0; i < 2; i++) {
        size_t width = time_scale->sides[i].sensor_pass.sensors;
        double *rows = time_scale->sides[i].rows;
        memcpy(rows, rows + time_scale->subgroup * width, width * sizeof(double));
    }
    return status;
}
