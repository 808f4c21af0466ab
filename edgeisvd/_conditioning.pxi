cdef extern from "condition.h" nogil:
    ctypedef struct isvd_tuning:
        double level_rate, slow_rate, fast_rate, fast_allowance, least_variance
        double side_rate, side_allowance, longest_gap, deadband
    ctypedef struct isvd_conditioner:
        isvd_tuning tuning
        int sensors
        const double *settings
        double *memory
    enum:
        ISVD_SETTINGS
        ISVD_MEMORY
    void isvd_condition(
        const isvd_conditioner *, isvd_kernels, const double *, size_t, double *, double *, double *
    )

cdef extern from "kernels.h" nogil:
    const void *isvd_kernels_for(isvd_kernels)


cdef class Conditioner:
    """Conditions one side's rows. The caller keeps the tables; see csrc/condition.h."""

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
