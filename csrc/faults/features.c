/* (4) to (6): a step's mean, noise and swing, which two wild rows of its five cannot move. */
#include <math.h>

#include "faults/stages.h"

static inline double median_of_five(const double v[ISVD_STEP_ROWS]) {
    double low = most(least(v[0], v[1]), least(v[2], v[3]));
    double high = least(most(v[0], v[1]), most(v[2], v[3]));
    return most(least(low, high), least(most(low, high), v[4]));
}

/* Missing rows become wild ones, above and below in turn. Returns whether most rows are there. */
static bool set_missing_aside(double v[ISVD_STEP_ROWS]) {
    int missing = 0;
    for (int row = 0; row < ISVD_STEP_ROWS; row++)
        if (isnan(v[row])) v[row] = missing++ % 2 ? -INFINITY : INFINITY;
    return 2 * missing < ISVD_STEP_ROWS;
}

void isvd_find_features(const isvd_faults *detector) {
    size_t width = 2 * sensors_of(detector);
    const double *rows = recent(detector, ISVD_RECENT_ROWS);
    const double *never_wild = sensor_setting(detector, ISVD_SENSOR_WILD);
    double *features = recent(detector, ISVD_RECENT_FEATURES);
    double *trends = recent(detector, ISVD_RECENT_TRENDS);
    double *means = features, *noises = means + width, *swings = noises + width;
    for (size_t i = 0; i < width; i++) {
        double v[ISVD_STEP_ROWS], distances[ISVD_STEP_ROWS], sum = 0, noise = 0;
        for (int row = 0; row < ISVD_STEP_ROWS; row++) sum += v[row] = rows[row * width + i];
        if (isnan(sum) && !set_missing_aside(v)) {
            means[i] = noises[i] = swings[i] = NAN;
            continue;
        }
        double median = median_of_five(v);
        for (int row = 0; row < ISVD_STEP_ROWS; row++) distances[row] = fabs(v[row] - median);
        double wild = most(never_wild[i], detector->tuning.wild_spreads * median_of_five(distances));
        sum = 0;
        for (int row = 0; row < ISVD_STEP_ROWS; row++)
            sum += v[row] = distances[row] > wild ? median : v[row];
        for (int row = 1; row < ISVD_STEP_ROWS; row++) noise += fabs(v[row] - v[row - 1]);
        swings[i] = fabs(sum / ISVD_STEP_ROWS - means[i]);
        means[i] = sum / ISVD_STEP_ROWS;
        noises[i] = noise / (ISVD_STEP_ROWS - 1);
    }
    for (size_t i = 0; i < ISVD_FEATURES / 2 * width; i++)
        if (!isnan(features[i])) trends[i] += detector->tuning.trend_rate * (features[i] - trends[i]);
}
