/* The block steps of several small charts at once, one chart in each SIMD lane. A small step alone
 * mostly waits for its own roots and quotients, and fills few lanes. With so few sensors the dense
 * matrix is the shortest way:
 *     D = A W B^T,    D D^T = U diag(s^2) U^T,    V = D^T U / s.
 * No lane's result depends on another. Included once for each instruction set, after the Gram
 * route. */
#include "chart/lane_eigen.h"

enum { LANE_TILE = REGISTERS < 32 ? 3 : 4 };

/* Entry (i, c) is at[i * down + c * across]. */
typedef struct {
    const vec *at;
    int down, across;
} lane_matrix;

SPECIALISED void lane_tile(lane_matrix a, int rows, lane_matrix b, int columns, int inner, vec *out,
                           int stride) {
    vec sums[LANE_TILE][LANE_TILE];
    UNROLLED (int i = 0; i < rows; i++)
        UNROLLED (int j = 0; j < columns; j++) sums[i][j] = splat(0);
    for (int c = 0; c < inner; c++, a.at += a.across, b.at += b.across)
        UNROLLED (int i = 0; i < rows; i++)
            UNROLLED (int j = 0; j < columns; j++)
                sums[i][j] = add_product(sums[i][j], a.at[i * a.down], b.at[j * b.down]);
    UNROLLED (int i = 0; i < rows; i++)
        UNROLLED (int j = 0; j < columns; j++) out[i * stride + j] = sums[i][j];
}

SPECIALISED void lane_band(lane_matrix a, int rows, lane_matrix b, int columns, int inner, vec *out,
                           int stride) {
    for (; columns >= LANE_TILE; columns -= LANE_TILE, b.at += LANE_TILE * b.down, out += LANE_TILE)
        lane_tile(a, rows, b, LANE_TILE, inner, out, stride);
    if (columns == 3) lane_tile(a, rows, b, 3, inner, out, stride);
    if (columns == 2) lane_tile(a, rows, b, 2, inner, out, stride);
    if (columns == 1) lane_tile(a, rows, b, 1, inner, out, stride);
}

/* out = a b^T, a few rows at a time. If lower, each band of rows stops at the diagonal. */
static void lane_product(lane_matrix a, int rows, lane_matrix b, int columns, int inner, bool lower,
                         vec *out, int stride) {
    for (int i = 0; i < rows; i += LANE_TILE, out += LANE_TILE * stride) {
        lane_matrix band = {a.at + i * a.down, a.down, a.across};
        int width = lower ? smaller(i + LANE_TILE, columns) : columns;
        if (rows - i >= LANE_TILE) lane_band(band, LANE_TILE, b, width, inner, out, stride);
        else if (rows - i == 3) lane_band(band, 3, b, width, inner, out, stride);
        else if (rows - i == 2) lane_band(band, 2, b, width, inner, out, stride);
        else lane_band(band, 1, b, width, inner, out, stride);
    }
}

/* One side's k columns of every member, as length x k. What a member lacks is zero. */
static void gather_columns(const isvd_batch *batch, int side, vec *out, int stride) {
    int r = batch->r, length = batch->lengths[side];
    for (int c = 0; c < batch->k; c++) {
        const double *columns[LANES] = {NULL};
        for (int lane = 0; lane < batch->count; lane++) {
            const isvd_member *member = &batch->members[lane];
            columns[lane] = c < r           ? member->factors[side] + c * padded_length(length)
                            : c < member->k ? member->columns[side][c]
                                            : NULL;
        }
        for (int i = 0; i < length; i += LANES) {
            vec block[LANES];
            UNROLLED (int lane = 0; lane < LANES; lane++)
                block[lane] = columns[lane] ? load_first(columns[lane] + i, length - i) : splat(0);
            swap_lanes(block);
            UNROLLED (int j = 0; j < LANES; j++)
                if (i + j < length) out[(i + j) * stride + c] = block[j];
        }
    }
}

/* vectors (in): r x length, of which each lane goes to its member if that is done. */
static void scatter_factors(const isvd_batch *batch, int side, const vec *vectors, unsigned done) {
    int length = batch->lengths[side];
    for (int j = 0; j < batch->r; j++, vectors += length)
        for (int i = 0; i < length; i += LANES) {
            vec block[LANES];
            UNROLLED (int lane = 0; lane < LANES; lane++)
                block[lane] = i + lane < length ? vectors[i + lane] : splat(0);
            swap_lanes(block);
            UNROLLED (int lane = 0; lane < LANES; lane++)
                if (done >> lane & 1)
                    store(batch->members[lane].factors[side] + j * padded_length(length) + i,
                          block[lane]);
        }
}

/* weights (out): k. guesses (out): the r present values, squared. */
static void gather_weights(const isvd_batch *batch, vec *weights, vec *guesses) {
    double w[ISVD_LANE_COLUMNS][LANES], s[ISVD_LANE_RANK][LANES];
    for (int c = 0; c < batch->k; c++) store(w[c], splat(0));
    for (int c = 0; c < batch->r; c++) store(s[c], splat(0));
    for (int lane = 0; lane < batch->count; lane++) {
        const isvd_member *member = &batch->members[lane];
        for (int c = 0; c < batch->r; c++) {
            s[c][lane] = member->s[c];
            w[c][lane] = (1 - member->lam) * member->s[c];
        }
        for (int c = batch->r; c < member->k; c++)
            w[c][lane] = member->lam * member->term_weights[c - batch->r];
    }
    for (int c = 0; c < batch->k; c++) weights[c] = load(w[c]);
    for (int c = 0; c < batch->r; c++) guesses[c] = load(s[c]) * load(s[c]);
}

static unsigned lane_route(const isvd_batch *batch) {
    int n = batch->lengths[0], length = batch->lengths[1], k = batch->k, r = batch->r;
    int stride = k > n ? k : n;
    vec weights[ISVD_LANE_COLUMNS], values[ISVD_LANE_RANK], u[ISVD_LANE_RANK * ISVD_LANE_SIDE];
    /* To stay in the first cache, small holds A W, then D D^T, then V. And D^T takes the place of
     * B, a band of rows behind it. */
    vec small[ISVD_LANE_SIDE * ISVD_LANE_COLUMNS];
    vec dense[ISVD_LANE_ENTRIES + LANE_TILE * ISVD_LANE_COLUMNS], *b = dense + LANE_TILE * stride;

    gather_weights(batch, weights, values);
    gather_columns(batch, 0, small, k);
    gather_columns(batch, 1, b, stride);
    for (int i = 0; i < n; i++)
        for (int c = 0; c < k; c++) small[i * k + c] = small[i * k + c] * weights[c];
    lane_product((lane_matrix){b, stride, 1}, length, (lane_matrix){small, k, 1}, n, k, false,
                 dense, stride);
    lane_matrix d = {dense, 1, stride};
    lane_product(d, n, d, n, length, true, small, n);

    double passed[LANES], s[ISVD_LANE_RANK][LANES];
    store(passed, lane_eigenpairs(small, n, r, values, u));
    lane_product((lane_matrix){u, n, 1}, r, (lane_matrix){dense, stride, 1}, length, n, false,
                 small, length);
    for (int j = 0; j < r; j++) {
        vec value = root(values[j]), inverse = splat(1) / value;
        store(s[j], value);
        for (int i = j * length; i < (j + 1) * length; i++) small[i] = small[i] * inverse;
    }

    unsigned done = 0;
    for (int lane = 0; lane < batch->count; lane++) {
        if (passed[lane] == 0) continue;
        done |= 1u << lane;
        for (int j = 0; j < r; j++) batch->members[lane].s[j] = s[j][lane];
    }
    scatter_factors(batch, 0, u, done);
    scatter_factors(batch, 1, small, done);
    return done;
}
