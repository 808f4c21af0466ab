/* The block step by Householder QR of each side and an SVD of the small core. */
#include <math.h>
#include <string.h>

#include "chart/step.h"

/* Leaves room for the next step's sums. */
static const double LARGEST_ENTRY = 1e290;

enum { LAPACK_WORK_A_COLUMN = 64 };

typedef struct {
    int length, n; /* n = min(length, k) reflectors */
    double *qr, *tau, *r;
} factored;

uint64_t isvd_stable_work(uint64_t p, uint64_t q, uint64_t k) {
    uint64_t np = p < k ? p : k, nq = q < k ? q : k, n = np < nq ? np : nq;
    return (p + q + np + nq + 3 + LAPACK_WORK_A_COLUMN) * k + np * nq + n * (np + nq) + 11 * 8;
}

static bool all_within(const double *values, size_t count, double bound) {
    bool within = true;
    for (size_t i = 0; i < count; i++) within &= fabs(values[i]) < bound;
    return within;
}

/* side = Q R. Fails on NaN or Inf, which LAPACK must never see: one Inf hangs dgesvd. */
static bool factor(const isvd_step *step, const isvd_side *side, factored *out, double **work,
                   double *scratch) {
    int k = step->k, length = side->length, n = smaller(length, k), info;
    int scratch_length = LAPACK_WORK_A_COLUMN * k;
    *out = (factored){.length = length, .n = n};
    out->qr = take(work, (size_t)length * k);
    out->tau = take(work, n);
    out->r = take(work, (size_t)n * k);
    for (int j = 0; j < k; j++)
        memcpy(out->qr + (size_t)j * length, side->columns[j], length * sizeof(double));
    if (!all_within(out->qr, (size_t)length * k, INFINITY)) return false;
    step->lapack->dgeqrf(&length, &k, out->qr, &length, out->tau, scratch, &scratch_length, &info);
    for (int j = 0; j < k; j++)
        for (int i = 0; i < n; i++)
            out->r[j * n + i] = i <= j ? out->qr[(size_t)j * length + i] : 0;
    return true;
}

/* factor = Q [small; 0], where small(i, j) = vectors[i * row_step + j * column_step]. */
static void expand(const isvd_step *step, const isvd_side *side, factored *qr,
                   const double *vectors, int row_step, int column_step, double *scratch) {
    int r = step->r, stride = (int)padded_length(side->length), info;
    int scratch_length = LAPACK_WORK_A_COLUMN * step->k;
    for (int j = 0; j < r; j++) {
        memset(side->factor[j], 0, side->length * sizeof(double));
        for (int i = 0; i < qr->n; i++)
            side->factor[j][i] = vectors[i * row_step + j * column_step];
    }
    step->lapack->dormqr("L", "N", &qr->length, &r, &qr->n, qr->qr, &qr->length, qr->tau,
                         side->factor[0], &stride, scratch, &scratch_length, &info);
}

isvd_status isvd_stable(const isvd_step *step) {
    int k = step->k, scratch_length = LAPACK_WORK_A_COLUMN * k, info;
    double *work = step->work, *scratch = take(&work, scratch_length), unit = 1, zero = 0;
    factored a, b;
    if (!factor(step, &step->a, &a, &work, scratch) || !factor(step, &step->b, &b, &work, scratch))
        return ISVD_NOT_FINITE;
    if (!all_within(a.tau, a.n, INFINITY) || !all_within(b.tau, b.n, INFINITY))
        return ISVD_OVERFLOW;

    /* core = Ra diag(w) Rb^T, with a.n <= b.n */
    double *core = take(&work, (size_t)a.n * b.n), *s = take(&work, a.n);
    double *left = take(&work, (size_t)a.n * a.n), *right = take(&work, (size_t)a.n * b.n);
    for (int j = 0; j < k; j++)
        for (int i = 0; i < a.n; i++) a.r[j * a.n + i] *= step->w[j];
    step->lapack->dgemm("N", "T", &a.n, &b.n, &k, &unit, a.r, &a.n, b.r, &b.n, &zero, core, &a.n);
    if (!all_within(core, (size_t)a.n * b.n, LARGEST_ENTRY)) return ISVD_OVERFLOW;

    step->lapack->dgesvd("S", "S", &a.n, &b.n, core, &a.n, s, left, &a.n, right, &a.n, scratch,
                         &scratch_length, &info);
    if (info != 0) return ISVD_NO_CONVERGENCE;
    if (s[0] >= LARGEST_ENTRY) return ISVD_OVERFLOW;

    for (int j = 0; j < step->r; j++) step->s[j] = fabs(s[j]); /* never -0 */
    expand(step, &step->a, &a, left, 1, a.n, scratch);
    expand(step, &step->b, &b, right, a.n, 1, scratch);
    return ISVD_OK;
}
