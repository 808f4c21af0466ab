/* The kernels for 64-bit ARM, where NEON is always present. 32-bit NEON has no doubles. */
#include "kernels/kernels.h"

#ifdef ISVD_HAS_NEON
#include <arm_neon.h>

typedef float64x2_t vec;
enum { LANES = 2, REGISTERS = 32 };

static inline vec splat(double value) { return vdupq_n_f64(value); }
static inline vec lane_numbers(void) { return (vec){0, 1}; }
static inline vec load(const double *from) { return vld1q_f64(from); }
static inline void store(double *to, vec value) { vst1q_f64(to, value); }
static inline vec load_first(const double *from, int count) {
    return count > 1 ? load(from) : count == 1 ? vld1q_lane_f64(from, splat(0), 0) : splat(0);
}
static inline void store_first(double *to, int count, vec value) {
    if (count > 1) store(to, value);
    else if (count == 1) vst1q_lane_f64(to, value, 0);
}
static inline vec add_product(vec total, vec a, vec b) { return vfmaq_f64(total, a, b); }
static inline vec sub_product(vec total, vec a, vec b) { return vfmsq_f64(total, a, b); }
static inline double lane_sum(vec value) { return vaddvq_f64(value); }
static inline vec magnitude(vec value) { return vabsq_f64(value); }
static inline vec lesser(vec a, vec b) { return vminq_f64(a, b); }
static inline vec greater(vec a, vec b) { return vmaxq_f64(a, b); }
static inline vec root(vec value) { return vsqrtq_f64(value); }
static inline vec per_root(vec value) { return splat(1) / root(value); }
static inline vec if_less(vec a, vec b, vec yes, vec no) {
    return vbslq_f64(vcltq_f64(a, b), yes, no);
}
static inline void swap_lanes(vec block[LANES]) {
    vec first = vzip1q_f64(block[0], block[1]);
    block[1] = vzip2q_f64(block[0], block[1]);
    block[0] = first;
}

#include "kernels/kernel_set.h"

const isvd_kernel_set isvd_neon = KERNEL_SET(ISVD_NEON);
#endif
