/* The r largest eigenvalues of a tridiagonal matrix, one in each SIMD lane, from guesses.
 * Laguerre's iteration on the characteristic polynomial goes straight to the next root in either
 * direction; Sturm's count of sign changes tells which direction, and keeps a bracket.
 * Included once for each instruction set, after its vector operations. */
#include <math.h>

typedef struct {
    int n, stride;
    double *diagonal, *off;     /* off[i] joins rows i and i + 1 */
    double *reflectors, *betas; /* row i holds v of I - betas[i] v v^T, of length i */
} tridiagonal;

/* Either all lanes share one matrix, or each has its own and an entry is a whole vector. */
SPECIALISED vec entry_of(const double *entries, int i, bool own) {
    return own ? load(entries + i * LANES) : splat(entries[i]);
}

/* In a longer matrix the polynomial could underflow. */
enum { LONGEST_POLYNOMIAL = 32, MOST_ITERATIONS = 24 };
/* Convergence is cubic, so after a step this small, relative to the value, nothing is left. */
static const double LAST_STEP = 1e-7;

typedef struct {
    vec x, low, high, open; /* open is 1 until the lane has converged */
} search;

/* d, squares: the diagonal and the squared off-diagonal. above: eigenvalues above the wanted one.
 */
SPECIALISED void laguerre_step(search *s, const double *d, const double *squares, bool own, int n,
                               vec above) {
    const vec zero = splat(0), ones = splat(1), x = s->x;
    /* det(x - T) of the leading rows, its slope and half its curvature; then those a row before. */
    vec p = x - entry_of(d, 0, own), slope = ones, bend = zero, p0 = ones, slope0 = zero,
        bend0 = zero;
    vec changes = if_less(p, zero, ones, zero);
    for (int i = 1; i < n; i++) {
        vec gap = x - entry_of(d, i, own), square = entry_of(squares, i - 1, own);
        vec next = add_product(zero - square * p0, gap, p);
        vec next_slope = add_product(sub_product(p, square, slope0), gap, slope);
        vec next_bend = add_product(sub_product(slope, square, bend0), gap, bend);
        changes = changes + if_less(next * p, zero, ones, zero);
        p0 = p, slope0 = slope, bend0 = bend;
        p = next, slope = next_slope, bend = next_bend;
    }
    vec beyond = changes - above - splat(0.5); /* +-0.5 when no other root lies between */
    vec way = if_less(beyond, zero, splat(-1), ones);
    s->low = if_less(beyond, zero, s->low, x);
    s->high = if_less(beyond, zero, x, s->high);

    vec falling = if_less(p, zero, way * slope, zero - way * slope);
    vec spread = splat(n - 1) * sub_product(splat(n - 1) * slope * slope, splat(2 * n) * p, bend);
    vec step = splat(n) * magnitude(p) / (falling + root(magnitude(spread)));
    vec near = if_less(magnitude(beyond), ones, falling, zero);
    vec done = if_less(zero, near, if_less(step, splat(LAST_STEP) * x, ones, zero), zero);
    /* A root that lies between is stepped over. */
    vec next = add_product(x, if_less(magnitude(beyond), ones, way, way + way), step);
    vec inside = greater((next - s->low) * (s->high - next), zero) + done;
    next = if_less(zero, inside, next, splat(0.5) * (s->low + s->high));
    s->x = if_less(zero, s->open, next, x);
    s->open = s->open * (ones - done);
}

/* values (in and out): r, padded and falling. The matrix has no negative eigenvalue.
 * work: 2 n + 4 r, each padded. Returns false if some lane has not converged. */
static bool refine_eigenvalues(const tridiagonal *t, int r, double *values, double *work) {
    int n = t->n, groups = (r + LANES - 1) / LANES;
    double *d = take(&work, n), *squares = take(&work, n), trace = 0;
    search *searches = (search *)(void *)work;
    for (int i = 0; i < n; i++) trace += t->diagonal[i];
    if (n < 2 || n > LONGEST_POLYNOMIAL || !(values[r - 1] > 0 && trace > 0)) return false;
    /* A power of two would not round, but this rounding is no more than the reduction's. */
    double factor = 4 / trace;
    for (int i = 0; i < n; i++) d[i] = factor * t->diagonal[i];
    for (int i = 0; i < n - 1; i++) squares[i] = factor * t->off[i] * (factor * t->off[i]);
    for (int g = 0; g < groups; g++) {
        vec number = lane_numbers() + splat(g * LANES), high = splat(4.001) / (number + splat(1));
        searches[g] = (search){lesser(load(values + g * LANES) * splat(factor), splat(0.99) * high),
                               splat(0), high, if_less(number, splat(r), splat(1), splat(0))};
    }
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        vec open = splat(0);
        for (int g = 0; g < groups; g++) {
            if (groups > 1 && lane_sum(searches[g].open) == 0) continue;
            laguerre_step(&searches[g], d, squares, false, n, lane_numbers() + splat(g * LANES));
            open = open + searches[g].open;
        }
        if (lane_sum(open) > 0) continue;
        for (int g = 0; g < groups; g++)
            store(values + g * LANES, searches[g].x * splat(trace / 4));
        return true;
    }
    return false;
}

/* The same by LAPACK, which needs no guesses and takes several times as long. work: 2 n. */
static bool lapack_eigenvalues(const tridiagonal *t, int r, double *values, double *work,
                               const isvd_lapack *lapack) {
    int n = t->n, info;
    for (int i = 0; i < n; i++) work[i] = t->diagonal[i];
    for (int i = 0; i < n - 1; i++) work[n + i] = t->off[i];
    lapack->dsterf(&n, work, work + n, &info);
    for (int j = 0; j < r; j++) values[j] = work[n - 1 - j];
    return info == 0;
}
