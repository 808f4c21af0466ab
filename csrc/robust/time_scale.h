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

/* Entries of `end_test`; see link_end.c. Times count the monitor's subgroups, and 0 is never. */
enum {
    ISVD_WEIGHED,      /* the rows behind the mean rise; 0 while no test is running */
    ISVD_MEAN_RISE,    /* of the correlation along the signal's pattern, above the normal one */
    ISVD_RISE,         /* the same, as it was when the evidence was last 0 */
    ISVD_EVIDENCE,     /* that the link has ended */
    ISVD_RISING_FOR,   /* the rows since the evidence was last 0 */
    ISVD_SIGNAL_VIEW,  /* of the last score above 1 */
    ISVD_BEGAN_AT,     /* of the newest test */
    ISVD_ENDED_AT,     /* when a test last found that its link had ended */
    ISVD_HAS_RETURNED, /* 1 if the running test's link is back soon after such an end */
    ISVD_END_TEST
};

typedef struct {
    double follow_rate;      /* at which the normal links follow the chart, per subgroup */
    int follow_every;        /* subgroups between their steps */
    double return_allowance; /* for the chart's lag while they return to the fitted ones */
    double cause_rate;       /* of each side's strongest direction, per row */
    double discount_power;   /* the statistic is divided by this power of a one-sided variance */
    double end_evidence;     /* the log likelihood ratio that ends a signal; infinite for never */
    double longest_pause;    /* in raw rows: a link that stops for fewer has not ended */
    double least_rise, most_correlation; /* bound the correlations that the end test compares */
    double end_prior, end_memory;        /* the fewest and the most rows behind its mean rise */
} isvd_time_scale_tuning;

/* A link that is marked as normal counts as unmarked while it is much larger than it was. */
enum { ISVD_MARKED_REAL = -1, ISVD_UNMARKED, ISVD_MARKED_NORMAL };

typedef struct {
    int count;
    double full_likeness;
    const double *patterns;  /* count x (p + q): a unit vector for each side */
    const double *standings; /* count */
} isvd_marks;

enum { ISVD_MOST_VIEWS = 3 };

typedef struct isvd_time_scale {
    isvd_time_scale_tuning tuning;
    isvd_kernels kernels;
    int span, subgroup, recalled, views;
    isvd_time_scale_side sides[2];
    isvd_view view[ISVD_MOST_VIEWS];
    double *highest;  /* state, ISVD_HIGHEST */
    double *ratios;   /* state: each chart's statistic over its limit, view by view */
    double *end_test; /* state, ISVD_END_TEST */
    const struct isvd_time_scale *faster; /* the next faster time scale, or NULL */
    const struct isvd_time_scale *slower;
    isvd_marks marks;
} isvd_time_scale;

/* Takes m raw rows of each side, after `taken` such subgroups. `highest` changes once in `span`
 * calls. x (in): m x p. y (in): m x q. */
isvd_status isvd_time_scale_update(const isvd_time_scale *time_scale, uint64_t taken,
                                   const double *x, const double *y);

#endif
