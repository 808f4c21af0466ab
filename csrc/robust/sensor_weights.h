/* The regression from a whitened pattern back to sensors; see spc/robust/sensor_weights.py. */
#ifndef ISVD_SENSOR_WEIGHTS_H
#define ISVD_SENSOR_WEIGHTS_H

#include "robust/whiten.h"

typedef struct {
    const isvd_whitener *side;
    isvd_kernels kernels;
    const double *before, *between; /* sensors: factors before the whitening, and after it */
    double noise;                   /* the variance of each entry of the pattern */
    double even_share; /* of the mean square weight, which every sensor is allowed in each round */
    int rounds;
} isvd_regression;

enum { ISVD_REGRESSION_WORK = 6 }; /* doubles a sensor */

/* pattern (in), weights (out): sensors. Returns false if no sensor reaches the pattern. */
bool isvd_sensor_weights(const isvd_regression *problem, const double *pattern, double *weights,
                         double *work);

#endif
