/* Every kernel. Included once for each instruction set, after its vector operations. */
#include "chart/gram_route.h"

#include "chart/lane_route.h"

#include "robust/condition_rows.h"

#include "robust/side_rows.h"

#include "faults/sensor_lanes.h"

#define KERNEL_SET(name)                                                                           \
    {name,         LANES,       gram_route,  lane_route,   condition_rows, dot,                    \
     map_row,      track_cause, small_jumps, add_readings, within_reach,   count_equal,            \
     multiply_row, cap_row,     join_gains,  mean_of_rows, narrow_row,     standardise,            \
     project,      explain,     summarise,   watch_quiet}
