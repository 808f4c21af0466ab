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
static inline void swap_lanes(vec block[LANES]) {
    vec even = _mm256_unpacklo_pd(block[0], block[1]), odd = _mm256_unpackhi_pd(block[0], block[1]);
    vec later_even = _mm256_unpacklo_pd(block[2], block[3]);
    vec later_odd = _mm256_unpackhi_pd(block[2], block[3]);
    block[0] = _mm256_permute2f128_pd(even, later_even, 0x20);
    block[1] = _mm256_permute2f128_pd(odd, later_odd, 0x20);
    block[2] = _mm256_permute2f128_pd(even, later_even, 0x31);
    block[3] = _mm256_permute2f128_pd(odd, later_odd, 0x31);
}

#include "kernels/kernel_set.h"

const isvd_kernel_set isvd_avx2 = KERNEL_SET(ISVD_AVX2);

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
