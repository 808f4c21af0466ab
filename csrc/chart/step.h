/* One block step: replace (U, s, V) by the rank-r SVD of A diag(w) B^T, where the first r of the
 * k columns of A and B are U and V themselves. Three routes compute it. */
#ifndef ISVD_STEP_H
#define ISVD_STEP_H

#include <stdbool.h>

#include "chart/isvd.h"

typedef struct {
    int length;
    const double **columns; /* k */
    double **factor;        /* r: the first columns again, for writing; padded_length apart */
} isvd_side;

typedef struct {
    int k, r;
    isvd_side a, b; /* a is the shorter side */
    double *w;      /* k */
    double lam;
    double *s;      /* in and out: r */
    double *work;   /* shared by the routes */
    double **lists; /* ISVD_LISTS * k pointers of scratch */
    const isvd_lapack *lapack;
} isvd_step;

/* One member of a bank, with the terms of its step in place. The shorter side comes first. */
typedef struct {
    int k;
    double lam;
    double *s, *factors[2];          /* in and out: r values, and r padded vectors */
    const double *const *columns[2]; /* k, of which the first r are not read */
    const double *term_weights;      /* k - r */
} isvd_member;

/* The most that the lane route takes, which keeps its tables on the stack. */
enum { ISVD_LANES = 8, ISVD_LANE_RANK = 6, ISVD_LANE_SIDE = 16, ISVD_LANE_COLUMNS = 18 };
enum { ISVD_LANE_ENTRIES = ISVD_LANE_SIDE * ISVD_LANE_COLUMNS * 2 };

typedef struct {
    int count, r, k, lengths[2]; /* k is the members' largest */
    isvd_member members[ISVD_LANES];
} isvd_batch;

static inline bool isvd_fits_lanes(int shorter, int longer, int r, int k) {
    return shorter > 1 && shorter <= ISVD_LANE_SIDE && r <= ISVD_LANE_RANK &&
           k <= ISVD_LANE_COLUMNS && longer <= ISVD_LANE_ENTRIES / (k > shorter ? k : shorter) &&
           longer * r <= ISVD_LANE_SIDE * ISVD_LANE_COLUMNS;
}

enum { ISVD_LISTS = 5, ISVD_STRIP = 256 };

/* A whole number of cache lines, and so of vectors. */
static inline size_t padded_length(size_t length) { return (length + 7) / 8 * 8; }

static inline int smaller(int a, int b) { return a < b ? a : b; }

/* Hands out the next count doubles of a work area. */
static inline double *take(double **work, size_t count) {
    double *start = *work;
    *work += padded_length(count);
    return start;
}

/* Doubles of work area that each route needs. */
static inline uint64_t isvd_gram_work(uint64_t k, uint64_t r) {
    return (k + 8) * (6 * k + 9 * (r + 8) + 16) + r * ISVD_STRIP;
}
uint64_t isvd_stable_work(uint64_t p, uint64_t q, uint64_t k);

/* The stable route takes any finite input. */
isvd_status isvd_stable(const isvd_step *step);

#endif
