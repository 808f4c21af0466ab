#include "robust/link_end.h"

#include <math.h>

#include "kernels/kernels.h"
#include "robust/view.h"

static double clipped(double value, double least, double most) {
    return fmin(fmax(value, least), most);
}

/* The link's correlation above the normal one, with a floor so that every test comes to an end. */
static double rise_of(const isvd_time_scale *time_scale) {
    return fmax(time_scale->end_test[ISVD_RISE], time_scale->tuning.least_rise);
}

/* Equation (19): the log likelihood ratio of one row, for the usual correlation against the link's.
 * It does not depend on the values' size, so a burst of noise counts no more than a calm. */
static double log_ratio(double usual, double linked, double seen) {
    return log((1 - linked * seen) / (1 - usual * seen)) +
           log((1 - usual * usual) / (1 - linked * linked)) / 2;
}

/* A link that shows as strongly at a faster time scale is a fast one, and is seen there in many
 * more rows. So this time scale needs less evidence once a faster one has ended, and more until
 * then. */
static double evidence_factor(const isvd_time_scale *time_scale) {
    double ended = 0, going_on = 0;
    for (const isvd_time_scale *faster = time_scale->faster; faster; faster = faster->faster) {
        double ratio = fmin(rise_of(faster) / rise_of(time_scale), 1);
        if (faster->end_test[ISVD_WEIGHED]) going_on = fmax(going_on, ratio);
        else if (faster->end_test[ISVD_ENDED_AT] >= time_scale->end_test[ISVD_BEGAN_AT])
            ended = fmax(ended, ratio);
    }
    return ended ? 1 - ended * ended : 1 + going_on * going_on;
}

static double recent_along(const isvd_time_scale *time_scale, int side, uint64_t row,
                           const double *pattern) {
    size_t width = time_scale->sides[side].sensor_pass.sensors;
    const float *values = time_scale->sides[side].recent + row % time_scale->recalled * width;
    double total = 0;
    for (size_t i = 0; i < width; i++) total += values[i] * pattern[i];
    return total;
}

/* Equation (21). Lowers each pattern of each chart to what the rows since the end surely show of
 * it. A second link that goes on so keeps its signal. end: the number of rows that the time scale
 * has taken. */
static void lower_charts(const isvd_time_scale *time_scale, uint64_t end, double rows) {
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    rows = fmax(fmin(rows, fmin(time_scale->recalled, (double)end) - 1), 1);
    for (int number = 0; number < time_scale->views; number++) {
        const isvd_view *view = &time_scale->view[number];
        const isvd_shape *shape = isvd_shape_of(view->chart);
        for (int member = 0; member < shape->bank; member++)
            for (int j = 0; j < shape->rank; j++) {
                const double *u = isvd_vector(view->chart, 0, member, j);
                const double *v = isvd_vector(view->chart, 1, member, j);
                double sum = 0;
                for (uint64_t row = end - (uint64_t)rows; row < end; row++)
                    sum += recent_along(time_scale, 0, row - (view->lag > 0), u) *
                           recent_along(time_scale, 1, row - (view->lag < 0), v);
                double shown = sum / rows - isvd_along(view->normal, set, u, v) - 1 / sqrt(rows);
                isvd_lower(view->chart, member, j, fmax(shown, 0));
            }
    }
}

void isvd_test_link_end(const isvd_time_scale *time_scale, uint64_t taken) {
    double *test = time_scale->end_test;
    if (!test[ISVD_WEIGHED]) return;
    const isvd_time_scale_tuning *tuning = &time_scale->tuning;
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    const isvd_view *view = &time_scale->view[(int)test[ISVD_SIGNAL_VIEW]];
    const double *u = time_scale->sides[0].signal, *v = time_scale->sides[1].signal;
    int p = time_scale->sides[0].sensor_pass.sensors, q = time_scale->sides[1].sensor_pass.sensors;
    const double *x = isvd_paired_rows(time_scale, view, 0);
    const double *y = isvd_paired_rows(time_scale, view, 1);

    /* Equation (18). */
    double products = 0, squares = 0, rows = 0;
    for (int row = 0; row < time_scale->subgroup; row++, x += p, y += q) {
        double a = set->dot(x, u, p), b = set->dot(y, v, q);
        if (a * b != 0) products += 2 * a * b, squares += a * a + b * b, rows++;
    }
    test[ISVD_RISING_FOR] += time_scale->subgroup;
    if (!rows) return;
    double seen = products / squares, most = tuning->most_correlation;
    double usual = clipped(isvd_along(view->fitted, set, u, v), -most, most - tuning->least_rise);
    double linked = fmin(usual + rise_of(time_scale), most);

    test[ISVD_WEIGHED] = fmin(test[ISVD_WEIGHED] + rows, tuning->end_memory);
    test[ISVD_MEAN_RISE] += fmin(rows / test[ISVD_WEIGHED], 1) *
                            (seen * (rows + 1) / rows - usual - test[ISVD_MEAN_RISE]);
    test[ISVD_EVIDENCE] += rows * log_ratio(usual, linked, seen);
    if (test[ISVD_EVIDENCE] <= 0) {
        test[ISVD_EVIDENCE] = test[ISVD_RISING_FOR] = 0;
        test[ISVD_RISE] = test[ISVD_MEAN_RISE];
    }

    /* Equation (20). */
    double pause = test[ISVD_HAS_RETURNED] ? tuning->end_memory : tuning->longest_pause;
    double in_pause = pause / time_scale->span * log_ratio(usual, linked, usual);
    double needed = fmax(tuning->end_evidence - log(time_scale->span), in_pause);
    if (test[ISVD_EVIDENCE] <= needed * evidence_factor(time_scale)) return;
    lower_charts(time_scale, (taken + 1) / time_scale->span * time_scale->subgroup,
                 test[ISVD_RISING_FOR]);
    test[ISVD_WEIGHED] = 0;
    test[ISVD_ENDED_AT] = (double)(taken + 1);
}

static bool slower_signals(const isvd_time_scale *time_scale) {
    const isvd_time_scale *slower = time_scale->slower;
    return slower && (slower->highest[ISVD_SCORE] > 1 || slower_signals(slower));
}

void isvd_note_signal(const isvd_time_scale *time_scale, uint64_t taken) {
    double *test = time_scale->end_test;
    const double *highest = time_scale->highest;
    test[ISVD_SIGNAL_VIEW] = highest[ISVD_VIEW];
    double quiet_rows = (taken - highest[ISVD_SIGNAL_AT]) * time_scale->subgroup / time_scale->span;
    bool same_link = test[ISVD_WEIGHED] && quiet_rows < time_scale->tuning.end_memory;
    if (same_link || isinf(time_scale->tuning.end_evidence)) return;
    const isvd *chart = time_scale->view[(int)highest[ISVD_VIEW]].chart;
    double size = isvd_values(chart, (int)highest[ISVD_MEMBER])[(int)highest[ISVD_TRIPLET]];
    /* A link that comes back soon after its end comes in bursts, and may pause for longer. */
    double likeness = 1, rows_since = (taken + 1 - test[ISVD_ENDED_AT]) * time_scale->subgroup;
    for (int side = 0; side < 2; side++)
        likeness *= isvd_kernels_for(time_scale->kernels)
                        ->dot(time_scale->sides[side].signal,
                              isvd_vector(chart, side, (int)highest[ISVD_MEMBER],
                                          (int)highest[ISVD_TRIPLET]),
                              time_scale->sides[side].sensor_pass.sensors);
    test[ISVD_HAS_RETURNED] = test[ISVD_ENDED_AT] && rows_since < time_scale->tuning.end_memory &&
                              likeness > 0.5 && !slower_signals(time_scale);
    test[ISVD_WEIGHED] = time_scale->tuning.end_prior;
    test[ISVD_RISE] = test[ISVD_MEAN_RISE] = size / (1 + size);
    test[ISVD_EVIDENCE] = test[ISVD_RISING_FOR] = 0;
    test[ISVD_BEGAN_AT] = (double)(taken + 1);
}
