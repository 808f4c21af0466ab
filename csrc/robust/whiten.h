/* Whitening: takes a side's conditioned rows, and evens out how its sensors vary together.
 * Like the conditioning, it never looks at the other side. */
#ifndef ISVD_WHITEN_H
#define ISVD_WHITEN_H

#include "robust/condition.h"

/* A symmetric matrix that scales a few orthonormal directions by their gains, and all others by
 * rest. Being symmetric, it keeps each output near the sensor of the same number. */
typedef struct {
    int sensors, directions;
    double rest;
    const double *basis; /* directions x sensors */
    const double *gains; /* directions */
} isvd_map;

typedef struct {
    isvd_map whitening;
    isvd_conditioner whitened_pass; /* conditions the whitened values */
    isvd_map balancing;             /* turns down the directions whose normal links come and go */
    double cap;           /* the largest root mean square of a row, before and after balancing */
    double output_factor; /* restores unit variance after that */
    double *work;         /* isvd_whitener_work doubles */
} isvd_whitener;

size_t isvd_whitener_work(int sensors);

/* The first step alone. values (in and out), gains (in): rows x sensors, from isvd_condition.
 * A missing value is predicted from the others for the product, and is NaN after it. */
void isvd_decorrelate(const isvd_whitener *side, isvd_kernels kernels, size_t rows, double *values,
                      const double *gains);

/* values, gains (in and out): rows x sensors, from isvd_condition. The gains are those of the
 * values before balancing, and 1 for a sensor that is left out. */
void isvd_whiten(const isvd_whitener *side, isvd_kernels kernels, size_t rows, double *values,
                 double *gains);

#endif
