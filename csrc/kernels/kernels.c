#include "kernels/kernels.h"

const isvd_kernel_set *isvd_kernels_for(isvd_kernels wanted) {
    const isvd_kernel_set *best = &isvd_portable;
    if (wanted == ISVD_PORTABLE) return best;
#if defined(ISVD_HAS_X86)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        bool wider = wanted != ISVD_AVX2 && __builtin_cpu_supports("avx512f");
        best = wider ? &isvd_avx512 : &isvd_avx2;
    }
#elif defined(ISVD_HAS_NEON)
    best = &isvd_neon;
#endif
    return wanted == ISVD_BEST || wanted == best->name ? best : NULL;
}
