/* Turns a spike of one or two rows into missing readings, before any time scale sees it.
 * Left in, it would linger in the running levels of both sides, which looks like a link. */
#ifndef ISVD_SPIKES_H
#define ISVD_SPIKES_H

#include "chart/isvd.h"

typedef struct {
    int sensors;
    int most_rows;          /* of a spike; a jump that lasts longer is believed */
    int calm_rows;          /* after that, before the sensor's next jump is a spike again */
    double row_limit;       /* of the sum of a row's squared jumps, each counting at most 1 */
    const double *per_jump; /* sensors: 1 / the smallest jump that is a spike by itself */
    double *last;           /* state, sensors: the last reading that passed, or NaN */
    double *runs; /* state, sensors: above 0 after a spike, below 0 while the sensor is believed */
} isvd_spike_filter;

/* raw (in): rows x sensors. work: the same shape. Returns the rows without their spikes, which are
 * raw itself if there were none, and otherwise work. */
const double *isvd_filter_spikes(const isvd_spike_filter *filter, isvd_kernels kernels,
                                 const double *raw, size_t rows, double *work);

#endif
