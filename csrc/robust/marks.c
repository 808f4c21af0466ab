#include "robust/marks.h"

#include <math.h>

#include "kernels/kernels.h"

double isvd_marked_share(const isvd_time_scale *time_scale, const double *u, const double *v,
                         double standing) {
    const isvd_kernel_set *set = isvd_kernels_for(time_scale->kernels);
    const isvd_marks *marks = &time_scale->marks;
    int p = time_scale->sides[0].sensor_pass.sensors, q = time_scale->sides[1].sensor_pass.sensors;
    double likeness = 0;
    for (int k = 0; k < marks->count; k++) {
        const double *pattern = marks->patterns + (size_t)k * (p + q);
        if (marks->standings[k] == standing)
            likeness = fmax(likeness, set->dot(u, pattern, p) * set->dot(v, pattern + p, q));
    }
    double share = fmin(likeness / marks->full_likeness, 1);
    return share * share;
}

bool isvd_shows_real_link(const isvd_time_scale *time_scale, const isvd_view *view) {
    for (int j = 0; time_scale->marks.count && j < isvd_shape_of(view->chart)->rank; j++)
        if (isvd_marked_share(time_scale, isvd_vector(view->chart, 0, 0, j),
                              isvd_vector(view->chart, 1, 0, j), ISVD_MARKED_REAL) > 0.5)
            return true;
    return false;
}
