/* (4) to (6): a step's mean, noise and swing, which two wild rows of its five hardly move. */
#include <float.h>
#include <math.h>

#include "faults/stages.h"

static inline double median_of_five(const double v[ISVD_STEP_ROWS]) {
    double low = most(least(v[0], v[1]), least(v[2], v[3]));
    double high = least(most(v[0], v[1]), most(v[2], v[3]));
    return most(least(low, high), least(most(low, high), v[4]));
}

/* Missing rows become infinite, above and below in turn, which leaves the median among the others.
 * If most rows are missing, all are. */
static void set_missing_aside(double *column, size_t stride) {
    int missing = 0;
    for (size_t t = 0; t < ISVD_STEP_ROWS; t++)
        if (isnan(column[t * stride])) column[t * stride] = missing++ % 2 ? -INFINITY : INFINITY;
    for (size_t t = 0; 2 * missing > ISVD_STEP_ROWS && t < ISVD_STEP_ROWS; t++)
        column[t * stride] = NAN;
}

/* It has no branches, so that the compiler takes several sensors at once. */
static void summarise(size_t width, double wild_noises, const double *restrict rows,
                      const double *restrict usual, const double *restrict trends,
                      double *restrict means, double *restrict noises, double *restrict swings) {
    for (size_t i = 0; i < width; i++) {
        double v[ISVD_STEP_ROWS], distances[ISVD_STEP_ROWS], sum = 0, noise = 0;
        for (size_t t = 0; t < ISVD_STEP_ROWS; t++) v[t] = rows[t * width + i];
        double median = median_of_five(v);
        double wild = wild_noises * most(usual[width + i], trends[width + i]);
        double widest = wild_noises * most(usual[2 * width + i], trends[2 * width + i]);
        for (size_t t = 0; t < ISVD_STEP_ROWS; t++) {
            v[t] = fabs(v[t]) > DBL_MAX ? 0 : v[t] - median;
            distances[t] = fabs(v[t]);
            sum += distances[t] > wild ? 0 : v[t];
        }
        /* If three rows are far from the median, that is noise and not two wild rows. */
        double farthest = most(wild, median_of_five(distances));
        for (size_t t = 0; t < ISVD_STEP_ROWS; t++) v[t] = most(-farthest, least(farthest, v[t]));
        for (size_t t = 1; t < ISVD_STEP_ROWS; t++) noise += fabs(v[t] - v[t - 1]);
        double mean = median + sum * (1.0 / ISVD_STEP_ROWS);
        swings[i] = least(widest, fabs(mean - means[i])); /* one jump is not yet an oscillation */
        means[i] = mean;
        noises[i] = noise * (1.0 / (ISVD_STEP_ROWS - 1));
    }
}

void isvd_find_features(const isvd_faults *detector) {
    size_t width = 2 * sensors_of(detector);
    double *rows = recent(detector, ISVD_RECENT_ROWS);
    double *features = recent(detector, ISVD_RECENT_FEATURES);
    double *trends = recent(detector, ISVD_RECENT_TRENDS), rate = detector->tuning.trend_rate;
    for (size_t i = 0; i < width; i++) {
        double sum = 0;
        for (size_t t = 0; t < ISVD_STEP_ROWS; t++) sum += rows[t * width + i];
        if (isnan(sum)) set_missing_aside(rows + i, width);
    }
    summarise(width, detector->tuning.wild_noises, rows,
              sensor_setting(detector, ISVD_SENSOR_USUAL), trends, features, features + width,
              features + 2 * width);
    for (size_t i = 0; i < ISVD_FEATURES / 2 * width; i++) {
        double move = rate * (features[i] - trends[i]);
        trends[i] += isnan(move) ? 0 : move;
    }
}
