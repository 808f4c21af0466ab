/* Ends a signal when its link has ended, so that the charts need not forget it slowly. */
#ifndef ISVD_LINK_END_H
#define ISVD_LINK_END_H

#include "robust/time_scale.h"

/* Weighs the newest subgroup, which no chart has seen yet, along the last signal's pattern. If the
 * link has ended, lowers the time scale's charts. taken: the monitor's subgroups before this one.
 */
void isvd_test_link_end(const isvd_time_scale *time_scale, uint64_t taken);

/* Call for each score above 1, before the signal is kept. Starts a test for a new link. */
void isvd_note_signal(const isvd_time_scale *time_scale, uint64_t taken);

#endif
