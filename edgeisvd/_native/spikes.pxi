cdef extern from "robust/spikes.h" nogil:
    ctypedef struct isvd_spike_filter:
        int sensors, most_rows, calm_rows
        double row_limit
        const double *per_jump
        double *last
        double *runs
    const double *isvd_filter_spikes(
        const isvd_spike_filter *, isvd_kernels, const double *, size_t, double *
    )


cdef class SpikeFilter:
    """Turns one side's spikes into missing readings; see csrc/robust/spikes.h."""

    cdef isvd_spike_filter filter
    cdef list kept
    cdef readonly object state

    def __cinit__(self, limits):
        cdef int sensors = len(limits.per_jump)
        self.kept, self.state = [], np.zeros(2 * sensors)
        self.state[:sensors] = NAN
        cdef double *state = borrow(self.kept, self.state, 2 * sensors)
        self.filter = isvd_spike_filter(
            sensors, limits.most_rows, limits.calm_rows, limits.row_limit,
            borrow(self.kept, limits.per_jump, sensors), state, state + sensors,
        )
