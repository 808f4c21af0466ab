cdef extern from "robust/condition.h" nogil:
    ctypedef struct isvd_tuning:
        double level_rate, slow_rate, fast_rate, fast_allowance, least_variance
        double side_rate, side_allowance, longest_gap, deadband, largest_square, gain_ramp
        double restart_slowing, settled_rate_factor, restart_calming, largest_offset_step
    ctypedef struct isvd_conditioner:
        isvd_tuning tuning
        int sensors
        const double *settings
        double *memory
    enum:
        ISVD_SETTINGS
        ISVD_MEMORY
        ISVD_MEAN, ISVD_PER_SD, ISVD_FROZEN_AFTER
        ISVD_SLOW, ISVD_GAP, ISVD_LAST, ISVD_REPEATS, ISVD_OFFSET, ISVD_ROUGHNESS
    void isvd_condition(
        const isvd_conditioner *, isvd_kernels, const double *, size_t, double *, double *, double *
    )

cdef extern from "kernels/kernels.h" nogil:
    const void *isvd_kernels_for(isvd_kernels)


cdef class Conditioner:
    """Conditions one side's rows. The caller keeps the tables; see csrc/robust/condition.h."""

    cdef isvd_conditioner side
    cdef isvd_kernels kernels
    cdef const double[:, ::1] settings
    cdef double[::1] memory

    def __cinit__(
        self, isvd_tuning tuning, const double[:, ::1] settings not None,
        double[::1] memory not None, kernels="best",
    ):
        cdef int sensors = <int>settings.shape[1]
        self.kernels = KERNELS.index(kernels)
        if isvd_kernels_for(self.kernels) == NULL:
            raise ValueError(f"this processor cannot run the {kernels} kernels")
        if settings.shape[0] != ISVD_SETTINGS or memory.shape[0] != ISVD_MEMORY * sensors + 2:
            raise ValueError("the conditioning tables do not fit each other")
        self.settings, self.memory = settings, memory
        self.side = isvd_conditioner(tuning, sensors, &settings[0, 0], &memory[0])

    def may_need_advice(self, const double[:, ::1] limits not None):
        """A quick test before `RunningSide.advisories`, which nearly always finds nothing."""
        cdef Py_ssize_t width = self.side.sensors, i
        cdef const double *usual
        cdef const double *now
        if limits.shape[0] != 2 or limits.shape[1] != width:
            raise ValueError("the limits do not fit the conditioning")
        for i in range(width):
            usual, now = self.side.settings + i, self.side.memory + i
            if not usual[ISVD_PER_SD * width] > 0:
                if now[ISVD_LAST * width] != usual[ISVD_MEAN * width]:
                    return True
            elif (
                now[ISVD_REPEATS * width] >= usual[ISVD_FROZEN_AFTER * width]
                or now[ISVD_GAP * width] > self.side.tuning.longest_gap
                or fabs(now[ISVD_OFFSET * width]) > limits[0, i]
                or now[ISVD_ROUGHNESS * width] > limits[1, i]
            ):
                return True
        return False

    def apply(self, const double[:, ::1] raw not None):
        """Return the rows' values and gains, and how many sensors were usable in each."""
        cdef Py_ssize_t rows = raw.shape[0], size = rows * self.side.sensors
        if raw.shape[1] != self.side.sensors:
            raise ValueError("the rows do not fit the conditioning")
        results = np.empty(2 * size + rows)
        cdef double[::1] out = results
        with nogil:
            isvd_condition(
                &self.side, self.kernels, &raw[0, 0], rows, &out[0], &out[size], &out[2 * size]
            )
        shape = rows, self.side.sensors
        return (
            results[:size].reshape(shape), results[size:2 * size].reshape(shape), results[2 * size:]
        )
