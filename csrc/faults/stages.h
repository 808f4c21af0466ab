/* The detector's stages, and where they find their tables. */
#ifndef ISVD_FAULT_STAGES_H
#define ISVD_FAULT_STAGES_H

/* Nothing here reads the floating-point flags. Told so, GCC vectorises the loops with choices. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-trapping-math")
#endif

#include "faults/faults.h"

static inline size_t sensors_of(const isvd_faults *detector) {
    return (size_t)detector->p + (size_t)detector->q;
}

static inline const double *sensor_setting(const isvd_faults *detector, int row) {
    return detector->sensor_settings + row * sensors_of(detector);
}

static inline double *recent(const isvd_faults *detector, int row) {
    return detector->memory + ISVD_TOTALS + row * sensors_of(detector);
}

static inline double *watch_of(const isvd_faults *detector, int channel) {
    return recent(detector, ISVD_RECENT + channel * ISVD_WATCH);
}

/* Unlike fmin and fmax, these are single instructions. */
static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }

/* Fills in the residuals of the step's rows. */
void isvd_find_residuals(const isvd_faults *detector);

/* Turns the step's rows into its features, and moves the trends. */
void isvd_find_features(const isvd_faults *detector);

/* Lets the changes that have lasted become normal. */
void isvd_accept_lasting_changes(const isvd_faults *detector);

typedef struct {
    double score;
    size_t sensor;
} isvd_highest;

/* Moves these sensors of one channel on by a step, and returns their highest score. */
isvd_highest isvd_watch(const isvd_faults *detector, int channel, size_t first, size_t end);

#endif
