#include "robust/condition.h"

#include <math.h>

#include "kernels/kernels.h"

static double *memory_row(const isvd_conditioner *side, int row) {
    return side->memory + (size_t)row * side->sensors;
}

static double *since_break(const isvd_conditioner *side) {
    return memory_row(side, ISVD_MEMORY) + 1;
}

/* A row that gives no values, and is no loss of readings either. */
static void pass_over(const isvd_conditioner *side, double *values, double *gains, double *usable) {
    *usable = 0;
    for (int i = 0; i < side->sensors; i++) {
        values[i] = gains[i] = 0;
        *usable += side->settings[(size_t)ISVD_PER_SD * side->sensors + i] > 0;
    }
}

/* The first readings after a break stand for their own past and level (23). */
static void start_from(const isvd_conditioner *side, const double *raw) {
    size_t width = side->sensors;
    for (size_t i = 0; i < width; i++) {
        const double *settings = side->settings + i;
        double *memory = side->memory + i;
        memory[ISVD_LEVEL_RATE * width] = 0;
        memory[ISVD_GAP * width] = side->tuning.longest_gap;
        if (!(fabs(raw[i]) < 1e300)) continue;
        double now = (raw[i] - settings[ISVD_MEAN * width]) * settings[ISVD_PER_SD * width];
        now = fmax(fmin(now, ISVD_FARTHEST), -ISVD_FARTHEST);
        double unexplained = now * (1 - settings[ISVD_AR1 * width] - settings[ISVD_AR2 * width]);
        memory[ISVD_LAG1 * width] = memory[ISVD_LAG2 * width] = now;
        memory[ISVD_LEVEL * width] = unexplained * settings[ISVD_PER_RESIDUAL_SD * width];
        memory[ISVD_LAST_RESIDUAL * width] = memory[ISVD_LEVEL * width];
        memory[ISVD_GAP * width] = 0;
    }
}

/* The level is the mean of the n - 1 rows since the break, until the usual rate is the faster.
 * Scaled so, the differences from it are uncorrelated and of unit variance (recursive residuals).
 */
static void condition_nth_row(const isvd_conditioner *side, const isvd_kernel_set *set, double n,
                              const double *raw, double *values, double *gains, double *usable) {
    isvd_conditioner early = *side;
    double *rates = memory_row(side, ISVD_LEVEL_RATE), calming = sqrt((n - 1) / n);
    early.tuning.level_rate = 1 / n;
    for (int i = 0; i < side->sensors; i++) rates[i] = fmax(rates[i], 1 / n);
    set->condition_rows(&early, raw, 1, values, gains, usable);
    for (int i = 0; i < side->sensors; i++) {
        values[i] *= calming;
        if (rates[i] <= 1 / n) rates[i] = side->tuning.level_rate;
    }
}

void isvd_condition(const isvd_conditioner *side, isvd_kernels kernels, const double *raw,
                    size_t rows, double *values, double *gains, double *usable) {
    const isvd_kernel_set *set = isvd_kernels_for(kernels);
    double *n = since_break(side);
    for (size_t row = 0, batch; row < rows; row += batch) {
        size_t width = side->sensors, at = row * width;
        batch = 1;
        if (isvd_is_break(raw + at)) {
            pass_over(side, values + at, gains + at, usable + row);
            *n = 1;
        } else if (*n == 1) {
            start_from(side, raw + at);
            pass_over(side, values + at, gains + at, usable + row);
            *n = 2;
        } else if (*n > 1) {
            condition_nth_row(side, set, *n, raw + at, values + at, gains + at, usable + row);
            *n = (*n + 1) * side->tuning.level_rate < 1 ? *n + 1 : 0;
        } else {
            while (batch < ISVD_ROW_BATCH && row + batch < rows &&
                   !isvd_is_break(raw + at + batch * width))
                batch++;
            set->condition_rows(side, raw + at, (int)batch, values + at, gains + at, usable + row);
        }
    }
}
