/* Lays a chart out in its block and turns each subgroup into block steps. */
#include "chart/isvd.h"

#include <limits.h>
#include <string.h>

#include "kernels/kernels.h"

typedef struct {
    int length;
    double *factors;  /* bank x r, padded */
    double *patterns; /* J, padded */
    const double **columns;
    double **factor;
} chart_side;

struct isvd {
    isvd_shape shape;
    isvd_lapack lapack;
    const isvd_kernel_set *kernels;
    uint64_t stable_steps;
    chart_side x, y;
    double *lam, *s, *pattern_weights;
    double *term_weights; /* m + J: what this subgroup adds, before lambda */
    double *work;         /* NULL for the thread's */
    isvd_step step;
};

enum { LINE = 64 };

static _Thread_local double thread_work[ISVD_THREAD_WORK / sizeof(double)];

typedef struct {
    char *base; /* NULL while only measuring */
    uint64_t used;
} arena;

static void *reserve(arena *memory, uint64_t count, size_t size) {
    void *start = memory->base ? memory->base + memory->used : NULL;
    memory->used += (count * size + LINE - 1) / LINE * LINE;
    return start;
}

static void lay_out_side(chart_side *side, int length, const isvd_shape *shape, int k,
                         arena *memory) {
    uint64_t stride = padded_length(length), patterns = shape->patterns;
    side->length = length;
    side->factors = reserve(memory, stride * shape->bank * shape->rank, sizeof(double));
    side->patterns = reserve(memory, stride * patterns, sizeof(double));
    side->columns = reserve(memory, k, sizeof(double *));
    side->factor = reserve(memory, shape->rank, sizeof(double *));
}

/* J patterns times the gain, then the gain itself; each padded. */
static uint64_t with_gain_length(const isvd_shape *shape, int length) {
    return shape->patterns ? (uint64_t)padded_length(length) * (shape->patterns + 1) : 0;
}

/* The work area has what the routes need, and then each side's patterns with their gain. */
static uint64_t route_length(const isvd_shape *shape) {
    int k = shape->rank + shape->subgroup + shape->patterns;
    uint64_t gram = isvd_gram_work(k, shape->rank);
    uint64_t stable = isvd_stable_work(shape->p, shape->q, k);
    return ((gram > stable ? gram : stable) + 7) / 8 * 8;
}

static uint64_t work_bytes(const isvd_shape *shape) {
    uint64_t with_gain = with_gain_length(shape, shape->p) + with_gain_length(shape, shape->q);
    return LINE + (route_length(shape) + with_gain) * sizeof(double);
}

static void *aligned(void *block) {
    return (char *)block + (LINE - (uintptr_t)block % LINE) % LINE;
}

static double *work_of(const isvd *chart) {
    return chart->work ? chart->work : aligned(thread_work);
}

static void lay_out(isvd *chart, const isvd_shape *shape, arena *memory) {
    int k = shape->rank + shape->subgroup + shape->patterns;
    reserve(memory, 1, sizeof(isvd));
    lay_out_side(&chart->x, shape->p, shape, k, memory);
    lay_out_side(&chart->y, shape->q, shape, k, memory);
    chart->lam = reserve(memory, shape->bank, sizeof(double));
    chart->s = reserve(memory, (uint64_t)shape->bank * shape->rank, sizeof(double));
    chart->pattern_weights = reserve(memory, shape->patterns, sizeof(double));
    chart->term_weights = reserve(memory, k, sizeof(double));
    chart->step.k = k;
    chart->step.r = shape->rank;
    chart->step.w = reserve(memory, k, sizeof(double));
    chart->step.lists = reserve(memory, (uint64_t)ISVD_LISTS * k, sizeof(double *));
}

size_t isvd_size(const isvd_shape *shape) {
    if (shape->rank < 1 || shape->rank > smaller(shape->p, shape->q) || shape->subgroup < 1 ||
        shape->patterns < 0 || shape->bank < 1 || shape->bank > ISVD_LARGEST_BANK)
        return 0;
    /* LAPACK indexes its matrices with int. */
    uint64_t k = (uint64_t)shape->rank + shape->subgroup + shape->patterns;
    if (k > 1 << 14 || ((uint64_t)shape->p + shape->q + 16) * k > INT_MAX) return 0;
    isvd measured;
    arena memory = {NULL, LINE + work_bytes(shape)};
    lay_out(&measured, shape, &memory);
    return memory.used == (size_t)memory.used ? (size_t)memory.used : 0;
}

size_t isvd_work_size(const isvd_shape *shape) { return (size_t)work_bytes(shape); }

static double *vector_at(double *vectors, const chart_side *side, int index) {
    return vectors + padded_length(side->length) * index;
}

static isvd_side view(const chart_side *side) {
    return (isvd_side){side->length, side->columns, side->factor};
}

isvd *isvd_init(void *block, const isvd_shape *shape, const double *lam, const isvd_lapack *lapack,
                isvd_kernels kernels) {
    char *work = (char *)block + isvd_size(shape) - isvd_work_size(shape);
    memset(work, 0, isvd_work_size(shape));
    return isvd_init_sharing(block, work, shape, lam, lapack, kernels);
}

isvd *isvd_init_sharing(void *block, void *work, const isvd_shape *shape, const double *lam,
                        const isvd_lapack *lapack, isvd_kernels kernels) {
    memset(block, 0, isvd_size(shape) - isvd_work_size(shape));
    arena memory = {aligned(block), 0};
    isvd *chart = (isvd *)(void *)memory.base;
    chart->kernels = isvd_kernels_for(kernels);
    if (!chart->kernels) return NULL;
    lay_out(chart, shape, &memory);
    chart->shape = *shape;
    chart->lapack = *lapack;
    chart->step.lapack = &chart->lapack;
    chart->work = work ? aligned(work) : NULL;
    chart->step.a = view(shape->p <= shape->q ? &chart->x : &chart->y);
    chart->step.b = view(shape->p <= shape->q ? &chart->y : &chart->x);
    memcpy(chart->lam, lam, shape->bank * sizeof(double));
    isvd_reset(chart);
    return chart;
}

static void copy_in(double *vectors, const chart_side *side, int start, int count,
                    const double *from) {
    for (int j = 0; j < count; j++)
        memcpy(vector_at(vectors, side, start + j), from + (size_t)j * side->length,
               side->length * sizeof(double));
}

void isvd_set_patterns(isvd *chart, const double *u0, const double *w, const double *v0) {
    copy_in(chart->x.patterns, &chart->x, 0, chart->shape.patterns, u0);
    copy_in(chart->y.patterns, &chart->y, 0, chart->shape.patterns, v0);
    for (int j = 0; j < chart->shape.patterns; j++) chart->pattern_weights[j] = w[j];
}

/* The empty SVD is r orthonormal columns of weight zero, so k never changes. */
void isvd_reset(isvd *chart) {
    chart_side *sides[] = {&chart->x, &chart->y};
    for (int j = 0; j < chart->shape.bank * chart->shape.rank; j++) {
        chart->s[j] = 0;
        for (int i = 0; i < 2; i++) {
            double *column = vector_at(sides[i]->factors, sides[i], j);
            memset(column, 0, sides[i]->length * sizeof(double));
            column[j % chart->shape.rank] = 1;
        }
    }
}

static void point_at_patterns(isvd *chart, chart_side *side, const double *gain) {
    const isvd_shape *shape = &chart->shape;
    const double **columns = side->columns + shape->rank + shape->subgroup;
    for (int j = 0; j < shape->patterns; j++) columns[j] = vector_at(side->patterns, side, j);
    if (!gain || !shape->patterns) return;
    double *work = work_of(chart) + route_length(shape), share = 1.0 / shape->subgroup;
    if (side == &chart->y) work += with_gain_length(shape, shape->p);
    double *mean = vector_at(work, side, shape->patterns);
    memset(mean, 0, side->length * sizeof(double));
    for (int row = 0; row < shape->subgroup; row++, gain += side->length)
        for (int i = 0; i < side->length; i++) mean[i] += share * gain[i];
    for (int j = 0; j < shape->patterns; j++) {
        const double *pattern = vector_at(side->patterns, side, j);
        double *with_gain = vector_at(work, side, j);
        columns[j] = with_gain;
        for (int i = 0; i < side->length; i++) with_gain[i] = mean[i] * pattern[i];
    }
}

/* Replaces one member by 1 - lam times itself plus added times the terms that are in place. */
static isvd_status step_member(isvd *chart, int member, double lam, double added) {
    isvd_step *step = &chart->step;
    chart_side *x = &chart->x, *y = &chart->y;
    int r = step->r;
    step->work = work_of(chart);
    step->lam = lam;
    step->s = chart->s + member * r;
    for (int j = 0; j < r; j++) {
        x->columns[j] = x->factor[j] = vector_at(x->factors, x, member * r + j);
        y->columns[j] = y->factor[j] = vector_at(y->factors, y, member * r + j);
        step->w[j] = (1 - lam) * step->s[j];
    }
    for (int j = r; j < step->k; j++) step->w[j] = added * chart->term_weights[j - r];
    if (chart->kernels->gram_route(step)) return ISVD_OK;
    isvd_status status = isvd_stable(step);
    chart->stable_steps += status == ISVD_OK;
    return status;
}

/* Steps every member of the bank, once the new columns and term_weights are in place. */
static isvd_status step_bank(isvd *chart, double *statistic) {
    for (int member = 0; member < chart->shape.bank; member++) {
        double lam = chart->lam[member];
        isvd_status status = step_member(chart, member, lam, lam);
        if (status != ISVD_OK) return status;
        statistic[member] = chart->step.s[0];
    }
    return ISVD_OK;
}

static void place_terms(isvd *chart, const double *x, const double *y, const double *x_gain,
                        const double *y_gain) {
    const isvd_shape *shape = &chart->shape;
    for (int i = 0; i < shape->subgroup; i++) {
        chart->x.columns[shape->rank + i] = x + (size_t)i * shape->p;
        chart->y.columns[shape->rank + i] = y + (size_t)i * shape->q;
        chart->term_weights[i] = 1.0 / shape->subgroup;
    }
    for (int j = 0; j < shape->patterns; j++)
        chart->term_weights[shape->subgroup + j] = -chart->pattern_weights[j];
    point_at_patterns(chart, &chart->x, x_gain);
    point_at_patterns(chart, &chart->y, y_gain);
}

isvd_status isvd_update(isvd *chart, const double *x, const double *y, const double *x_gain,
                        const double *y_gain, double *statistic) {
    place_terms(chart, x, y, x_gain, y_gain);
    return step_bank(chart, statistic);
}

/* Members that wait for the lane route, and where each belongs. */
typedef struct {
    isvd_batch batch;
    isvd *charts[ISVD_LANES];
    int numbers[ISVD_LANES];
} waiting_members;

static void add_member(waiting_members *waiting, isvd *chart, int number) {
    isvd_batch *batch = &waiting->batch;
    bool x_first = chart->shape.p <= chart->shape.q;
    chart_side *a = x_first ? &chart->x : &chart->y, *b = x_first ? &chart->y : &chart->x;
    int r = chart->shape.rank, k = chart->step.k;
    batch->r = r, batch->lengths[0] = a->length, batch->lengths[1] = b->length;
    batch->k = batch->count && batch->k > k ? batch->k : k;
    waiting->charts[batch->count] = chart, waiting->numbers[batch->count] = number;
    batch->members[batch->count++] =
        (isvd_member){k,
                      chart->lam[number],
                      chart->s + number * r,
                      {vector_at(a->factors, a, number * r), vector_at(b->factors, b, number * r)},
                      {a->columns, b->columns},
                      chart->term_weights};
}

static isvd_status step_waiting(waiting_members *waiting) {
    const isvd_batch *batch = &waiting->batch;
    bool together = batch->count > 1 &&
                    isvd_fits_lanes(batch->lengths[0], batch->lengths[1], batch->r, batch->k);
    unsigned done = together ? waiting->charts[0]->kernels->lane_route(batch) : 0;
    isvd_status status = ISVD_OK;
    for (int i = 0; i < batch->count && status == ISVD_OK; i++) {
        double lam = batch->members[i].lam;
        if (!(done >> i & 1))
            status = step_member(waiting->charts[i], waiting->numbers[i], lam, lam);
    }
    waiting->batch.count = 0;
    return status;
}

isvd_status isvd_update_together(int count, isvd *const *charts, const double *const *x,
                                 const double *const *y) {
    waiting_members waiting;
    waiting.batch.count = 0;
    for (int i = 0; i < count; i++) {
        place_terms(charts[i], x[i], y[i], NULL, NULL);
        for (int number = 0; number < charts[i]->shape.bank; number++) {
            add_member(&waiting, charts[i], number);
            if (waiting.batch.count < charts[i]->kernels->lanes) continue;
            isvd_status status = step_waiting(&waiting);
            if (status != ISVD_OK) return status;
        }
    }
    return step_waiting(&waiting);
}

isvd_status isvd_resample(isvd *chart, const double *x, const double *y, const int32_t *rows,
                          const double *signs, int signed_patterns, size_t n, double *statistics) {
    const isvd_shape *shape = &chart->shape;
    point_at_patterns(chart, &chart->x, NULL);
    point_at_patterns(chart, &chart->y, NULL);
    for (size_t t = 0; t < n; t++) {
        double mean_sign = 0;
        for (int i = 0; i < shape->subgroup; i++, rows++, signs++) {
            chart->x.columns[shape->rank + i] = x + (size_t)*rows * shape->p;
            chart->y.columns[shape->rank + i] = y + (size_t)*rows * shape->q;
            chart->term_weights[i] = *signs / shape->subgroup;
            mean_sign += chart->term_weights[i];
        }
        for (int j = 0; j < shape->patterns; j++)
            chart->term_weights[shape->subgroup + j] =
                -chart->pattern_weights[j] * (j < signed_patterns ? mean_sign : 1);
        isvd_status status = step_bank(chart, statistics + t * shape->bank);
        if (status != ISVD_OK) return status;
    }
    return ISVD_OK;
}

isvd_status isvd_add(isvd *chart, const isvd *other, double share) {
    for (int j = 0; j < other->shape.rank; j++) {
        chart->x.columns[chart->shape.rank + j] = isvd_vector(other, 0, 0, j);
        chart->y.columns[chart->shape.rank + j] = isvd_vector(other, 1, 0, j);
        chart->term_weights[j] = other->s[j];
    }
    return step_member(chart, 0, 0, share);
}

void isvd_lower(isvd *chart, int member, int j, double most) {
    double *value = chart->s + member * chart->shape.rank + j;
    if (*value > most) *value = most;
}

const isvd_shape *isvd_shape_of(const isvd *chart) { return &chart->shape; }

const double *isvd_values(const isvd *chart, int member) {
    return chart->s + member * chart->shape.rank;
}

const double *isvd_vector(const isvd *chart, int which, int member, int j) {
    const chart_side *side = which ? &chart->y : &chart->x;
    return vector_at(side->factors, side, member * chart->shape.rank + j);
}

double *isvd_pattern(isvd *chart, int which, int j) {
    const chart_side *side = which ? &chart->y : &chart->x;
    return vector_at(side->patterns, side, j);
}

double *isvd_pattern_weights(isvd *chart) { return chart->pattern_weights; }

size_t isvd_state_length(const isvd *chart) {
    const isvd_shape *shape = &chart->shape;
    return (size_t)shape->bank * shape->rank * (1 + (size_t)shape->p + shape->q);
}

void isvd_get_state(const isvd *chart, double *state) {
    const chart_side *sides[] = {&chart->x, &chart->y};
    int r = chart->shape.rank;
    for (int start = 0; start < chart->shape.bank * r; start += r) {
        memcpy(state, chart->s + start, r * sizeof(double));
        state += r;
        for (int i = 0; i < 2; i++)
            for (int j = start; j < start + r; j++, state += sides[i]->length)
                memcpy(state, vector_at(sides[i]->factors, sides[i], j),
                       sides[i]->length * sizeof(double));
    }
}

void isvd_set_state(isvd *chart, const double *state) {
    const chart_side *sides[] = {&chart->x, &chart->y};
    int r = chart->shape.rank;
    for (int start = 0; start < chart->shape.bank * r; start += r) {
        memcpy(chart->s + start, state, r * sizeof(double));
        state += r;
        for (int i = 0; i < 2; i++) {
            copy_in(sides[i]->factors, sides[i], start, r, state);
            state += (size_t)r * sides[i]->length;
        }
    }
}

isvd_kernels isvd_kernels_in_use(const isvd *chart) { return chart->kernels->name; }

uint64_t isvd_stable_steps(const isvd *chart) { return chart->stable_steps; }
