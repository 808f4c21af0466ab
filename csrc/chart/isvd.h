/* The ISVD chart of Luan, Zou, Li and Wang, in one block of memory that the caller owns.
 *
 * A chart holds, for each lambda of its bank, a rank-r SVD of
 *     D <- (1 - lambda) D + lambda (x^T y / m - Sigma0),    Sigma0 = U0 diag(w) V0^T.
 * Nothing here allocates, and nothing is linked: the caller passes LAPACK in.
 * Arrays are row-major with one vector a row, so x is m x p and U is stored as r x p.
 */
#ifndef ISVD_H
#define ISVD_H

#include <stddef.h>
#include <stdint.h>

typedef enum {
    ISVD_OK = 0,
    ISVD_NOT_FINITE,    /* the input holds NaN or Inf */
    ISVD_OVERFLOW,      /* the input is finite, its products are not */
    ISVD_NO_CONVERGENCE /* LAPACK gave up */
} isvd_status;

typedef enum { ISVD_BEST = 0, ISVD_PORTABLE, ISVD_AVX2, ISVD_AVX512, ISVD_NEON } isvd_kernels;

/* The Fortran routines of these names, with 32-bit integers. */
typedef struct {
    void (*dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                  double *, double *, int *);
    void (*dgeqrf)(int *, int *, double *, int *, double *, double *, int *, int *);
    void (*dormqr)(char *, char *, int *, int *, int *, double *, int *, double *, double *, int *,
                   double *, int *, int *);
    void (*dgesvd)(char *, char *, int *, int *, double *, int *, double *, double *, int *,
                   double *, int *, double *, int *, int *);
    void (*dsterf)(int *, double *, double *, int *);
} isvd_lapack;

typedef struct {
    int p, q;     /* sensors on each side */
    int subgroup; /* m */
    int rank;     /* r, at most min(p, q) */
    int patterns; /* J */
    int bank;     /* how many lambdas */
} isvd_shape;

enum { ISVD_LARGEST_BANK = 64 };

typedef struct isvd isvd;

/* Bytes that a chart needs, or 0 if the shape is invalid or too large to index. */
size_t isvd_size(const isvd_shape *shape);

/* Builds an empty chart inside block (isvd_size bytes, any alignment). Returns NULL if this
 * processor cannot run the kernels. lam (in): bank values in (0, 1]. */
isvd *isvd_init(void *block, const isvd_shape *shape, const double *lam, const isvd_lapack *lapack,
                isvd_kernels kernels);

/* Of those bytes, the work area. It holds nothing between calls. */
size_t isvd_work_size(const isvd_shape *shape);

enum { ISVD_THREAD_WORK = 1 << 16 };

/* As isvd_init, for charts that take turns with one work area. block is smaller by its size.
 * If that is at most ISVD_THREAD_WORK, work may be NULL: each thread has one such area. */
isvd *isvd_init_sharing(void *block, void *work, const isvd_shape *shape, const double *lam,
                        const isvd_lapack *lapack, isvd_kernels kernels);

/* Copies Sigma0 in. u0 (in): J x p. w (in): J. v0 (in): J x q. */
void isvd_set_patterns(isvd *chart, const double *u0, const double *w, const double *v0);

void isvd_reset(isvd *chart);

/* Takes one subgroup. x (in): m x p. y (in): m x q. statistic (out): bank.
 * x_gain, y_gain (in): both NULL, or shaped like x and y; a sensor's entries in Sigma0 are then
 * multiplied by its mean gain. On an error the failing member of the bank, and those after it,
 * are untouched. */
isvd_status isvd_update(isvd *chart, const double *x, const double *y, const double *x_gain,
                        const double *y_gain, double *statistic);

/* As isvd_update without gains for each of several charts, but faster where they are small. They
 * must have the same sides, rank and kernels. On an error, some members have not been stepped. */
isvd_status isvd_update_together(int count, isvd *const *charts, const double *const *x,
                                 const double *const *y);

/* Takes n subgroups drawn from a history, for calibration. x, y (in): rows x p, rows x q.
 * rows (in): n x m row numbers. statistics (out): n x bank.
 * signs (in): n x m; each multiplies its row's product, and their mean multiplies the first
 * signed_patterns patterns of Sigma0. */
isvd_status isvd_resample(isvd *chart, const double *x, const double *y, const int32_t *rows,
                          const double *signs, int signed_patterns, size_t n, double *statistics);

/* Adds share times the first member of other to the chart, which forgets nothing. The chart must
 * have one member, no patterns, and a subgroup as large as other's rank. */
isvd_status isvd_add(isvd *chart, const isvd *other, double share);

/* Lowers one singular value to at most this. The next update puts the values in order again. */
void isvd_lower(isvd *chart, int member, int j, double most);

/* Views into the block. side is 0 for x and 1 for y. Successive vectors are padded_length apart. */
const isvd_shape *isvd_shape_of(const isvd *chart);
const double *isvd_values(const isvd *chart, int member);
const double *isvd_vector(const isvd *chart, int side, int member, int j);
double *isvd_pattern(isvd *chart, int side, int j);
double *isvd_pattern_weights(isvd *chart);

/* The state is, for each member of the bank, s (r), U (r x p) and V (r x q). */
size_t isvd_state_length(const isvd *chart);
void isvd_get_state(const isvd *chart, double *state);
void isvd_set_state(isvd *chart, const double *state);

isvd_kernels isvd_kernels_in_use(const isvd *chart);

/* How many steps have taken the stable route since isvd_init. */
uint64_t isvd_stable_steps(const isvd *chart);

#endif
