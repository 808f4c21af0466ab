/* One block step: replace (U, s, V) by the rank-r SVD of A diag(w) B^T, where the first r of the
 * k columns of A and B are U and V themselves. Two routes compute it. */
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
