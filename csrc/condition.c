#include "condition.h"

#include "kernels.h"

void isvd_condition(const isvd_conditioner *side, isvd_kernels kernels, const double *raw,
                    size_t rows, double *values, double *gains, double *usable) {
    const isvd_kernel_set *set = isvd_kernels_for(kernels);
    for (size_t row = 0; row < rows; row += ISVD_ROW_BATCH) {
        size_t at = row * side->sensors;
        int batch = rows - row < ISVD_ROW_BATCH ? (int)(rows - row) : ISVD_ROW_BATCH;
        set->condition_rows(side, raw + at, batch, values + at, gains + at, usable + row);
    }
}
