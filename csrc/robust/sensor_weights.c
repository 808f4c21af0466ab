#include "robust/sensor_weights.h"

#include <math.h>

#include "kernels/kernels.h"

enum { MOST_STEPS = 40 }; /* of the conjugate gradients */

/* From weights to a whitened pattern, in place. */
static void forward(const isvd_regression *problem, const isvd_kernel_set *set, double *values,
                    double *along) {
    int width = problem->side->whitening.sensors;
    set->multiply_row(values, problem->before, width, values);
    set->map_row(&problem->side->whitening, false, values, along);
    set->multiply_row(values, problem->between, width, values);
    set->map_row(&problem->side->balancing, false, values, along);
}

/* Its transpose. */
static void backward(const isvd_regression *problem, const isvd_kernel_set *set, double *values,
                     double *along) {
    int width = problem->side->whitening.sensors;
    set->map_row(&problem->side->balancing, false, values, along);
    set->multiply_row(values, problem->between, width, values);
    set->map_row(&problem->side->whitening, false, values, along);
    set->multiply_row(values, problem->before, width, values);
}

/* One ridge regression by conjugate gradients. spread (in): what each sensor may weigh. */
static void solve(const isvd_regression *problem, const isvd_kernel_set *set, const double *spread,
                  const double *matched, double *weights, double *work) {
    int width = problem->side->whitening.sensors;
    double *residual = work, *direction = residual + width, *product = direction + width;
    double *along = product + width;
    for (int i = 0; i < width; i++) {
        weights[i] = 0;
        residual[i] = direction[i] = spread[i] * matched[i];
    }
    double square = set->dot(residual, residual, width), enough = 1e-10 * square;
    for (int steps = 0; steps < MOST_STEPS && square > enough; steps++) {
        for (int i = 0; i < width; i++) product[i] = spread[i] * direction[i];
        forward(problem, set, product, along);
        backward(problem, set, product, along);
        for (int i = 0; i < width; i++)
            product[i] = spread[i] * product[i] + problem->noise * direction[i];
        double step = square / set->dot(direction, product, width), last = square;
        for (int i = 0; i < width; i++) {
            weights[i] += step * direction[i];
            residual[i] -= step * product[i];
        }
        square = set->dot(residual, residual, width);
        for (int i = 0; i < width; i++) direction[i] = residual[i] + square / last * direction[i];
    }
    set->multiply_row(weights, spread, width, weights);
}

bool isvd_sensor_weights(const isvd_regression *problem, const double *pattern, double *weights,
                         double *work) {
    const isvd_kernel_set *set = isvd_kernels_for(problem->kernels);
    int width = problem->side->whitening.sensors;
    double *matched = work, *spread = matched + width, *rest = spread + width;
    memcpy(matched, pattern, width * sizeof(double));
    backward(problem, set, matched, rest);
    memcpy(weights, matched, width * sizeof(double));
    forward(problem, set, weights, rest);
    double reached = set->dot(weights, weights, width);
    if (reached == 0) return false;
    /* In each round a sensor may weigh about what it did in the last. */
    double even = set->dot(matched, matched, width) / reached / width;
    memset(weights, 0, width * sizeof(double));
    for (int round = 0; round < problem->rounds; round++) {
        for (int i = 0; i < width; i++) spread[i] = sqrt(weights[i] * weights[i] + even);
        solve(problem, set, spread, matched, weights, rest);
        even = problem->even_share * set->dot(weights, weights, width) / width;
    }
    set->multiply_row(weights, problem->before, width, weights);
    return true;
}
