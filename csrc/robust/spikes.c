#include "robust/spikes.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"
#include "robust/condition.h"

/* A spike is forgotten only slowly, so that spikes which keep coming are believed. */
static double after_calm_rows(double run, double rows) {
    if (run <= 0) return run + rows < 0 ? run + rows : 0;
    return run > rows ? run - rows : 0;
}

/* Equation (1). It is 0 for a reading that is missing, or has none before it. */
static double squared_jump(const isvd_spike_filter *filter, const double *row, int sensor) {
    double jump = (row[sensor] - filter->last[sensor]) * filter->per_jump[sensor];
    return fabs(row[sensor]) < 1e300 && !isnan(jump) ? jump * jump : 0;
}

/* Equation (2), in place. */
static void filter_row(const isvd_spike_filter *filter, double *row) {
    double total = 0, *runs = filter->runs;
    if (isvd_is_break(row)) {
        for (int i = 0; i < filter->sensors; i++) filter->last[i] = NAN, runs[i] = 0;
        return;
    }
    for (int i = 0; i < filter->sensors; i++) {
        double square = squared_jump(filter, row, i);
        total += square < 1 ? square : 1;
    }
    for (int i = 0; i < filter->sensors; i++) {
        if (!(fabs(row[i]) < 1e300)) continue;
        bool jumped = total > filter->row_limit || squared_jump(filter, row, i) >= 1;
        if (jumped && runs[i] >= 0 && runs[i] < filter->calm_rows) {
            runs[i] += (double)filter->calm_rows / filter->most_rows;
            row[i] = NAN;
        } else {
            runs[i] = jumped ? -filter->calm_rows : after_calm_rows(runs[i], 1);
            filter->last[i] = row[i];
        }
    }
}

const double *isvd_filter_spikes(const isvd_spike_filter *filter, isvd_kernels kernels,
                                 const double *raw, size_t rows, double *work) {
    const isvd_kernel_set *set = isvd_kernels_for(kernels);
    size_t width = filter->sensors, calm = 0;
    const double *last = filter->last;
    /* Nearly always nothing jumps and nothing is missing, and the rows need not be copied. */
    while (calm < rows && set->small_jumps(raw + calm * width, last, filter->per_jump,
                                           filter->sensors) < filter->row_limit)
        last = raw + calm++ * width;
    if (calm) {
        memcpy(filter->last, last, width * sizeof(double));
        for (size_t i = 0; i < width; i++)
            filter->runs[i] = after_calm_rows(filter->runs[i], (double)calm);
    }
    if (calm == rows) return raw;
    memcpy(work, raw, rows * width * sizeof(double));
    for (size_t row = calm; row < rows; row++) filter_row(filter, work + row * width);
    return work;
}
