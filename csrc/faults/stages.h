/* The detector's stages, and where they find their tables. */
#ifndef ISVD_FAULT_STAGES_H
#define ISVD_FAULT_STAGES_H

#include "faults/faults.h"
#include "kernels/kernels.h"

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

static inline double *scratch_of(const isvd_faults *detector) {
    return watch_of(detector, detector->channel_count);
}

/* Unlike fmin and fmax, these are single instructions. */
static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }

/* Fills in the residuals of the step's rows. Returns whether any reading is missing. */
bool isvd_find_residuals(const isvd_faults *detector);

/* Lets the changes that have lasted become normal. */
void isvd_accept_lasting_changes(const isvd_faults *detector);

/* Moves one channel on by a step, and returns its highest score. scores (out): each sensor's. */
double isvd_watch(const isvd_faults *detector, int channel, double *scores);

#endif
