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
    ctypedef struct isvd_kernel_set:
        bint (*within_reach)(const double *, const double *, const double *, int) noexcept nogil
    const isvd_kernel_set *isvd_kernels_for(isvd_kernels)


cdef class Conditioner:
    """Conditions one side's rows. The caller keeps the tables; see csrc/robust/condition.h."""

    cdef isvd_conditioner side
    cdef isvd_kernels kernels
    cdef const double *advice_limits
    cdef list kept

    def __cinit__(self, isvd_tuning tuning, settings, advice_limits, memory, kernels="best"):
        cdef int sensors = settings.shape[1]
        self.kernels = KERNELS.index(kernels)
        if isvd_kernels_for(self.kernels) == NULL:
            raise ValueError(f"this processor cannot run the {kernels} kernels")
        self.kept = []
        self.advice_limits = borrow(self.kept, advice_limits, 2 * sensors)
        self.side = isvd_conditioner(
            tuning, sensors, borrow(self.kept, settings, ISVD_SETTINGS * sensors),
            borrow(self.kept, memory, ISVD_MEMORY * sensors + 2),
        )

    def may_need_advice(self, bint with_levels):
        """A quick test before `RunningSide.advisories`, which nearly always finds nothing."""
        cdef Py_ssize_t width = self.side.sensors, i
        cdef const double *usual
        cdef const double *now
        for i in range(width):
            usual, now = self.side.settings + i, self.side.memory + i
            if not usual[ISVD_PER_SD * width] > 0:
                if now[ISVD_LAST * width] != usual[ISVD_MEAN * width]:
                    return True
            elif (
                now[ISVD_REPEATS * width] >= usual[ISVD_FROZEN_AFTER * width]
                or now[ISVD_GAP * width] > self.side.tuning.longest_gap
            ):
                return True
            elif with_levels and (
                fabs(now[ISVD_OFFSET * width]) > self.advice_limits[i]
                or now[ISVD_ROUGHNESS * width] > self.advice_limits[width + i]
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
