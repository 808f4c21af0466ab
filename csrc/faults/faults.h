/* The fault detector: are the sensors where their history and the other sensors say that they
 * should be? The numbers in brackets are the equations of docs/fault-method.md.
 *
 * Five rows make a step. A step gives six features of each sensor, and a channel compares a moving
 * average of one feature with a baseline. Every table has one column a sensor, x first. */
#ifndef ISVD_FAULTS_H
#define ISVD_FAULTS_H

#include <stdbool.h>
#include <stddef.h>

enum { ISVD_STEP_ROWS = 5 };

/* Each feature of the reading is followed by the same feature of its residual. */
enum {
    ISVD_FEATURE_MEAN = 0,  /* (4) */
    ISVD_FEATURE_NOISE = 2, /* (5) from row to row */
    ISVD_FEATURE_SWING = 4, /* (6) from step to step */
    ISVD_FEATURES = 6
};

/* Rates are per step, and times are in steps. */
typedef struct {
    double wild_spreads;    /* a row is wild beyond so many of its step's median distances */
    double most_missing;    /* readings that a row may lack and still give residuals */
    double longest_gap;     /* after so long without readings a baseline starts anew */
    double clear_share;     /* of its limit, below which a channel's signal ends */
    double farthest;        /* limits that an average may lie from its baseline */
    double relax_rate;      /* of a learned limit */
    double brief_steps;     /* after which a small change becomes normal */
    double settling_steps;  /* for which a channel with a new baseline only learns */
    double recall_steps;    /* for which the baseline from before a change stays normal too */
    double trend_rate;      /* of the averages that advisories and diagnoses quote */
} isvd_fault_tuning;

typedef struct {
    double feature;
    double rate;          /* of the average */
    double baseline_rate;
    double block_steps;   /* a deviation raises the limit one to two blocks later */
    double learned_margin;
    double is_level;      /* 1 if the baseline outlasts a gap, or else 0 */
} isvd_channel;

/* Rows of the sensors' settings. */
enum {
    ISVD_SENSOR_MEAN,
    ISVD_SENSOR_PER_SD,
    ISVD_SENSOR_GAIN,    /* (2) */
    ISVD_SENSOR_PARTNER, /* the sensor without which this one has no residual */
    ISVD_SENSOR_WILD,    /* two rows, reading and residual: no nearer row is wild */
    ISVD_SENSOR_SETTINGS = ISVD_SENSOR_WILD + 2
};

/* Rows of each channel's settings. */
enum {
    ISVD_CHANNEL_LIMIT,
    ISVD_CHANNEL_LARGE,        /* a deviation beyond this is a large change, */
    ISVD_CHANNEL_NORMAL_AFTER, /* which becomes normal after so long */
    ISVD_CHANNEL_SETTINGS
};

/* The memory is one block of doubles: the totals, the sensors' rows, each channel's rows, and
 * scratch space. All but the scratch space is the detector's state. */
enum {
    ISVD_TOTAL_ROWS,  /* of the unfinished step */
    ISVD_TOTAL_STEPS,
    ISVD_TOTAL_SCORE, /* of the last step */
    ISVD_TOTAL_FIRST_SIGNAL, /* the steps at which the latest signal began and last stood */
    ISVD_TOTAL_LAST_SIGNAL,
    /* Where the last call's score came from. */
    ISVD_TOP_SCORE,
    ISVD_TOP_CHANNEL,
    ISVD_TOP_SENSOR,
    ISVD_TOP_DEVIATION,
    ISVD_TOTALS
};

enum {
    ISVD_RECENT_ROWS = 0, /* the step's standardised rows, each followed by its residuals */
    ISVD_RECENT_FEATURES = 2 * ISVD_STEP_ROWS, /* NaN where missing */
    ISVD_RECENT_TRENDS = ISVD_RECENT_FEATURES + ISVD_FEATURES,
    ISVD_RECENT_GAPS = ISVD_RECENT_TRENDS + ISVD_FEATURES, /* two rows: steps without a mean */
    ISVD_RECENT_FILLED = ISVD_RECENT_GAPS + 2, /* the last row, with estimates where missing */
    ISVD_RECENT
};

enum {
    ISVD_WATCH_AVERAGE,
    ISVD_WATCH_BASELINE,
    ISVD_WATCH_WEIGHT,     /* of the next step in a young average: 1, 1/2, 1/3, ... and then 0 */
    ISVD_WATCH_DEVIATION,
    ISVD_WATCH_LEARNED,    /* the largest deviation of earlier blocks, fading */
    ISVD_WATCH_THIS_BLOCK, /* the largest deviation in it */
    ISVD_WATCH_LAST_BLOCK,
    ISVD_WATCH_AGE,        /* of the signal; below 0, the steps of settling that are left */
    ISVD_WATCH_LARGEST,    /* deviation of the signal */
    ISVD_WATCH_EARLIER,    /* the baseline from before a change that became normal, */
    ISVD_WATCH_RECALL,     /* and the steps for which it is still recalled */
    ISVD_WATCH
};

typedef struct {
    isvd_fault_tuning tuning;
    int p, q, components, channel_count;
    const isvd_channel *channels;
    const double *sensor_settings;  /* ISVD_SENSOR_SETTINGS x sensors */
    const double *loadings;         /* components x sensors: W of (2) */
    const double *channel_settings; /* channel_count x ISVD_CHANNEL_SETTINGS x sensors */
    double *memory;                 /* isvd_faults_memory_length doubles */
} isvd_faults;

size_t isvd_faults_state_length(const isvd_faults *detector);
size_t isvd_faults_memory_length(const isvd_faults *detector);

/* x (in): rows x p, y (in): rows x q. NaN and Inf mean missing, and a row of either side may be the
 * mark of a break. Returns the highest score of the steps that these rows finish, or else the last
 * step's score. It is finite, and above 1 it is a signal. */
double isvd_faults_update(const isvd_faults *detector, const double *x, const double *y,
                          size_t rows);

#endif
