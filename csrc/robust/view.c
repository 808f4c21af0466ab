#include "robust/view.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"
#include "robust/marks.h"

static bool is_blank(const double *row, int width) {
    for (int i = 0; i < width; i++)
        if (row[i] != 0) return false;
    return true;
}

/* Each side's gains allow for its blank rows. Rows blank on both sides must count only once. */
static double overlap_of(const isvd_time_scale *time_scale, const isvd_view *view) {
    int p = time_scale->sides[0].sensor_pass.sensors, q = time_scale->sides[1].sensor_pass.sensors;
    const double *x = time_scale->sides[0].rows + p, *y = time_scale->sides[1].rows + q;
    int in_x = 0, in_y = 0, in_both = 0;
    for (int row = 0; row < time_scale->subgroup; row++, x += p, y += q) {
        in_x += !is_blank(x, p);
        in_y += !is_blank(y, q);
        in_both += !is_blank(x - (view->lag > 0) * p, p) && !is_blank(y - (view->lag < 0) * q, q);
    }
    return in_x && in_y ? (double)in_both * time_scale->subgroup / in_x / in_y : 0;
}

/* Equation (13). Hands the chart the normal links, less what missing or noisy sensors hide. */
static void set_patterns(const isvd_time_scale *time_scale, const isvd_view *view,
                         const isvd_kernel_set *set) {
    int patterns = isvd_shape_of(view->chart)->patterns;
    double overlap = overlap_of(time_scale, view);
    for (int j = 0; j < patterns; j++)
        isvd_pattern_weights(view->chart)[j] = overlap * isvd_values(view->normal, 0)[j];
    for (int number = 0; number < 2; number++) {
        const isvd_time_scale_side *side = &time_scale->sides[number];
        const isvd_map *balancing = &side->whitener.balancing;
        int width = balancing->sensors;
        bool lowered = set->count_equal(side->gains, 1, width) < width;
        bool balances = balancing->directions || balancing->rest != 1;
        for (int j = 0; j < patterns; j++) {
            double *pattern = isvd_pattern(view->chart, number, j);
            const double *normal = isvd_vector(view->normal, number, 0, j);
            if (!(lowered && balances)) {
                set->multiply_row(normal, side->gains, width, pattern);
                continue;
            }
            memcpy(pattern, normal, width * sizeof(double));
            set->map_row(balancing, true, pattern, side->whitener.work);
            set->multiply_row(pattern, side->gains, width, pattern);
            set->map_row(balancing, false, pattern, side->whitener.work);
        }
    }
}

double isvd_along(const isvd *links, const isvd_kernel_set *set, const double *u, const double *v) {
    if (!links) return 0;
    const isvd_shape *shape = isvd_shape_of(links);
    const double *values = isvd_values(links, 0);
    const double *left = isvd_vector(links, 0, 0, 0), *right = isvd_vector(links, 1, 0, 0);
    size_t left_step = padded_length(shape->p), right_step = padded_length(shape->q);
    double total = 0;
    for (int j = 0; j < shape->rank; j++)
        if (values[j] != 0)
            total += values[j] * set->dot(u, left + j * left_step, shape->p) *
                     set->dot(v, right + j * right_step, shape->q);
    return total;
}

static double excess_variance(const isvd_time_scale_side *side, const isvd_kernel_set *set,
                              const double *pattern) {
    int width = side->sensor_pass.sensors;
    double excess = side->cause[width] - side->chance_excess;
    if (excess <= 0) return 0;
    double cosine = set->dot(side->cause, pattern, width);
    return excess * cosine * cosine;
}

/* Equation (15). */
static double statistic_of(const isvd_time_scale *time_scale, const isvd_view *view,
                           const isvd_kernel_set *set, int member, int triplet) {
    const double *u = isvd_vector(view->chart, 0, member, triplet);
    const double *v = isvd_vector(view->chart, 1, member, triplet);
    double statistic = isvd_values(view->chart, member)[triplet];
    /* When a link that was followed ends, the plant is back where its history was: no change. */
    if (time_scale->tuning.follow_rate > 0)
        statistic +=
            time_scale->tuning.return_allowance *
            fmin(isvd_along(view->normal, set, u, v) - isvd_along(view->fitted, set, u, v), 0);
    if (time_scale->marks.count)
        statistic *= 1 - isvd_marked_share(time_scale, u, v, ISVD_MARKED_NORMAL);
    /* More variance on one side alone makes larger chance products. */
    double excess = fmax(excess_variance(&time_scale->sides[0], set, u),
                         excess_variance(&time_scale->sides[1], set, v));
    return excess > 0 ? statistic * pow(1 + excess, -time_scale->tuning.discount_power) : statistic;
}

isvd_status isvd_update_views(const isvd_time_scale *time_scale) {
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    isvd *charts[ISVD_MOST_VIEWS];
    const double *x[ISVD_MOST_VIEWS], *y[ISVD_MOST_VIEWS];
    for (int number = 0; number < time_scale->views; number++) {
        const isvd_view *view = &time_scale->view[number];
        if (view->normal) set_patterns(time_scale, view, set);
        charts[number] = view->chart;
        x[number] = isvd_paired_rows(time_scale, view, 0);
        y[number] = isvd_paired_rows(time_scale, view, 1);
    }
    return isvd_update_together(time_scale->views, charts, x, y); /* (14) */
}

isvd_status isvd_score_view(const isvd_time_scale *time_scale, const isvd_view *view,
                            uint64_t steps, double *ratios, int *triplets) {
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    const isvd_shape *shape = isvd_shape_of(view->chart);
    for (int member = 0; member < shape->bank; member++) {
        const double *values = isvd_values(view->chart, member);
        double highest = 0;
        triplets[member] = 0;
        for (int j = 0; j < shape->rank && values[j] > highest; j++) {
            double statistic = statistic_of(time_scale, view, set, member, j);
            if (statistic > highest) highest = statistic, triplets[member] = j;
        }
        ratios[member] = highest / view->limits[member];
    }
    /* Equation (17). */
    int every = time_scale->tuning.follow_every;
    if (time_scale->tuning.follow_rate > 0 && (steps + 1) % every == 0 &&
        !isvd_shows_real_link(time_scale, view))
        return isvd_add(view->normal, view->chart, every * time_scale->tuning.follow_rate);
    return ISVD_OK;
}
