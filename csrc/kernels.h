/* The routines that exist once for each instruction set, and the choice among them. */
#ifndef ISVD_KERNELS_H
#define ISVD_KERNELS_H

#include "condition.h"
#include "step.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define ISVD_HAS_X86 1
#elif defined(__aarch64__) && defined(__GNUC__)
#define ISVD_HAS_NEON 1
#endif

#ifdef __GNUC__
#define SPECIALISED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16") for
#else
#define SPECIALISED static inline
#define UNROLLED for
#endif

enum { ISVD_ROW_BATCH = 8 };

typedef struct {
    isvd_kernels name;
    /* Declines, having changed nothing, when it would lose accuracy. */
    bool (*gram_route)(const isvd_step *step);
    void (*condition_rows)(const isvd_conditioner *side, const double *raw, int rows,
                           double *values, double *gains, double *usable);
} isvd_kernel_set;

extern const isvd_kernel_set isvd_portable, isvd_avx2, isvd_avx512, isvd_neon;

/* NULL if this processor cannot run them. */
const isvd_kernel_set *isvd_kernels_for(isvd_kernels wanted);

#endif
