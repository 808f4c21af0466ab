/* The kernels for x86-64 with AVX2 and FMA. Only this file uses them, after a run-time check. */
#include <math.h>
#include <string.h>

#include "kernels/kernels.h"

#ifdef ISVD_HAS_X86
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

typedef __m256d vec;
enum { LANES = 4, REGISTERS = 16 };

static inline __m256i first_lanes(int count) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}
static inline vec splat(double value) { return _mm256_set1_pd(value); }
static inline vec lane_numbers(void) { return _mm256_setr_pd(0, 1, 2, 3); }
static inline vec load(const double *from) { return _mm256_loadu_pd(from); }
static inline void store(double *to, vec value) { _mm256_storeu_pd(to, value); }
static inline vec load_first(const double *from, int count) {
    return _mm256_maskload_pd(from, first_lanes(count));
}
static inline void store_first(double *to, int count, vec value) {
    _mm256_maskstore_pd(to, first_lanes(count), value);
}
static inline vec add_product(vec total, vec a, vec b) { return _mm256_fmadd_pd(a, b, total); }
static inline vec sub_product(vec total, vec a, vec b) { return _mm256_fnmadd_pd(a, b, total); }
static inline double lane_sum(vec value) {
    __m128d half = _mm256_castpd256_pd128(value) + _mm256_extractf128_pd(value, 1);
    return half[0] + half[1];
}
static inline vec magnitude(vec value) { return _mm256_andnot_pd(splat(-0.0), value); }
static inline vec lesser(vec a, vec b) { return _mm256_min_pd(a, b); }
static inline vec greater(vec a, vec b) { return _mm256_max_pd(a, b); }
static inline vec root(vec value) { return _mm256_sqrt_pd(value); }
static inline vec per_root(vec value) { return splat(1) / root(value); }
static inline vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ));
}

#include "chart/gram_route.h"

#include "robust/condition_rows.h"

#include "robust/side_rows.h"

const isvd_kernel_set isvd_avx2 = {ISVD_AVX2, gram_route,  condition_rows, dot,
                                   map_row,   track_cause, small_jumps,    add_readings};

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
