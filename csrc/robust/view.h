/* One subgroup of whitened rows through one view of a time scale. */
#ifndef ISVD_VIEW_H
#define ISVD_VIEW_H

#include "robust/time_scale.h"

/* Each side's gains must hold the subgroup's mean gain in their first row. steps: subgroups that
 * the view has taken before. ratios, triplets (out): for each member of the bank, its statistic
 * over its limit, and which singular triplet gave it. */
isvd_status isvd_view_update(const isvd_time_scale *time_scale, const isvd_view *view,
                             uint64_t steps, double *ratios, int *triplets);

#endif
