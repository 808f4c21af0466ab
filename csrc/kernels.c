#include "kernels.h"

const isvd_kernel_set *isvd_kernels_for(isvd_kernels wanted) {
    const isvd_kernel_set *best = &isvd_portable;
    if (wanted == ISVD_PORTABLE) return best;
#if defined(ISVD_HAS_AVX2)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) best = &isvd_avx2;
#elif defined(ISVD_HAS_NEON)
    best = &isvd_neon;
#endif
    return wanted == ISVD_BEST || wanted == best->name ? best : NULL;
}
