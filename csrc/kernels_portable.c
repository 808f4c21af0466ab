/* The kernels in plain C. This file also documents the vector operations that they need. */
#include <math.h>

#include "kernels.h"

typedef double vec;
enum { LANES = 1 };

static inline vec splat(double value) { return value; }
static inline vec lane_numbers(void) { return 0; } /* 0, 1, 2, ... */
static inline vec load(const double *from) { return *from; }
static inline void store(double *to, vec value) { *to = value; }
/* Only the first count lanes, for any count; the others read as zero. */
static inline vec load_first(const double *from, int count) { return count > 0 ? *from : 0; }
static inline void store_first(double *to, int count, vec value) {
    if (count > 0) *to = value;
}
static inline vec add_product(vec total, vec a, vec b) { return total + a * b; }
static inline vec sub_product(vec total, vec a, vec b) { return total - a * b; }
static inline double lane_sum(vec value) { return value; }
static inline vec magnitude(vec value) { return fabs(value); }
static inline vec lesser(vec a, vec b) { return a < b ? a : b; }
static inline vec greater(vec a, vec b) { return a > b ? a : b; }
static inline vec root(vec value) { return sqrt(value); }
static inline vec per_root(vec value) { return splat(1) / root(value); }
/* a < b ? yes : no, so NaN gives no. */
static inline vec if_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }

#include "gram_route.h"

#include "condition_rows.h"

#include "side_rows.h"

const isvd_kernel_set isvd_portable = {ISVD_PORTABLE, gram_route, condition_rows,
                                       dot,           map_row,    track_cause};
