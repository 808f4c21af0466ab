/* The routines that exist once for each instruction set, and the choice among them. */
#ifndef ISVD_KERNELS_H
#define ISVD_KERNELS_H

#include "chart/step.h"
#include "faults/faults.h"
#include "robust/whiten.h"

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
    int lanes;
    /* Declines, having changed nothing, when it would lose accuracy. */
    bool (*gram_route)(const isvd_step *step);
    /* Returns a bit for each member that it has stepped. It declines the others. */
    unsigned (*lane_route)(const isvd_batch *batch);
    void (*condition_rows)(const isvd_conditioner *side, const double *raw, int rows,
                           double *values, double *gains, double *usable);
    double (*dot)(const double *a, const double *b, int length);
    /* Multiplies row by the map or its inverse, in place. along: one double a direction. */
    void (*map_row)(const isvd_map *map, bool inverse, double *row, double *along);
    /* cause (in and out): a unit direction, then its variance beyond 1. */
    void (*track_cause)(double *cause, int width, double rate, const double *row);
    /* The sum of the squared jumps (1), or infinity unless each is a number below 1. */
    double (*small_jumps)(const double *row, const double *last, const double *per_jump, int width);
    /* Adds the readings that are not missing to sums, and 1 for each to counts. */
    void (*add_readings)(double *sums, double *counts, const double *raw, int rows, int width);
    /* A missing reading is within it. */
    bool (*within_reach)(const double *row, const double *mean, const double *reach, int width);
    /* No value may be NaN. */
    int (*count_equal)(const double *values, double wanted, int width);
    void (*multiply_row)(const double *row, const double *factors, int width, double *out);
    /* Shortens the row to at most longest, and multiplies it by factor. */
    void (*cap_row)(double *row, int width, double longest, double factor);
    /* Multiplies gains by further. A sensor that is left out gets 1. */
    void (*join_gains)(double *gains, const double *further, const double *per_sd, int width);
    /* Writes the mean over the first row. */
    void (*mean_of_rows)(double *rows, int count, int width);
    void (*narrow_row)(const double *row, int width, float *out);
    void (*standardise)(const double *raw, const double *centre, const double *per_sd, int width,
                        double *row);
    /* rows (in): a step's, without gaps. along (out): each times the loadings. */
    void (*project)(const isvd_faults *detector, const double *rows, double *along);
    /* rows (in and out): as ISVD_RECENT_ROWS. Writes their residuals. */
    void (*explain)(const isvd_faults *detector, const double *along, double *rows);
    /* Turns the step's rows into its features, and moves the trends. */
    void (*summarise)(const isvd_faults *detector, bool has_gaps);
    /* Moves the quiet sensors on, and returns their highest score. If any other is left as it was,
     * with a score of -1, it returns infinity. */
    double (*watch_quiet)(const isvd_quiet_step *step, int sensors, double *scores);
} isvd_kernel_set;

extern const isvd_kernel_set isvd_portable, isvd_avx2, isvd_avx512, isvd_neon;

/* NULL if this processor cannot run them. */
const isvd_kernel_set *isvd_kernels_for(isvd_kernels wanted);

#endif
