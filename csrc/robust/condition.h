/* Conditioning: turns one side's raw readings into nearly white values of unit spread.
 * Each sensor is treated from its earlier readings alone, never from the other side.
 * Here and in this whole folder, numbers in brackets are the equations of docs/equations.md. */
#ifndef ISVD_CONDITION_H
#define ISVD_CONDITION_H

#include <stdbool.h>
#include <string.h>

#include "chart/isvd.h"

/* A row that begins with this NaN marks a stop, a change of mode or a gap in time. The next row is
 * then no step from the one before: it sets each sensor's level anew. Both rows give zeros. */
#define ISVD_BREAK_BITS UINT64_C(0x7FF80000B4EAC000)

static inline bool isvd_is_break(const double *row) {
    return memcmp(row, &(uint64_t){ISVD_BREAK_BITS}, sizeof *row) == 0;
}

/* A reading further out than this many standard deviations is taken to be this far. */
#define ISVD_FARTHEST 1e6

/* Rates are per row. */
typedef struct {
    double level_rate;     /* of the running level that is subtracted */
    double slow_rate;      /* of the running variance that divides */
    double fast_rate;      /* of a second one, which catches a burst */
    double fast_allowance; /* it divides instead when above this many slow variances */
    double least_variance; /* keeps a quiet, coarse sensor from being blown up */
    double side_rate;      /* of the whole side's running mean square */
    double side_allowance; /* above which the whole side is scaled down */
    double longest_gap;    /* after this many missing rows a sensor starts afresh */
    double deadband;       /* a variance within this factor of 1 is left alone; 1 for none */
    double largest_square; /* variances that one row can add to the slow one */
    double gain_ramp;      /* the gain is 1 / spread once that is this share above the usual */
    /* After a long gap the level's rate starts at 1. */
    double restart_slowing;     /* it falls by this times its square */
    double settled_rate_factor; /* readings are left out while it is this many usual rates */
    double restart_calming;     /* later ones are turned down by this times its excess */
    double largest_offset_step; /* that one reading counts toward the offset */
} isvd_tuning;

/* Rows of the settings table, which has one column a sensor. */
enum {
    ISVD_MEAN,
    ISVD_PER_SD, /* 1 / standard deviation; 0 leaves the sensor out */
    ISVD_AR1,
    ISVD_AR2,
    ISVD_PER_RESIDUAL_SD,
    ISVD_USUAL_SPREAD, /* the running spread stays below this in normal operation */
    ISVD_FROZEN_AFTER, /* this many repeats of one value count as missing */
    ISVD_SETTINGS
};

/* Rows of the memory table. Two more values follow them: the side's running mean square, and the
 * number of the next row after a recent break, or 0. */
enum {
    ISVD_LAG1,
    ISVD_LAG2,
    ISVD_LEVEL,
    ISVD_LEVEL_RATE,
    ISVD_SLOW,
    ISVD_FAST,
    ISVD_GAP,
    ISVD_LAST,
    ISVD_REPEATS,
    ISVD_OFFSET, /* running distance from the mean, in standard deviations */
    ISVD_LAST_RESIDUAL,
    ISVD_ROUGHNESS, /* running variance of successive differences, which a step leaves alone */
    ISVD_MEMORY
};

typedef struct {
    isvd_tuning tuning;
    int sensors;
    const double *settings; /* ISVD_SETTINGS x sensors */
    double *memory;         /* ISVD_MEMORY x sensors + 2 */
} isvd_conditioner;

/* raw (in): rows x sensors, where NaN and Inf mean missing. values (out): the same shape, always
 * finite, 0 where missing. gains (out): the same shape; how much of its usual covariance with the
 * other side each value can still show. usable (out): rows; how many sensors were usable.
 * raw may be values itself. The kernels must be ones that isvd_kernels_for accepts. */
void isvd_condition(const isvd_conditioner *side, isvd_kernels kernels, const double *raw,
                    size_t rows, double *values, double *gains, double *usable);

#endif
