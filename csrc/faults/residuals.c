/* (2) and (3): each reading, less what all the other sensors predict for it. */
#include <math.h>
#include <string.h>

#include "faults/stages.h"
#include "robust/condition.h"

/* Copies a row, with the previous one's values where it has none. Returns how many those are. */
static size_t fill(size_t sensors, const double *row, const double *previous, double *filled) {
    size_t missing = 0;
    for (size_t i = 0; i < sensors; i++) {
        missing += isnan(row[i]) != 0;
        filled[i] = isnan(row[i]) ? previous[i] : row[i];
    }
    return missing;
}

/* (3) Moves each missing reading in turn to where its residual is what it has lately been. */
static void estimate_missing(const isvd_faults *detector, const double *row, double *filled,
                             double *along) {
    size_t sensors = sensors_of(detector), components = (size_t)detector->components;
    const double *gain = sensor_setting(detector, ISVD_SENSOR_GAIN);
    const double *lately = recent(detector, ISVD_RECENT_TRENDS + ISVD_FEATURE_MEAN + 1);
    for (int round = 0; round < detector->tuning.estimate_rounds; round++) {
        for (size_t i = 0; i < sensors; i++) {
            if (!isnan(row[i])) continue;
            const double *loading = detector->loadings + i;
            double explained = 0;
            for (size_t k = 0; k < components; k++) explained += loading[k * sensors] * along[k];
            double move = lately[i] - gain[i] * (filled[i] - explained);
            /* Without a bound, sensors that only predict each other could drift without end. */
            move = most(least(filled[i] + move, ISVD_FARTHEST), -ISVD_FARTHEST) - filled[i];
            filled[i] += move;
            for (size_t k = 0; k < components; k++) along[k] += loading[k * sensors] * move;
        }
    }
}

/* Standardised readings are bounded, so their squares add up to a number unless one is missing. */
static bool is_complete(const isvd_kernel_set *set, const double *row, size_t sensors) {
    return !isnan(set->dot(row, row, (int)sensors));
}

bool isvd_find_residuals(const isvd_faults *detector) {
    const isvd_kernel_set *set = isvd_kernels_for(detector->kernels);
    size_t sensors = sensors_of(detector), missing[ISVD_STEP_ROWS] = {0};
    const double *partner = sensor_setting(detector, ISVD_SENSOR_PARTNER);
    double *rows = recent(detector, ISVD_RECENT_ROWS), *last = recent(detector, ISVD_RECENT_FILLED);
    double *filled = scratch_of(detector), *along = filled + ISVD_STEP_ROWS * sensors;
    for (size_t t = 0; t < ISVD_STEP_ROWS; t++) {
        const double *row = rows + 2 * t * sensors,
                     *previous = t ? filled + (t - 1) * sensors : last;
        if (is_complete(set, row, sensors))
            memcpy(filled + t * sensors, row, sensors * sizeof *row);
        else missing[t] = fill(sensors, row, previous, filled + t * sensors);
    }
    set->project(detector, filled, along);
    for (size_t t = 0; t < ISVD_STEP_ROWS; t++)
        if (missing[t] && (double)missing[t] <= detector->tuning.most_missing)
            estimate_missing(detector, rows + 2 * t * sensors, filled + t * sensors,
                             along + t * (size_t)detector->components);
    memcpy(last, filled + (ISVD_STEP_ROWS - 1) * sensors, sensors * sizeof *last);

    set->explain(detector, along, rows);
    bool has_gaps = false;
    for (size_t t = 0; t < ISVD_STEP_ROWS; t++) {
        if (missing[t] == 0) continue;
        has_gaps = true;
        double *row = rows + 2 * t * sensors, *residuals = row + sensors;
        bool too_many = (double)missing[t] > detector->tuning.most_missing;
        for (size_t i = 0; i < sensors; i++)
            if (too_many || isnan(row[(size_t)partner[i]])) residuals[i] = NAN;
    }
    return has_gaps;
}
