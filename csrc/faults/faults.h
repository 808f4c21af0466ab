/* The fault detector: are the sensors where their history and the other sensors say that they
 * should be? The numbers in brackets are the equations of docs/fault-method.md.
 *
 * Five rows make a step. A step gives six features of each sensor, and a channel compares a moving
 * average of one feature with a baseline. Every table has one column a sensor, x first. */
#ifndef ISVD_FAULTS_H
#define ISVD_FAULTS_H

#include <stdbool.h>
#include <stddef.h>

#include "chart/isvd.h"

enum { ISVD_STEP_ROWS = 5 };

/* Each feature of the reading is followed by the same feature of its residual. */
enum {
    ISVD_FEATURE_MEAN = 0,  /* (4) */
    ISVD_FEATURE_NOISE = 2, /* (5) from row to row */
    ISVD_FEATURE_SWING = 4, /* (6) from step to step */
    ISVD_FEATURES = 6
};

/* Rates are per step, and times are in steps. spc/faults/parameters.py explains each. */
typedef struct {
    double wild_noises, most_missing, estimate_rounds, trend_rate;
    double longest_gap, fade_rate, clear_share, farthest;
    double brief_steps, settling_steps, recall_steps;
    double return_share, least_taken_along, most_taken_along;
} isvd_fault_tuning;

typedef struct {
    double feature;
    double rate;           /* a of (7) */
    double baseline_rate;  /* b of (7) */
    double block_steps;    /* a deviation raises the limit one to two blocks later */
    double learned_margin; /* M of (9) */
    double most_learned;   /* C of (9) */
    double restarts;       /* 1 if the baseline starts anew after a gap, or else 0 */
} isvd_channel;

/* Rows of the sensors' settings. */
enum {
    ISVD_SENSOR_CENTRE,
    ISVD_SENSOR_PER_SD,
    ISVD_SENSOR_GAIN,         /* g of (2) */
    ISVD_SENSOR_PARTNER,      /* the sensor without which this one has no residual */
    ISVD_SENSOR_NORMAL_AFTER, /* the steps after which a large change becomes normal */
    ISVD_SENSOR_USUAL,        /* a row for each feature: its mean in the history */
    ISVD_SENSOR_SETTINGS = ISVD_SENSOR_USUAL + ISVD_FEATURES
};

/* Rows of each channel's settings. */
enum {
    ISVD_CHANNEL_LIMIT,
    ISVD_CHANNEL_LARGE, /* a change that leads further than this from the usual value is large */
    ISVD_CHANNEL_SETTINGS
};

/* The memory is one block of doubles: the totals, the sensors' recent rows, each channel's rows,
 * and scratch space. All but the scratch space is the detector's state. */
enum {
    ISVD_TOTAL_ROWS, /* of the unfinished step */
    ISVD_TOTAL_STEPS,
    ISVD_TOTAL_HOLDING,      /* 1 if any channel may hold a signal, scored or not */
    ISVD_TOTAL_SCORE,        /* of the last step */
    ISVD_TOTAL_FIRST_SIGNAL, /* the steps at which the latest signal began and last stood */
    ISVD_TOTAL_LAST_SIGNAL,
    /* Where the highest score of the last call that finished a step came from. */
    ISVD_TOP_SCORE,
    ISVD_TOP_CHANNEL,
    ISVD_TOP_SENSOR,
    ISVD_TOP_DEVIATION,
    ISVD_TOTALS
};

enum {
    ISVD_RECENT_ROWS = 0, /* the step's standardised rows, each followed by its residuals */
    ISVD_RECENT_FEATURES = 2 * ISVD_STEP_ROWS,                 /* NaN where missing */
    ISVD_RECENT_TRENDS = ISVD_RECENT_FEATURES + ISVD_FEATURES, /* their moving averages */
    ISVD_RECENT_GAPS = ISVD_RECENT_TRENDS + ISVD_FEATURES,     /* two rows: steps without a mean */
    ISVD_RECENT_FILLED = ISVD_RECENT_GAPS + 2, /* the last row, with estimates where missing */
    ISVD_RECENT
};

enum {
    ISVD_WATCH_AVERAGE,
    ISVD_WATCH_BASELINE,
    ISVD_WATCH_WEIGHT, /* of the next step in a young average: 1, 1/2, 1/3, ... and then 0 */
    ISVD_WATCH_DEVIATION,
    ISVD_WATCH_PEAK,       /* the largest deviation of earlier blocks, fading */
    ISVD_WATCH_THIS_BLOCK, /* the largest deviation in it */
    ISVD_WATCH_LAST_BLOCK,
    ISVD_WATCH_AGE,     /* of the signal; below 0, the steps of settling that are left */
    ISVD_WATCH_SIZE,    /* of the signalled change: E of (11) */
    ISVD_WATCH_EARLIER, /* the baseline from before a change that became normal, */
    ISVD_WATCH_RECALL,  /* and the steps for which it is still recalled */
    ISVD_WATCH
};

typedef struct {
    isvd_fault_tuning tuning;
    int p, q, components, channel_count;
    int first_scored, end_scored;   /* only these sensors count in the score */
    const isvd_channel *channels;   /* those of the readings come before those of the residuals */
    const double *sensor_settings;  /* ISVD_SENSOR_SETTINGS x sensors */
    const double *loadings;         /* components x sensors: W of (2) */
    const double *channel_settings; /* channel_count x ISVD_CHANNEL_SETTINGS x sensors */
    isvd_kernels kernels;
    double *memory; /* isvd_faults_memory_length doubles */
} isvd_faults;

/* One step of one channel, for its quiet sensors. Those have a grown baseline, no earlier one, no
 * long gap and no signal, as nearly all have on nearly every step. */
typedef struct {
    isvd_channel channel;
    const double *features, *gaps, *limits;
    double *watch;
    size_t stride;
    double longest_gap, fading;
    bool ends_block;
} isvd_quiet_step;

size_t isvd_faults_state_length(const isvd_faults *detector);
size_t isvd_faults_memory_length(const isvd_faults *detector);

/* x (in): rows x p. y (in): rows x q. NaN and Inf mean missing, and a row of either side may be the
 * mark of a break. Returns the highest score of the steps that these rows finish, or else the last
 * step's score. It is finite, and above 1 it is a signal. */
double isvd_faults_update(const isvd_faults *detector, const double *x, const double *y,
                          size_t rows);

#endif
