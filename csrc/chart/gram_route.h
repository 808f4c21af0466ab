/* The block step through Gram matrices: two passes over each side, and no Q is ever formed.
 *
 * With A = Q R (R from the Cholesky factor of A^T A, or A itself when it has at most k rows),
 *     T = R W (B^T B) W,    T R^T = Z diag(s^2) Z^T,
 *     U = A T^T Z / s^2,    V = B W R^T Z / s.
 * Included once for each instruction set, after its vector operations. */
#include "chart/products.h"

#include "chart/eigen.h"

/* Rounding costs about eps * sum (w |a| |b|)^2 / s_r^2. Beyond this ratio the route declines. */
static const double GROWTH_LIMIT = 2e4;
/* Within this range no square overflows, and what underflows is too small to matter. */
static const double RANGE = 1e60;

/* Points list at count vectors of scratch, stride apart. */
static double **list_of(double **list, double *vectors, int count, int stride) {
    for (int i = 0; i < count; i++) list[i] = vectors + (size_t)i * stride;
    return list;
}

static mixture mix_of(double *const *in, int inputs, const double *weights, int stride) {
    return (mixture){(const double *const *)in, inputs, weights, stride};
}

/* Overwrites gram, row by row, with its upper Cholesky factor. */
static bool cholesky(double *gram, int k, int stride) {
    for (int i = 0; i < k; i++) {
        double *row = gram + i * stride;
        if (!(row[i] > 0)) return false;
        double inverse = 1 / row[i];
        int start = i / LANES * LANES;
        for (int j = i + 1; j < k; j++) {
            vec multiple = splat(row[j] * inverse);
            double *later = gram + j * stride;
            for (int c = j / LANES * LANES; c < k; c += LANES)
                store(later + c, sub_product(load(later + c), multiple, load(row + c)));
        }
        vec factor = splat(sqrt(inverse));
        for (int c = 0; c < start; c += LANES) store(row + c, splat(0));
        for (int c = start; c < k; c += LANES)
            store(row + c, if_less(lane_numbers(), splat(i - c), splat(0), load(row + c) * factor));
    }
    return true;
}

static void transpose(const double *from, int rows, int columns, double *to, int stride) {
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) to[j * stride + i] = from[i * stride + j];
}

static bool gram_route(const isvd_step *step) {
    const isvd_side *a = &step->a, *b = &step->b;
    int k = step->k, r = step->r, n = smaller(a->length, k);
    int stride = (int)padded_length(k), z_stride = (int)padded_length(r);
    size_t square = (size_t)k * stride, thin = (size_t)k * z_stride;
    double *work = step->work, *w = take(&work, k), *a_squares = take(&work, k);
    double *r_rows = take(&work, square), *r_columns = take(&work, square);
    double *gram = take(&work, square), *t_columns = take(&work, square);
    double *core = take(&work, square), *values = take(&work, r), *z = take(&work, thin);
    double *a_weights = take(&work, thin), *b_weights = take(&work, thin);
    double **r_list = list_of(step->lists, r_columns, k, stride);
    double **t_list = list_of(step->lists + k, t_columns, k, stride);
    double **z_list = list_of(step->lists + 2 * k, z, n, z_stride);
    double **out = step->lists + 3 * k;

    /* An error in U^T U returns n steps later times (1 - lambda)^2n (s_1 / s_r)^2 at most. Where
     * that fades, U^T U = I is assumed. Elsewhere it is measured, which wipes the error out. */
    int known = step->lam >= 1e-3 && step->s[0] < 8 * step->s[r - 1] ? r : 0;

    if (a->length <= k) {
        for (int j = 0; j < k; j++) {
            vec squares = splat(0);
            for (int c = 0; c < n; c += LANES) {
                vec part = load_first(a->columns[j] + c, n - c);
                squares = add_product(squares, part, part);
                store(r_list[j] + c, part);
            }
            a_squares[j] = lane_sum(squares);
        }
        transpose(r_columns, k, n, r_rows, stride);
    } else {
        gram_matrix(a->columns, k, known, a->length, r_rows, stride);
        for (int j = 0; j < k; j++) a_squares[j] = r_rows[j * stride + j];
        if (!cholesky(r_rows, k, stride)) return false;
        transpose(r_rows, n, k, r_columns, stride);
    }
    gram_matrix(b->columns, k, known, b->length, gram, stride);

    /* NaN and Inf in the input end here too, so LAPACK sees neither. */
    double size = 0, extent = 0;
    for (int j = 0; j < k; j++) {
        double b_square = gram[j * stride + j], w_square = step->w[j] * step->w[j];
        size += w_square * a_squares[j] * b_square;
        extent += w_square + a_squares[j] + b_square;
    }
    if (!(extent < RANGE && size < RANGE && size > 1 / RANGE)) return false;

    for (int c = 0; c < k; c += LANES) store(w + c, load_first(step->w + c, k - c));
    for (int j = 0; j < k; j++)
        for (int c = 0; c < k; c += LANES) {
            double *entry = gram + j * stride + c;
            store(entry, load(entry) * load(w + c) * splat(step->w[j]));
        }
    mix_into(mix_of(r_list, k, gram, stride), t_list, k, 0, n);
    mix_into(mix_of(t_list, k, r_columns, stride), list_of(out, core, n, stride), n, 0, n);
    for (int c = 0; c < r; c += LANES) { /* a settled chart's values change little */
        vec s = load_first(step->s + c, r - c);
        store(values + c, s * s);
    }
    if (!top_eigenpairs(core, n, stride, r, size / GROWTH_LIMIT, values, z, work, step->lapack))
        return false;

    /* b_weights = W R^T Z / s, then a_weights = T^T Z / s^2 = (W B^T B W) R^T Z / s^2. */
    double **b_list = list_of(step->lists + 4 * k, b_weights, k, z_stride);
    mix_into(mix_of(z_list, n, r_rows, stride), b_list, k, 0, z_stride);
    mix_into(mix_of(b_list, k, gram, stride), list_of(out, a_weights, k, z_stride), k, 0, z_stride);
    for (int c = 0; c < r; c += LANES) {
        vec s = root(load(values + c)), over_s = splat(1) / s, over_square = over_s * over_s;
        store(values + c, s);
        for (int j = 0; j < k; j++) {
            store(out[j] + c, load(out[j] + c) * over_square);
            store(b_list[j] + c, load(b_list[j] + c) * over_s * splat(step->w[j]));
        }
    }

    for (int j = 0; j < r; j++) step->s[j] = values[j];
    list_of(out, work, r, ISVD_STRIP);
    /* b first: its columns were read last, so they are the likelier to be in the cache. */
    mix_in_place((mixture){b->columns, k, b_weights, z_stride}, b->factor, r, b->length, out);
    mix_in_place((mixture){a->columns, k, a_weights, z_stride}, a->factor, r, a->length, out);
    return true;
}
