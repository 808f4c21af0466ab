#include "robust/whiten.h"

#include <math.h>

#include "kernels/kernels.h"

enum { SWEEPS = 8 };

size_t isvd_whitener_work(int sensors) { return (size_t)(ISVD_ROW_BATCH + 1) * sensors; }

static bool is_watched(const isvd_whitener *side, int sensor) {
    return side->whitened_pass
               .settings[(size_t)ISVD_PER_SD * side->whitened_pass.sensors + sensor] > 0;
}

/* Equation (10). Gives the missing values those that make the whitened row shortest, by
 * Gauss-Seidel sweeps. Left at zero, they would show the side's common causes in every neighbour.
 */
static void predict_missing(const isvd_whitener *side, const isvd_kernel_set *set, double *row,
                            const double *gains) {
    const isvd_map *map = &side->whitening;
    size_t width = map->sensors;
    double *along = side->work, rest = map->rest * map->rest;
    for (int j = 0; j < map->directions; j++)
        along[j] = set->dot(map->basis + j * width, row, map->sensors);
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int i = 0; i < map->sensors; i++) {
            if (gains[i] > 0 || !is_watched(side, i)) continue;
            double slope = rest * row[i], curvature = rest;
            for (int j = 0; j < map->directions; j++) {
                double entry = map->basis[j * width + i];
                double weight = (map->gains[j] * map->gains[j] - rest) * entry;
                slope += weight * along[j];
                curvature += weight * entry;
            }
            double step = slope / curvature;
            row[i] -= step;
            for (int j = 0; j < map->directions; j++) along[j] -= step * map->basis[j * width + i];
        }
}

void isvd_decorrelate(const isvd_whitener *side, isvd_kernels kernels, size_t rows, double *values,
                      const double *gains) {
    const isvd_kernel_set *set = isvd_kernels_for(kernels);
    int width = side->whitening.sensors;
    for (size_t row = 0; row < rows; row++, values += width, gains += width) {
        int missing = set->count_equal(gains, 0, width);
        if (missing && missing < width && side->whitening.directions)
            predict_missing(side, set, values, gains);
        set->map_row(&side->whitening, false, values, side->work);
        for (int i = 0; missing && i < width; i++)
            if (gains[i] == 0) values[i] = NAN;
    }
}

/* Equation (11). */
void isvd_whiten(const isvd_whitener *side, isvd_kernels kernels, size_t rows, double *values,
                 double *gains) {
    const isvd_kernel_set *set = isvd_kernels_for(kernels);
    int width = side->whitening.sensors;
    const double *per_sd = side->whitened_pass.settings + (size_t)ISVD_PER_SD * width;
    for (size_t start = 0; start < rows; start += ISVD_ROW_BATCH) {
        int batch = rows - start < ISVD_ROW_BATCH ? (int)(rows - start) : ISVD_ROW_BATCH;
        double usable[ISVD_ROW_BATCH], *further = side->work + width;
        isvd_decorrelate(side, kernels, batch, values, gains);
        set->condition_rows(&side->whitened_pass, values, batch, values, further, usable);
        for (int row = 0; row < batch; row++, values += width, gains += width, further += width) {
            set->join_gains(gains, further, per_sd, width);
            double longest = side->cap * sqrt(usable[row]);
            set->cap_row(values, width, longest, 1);
            set->map_row(&side->balancing, false, values, side->work);
            set->cap_row(values, width, longest, side->output_factor);
        }
    }
}
