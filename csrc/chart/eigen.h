/* The r largest eigenpairs of the small symmetric core. The eigenvalues come from its tridiagonal
 * form. The vectors then follow without iteration, one in each SIMD lane, and both are checked.
 * Included once for each instruction set, after its vector operations. */
#include <math.h>

#include "chart/eigenvalues.h"

/* The most by which an accepted eigenvector may miss T z = value z, relative to the top value. */
static const double RESIDUAL_LIMIT = 1e-14;
/* The largest dot product accepted between two eigenvectors. */
static const double SKEW_LIMIT = 4e-12;

/* Householder reduction from the last row up, so the live block always starts at a whole vector. */
static void reduce(double *matrix, const tridiagonal *t, double *w) {
    for (int i = t->n - 1; i > 0; i--) {
        const double *row = matrix + i * t->stride;
        double *v = t->reflectors + i * t->stride, last = row[i - 1];
        t->diagonal[i] = row[i];
        t->off[i - 1] = last;
        t->betas[i] = 0;
        if (i == 1) break;

        /* w = M row does not wait for the norm's square root. */
        vec squares = splat(0);
        for (int c = 0; c < i; c += LANES) {
            vec part = load_first(row + c, i - c), even = splat(0), odd = splat(0);
            squares = add_product(squares, part, part);
            store(v + c, part);
            int j = 0;
            for (; j + 1 < i; j += 2) {
                even = add_product(even, load(matrix + j * t->stride + c), splat(row[j]));
                odd = add_product(odd, load(matrix + (j + 1) * t->stride + c), splat(row[j + 1]));
            }
            if (j < i) even = add_product(even, load(matrix + j * t->stride + c), splat(row[j]));
            store(w + c, even + odd);
        }
        double square = lane_sum(squares), norm = copysign(sqrt(square), last);
        if (square < 1e-200) continue;
        double beta = t->betas[i] = 1 / (square + norm * last);
        t->off[i - 1] = -norm;

        /* v = row + norm e, w = beta M v - (beta^2 v^T M v / 2) v, M -= v w^T + w v^T */
        const double *last_row = matrix + (i - 1) * t->stride;
        vec along = splat(0);
        for (int c = 0; c < i; c += LANES) {
            vec part = load(v + c) + if_less(magnitude(lane_numbers() + splat(c - i + 1)),
                                             splat(0.5), splat(norm), splat(0));
            vec product = add_product(load(w + c), load(last_row + c), splat(norm));
            along = add_product(along, product, part);
            store(v + c, part);
            store(w + c, product);
        }
        vec shift = splat(0.5 * beta * beta * lane_sum(along));
        for (int c = 0; c < i; c += LANES)
            store(w + c, sub_product(load(w + c) * splat(beta), shift, load(v + c)));
        for (int c = 0; c < i; c += LANES) {
            vec v_part = load(v + c), w_part = load(w + c);
            for (int j = i - 1; j >= 0; j--) {
                double *entry = matrix + j * t->stride + c;
                vec less = sub_product(load(entry), v_part, splat(w[j]));
                store(entry, sub_product(less, w_part, splat(v[j])));
            }
        }
    }
    t->diagonal[0] = matrix[0];
}

static inline vec away_from_zero(vec pivot, vec tiny) {
    return if_less(magnitude(pivot), tiny, tiny, pivot);
}

/* Unit eigenvectors of t for LANES eigenvalues, by the twisted factorisation of Parlett and
 * Dhillon. Row i of z holds their i-th entries. Returns each residual. work: 3 n LANES. */
SPECIALISED vec twisted_vectors(const tridiagonal *t, bool own, vec value, double *z, int stride,
                                double *work) {
    int n = t->n;
    double *gamma = work, *up = gamma + n * LANES, *down = up + n * LANES;
    vec tiny = value * splat(1e-18), from_top = splat(0), from_bottom = splat(0);

    /* Eliminate T - value from both ends; gamma[i] is the pivot where they meet at row i. */
    for (int i = 0; i < n; i++) store(gamma + i * LANES, entry_of(t->diagonal, i, own) - value);
    for (int i = 0, j = n - 1; j > 0; i++, j--) {
        vec top = entry_of(t->diagonal, i, own) - value - from_top;
        vec bottom = entry_of(t->diagonal, j, own) - value - from_bottom;
        top = entry_of(t->off, i, own) / away_from_zero(top, tiny);
        bottom = entry_of(t->off, j - 1, own) / away_from_zero(bottom, tiny);
        store(up + i * LANES, top);
        store(down + j * LANES, bottom);
        from_top = top * entry_of(t->off, i, own);
        from_bottom = bottom * entry_of(t->off, j - 1, own);
        store(gamma + (i + 1) * LANES, load(gamma + (i + 1) * LANES) - from_top);
        store(gamma + (j - 1) * LANES, load(gamma + (j - 1) * LANES) - from_bottom);
    }
    vec least = splat(INFINITY), twist = splat(0);
    for (int i = 0; i < n; i++) {
        vec size = magnitude(load(gamma + i * LANES));
        twist = if_less(size, least, splat(i), twist);
        least = if_less(size, least, size, least);
    }

    /* z is 1 at the twist and follows each elimination back out from there. */
    store(up + (n - 1) * LANES, splat(0));
    store(down, splat(0));
    vec entry = splat(0), squares = splat(0);
    for (int i = n - 1; i >= 0; i--) {
        vec start = if_less(magnitude(twist - splat(i)), splat(0.5), splat(1), splat(0));
        entry = sub_product(start, load(up + i * LANES), entry);
        store(gamma + i * LANES, start);
        store(z + i * stride, entry - start);
    }
    entry = splat(0);
    for (int i = 0; i < n; i++) {
        entry = sub_product(load(gamma + i * LANES), load(down + i * LANES), entry);
        vec whole = entry + load(z + i * stride);
        squares = add_product(squares, whole, whole);
        store(z + i * stride, whole);
    }
    vec factor = splat(1) / root(squares);
    for (int i = 0; i < n; i++) store(z + i * stride, load(z + i * stride) * factor);
    return if_less(squares, splat(INFINITY), least * factor, splat(INFINITY));
}

/* Turns LANES eigenvectors of t into those of the matrix that it came from. */
SPECIALISED void undo_reduction(const tridiagonal *t, bool own, double *z, int stride) {
    for (int i = 2; i < t->n; i++) {
        const double *v = t->reflectors + i * t->stride * (own ? LANES : 1);
        vec along = splat(0);
        for (int j = 0; j < i; j++)
            along = add_product(along, entry_of(v, j, own), load(z + j * stride));
        along = along * entry_of(t->betas, i, own);
        for (int j = 0; j < i; j++)
            store(z + j * stride, sub_product(load(z + j * stride), along, entry_of(v, j, own)));
    }
}

/* Vectors of close eigenvalues come out skewed by about eps * top value / gap. */
static bool orthogonal(const double *z, int n, int r, int stride, const double *values) {
    for (int a = 0; a < r; a++)
        for (int b = a + 1; b < r && values[a] - values[b] < 1e-3 * values[0]; b++) {
            double dot = 0;
            for (int i = 0; i < n; i++) dot += z[i * stride + a] * z[i * stride + b];
            if (!(fabs(dot) < SKEW_LIMIT)) return false;
        }
    return true;
}

static bool eigenvectors(const tridiagonal *t, int r, double *values, double *z, double *work) {
    int z_stride = (int)padded_length(r);
    for (int j = r; j < z_stride; j++) values[j] = values[r - 1];
    vec failures = splat(0), limit = splat(RESIDUAL_LIMIT * values[0]);
    for (int j = 0; j < r; j += LANES) {
        vec residual = twisted_vectors(t, false, load(values + j), z + j, z_stride, work);
        failures = if_less(residual, limit, failures, splat(1));
    }
    for (int j = 0; j < r; j += LANES) undo_reduction(t, false, z + j, z_stride);
    return lane_sum(failures) == 0 && orthogonal(z, t->n, r, z_stride, values);
}

/* matrix (in, destroyed): n x n. values (in: guesses; out): r, padded. z (out): n x r, rows padded.
 * Returns false if the r-th value is not above floor, or a vector fails its checks. */
static bool top_eigenpairs(double *matrix, int n, int stride, int r, double floor, double *values,
                           double *z, double *work, const isvd_lapack *lapack) {
    tridiagonal t = {.n = n, .stride = stride};
    t.diagonal = take(&work, n);
    t.off = take(&work, n);
    t.betas = take(&work, n);
    t.reflectors = take(&work, (size_t)n * stride);
    reduce(matrix, &t, work);
    if (values[r - 1] > floor && refine_eigenvalues(&t, r, values, work) && values[r - 1] > floor &&
        eigenvectors(&t, r, values, z, work))
        return true;
    return lapack_eigenvalues(&t, r, values, work, lapack) && values[r - 1] > floor &&
           eigenvectors(&t, r, values, z, work);
}
