/* One time scale of the robust method: from raw rows to a score.
 *
 * Each side's readings are averaged over `span` rows, conditioned and whitened. Each view then
 * pairs them in step or one row apart, and has a chart and normal links of its own.
 * The caller owns all memory; what is marked as state must be kept to resume a stream. */
#ifndef ISVD_TIME_SCALE_H
#define ISVD_TIME_SCALE_H

#include "robust/whiten.h"

typedef struct {
    isvd_conditioner sensor_pass;
    isvd_whitener whitener;
    double chance_excess; /* that the strongest direction shows in pure noise */
    double *sums;         /* state, 2 x sensors: of the span's readings, and how many there were */
    double *rows;         /* state, (1 + m) x sensors: the last whitened row, then a subgroup */
    double *cause;        /* state, sensors + 1: the strongest direction and its excess variance */
    double *signal;       /* state, sensors: the pattern of the last score above 1 */
    float *recent;        /* state, recalled x sensors: whitened rows, as a ring */
    double *gains;        /* work, m x sensors */
    double *usable;       /* out, m: how many sensors were usable in each row of the subgroup */
} isvd_time_scale_side;

typedef struct {
    int lag;              /* 1 pairs y with the row of x before it, -1 the other way round */
    isvd *chart;          /* with J patterns */
    isvd *normal;         /* holds the normal links now, as its own SVD of rank J; NULL if J is 0 */
    isvd *fitted;         /* the same, as the history had them */
    const double *limits; /* one for each member of the chart's bank */
} isvd_view;

/* Entries of `highest`, which tells of the time scale's highest chart. */
enum {
    ISVD_SCORE,
    ISVD_VIEW, /* the view, member and singular triplet that gave the score */
    ISVD_MEMBER,
    ISVD_TRIPLET,
    ISVD_SIGNAL_AT, /* subgroups taken at the last score above 1 */
    ISVD_HIGHEST
};

typedef struct {
    double follow_rate;    /* at which the normal links follow the chart, per subgroup */
    double cause_rate;     /* of each side's strongest direction, per row */
    double discount_power; /* the statistic is divided by this power of a one-sided variance */
} isvd_time_scale_tuning;

typedef struct {
    isvd_time_scale_tuning tuning;
    isvd_kernels kernels;
    int span, subgroup, recalled, views;
    isvd_time_scale_side sides[2];
    isvd_view view[3];
    double *highest; /* state, ISVD_HIGHEST */
    double *ratios;  /* state: each chart's statistic over its limit, view by view */
} isvd_time_scale;

/* Takes m raw rows of each side, after `taken` such subgroups. `highest` changes once in `span`
 * calls. x (in): m x p. y (in): m x q. */
isvd_status isvd_time_scale_update(const isvd_time_scale *time_scale, uint64_t taken,
                                   const double *x, const double *y);

#endif
