/* (2) and (3): each reading, less what all the other sensors predict for it. */
#include <math.h>
#include <string.h>

#include "faults/stages.h"

enum { ESTIMATE_ROUNDS = 3 };

/* along = W z */
static void project(const isvd_faults *detector, const double *z, double *along) {
    size_t sensors = sensors_of(detector);
    for (int k = 0; k < detector->components; k++) {
        const double *loading = detector->loadings + k * sensors;
        double sum = 0;
        for (size_t i = 0; i < sensors; i++) sum += loading[i] * z[i];
        along[k] = sum;
    }
}

/* (3) Moves each missing reading in turn to where its residual is what it last was. */
static void estimate_missing(const isvd_faults *detector, const double *row, double *filled,
                             double *along) {
    size_t sensors = sensors_of(detector);
    const double *gain = sensor_setting(detector, ISVD_SENSOR_GAIN);
    const double *usual = recent(detector, ISVD_RECENT_TRENDS + ISVD_FEATURE_MEAN + 1);
    for (int round = 0; round < ESTIMATE_ROUNDS; round++) {
        for (size_t i = 0; i < sensors; i++) {
            if (!isnan(row[i])) continue;
            const double *loading = detector->loadings + i;
            double explained = 0;
            for (int k = 0; k < detector->components; k++)
                explained += loading[k * sensors] * along[k];
            double move = usual[i] - gain[i] * (filled[i] - explained);
            filled[i] += move;
            for (int k = 0; k < detector->components; k++) along[k] += loading[k * sensors] * move;
        }
    }
}

static void residuals_of_row(const isvd_faults *detector, const double *row,
                             double *restrict residuals) {
    size_t sensors = sensors_of(detector), missing = 0;
    const double *gain = sensor_setting(detector, ISVD_SENSOR_GAIN);
    const double *partner = sensor_setting(detector, ISVD_SENSOR_PARTNER);
    double *filled = recent(detector, ISVD_RECENT_FILLED);
    double *along = detector->memory + isvd_faults_state_length(detector);
    for (size_t i = 0; i < sensors; i++) {
        if (isnan(row[i])) missing++;
        else filled[i] = row[i];
    }
    if ((double)missing > detector->tuning.most_missing) {
        for (size_t i = 0; i < sensors; i++) residuals[i] = NAN;
        return;
    }
    project(detector, filled, along);
    if (missing) estimate_missing(detector, row, filled, along);
    memcpy(residuals, row, sensors * sizeof *row);
    for (int k = 0; k < detector->components; k++) {
        const double *loading = detector->loadings + k * sensors;
        for (size_t i = 0; i < sensors; i++) residuals[i] -= loading[i] * along[k];
    }
    for (size_t i = 0; i < sensors; i++) residuals[i] *= gain[i];
    for (size_t i = 0; missing && i < sensors; i++)
        if (isnan(row[(size_t)partner[i]])) residuals[i] = NAN;
}

void isvd_find_residuals(const isvd_faults *detector) {
    for (int place = 0; place < ISVD_STEP_ROWS; place++) {
        double *row = recent(detector, ISVD_RECENT_ROWS + 2 * place);
        residuals_of_row(detector, row, row + sensors_of(detector));
    }
}
