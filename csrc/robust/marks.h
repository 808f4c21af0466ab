/* Links that an operator has marked as normal or as real; see edgeisvd/spc/marks/link.py. */
#ifndef ISVD_MARKS_H
#define ISVD_MARKS_H

#include "robust/time_scale.h"

/* Equation (24): from 0 to 1, how fully the pattern (u, v) is a marked one of this standing. */
double isvd_marked_share(const isvd_time_scale *time_scale, const double *u, const double *v,
                         double standing);

/* Whether the view's first chart shows a link that is marked as real. */
bool isvd_shows_real_link(const isvd_time_scale *time_scale, const isvd_view *view);

#endif
