/* The kernels for x86-64 with AVX-512. Only this file uses it, after a run-time check. */
#include <math.h>
#include <string.h>

#include "kernels/kernels.h"

#ifdef ISVD_HAS_X86
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,fma")
#endif

typedef __m512d vec;
enum { LANES = 8, REGISTERS = 32 };

static inline __mmask8 first_lanes(int count) {
    return (__mmask8)(count >= LANES ? 0xFF : count > 0 ? (1 << count) - 1 : 0);
}
static inline vec splat(double value) { return _mm512_set1_pd(value); }
static inline vec lane_numbers(void) { return _mm512_setr_pd(0, 1, 2, 3, 4, 5, 6, 7); }
static inline vec load(const double *from) { return _mm512_loadu_pd(from); }
static inline void store(double *to, vec value) { _mm512_storeu_pd(to, value); }
static inline vec load_first(const double *from, int count) {
    return _mm512_maskz_loadu_pd(first_lanes(count), from);
}
static inline void store_first(double *to, int count, vec value) {
    _mm512_mask_storeu_pd(to, first_lanes(count), value);
}
static inline vec add_product(vec total, vec a, vec b) { return _mm512_fmadd_pd(a, b, total); }
static inline vec sub_product(vec total, vec a, vec b) { return _mm512_fnmadd_pd(a, b, total); }
static inline double lane_sum(vec value) { return _mm512_reduce_add_pd(value); }
static inline vec magnitude(vec value) { return _mm512_abs_pd(value); }
static inline vec lesser(vec a, vec b) { return _mm512_min_pd(a, b); }
static inline vec greater(vec a, vec b) { return _mm512_max_pd(a, b); }
static inline vec root(vec value) { return _mm512_sqrt_pd(value); }
static inline vec per_root(vec value) {
    vec guess = _mm512_rsqrt14_pd(value), half = splat(0.5);
    for (int step = 0; step < 2; step++) /* Newton's method doubles the 14 good bits twice */
        guess = add_product(guess, guess, sub_product(half, half * value * guess, guess));
    return guess;
}
static inline vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
}
static inline void swap_lanes(vec block[LANES]) {
    vec pairs[LANES], fours[LANES];
    UNROLLED (int i = 0; i < LANES; i += 2) {
        pairs[i] = _mm512_unpacklo_pd(block[i], block[i + 1]);
        pairs[i + 1] = _mm512_unpackhi_pd(block[i], block[i + 1]);
    }
    UNROLLED (int n = 0; n < 4; n++) {
        int i = n / 2 * 4 + n % 2;
        fours[i] = _mm512_shuffle_f64x2(pairs[i], pairs[i + 2], 0x88);
        fours[i + 2] = _mm512_shuffle_f64x2(pairs[i], pairs[i + 2], 0xDD);
    }
    UNROLLED (int i = 0; i < 4; i++) {
        block[i] = _mm512_shuffle_f64x2(fours[i], fours[i + 4], 0x88);
        block[i + 4] = _mm512_shuffle_f64x2(fours[i], fours[i + 4], 0xDD);
    }
}

#include "kernels/kernel_set.h"

const isvd_kernel_set isvd_avx512 = KERNEL_SET(ISVD_AVX512);

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
