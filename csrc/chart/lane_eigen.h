/* As eigen.h, but with one matrix in each SIMD lane. A lane that fails a check is only reported.
 * Included once for each instruction set, after the Gram route. */

/* matrix (in): n x n, of which the lower triangle counts. Its rows become the reflectors. */
static void reduce_lanes(vec *matrix, int n, vec *diagonal, vec *off, vec *betas) {
    const vec zero = splat(0);
    for (int i = n - 1; i > 1; i--) {
        vec *v = matrix + i * n, last = v[i - 1], square = zero, along = zero, w[ISVD_LANE_SIDE];
        /* w = M row does not wait for the norm's square root. */
        for (int j = 0; j < i; j++) {
            const vec *row = matrix + j * n;
            vec entry = v[j], sum = row[j] * entry;
            square = add_product(square, entry, entry);
            for (int c = 0; c < j; c++) {
                sum = add_product(sum, row[c], v[c]);
                w[c] = add_product(w[c], row[c], entry);
            }
            w[j] = sum;
        }
        vec norm = root(square);
        norm = if_less(last, zero, zero - norm, norm);
        vec beta = if_less(square, splat(1e-200), zero, splat(1) / add_product(square, norm, last));
        diagonal[i] = v[i];
        off[i - 1] = if_less(square, splat(1e-200), last, zero - norm);
        betas[i] = beta;

        v[i - 1] = last + norm;
        for (int j = 0; j < i; j++) {
            w[j] = add_product(w[j], matrix[(i - 1) * n + j], norm);
            along = add_product(along, w[j], v[j]);
        }
        vec shift = splat(0.5) * beta * beta * along;
        for (int j = 0; j < i; j++) {
            vec *row = matrix + j * n, v_j = v[j], w_j = sub_product(w[j] * beta, shift, v_j);
            w[j] = w_j;
            for (int c = 0; c <= j; c++)
                row[c] = sub_product(sub_product(row[c], v[c], w_j), w[c], v_j);
        }
    }
    diagonal[0] = matrix[0], diagonal[1] = matrix[n + 1], off[0] = matrix[n];
}

/* values (in: guesses; out): r. Only the lanes in which wanted is 1 are solved. Returns 1 in those
 * of them that have converged. */
static vec lane_eigenvalues(const tridiagonal *t, int r, vec trace, vec wanted, vec *values) {
    vec d[ISVD_LANE_SIDE], squares[ISVD_LANE_SIDE], factor = splat(4) / trace, open = wanted;
    search searches[ISVD_LANE_RANK];
    for (int i = 0; i < t->n; i++) d[i] = factor * entry_of(t->diagonal, i, true);
    for (int i = 0; i < t->n - 1; i++) {
        vec off = factor * entry_of(t->off, i, true);
        squares[i] = off * off;
    }
    for (int j = 0; j < r; j++) {
        vec high = splat(4.001 / (j + 1));
        searches[j] =
            (search){lesser(values[j] * factor, splat(0.99) * high), splat(0), high, open};
    }
    for (int iteration = 0; iteration < MOST_ITERATIONS && lane_sum(open) > 0; iteration++) {
        open = splat(0);
        for (int j = 0; j < r; j++) {
            laguerre_step(&searches[j], (double *)d, (double *)squares, true, t->n, splat(j));
            open = greater(open, searches[j].open);
        }
    }
    for (int j = 0; j < r; j++) values[j] = searches[j].x * (trace * splat(0.25));
    return wanted - open;
}

/* matrix (in, destroyed): n x n. values (in: guesses; out): r. z (out): r x n.
 * Returns 1 in the lanes that have passed every check, and 0 in the others. */
static vec lane_eigenpairs(vec *matrix, int n, int r, vec *values, vec *z) {
    const vec zero = splat(0);
    vec diagonal[ISVD_LANE_SIDE], off[ISVD_LANE_SIDE], betas[ISVD_LANE_SIDE];
    vec work[3 * ISVD_LANE_SIDE], trace = zero;
    for (int i = 0; i < n; i++) trace = trace + matrix[i * n + i];
    /* NaN and Inf in the input end here too. */
    vec passed =
        if_less(trace, splat(RANGE), if_less(splat(1 / RANGE), trace, splat(1), zero), zero);
    vec floor = trace * splat(1 / GROWTH_LIMIT);
    passed = if_less(floor, values[r - 1], passed, zero);

    reduce_lanes(matrix, n, diagonal, off, betas);
    tridiagonal t = {n, n, (double *)diagonal, (double *)off, (double *)matrix, (double *)betas};
    passed = lane_eigenvalues(&t, r, trace, passed, values);
    passed = if_less(floor, values[r - 1], passed, zero);
    for (int j = 0; j < r; j++) {
        vec residual =
            twisted_vectors(&t, true, values[j], (double *)(z + j * n), LANES, (double *)work);
        passed = if_less(residual, splat(RESIDUAL_LIMIT) * values[0], passed, zero);
    }
    for (int j = 0; j < r; j++) {
        undo_reduction(&t, true, (double *)(z + j * n), LANES);
        for (int other = 0; other < j; other++) {
            vec skew = zero;
            for (int i = 0; i < n; i++) skew = add_product(skew, z[j * n + i], z[other * n + i]);
            passed = if_less(magnitude(skew), splat(SKEW_LIMIT), passed, zero);
        }
    }
    return passed;
}
