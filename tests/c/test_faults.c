/* The fault detector alone. Every table is exactly as long as stated, so that the sanitizer sees
 * any step beyond it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "faults/faults.h"
#include "robust/condition.h"

enum { ROWS = 1500, CHANNELS = 3, STEP_FROM = 300, STEP_UNTIL = 400, LASTING_FROM = 600 };
enum { NORMAL_AFTER = 50 };

static const isvd_channel channels[CHANNELS] = {
    {ISVD_FEATURE_MEAN, 0.25, 0.001, 8, 1.5, 1.2, 0},
    {ISVD_FEATURE_NOISE, 0.1, 0.005, 6, 1.5, 1.2, 0},
    {ISVD_FEATURE_MEAN + 1, 1, 0.3, 2, 1.5, 1.2, 1},
};
static int failed;

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) failed++, printf("faults, line %d: %s\n", __LINE__, #condition);         \
    } while (0)

static double *filled_with(size_t count, double value) {
    double *values = malloc((count ? count : 1) * sizeof *values);
    for (size_t i = 0; i < count; i++) values[i] = value;
    return values;
}

static isvd_faults new_detector(int p, int q, int components, isvd_kernels kernels) {
    size_t n = (size_t)(p + q);
    double *settings = filled_with(ISVD_SENSOR_SETTINGS * n, 1);
    double *limits = filled_with(CHANNELS * ISVD_CHANNEL_SETTINGS * n, 3);
    for (size_t i = 0; i < n; i++) {
        settings[ISVD_SENSOR_CENTRE * n + i] = 0;
        settings[ISVD_SENSOR_USUAL * n + i] = settings[(ISVD_SENSOR_USUAL + 1) * n + i] = 0;
        settings[ISVD_SENSOR_PARTNER * n + i] = (double)(n - 1 - i);
        settings[ISVD_SENSOR_NORMAL_AFTER * n + i] = NORMAL_AFTER;
    }
    isvd_fault_tuning tuning = {3, 1, 3, 0.08, 4, 0.001, 0.7, 3, 4, 16, 4000, 0.25, 0.35, 2};
    double *loadings = filled_with((size_t)components * n, 0.1 / sqrt((double)n));
    isvd_faults detector = {tuning,   p,        q,        components, CHANNELS, 0,   p + q,
                            channels, settings, loadings, limits,     kernels,  NULL};
    detector.memory = filled_with(isvd_faults_memory_length(&detector), 0);
    return detector;
}

static void free_detector(isvd_faults *detector) {
    free((void *)detector->sensor_settings), free((void *)detector->loadings);
    free((void *)detector->channel_settings), free(detector->memory);
}

static double *noise(size_t count) {
    double *values = filled_with(count, 0);
    for (size_t i = 0; i < count; i++) values[i] = sin((double)(i * i % 10007));
    return values;
}

static void check_size(int p, int q, int components, isvd_kernels kernels) {
    double *x = noise((size_t)(ROWS * p)), *y = noise((size_t)(ROWS * q)), scores[ROWS];
    for (int row = STEP_FROM; row < ROWS; row++)
        if (row < STEP_UNTIL || row >= LASTING_FROM) y[row * q + q - 1] += 20;
    x[100 * p] = 1e308, x[101 * p] = 50, x[150 * p] = NAN, y[160 * q] = -INFINITY;
    memcpy(x + 202 * p, &(uint64_t){ISVD_BREAK_BITS}, sizeof *x);

    isvd_faults by_row = new_detector(p, q, components, kernels);
    size_t state = isvd_faults_state_length(&by_row);
    int wrong = 0;
    for (int row = 0; row < ROWS; row++) {
        for (size_t i = state; i < isvd_faults_memory_length(&by_row); i++) by_row.memory[i] = NAN;
        scores[row] = isvd_faults_update(&by_row, x + row * p, y + row * q, 1);
        int since = row - LASTING_FROM, lasts = ISVD_STEP_ROWS * NORMAL_AFTER;
        if ((row >= STEP_FROM + 5 && row < STEP_UNTIL) || (since >= 5 && since < lasts))
            wrong += !(scores[row] > 1);
        else if (row < STEP_FROM || (row > STEP_UNTIL + 50 && since < 0) || since > lasts + 10)
            wrong += !(scores[row] < 1);
    }
    CHECK(wrong == 0);

    isvd_faults at_once = new_detector(p, q, components, kernels);
    double highest = 0;
    for (int row = 0; row < ROWS; row++) highest = fmax(highest, scores[row]);
    CHECK(isvd_faults_update(&at_once, x, y, ROWS) == highest);
    CHECK(at_once.memory[ISVD_TOP_SENSOR] == p + q - 1);
    CHECK(!memcmp(at_once.memory + ISVD_TOTALS, by_row.memory + ISVD_TOTALS,
                  (state - ISVD_TOTALS) * sizeof(double)));
    free_detector(&by_row), free_detector(&at_once), free(x), free(y);
}

/* Returns how many checks failed. */
int check_faults(isvd_kernels kernels) {
    for (int p = 1; p < 40; p += 1 + p / 2) check_size(p, 1 + 7 * p % 23, p % 4, kernels);
    return failed;
}
