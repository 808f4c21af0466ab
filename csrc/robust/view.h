/* One subgroup of whitened rows through one view of a time scale. */
#ifndef ISVD_VIEW_H
#define ISVD_VIEW_H

#include "kernels/kernels.h"
#include "robust/time_scale.h"

/* The subgroup of one side, as the view pairs it: the side that leads begins one row earlier. */
static inline const double *isvd_paired_rows(const isvd_time_scale *time_scale,
                                             const isvd_view *view, int side) {
    bool leads = side ? view->lag < 0 : view->lag > 0;
    return time_scale->sides[side].rows + (leads ? 0 : time_scale->sides[side].sensor_pass.sensors);
}

/* u^T S v, where S is the SVD that links holds, or 0 if links is NULL. */
double isvd_along(const isvd *links, const isvd_kernel_set *set, const double *u, const double *v);

/* Steps every view's charts. Each side's gains must hold the subgroup's mean gain in their first
 * row. */
isvd_status isvd_update_views(const isvd_time_scale *time_scale);

/* Scores a view after that, and lets its normal links follow. steps: subgroups that the view has
 * taken before. ratios, triplets (out): for each member of the bank, its statistic over its limit,
 * and which singular triplet gave it. */
isvd_status isvd_score_view(const isvd_time_scale *time_scale, const isvd_view *view,
                            uint64_t steps, double *ratios, int *triplets);

#endif
