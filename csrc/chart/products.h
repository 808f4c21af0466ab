/* The tall, thin products, tiled for registers and cut into strips for the L1 cache.
 * Included once for each instruction set, after its vector operations. */
#include <string.h>

/* Columns in a band of the Gram matrix, and vectors of rows that are mixed at once. */
enum { MOST_OUTPUTS = 6, BAND = REGISTERS < 32 ? 4 : 5, MIXED_VECTORS = REGISTERS < 32 ? 2 : 4 };

SPECIALISED vec load_some(const double *from, bool whole, int count) {
    return whole ? load(from) : load_first(from, count);
}

enum { TILE_SIDE = 6 };

/* One vector of rows of a tile: columns a against columns b, or a's lower triangle if nb is 0. */
SPECIALISED void gram_rows(vec sums[TILE_SIDE][TILE_SIDE], const double *const *a, int na,
                           const double *const *b, int nb, int row, bool whole, int count) {
    vec held[TILE_SIDE];
    bool hold_a = nb == 0 || na < nb;
    int holding = hold_a ? na : nb, passing = hold_a && nb ? nb : na;
    UNROLLED (int j = 0; j < holding; j++)
        held[j] = load_some((hold_a ? a : b)[j] + row, whole, count);
    UNROLLED (int i = 0; i < passing; i++) {
        vec value = nb ? load_some((hold_a ? b : a)[i] + row, whole, count) : held[i];
        int width = nb ? holding : i + 1;
        UNROLLED (int j = 0; j < width; j++) {
            vec *sum = hold_a && nb ? &sums[j][i] : &sums[i][j];
            *sum = add_product(*sum, value, held[j]);
        }
    }
}

/* Adds rows [from, to) of the tile whose corner is columns (i0, j0) to gram. */
SPECIALISED void gram_tile(const double *const *columns, int i0, int na, int j0, int nb, int from,
                           int to, double *gram, int stride) {
    vec sums[TILE_SIDE][TILE_SIDE];
    UNROLLED (int i = 0; i < na; i++)
        UNROLLED (int j = 0; j < TILE_SIDE; j++) sums[i][j] = splat(0);
    int row = from;
    for (; row + LANES <= to; row += LANES)
        gram_rows(sums, columns + i0, na, columns + j0, nb, row, true, 0);
    if (row < to) gram_rows(sums, columns + i0, na, columns + j0, nb, row, false, to - row);
    UNROLLED (int i = 0; i < na; i++) {
        int width = nb ? nb : i + 1;
        UNROLLED (int j = 0; j < width; j++)
            gram[(i0 + i) * stride + j0 + j] += lane_sum(sums[i][j]);
    }
}

/* Columns [i0, i0 + na) against columns [0, end), in tiles whose sums stay in registers. */
SPECIALISED void gram_band(const double *const *columns, int i0, int na, int end, int from, int to,
                           double *gram, int stride) {
    int widest = na == 1 ? 6 : na == 4 ? 3 : na == 5 ? 5 : 4, j = 0;
    for (; j + widest <= end; j += widest)
        gram_tile(columns, i0, na, j, widest, from, to, gram, stride);
    if (widest > 4 && j + 4 <= end) {
        gram_tile(columns, i0, na, j, 4, from, to, gram, stride);
        j += 4;
    }
    if (widest > 3 && end - j == 3) gram_tile(columns, i0, na, j, 3, from, to, gram, stride);
    if (end - j == 2) gram_tile(columns, i0, na, j, 2, from, to, gram, stride);
    if (end - j == 1) gram_tile(columns, i0, na, j, 1, from, to, gram, stride);
}

/* gram (k x k) = columns^T columns, where the first known columns are taken to be orthonormal. */
static void gram_matrix(const double *const *columns, int k, int known, int length, double *gram,
                        int stride) {
    memset(gram, 0, (size_t)k * stride * sizeof(double));
    for (int from = 0; from < length; from += ISVD_STRIP) {
        int to = smaller(from + ISVD_STRIP, length), end = k;
        for (; end - BAND >= known; end -= BAND) {
            gram_tile(columns, end - BAND, BAND, end - BAND, 0, from, to, gram, stride);
            gram_band(columns, end - BAND, BAND, end - BAND, from, to, gram, stride);
        }
        for (; end - known > 2; end -= 2)
            gram_band(columns, end - 2, 2, end, from, to, gram, stride);
        if (end - known == 2) gram_band(columns, known, 2, end, from, to, gram, stride);
        if (end - known == 1) gram_band(columns, known, 1, end, from, to, gram, stride);
    }
    for (int i = 0; i < known; i++) gram[i * stride + i] = 1;
    for (int i = known; i < k; i++)
        for (int j = 0; j < i; j++) gram[j * stride + i] = gram[i * stride + j];
}

/* out[j] = sum over i of in[i] * weights[i * stride + j] */
typedef struct {
    const double *const *in;
    int inputs;
    const double *weights;
    int stride;
} mixture;

/* A few vectors of rows. All is read before anything is written, so out may be among in. */
SPECIALISED void mix_rows(mixture mix, double *const *out, int outputs, int row, int out_row,
                          int vectors, bool whole, int count) {
    vec sums[MOST_OUTPUTS][MIXED_VECTORS];
    UNROLLED (int j = 0; j < outputs; j++)
        UNROLLED (int v = 0; v < vectors; v++) sums[j][v] = splat(0);
    for (int i = 0; i < mix.inputs; i++, mix.weights += mix.stride) {
        vec values[MIXED_VECTORS];
        UNROLLED (int v = 0; v < vectors; v++)
            values[v] = load_some(mix.in[i] + row + v * LANES, whole, count - v * LANES);
        UNROLLED (int j = 0; j < outputs; j++) {
            vec weight = splat(mix.weights[j]);
            UNROLLED (int v = 0; v < vectors; v++)
                sums[j][v] = add_product(sums[j][v], values[v], weight);
        }
    }
    UNROLLED (int j = 0; j < outputs; j++)
        UNROLLED (int v = 0; v < vectors; v++) store(out[j] + out_row + v * LANES, sums[j][v]);
}

SPECIALISED void mix_group(mixture mix, double *const *out, int outputs, int from, int count) {
    int row = 0;
    for (; MIXED_VECTORS > 2 && row + MIXED_VECTORS * LANES <= count; row += MIXED_VECTORS * LANES)
        mix_rows(mix, out, outputs, from + row, row, MIXED_VECTORS, true, 0);
    for (; row + 2 * LANES <= count; row += 2 * LANES)
        mix_rows(mix, out, outputs, from + row, row, 2, true, 0);
    if (count - row > LANES) mix_rows(mix, out, outputs, from + row, row, 2, false, count - row);
    else if (row < count) mix_rows(mix, out, outputs, from + row, row, 1, false, count - row);
}

/* Mixes count rows, starting at from, into the start of out, which is padded to whole vectors. */
static void mix_into(mixture mix, double *const *out, int outputs, int from, int count) {
    while (outputs > 0) {
        int group = outputs > 2 * MOST_OUTPUTS ? MOST_OUTPUTS
                    : outputs > MOST_OUTPUTS   ? (outputs + 1) / 2
                                               : outputs;
        switch (group) {
        case 1: mix_group(mix, out, 1, from, count); break;
        case 2: mix_group(mix, out, 2, from, count); break;
        case 3: mix_group(mix, out, 3, from, count); break;
        case 4: mix_group(mix, out, 4, from, count); break;
        case 5: mix_group(mix, out, 5, from, count); break;
        default: mix_group(mix, out, MOST_OUTPUTS, from, count);
        }
        out += group;
        outputs -= group;
        mix.weights += group;
    }
}

/* The same where out is among the inputs. strips: one of ISVD_STRIP doubles an output. */
static void mix_in_place(mixture mix, double *const *out, int outputs, int length,
                         double *const *strips) {
    if (outputs <= MOST_OUTPUTS) {
        mix_into(mix, out, outputs, 0, length);
        return;
    }
    for (int from = 0; from < length; from += ISVD_STRIP) {
        int count = smaller(ISVD_STRIP, length - from);
        mix_into(mix, strips, outputs, from, count);
        for (int j = 0; j < outputs; j++) memcpy(out[j] + from, strips[j], count * sizeof(double));
    }
}
