/* The C core alone, against the system's LAPACK, with guard bytes around its block. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "robust/condition.h"
#include "kernels/kernels.h"
#include "robust/sensor_weights.h"
#include "robust/spikes.h"
#include "robust/time_scale.h"

/* Fortran takes the lengths of its character arguments last. */
void dgemm_(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
            double *, double *, int *, size_t, size_t);
void dormqr_(char *, char *, int *, int *, int *, double *, int *, double *, double *, int *,
             double *, int *, int *, size_t, size_t);
void dgesvd_(char *, char *, int *, int *, double *, int *, double *, double *, int *, double *,
             int *, double *, int *, int *, size_t, size_t);
void dgeqrf_(int *, int *, double *, int *, double *, double *, int *, int *);
void dsterf_(int *, double *, double *, int *);

static void gemm(char *a, char *b, int *c, int *d, int *e, double *f, double *g, int *h, double *i,
                 int *j, double *k, double *l, int *m) {
    dgemm_(a, b, c, d, e, f, g, h, i, j, k, l, m, 1, 1);
}
static void ormqr(char *a, char *b, int *c, int *d, int *e, double *f, int *g, double *h, double *i,
                  int *j, double *k, int *l, int *m) {
    dormqr_(a, b, c, d, e, f, g, h, i, j, k, l, m, 1, 1);
}
static void gesvd(char *a, char *b, int *c, int *d, double *e, int *f, double *g, double *h, int *i,
                  double *j, int *k, double *l, int *m, int *n) {
    dgesvd_(a, b, c, d, e, f, g, h, i, j, k, l, m, n, 1, 1);
}
static const isvd_lapack LAPACK = {gemm, dgeqrf_, ormqr, gesvd, dsterf_};

enum { GUARD = 64 };
static int passed, failed;
static uint64_t seed = 1;

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (condition) passed++;                                                                   \
        else failed++, printf("line %d: %s\n", __LINE__, #condition);                              \
    } while (0)

static double uniform(void) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(seed >> 11) / 4503599627370496.0 - 1;
}

static int up_to(int most) { return 1 + (int)((uniform() + 1) / 2 * most); }

/* Exactly as long as asked, so that the sanitizer sees any read past the end. */
static double *random_values(size_t count) {
    double *values = malloc(count * sizeof(double));
    for (size_t i = 0; i < count; i++) values[i] = uniform();
    return values;
}

/* Replaces d (p x q) by its best approximation of rank r, and returns its top singular value. */
static double truncate(double *d, int p, int q, int r) {
    int n = smaller(p, q), length = 10 * (p + q), info;
    double *s = random_values(n), *v = random_values(q * n), *u = random_values(n * p);
    double *work = random_values(length), top;
    gesvd("S", "S", &q, &p, d, &q, s, v, &q, u, &n, work, &length, &info);
    for (int i = 0; i < p * q; i++) {
        d[i] = 0;
        for (int j = 0; j < r; j++) d[i] += u[i / q * n + j] * s[j] * v[j * q + i % q];
    }
    top = s[0];
    free(s), free(v), free(u), free(work);
    return top;
}

static void check_refusals(isvd *chart, double *x, double *y) {
    size_t length = isvd_state_length(chart);
    double *before = random_values(length), *after = random_values(length), statistic;
    isvd_get_state(chart, before);
    x[0] = NAN;
    CHECK(isvd_update(chart, x, y, NULL, NULL, &statistic) == ISVD_NOT_FINITE);
    x[0] = y[0] = INFINITY;
    CHECK(isvd_update(chart, x, y, NULL, NULL, &statistic) == ISVD_NOT_FINITE);
    x[0] = y[0] = 1e200;
    CHECK(isvd_update(chart, x, y, NULL, NULL, &statistic) == ISVD_OVERFLOW);
    isvd_get_state(chart, after);
    CHECK(memcmp(before, after, length * sizeof(double)) == 0);
    free(before), free(after);
}

/* Runs a chart beside the dense matrix that it stands for. Returns how many steps were fast. */
static int check_against_dense(isvd_shape shape, isvd_kernels kernels) {
    int p = shape.p, q = shape.q, m = shape.subgroup, patterns = shape.patterns, steps = 12;
    size_t size = isvd_size(&shape), offset = GUARD + up_to(63);
    unsigned char *memory = malloc(offset + size + GUARD);
    memset(memory, 0xA5, offset + size + GUARD);
    double lam = 0.1, worst = 0, *d = calloc(p * q, sizeof(double));
    double *u0 = random_values(p * patterns + 1), *v0 = random_values(q * patterns + 1);
    double *w = random_values(patterns + 1);
    isvd *chart = isvd_init(memory + offset, &shape, &lam, &LAPACK, kernels);
    isvd_set_patterns(chart, u0, w, v0);
    for (int t = 0; t < steps; t++) {
        double *x = random_values(m * p), *y = random_values(m * q), statistic = 0;
        double *x_gain = random_values(m * p), *y_gain = random_values(m * q);
        if (t == 9) memset(x, 0, m * p * sizeof(double));
        for (int i = 0; i < p * q; i++) {
            double product = 0, normal = 0, left = 0, right = 0;
            for (int row = 0; row < m; row++) {
                product += x[row * p + i / q] * y[row * q + i % q] / m;
                left += x_gain[row * p + i / q] / m;
                right += y_gain[row * q + i % q] / m;
            }
            for (int j = 0; j < patterns; j++)
                normal += u0[j * p + i / q] * w[j] * v0[j * q + i % q];
            d[i] += lam * (product - normal * (t % 2 ? left * right : 1) - d[i]);
        }
        isvd_update(chart, x, y, t % 2 ? x_gain : NULL, t % 2 ? y_gain : NULL, &statistic);
        double error = fabs(statistic / truncate(d, p, q, shape.rank) - 1);
        if (!(error <= worst)) worst = error;
        if (t == 6) check_refusals(chart, x, y);
        free(x), free(y), free(x_gain), free(y_gain);
    }
    CHECK(worst < 1e-10);
    int intact = 1, fast = steps - (int)isvd_stable_steps(chart);
    for (size_t i = 1; i <= GUARD; i++)
        intact &= memory[offset - i] == 0xA5 && memory[offset + size - 1 + i] == 0xA5;
    CHECK(intact);
    free(memory), free(d), free(u0), free(v0), free(w);
    return fast;
}

/* Whatever another chart leaves in the work area, NaN included, changes no bit. */
static void check_shared_work(isvd_shape shape, isvd_kernels kernels) {
    size_t size = isvd_size(&shape), work_size = isvd_work_size(&shape);
    void *unshared = malloc(size), *block = malloc(size - work_size), *work = malloc(work_size);
    double lam = 0.1, expected, statistic;
    isvd *alone = isvd_init(unshared, &shape, &lam, &LAPACK, kernels);
    isvd *sharing = isvd_init_sharing(block, work, &shape, &lam, &LAPACK, kernels);
    int same = 1;
    for (int t = 0; t < 12; t++) {
        double *x = random_values(shape.subgroup * shape.p);
        double *y = random_values(shape.subgroup * shape.q);
        memset(work, t % 2 ? 0xFF : 0x7F, work_size);
        isvd_update(alone, x, y, NULL, NULL, &expected);
        isvd_update(sharing, x, y, NULL, NULL, &statistic);
        same &= statistic == expected;
        free(x), free(y);
    }
    CHECK(same && isvd_stable_steps(sharing) == isvd_stable_steps(alone));
    free(unshared), free(block), free(work);
}

/* u^T D v for the matrix D that a member stands for, which its vectors' signs do not change. */
static double probe(const isvd *chart, int member, const double *u, const double *v) {
    const isvd_shape *shape = isvd_shape_of(chart);
    double total = 0;
    for (int j = 0; j < shape->rank; j++) {
        double left = 0, right = 0;
        for (int i = 0; i < shape->p; i++) left += u[i] * isvd_vector(chart, 0, member, j)[i];
        for (int i = 0; i < shape->q; i++) right += v[i] * isvd_vector(chart, 1, member, j)[i];
        total += left * isvd_values(chart, member)[j] * right;
    }
    return total;
}

/* Charts with unlike banks and patterns, of which one has a subgroup that is tiny or not finite. */
static void check_together(isvd_shape shape, isvd_kernels kernels) {
    enum { CHARTS = 3, STEPS = 12 };
    const double lam[] = {0.1, 0.02, 0.3, 0.05, 1};
    size_t x_size = shape.subgroup * shape.p, y_size = shape.subgroup * shape.q;
    isvd *charts[2][CHARTS];
    void *blocks[2][CHARTS];
    for (int i = 0; i < CHARTS; i++) {
        shape.bank = up_to(5), shape.patterns = up_to(4) - 1;
        double *values = random_values(4 * (shape.p + shape.q));
        for (int n = 0; n < 2; n++) {
            blocks[n][i] = malloc(isvd_size(&shape));
            charts[n][i] = isvd_init(blocks[n][i], &shape, lam, &LAPACK, kernels);
            isvd_set_patterns(charts[n][i], values, values + 1, values + 2);
        }
        free(values);
    }
    int wrong = 0;
    for (int t = 0; t < STEPS; t++) {
        double *x = random_values(CHARTS * x_size), *y = random_values(CHARTS * y_size), ignored[5];
        double *u = random_values(shape.p), *v = random_values(shape.q);
        const double *xs[] = {x, x + x_size, x + 2 * x_size},
                     *ys[] = {y, y + y_size, y + 2 * y_size};
        for (size_t i = 0; t == 8 && i < x_size; i++) x[i] *= 1e-200;
        if (t == STEPS - 1) y[CHARTS * y_size - 1] = INFINITY;
        isvd_status expected = t == STEPS - 1 ? ISVD_NOT_FINITE : ISVD_OK;
        wrong += isvd_update_together(CHARTS, charts[0], xs, ys) != expected;
        for (int i = 0; i < CHARTS; i++) {
            isvd_update(charts[1][i], xs[i], ys[i], NULL, NULL, ignored);
            for (int member = 0; member < isvd_shape_of(charts[1][i])->bank; member++)
                wrong += !(fabs(probe(charts[0][i], member, u, v) -
                                probe(charts[1][i], member, u, v)) < 1e-9);
        }
        free(x), free(y), free(u), free(v);
    }
    CHECK(wrong == 0);
    for (int i = 0; i < CHARTS; i++) free(blocks[0][i]), free(blocks[1][i]);
}

static void check_resampling(void) {
    isvd_shape shape = {7, 9, 2, 2, 0, 2};
    double lam[] = {0.1, 0.3}, signs[] = {-1, -1}, drawn[2], direct[2];
    double *x = random_values(4 * 7), *y = random_values(4 * 9);
    int32_t rows[] = {2, 3};
    void *block = malloc(isvd_size(&shape));
    isvd *chart = isvd_init(block, &shape, lam, &LAPACK, ISVD_BEST);
    CHECK(isvd_resample(chart, x, y, rows, signs, 0, 1, drawn) == ISVD_OK);
    isvd_update(chart, x + 2 * 7, y + 2 * 9, NULL, NULL, direct);
    /* The second step undoes the first, but for the share lambda that had been forgotten. */
    for (int i = 0; i < 2; i++) CHECK(fabs(direct[i] / drawn[i] - lam[i]) < 1e-12);
    free(x), free(y), free(block);
}

static const isvd_tuning TUNING = {0.01, 0.02, 0.2,  3,   0.1, 0.1,  1.1, 20,
                                   1.25, 25,   0.11, 0.6, 4,   0.75, 10};

static void check_conditioning(int sensors) {
    enum { ROWS = 101 };
    size_t cells = ROWS * sensors, remembered = ISVD_MEMORY * sensors + 2;
    double *raw = random_values(cells), *settings = random_values(ISVD_SETTINGS * sensors);
    double *values[2], *gains = random_values(cells), usable[ROWS], worst = 0;
    for (int i = 0; i < ISVD_SETTINGS * sensors; i++) settings[i] = fabs(settings[i]) + 0.5;
    raw[5] = NAN, raw[17] = INFINITY, raw[30] = 1e200;
    for (int i = 0; i < sensors; i++) settings[ISVD_FROZEN_AFTER * sensors + i] = 5;
    for (int best = 0; best < 2; best++) {
        double *memory = calloc(remembered, sizeof(double));
        for (int i = 0; i < sensors; i++) memory[ISVD_GAP * sensors + i] = 20; /* a new stream */
        isvd_conditioner side = {TUNING, sensors, settings, memory};
        values[best] = random_values(cells);
        isvd_condition(&side, best ? ISVD_BEST : ISVD_PORTABLE, raw, ROWS, values[best], gains,
                       usable);
        CHECK(values[best][5] == 0 && gains[17] == 0 && usable[ROWS - 1] == sensors);
        free(memory);
    }
    for (size_t i = 0; i < cells; i++) worst += fabs(values[0][i] - values[1][i]);
    CHECK(worst < 1e-7);
    free(raw), free(settings), free(values[0]), free(values[1]), free(gains);
}

static isvd *new_chart(isvd_shape shape, double lam, isvd_kernels kernels, void **block) {
    return isvd_init(*block = malloc(isvd_size(&shape)), &shape, &lam, &LAPACK, kernels);
}

static double *filled(size_t count, double value) {
    double *values = malloc(count * sizeof(double));
    for (size_t i = 0; i < count; i++) values[i] = value;
    return values;
}

static isvd_conditioner new_conditioner(int sensors) {
    double *settings = filled(ISVD_SETTINGS * sensors, 1);
    double *memory = filled(ISVD_MEMORY * sensors + 2, 0);
    for (int i = 0; i < sensors; i++) {
        settings[ISVD_MEAN * sensors + i] = 0;
        settings[ISVD_AR1 * sensors + i] = settings[ISVD_AR2 * sensors + i] = 0;
        settings[ISVD_FROZEN_AFTER * sensors + i] = 5;
        memory[ISVD_SLOW * sensors + i] = memory[ISVD_FAST * sensors + i] = 1;
    }
    memory[ISVD_MEMORY * sensors] = 1;
    return (isvd_conditioner){TUNING, sensors, settings, memory};
}

static isvd_time_scale_side new_side(int sensors, int m, int recalled) {
    isvd_map map = {sensors, 1, 1, filled(sensors, 1 / sqrt(sensors)), filled(1, 0.8)};
    return (isvd_time_scale_side){.sensor_pass = new_conditioner(sensors),
                                  .whitener = {map, new_conditioner(sensors), map, 1.4, 1,
                                               filled(isvd_whitener_work(sensors), 0)},
                                  .chance_excess = 0.5,
                                  .sums = filled(2 * sensors, 0),
                                  .rows = filled((1 + m) * sensors, 0),
                                  .cause = filled(sensors + 1, 1 / sqrt(sensors)),
                                  .signal = filled(sensors, 0),
                                  .recent = calloc(recalled * sensors, sizeof(float)),
                                  .gains = filled(m * sensors, 0),
                                  .usable = filled(m, 0)};
}

static void free_side(const isvd_time_scale_side *side) {
    const isvd_whitener *whitener = &side->whitener;
    const void *blocks[] = {side->sensor_pass.settings,
                            side->sensor_pass.memory,
                            whitener->whitened_pass.settings,
                            whitener->whitened_pass.memory,
                            whitener->whitening.basis,
                            whitener->whitening.gains,
                            whitener->work,
                            side->sums,
                            side->rows,
                            side->cause,
                            side->signal,
                            side->recent,
                            side->gains,
                            side->usable};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) free((void *)blocks[i]);
}

/* A cause that reaches y one mean late must show in the view that pairs them so, and be followed.
 * When the cause stops, the end test must notice. */
static void check_time_scale(int p, int q, int m, int span, isvd_kernels kernels) {
    double limit = 0.05, highest[ISVD_HIGHEST] = {0}, ratios[3], now = 0, before = 0;
    double end_test[ISVD_END_TEST] = {0};
    isvd_time_scale time_scale = {{0.0003, 16, 1.4, 0.008, 0.5, 9, 120, 0.1, 0.85, 20, 400},
                                  kernels,
                                  span,
                                  m,
                                  3 * m,
                                  3,
                                  {new_side(p, m, 3 * m), new_side(q, m, 3 * m)},
                                  {{0}},
                                  highest,
                                  ratios,
                                  end_test,
                                  NULL,
                                  NULL,
                                  {0}};
    void *blocks[9];
    for (int i = 0; i < 3; i++) {
        isvd_shape chart = {p, q, m, 2, 2, 1}, links = {p, q, 2, 2, 0, 1};
        time_scale.view[i] = (isvd_view){i - 1, new_chart(chart, 0.005, kernels, &blocks[3 * i]),
                                         new_chart(links, 1, kernels, &blocks[3 * i + 1]),
                                         new_chart(links, 1, kernels, &blocks[3 * i + 2]), &limit};
    }
    int refused = 0;
    for (int taken = 0; taken < 400 * span; taken++) {
        double *x = random_values(m * p), *y = random_values(m * q);
        for (int row = 0; row < m; row++) {
            if ((taken * m + row) % span == 0) before = now, now = 2 * uniform();
            x[row * p] += now, y[row * q + q - 1] += before;
        }
        if (taken % 101 == 50) {
            memcpy(x, &(uint64_t){ISVD_BREAK_BITS}, sizeof *x);
            *y = *x;
        }
        if (taken % 7 == 0) x[1] = NAN, y[0] = INFINITY;
        refused += isvd_time_scale_update(&time_scale, taken, x, y) != ISVD_OK;
        free(x), free(y);
    }
    CHECK(!refused && highest[ISVD_VIEW] == 2 && ratios[2] > 2 * fmax(ratios[0], ratios[1]));
    CHECK(fabs(time_scale.sides[0].signal[0]) > 0.8 &&
          fabs(time_scale.sides[1].signal[q - 1]) > 0.8);
    CHECK(fabs(isvd_vector(time_scale.view[2].normal, 1, 0, 0)[q - 1]) > 0.8);
    for (int taken = 400 * span; taken < (400 + 300 / m) * span; taken++) {
        double *x = random_values(m * p), *y = random_values(m * q);
        refused += isvd_time_scale_update(&time_scale, taken, x, y) != ISVD_OK;
        free(x), free(y);
    }
    CHECK(!refused && end_test[ISVD_ENDED_AT] > 400 * span);
    for (int i = 0; i < 9; i++) free(blocks[i]);
    free_side(&time_scale.sides[0]), free_side(&time_scale.sides[1]);
}

/* The last sensor spikes for two rows. Soon after it steps, which is then believed sooner. */
/* A pattern that one sensor makes is traced back to it. */
static void check_sensor_weights(int sensors, isvd_kernels kernels) {
    isvd_time_scale_side side = new_side(sensors, 1, 1);
    double *ones = filled(sensors, 1), *pattern = filled(sensors, 0),
           *weights = filled(sensors, NAN);
    double *work = filled(ISVD_REGRESSION_WORK * sensors, NAN);
    isvd_regression problem = {&side.whitener, kernels, ones, ones, 1e-3, 0.02, 4};
    CHECK(!isvd_sensor_weights(&problem, pattern, weights, work));
    pattern[sensors - 1] = 1;
    isvd_kernels_for(kernels)->map_row(&side.whitener.whitening, false, pattern, work);
    isvd_kernels_for(kernels)->map_row(&side.whitener.balancing, false, pattern, work);
    CHECK(isvd_sensor_weights(&problem, pattern, weights, work));
    double error = 0;
    for (int i = 0; i < sensors; i++) error += fabs(weights[i] - (i == sensors - 1));
    CHECK(error < 0.01);
    free_side(&side), free(ones), free(pattern), free(weights), free(work);
}

static void check_spikes(int sensors, isvd_kernels kernels) {
    enum { ROWS = 12 };
    double *per_jump = filled(sensors, 0.1), *last = filled(sensors, NAN),
           *runs = filled(sensors, 0);
    double *raw = filled(ROWS * sensors, 1), *work = filled(ROWS * sensors, 0);
    isvd_spike_filter filter = {sensors, 2, 100, 1, per_jump, last, runs};
    isvd_filter_spikes(&filter, kernels, raw, 1, work);
    CHECK(isvd_filter_spikes(&filter, kernels, raw, ROWS, work) == raw);
    const char *high = "..xx..xxxxxx", *missing = "..xx..x.....";
    for (int row = 0; row < ROWS; row++) raw[(row + 1) * sensors - 1] = high[row] == 'x' ? 50 : 1;
    const double *passed = isvd_filter_spikes(&filter, kernels, raw, ROWS, work);
    int wrong = 0;
    for (int i = 0; i < ROWS * sensors; i++)
        wrong += (i + 1) % sensors == 0 && missing[i / sensors] == 'x' ? !isnan(passed[i])
                                                                       : passed[i] != raw[i];
    CHECK(!wrong);
    free(per_jump), free(last), free(runs), free(raw), free(work);
}

int check_faults(isvd_kernels kernels); /* test_faults.c */

int main(void) {
    const char *names[] = {"best", "portable", "AVX2", "AVX-512", "NEON"};
    for (isvd_kernels kernels = ISVD_PORTABLE; kernels <= ISVD_NEON; kernels++) {
        if (!isvd_kernels_for(kernels)) continue;
        int fast = 0, trials = 150;
        for (int trial = 0; trial < trials; trial++) {
            int p = up_to(24), q = up_to(trial % 15 ? 24 : 600);
            isvd_shape shape = {p, q, up_to(9), up_to(smaller(p, q)), up_to(4) - 1, 1};
            fast += check_against_dense(shape, kernels);
            check_shared_work(shape, kernels);
            check_together(shape, kernels);
        }
        for (int p = 2; p < 20; p += 3) check_time_scale(p, 22 - p, 1 + p % 7, 1 + p % 4, kernels);
        for (int sensors = 1; sensors < 20; sensors++) check_spikes(sensors, kernels);
        for (int sensors = 1; sensors < 20; sensors++) check_sensor_weights(sensors, kernels);
        CHECK(check_faults(kernels) == 0);
        CHECK(fast > 6 * trials && fast < 12 * trials);
        printf("%s kernels: %d of %d steps took the fast route\n", names[kernels], fast,
               12 * trials);
    }
    check_resampling();
    for (int sensors = 1; sensors <= 150; sensors += 1 + sensors / 8) check_conditioning(sensors);
    CHECK(isvd_size(&(isvd_shape){3, 3, 1, 4, 0, 1}) == 0);
    CHECK(isvd_size(&(isvd_shape){2000000000, 2000000000, 5, 5, 0, 1}) == 0);
    printf("C: %d passed, %d failed\n", passed, failed);
    return failed > 0;
}
