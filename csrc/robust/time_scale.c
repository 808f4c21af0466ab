#include "robust/time_scale.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"
#include "robust/view.h"

/* Adds m raw rows to the running means, and writes each finished mean into the subgroup.
 * A mean with a break in it is a break. */
static void average_rows(const isvd_scale *scale, const isvd_scale_side *side, uint64_t taken,
                         const double *raw) {
    size_t width = side->first.sensors;
    double *sums = side->sums, *counts = sums + width;
    uint64_t number = taken % scale->span * scale->subgroup;
    for (int row = 0; row < scale->subgroup; row++, raw += width) {
        for (size_t i = 0; i < width; i++) {
            bool present = fabs(raw[i]) < 1e300;
            sums[i] += present ? raw[i] : 0;
            counts[i] += present ? 1 : 0;
        }
        if (isvd_is_break(raw)) counts[0] = -INFINITY;
        if (++number % scale->span) continue;
        double *mean = side->rows + number / scale->span * width;
        for (size_t i = 0; i < width; i++) mean[i] = counts[i] > 0 ? sums[i] / counts[i] : NAN;
        if (counts[0] < 0) memcpy(mean, &(uint64_t){ISVD_BREAK_BITS}, sizeof *mean);
        memset(sums, 0, 2 * width * sizeof(double));
    }
}

static void prepare_subgroup(const isvd_scale *scale, const isvd_scale_side *side, uint64_t steps,
                             const double *readings) {
    const isvd_kernel_set *set = isvd_kernels_for(scale->kernels);
    size_t width = side->first.sensors, m = scale->subgroup;
    double *rows = side->rows + width, *gains = side->gains;
    isvd_condition(&side->first, scale->kernels, readings, m, rows, gains, side->usable);
    isvd_whiten(&side->whitener, scale->kernels, m, rows, gains);
    for (size_t row = 0; row < m; row++, rows += width) {
        set->track_cause(side->cause, side->first.sensors, scale->tuning.cause_rate, rows);
        float *recent = side->recent + (steps * m + row) % scale->recalled * width;
        for (size_t i = 0; i < width; i++) recent[i] = (float)rows[i];
        for (size_t i = 0; row && i < width; i++) gains[i] += gains[row * width + i];
    }
    for (size_t i = 0; i < width; i++) gains[i] /= m;
}

static void keep_signal(const isvd_scale *scale, uint64_t taken) {
    double *verdict = scale->verdict;
    const isvd *chart = scale->view[(int)verdict[ISVD_VIEW]].chart;
    verdict[ISVD_SIGNAL_AT] = (double)(taken + 1);
    for (int side = 0; side < 2; side++)
        memcpy(scale->sides[side].signal,
               isvd_vector(chart, side, (int)verdict[ISVD_MEMBER], (int)verdict[ISVD_TRIPLET]),
               scale->sides[side].first.sensors * sizeof(double));
}

static isvd_status step_views(const isvd_scale *scale, uint64_t steps) {
    double *verdict = scale->verdict, *ratios = scale->ratios;
    verdict[ISVD_SCORE] = verdict[ISVD_VIEW] = verdict[ISVD_MEMBER] = verdict[ISVD_TRIPLET] = 0;
    for (int number = 0; number < scale->views; number++) {
        const isvd_view *view = &scale->view[number];
        int triplets[ISVD_LARGEST_BANK];
        isvd_status status = isvd_view_update(scale, view, steps, ratios, triplets);
        if (status != ISVD_OK) return status;
        for (int member = 0; member < isvd_shape_of(view->chart)->bank; member++, ratios++) {
            if (*ratios <= verdict[ISVD_SCORE]) continue;
            verdict[ISVD_SCORE] = *ratios;
            verdict[ISVD_VIEW] = number;
            verdict[ISVD_MEMBER] = member;
            verdict[ISVD_TRIPLET] = triplets[member];
        }
    }
    return ISVD_OK;
}

isvd_status isvd_scale_update(const isvd_scale *scale, uint64_t taken, const double *x,
                              const double *y) {
    const double *raw[] = {x, y};
    uint64_t steps = taken / scale->span;
    bool full = (taken + 1) % scale->span == 0;
    for (int i = 0; i < 2; i++) {
        const isvd_scale_side *side = &scale->sides[i];
        if (scale->span > 1) {
            average_rows(scale, side, taken, raw[i]);
            raw[i] = side->rows + side->first.sensors;
        }
        if (full) prepare_subgroup(scale, side, steps, raw[i]);
    }
    if (!full) return ISVD_OK;
    isvd_status status = step_views(scale, steps);
    if (status == ISVD_OK && scale->verdict[ISVD_SCORE] > 1) keep_signal(scale, taken);
    for (int i = 0; i < 2; i++) {
        size_t width = scale->sides[i].first.sensors;
        double *rows = scale->sides[i].rows;
        memcpy(rows, rows + scale->subgroup * width, width * sizeof(double));
    }
    return status;
}
