/* What the stages around the conditioning do to one row of one side.
 * Included once for each instruction set, after its vector operations. */
#include <math.h>

static inline double dot(const double *a, const double *b, int length) {
    vec even = splat(0), odd = splat(0);
    int i = 0;
    for (; i + 2 * LANES <= length; i += 2 * LANES) {
        even = add_product(even, load(a + i), load(b + i));
        odd = add_product(odd, load(a + i + LANES), load(b + i + LANES));
    }
    if (i + LANES <= length) even = add_product(even, load(a + i), load(b + i)), i += LANES;
    if (i < length)
        even = add_product(even, load_first(a + i, length - i), load_first(b + i, length - i));
    return lane_sum(even + odd);
}

SPECIALISED void add_directions(const isvd_map *map, double rest, const double *along, int start,
                                bool whole, double *row) {
    int count = map->sensors - start;
    const double *basis = map->basis + start;
    vec total = load_some(row + start, whole, count) * splat(rest);
    for (int j = 0; j < map->directions; j++)
        total = add_product(total, splat(along[j]),
                            load_some(basis + (size_t)j * map->sensors, whole, count));
    store_some(row + start, whole, count, total);
}

static void map_row(const isvd_map *map, bool inverse, double *row, double *along) {
    if (!map->directions && map->rest == 1) return;
    int width = map->sensors, start = 0;
    double rest = inverse ? 1 / map->rest : map->rest;
    for (int j = 0; j < map->directions; j++)
        along[j] = ((inverse ? 1 / map->gains[j] : map->gains[j]) - rest) *
                   dot(map->basis + (size_t)j * width, row, width);
    for (; start + LANES <= width; start += LANES)
        add_directions(map, rest, along, start, true, row);
    if (start < width) add_directions(map, rest, along, start, false, row);
}

/* Equation (12). The side's covariance is taken to be I + excess cause cause^T. A row moves it
 * within the plane of cause and the row, so the new cause and excess are the top eigenpair there.
 */
static void track_cause(double *cause, int width, double rate, const double *row) {
    double along = dot(cause, row, width), length = dot(cause, cause, width);
    double across = dot(row, row, width) - along * along / length, *excess = cause + width;
    double kept = (1 - rate) * *excess + rate * (along * along - 1), fresh = rate * (across - 1);
    if (across < 1e-9) {
        *excess = kept > 0 ? kept : 0;
        return;
    }
    double half = (kept - fresh) / 2, joint = rate * along;
    double root_of_gap = sqrt(half * half + joint * joint * across), old = half + root_of_gap;
    double norm = sqrt(old * old * length + joint * joint * across);
    double top = (kept + fresh) / 2 + root_of_gap;
    *excess = top > 0 ? top : 0;
    if (!(norm > 1e-100)) return;
    vec of_cause = splat((old - joint * along / length) / norm), of_row = splat(joint / norm);
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec part = load_some(cause + i, whole, width - i) * of_cause;
        store_some(cause + i, whole, width - i,
                   add_product(part, of_row, load_some(row + i, whole, width - i)));
    }
}

static double small_jumps(const double *row, const double *last, const double *per_jump,
                          int width) {
    vec total = splat(0);
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec jump = (load_some(row + i, whole, width - i) - load_some(last + i, whole, width - i)) *
                   load_some(per_jump + i, whole, width - i);
        total = total + if_less(jump * jump, splat(1), jump * jump, splat(INFINITY));
    }
    return lane_sum(total);
}

static void add_readings(double *sums, double *counts, const double *raw, int rows, int width) {
    const vec zero = splat(0), largest = splat(1e300);
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec sum = load_some(sums + i, whole, width - i);
        vec count = load_some(counts + i, whole, width - i);
        for (int row = 0; row < rows; row++) {
            vec reading = load_some(raw + (size_t)row * width + i, whole, width - i);
            sum = sum + if_less(magnitude(reading), largest, reading, zero);
            count = count + if_less(magnitude(reading), largest, splat(1), zero);
        }
        store_some(sums + i, whole, width - i, sum);
        store_some(counts + i, whole, width - i, count);
    }
}

static bool within_reach(const double *row, const double *mean, const double *reach, int width) {
    vec far = splat(0);
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec away = load_some(row + i, whole, width - i) - load_some(mean + i, whole, width - i);
        far = if_less(load_some(reach + i, whole, width - i), magnitude(away), splat(1), far);
    }
    return lane_sum(far) == 0;
}

static int count_equal(const double *values, double wanted, int width) {
    vec others = splat(0);
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec away = magnitude(load_some(values + i, whole, width - i) - splat(wanted));
        if (!whole) away = if_less(lane_numbers(), splat(width - i), away, splat(0));
        others = others + if_less(splat(0), away, splat(1), splat(0));
    }
    return width - (int)lane_sum(others);
}

static void multiply_row(const double *row, const double *factors, int width, double *out) {
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        store_some(out + i, whole, width - i,
                   load_some(row + i, whole, width - i) * load_some(factors + i, whole, width - i));
    }
}

static void cap_row(double *row, int width, double longest, double factor) {
    double square = dot(row, row, width);
    if (square > longest * longest) factor *= longest / sqrt(square);
    for (int i = 0; factor != 1 && i < width; i += LANES) {
        bool whole = i + LANES <= width;
        store_some(row + i, whole, width - i, load_some(row + i, whole, width - i) * splat(factor));
    }
}

static void join_gains(double *gains, const double *further, const double *per_sd, int width) {
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec both =
            load_some(gains + i, whole, width - i) * load_some(further + i, whole, width - i);
        store_some(gains + i, whole, width - i,
                   if_less(splat(0), load_some(per_sd + i, whole, width - i), both, splat(1)));
    }
}

static void mean_of_rows(double *rows, int count, int width) {
    for (int i = 0; i < width; i += LANES) {
        bool whole = i + LANES <= width;
        vec sum = splat(0);
        for (int row = 0; row < count; row++)
            sum = sum + load_some(rows + (size_t)row * width + i, whole, width - i);
        store_some(rows + i, whole, width - i, sum / splat(count));
    }
}

static void narrow_row(const double *row, int width, float *out) {
    for (int i = 0; i < width; i++) out[i] = (float)row[i];
}
