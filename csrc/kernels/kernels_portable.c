/* The kernels that need no check of the processor: in pairs on x86-64, whose Atoms and Celerons
 * lack AVX, and in plain C elsewhere, as on 32-bit ARM. -DISVD_PLAIN_C gives plain C anywhere.
 * The plain operations also document what an instruction set has to provide. */
#include <math.h>

#include "kernels/kernels.h"

#if defined(ISVD_HAS_X86) && !defined(ISVD_PLAIN_C)
#include <emmintrin.h>

typedef __m128d vec;
enum { LANES = 2, REGISTERS = 16 };

static inline vec splat(double value) { return _mm_set1_pd(value); }
static inline vec lane_numbers(void) { return _mm_setr_pd(0, 1); }
static inline vec load(const double *from) { return _mm_loadu_pd(from); }
static inline void store(double *to, vec value) { _mm_storeu_pd(to, value); }
static inline vec load_first(const double *from, int count) {
    return count > 1 ? load(from) : count == 1 ? _mm_load_sd(from) : splat(0);
}
static inline void store_first(double *to, int count, vec value) {
    if (count > 1) store(to, value);
    else if (count == 1) _mm_store_sd(to, value);
}
static inline double lane_sum(vec value) { return value[0] + value[1]; }
static inline vec magnitude(vec value) { return _mm_andnot_pd(splat(-0.0), value); }
static inline vec lesser(vec a, vec b) { return _mm_min_pd(a, b); }
static inline vec greater(vec a, vec b) { return _mm_max_pd(a, b); }
static inline vec root(vec value) { return _mm_sqrt_pd(value); }
static inline vec if_less(vec a, vec b, vec yes, vec no) {
    vec less = _mm_cmplt_pd(a, b);
    return _mm_or_pd(_mm_and_pd(less, yes), _mm_andnot_pd(less, no));
}
static inline void swap_lanes(vec block[LANES]) {
    vec first = _mm_unpacklo_pd(block[0], block[1]);
    block[1] = _mm_unpackhi_pd(block[0], block[1]);
    block[0] = first;
}
#else
typedef double vec;
enum { LANES = 1, REGISTERS = 16 };

static inline vec splat(double value) { return value; }
static inline vec lane_numbers(void) { return 0; } /* 0, 1, 2, ... */
static inline vec load(const double *from) { return *from; }
static inline void store(double *to, vec value) { *to = value; }
/* Only the first count lanes, for any count; the others read as zero. */
static inline vec load_first(const double *from, int count) { return count > 0 ? *from : 0; }
static inline void store_first(double *to, int count, vec value) {
    if (count > 0) *to = value;
}
static inline double lane_sum(vec value) { return value; }
static inline vec magnitude(vec value) { return fabs(value); }
static inline vec lesser(vec a, vec b) { return a < b ? a : b; }
static inline vec greater(vec a, vec b) { return a > b ? a : b; }
static inline vec root(vec value) { return sqrt(value); }
/* a < b ? yes : no, so NaN gives no. */
static inline vec if_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
/* Transposes: lane j of vector i and lane i of vector j change places. */
static inline void swap_lanes(vec block[LANES]) { (void)block; }
#endif

static inline vec add_product(vec total, vec a, vec b) { return total + a * b; }
static inline vec sub_product(vec total, vec a, vec b) { return total - a * b; }
static inline vec per_root(vec value) { return splat(1) / root(value); }

#include "kernels/kernel_set.h"

const isvd_kernel_set isvd_portable = KERNEL_SET(ISVD_PORTABLE);
