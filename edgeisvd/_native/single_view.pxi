cdef struct SingleSide:
    isvd_conditioner conditioner  # without memory for a classic model, which only scales
    double *values  # these two are work, m x sensors
    double *gains
    float *recent


cdef inline double scaled(const SingleSide *side, Py_ssize_t i, double raw) noexcept nogil:
    cdef const double *settings = side.conditioner.settings
    return (raw - settings[i]) * settings[side.conditioner.sensors + i]


cdef class SingleView(Detector):
    """Scores raw rows as they come, either standardised or conditioned."""

    cdef SingleSide sides[2]
    cdef isvd *chart
    cdef isvd_kernels kernels
    cdef const double *limits
    cdef double *usable
    cdef Py_ssize_t members, recalled

    def __cinit__(self, Bank bank not None, limits, running, recent):
        self.p, self.q, self.subgroup = bank.shape.p, bank.shape.q, bank.shape.subgroup
        self.chart, self.members, self.recalled = bank.chart, bank.shape.bank, len(recent[0])
        self.kept = [bank, *running, *recent]
        self.limits = borrow(self.kept, limits, self.members)
        self.usable = borrow(self.kept, np.empty(self.subgroup), self.subgroup)
        self.set_side(&self.sides[0], running[0], recent[0], self.p)
        self.set_side(&self.sides[1], running[1], recent[1], self.q)

    cdef int set_side(self, SingleSide *side, running, float[:, ::1] recent, int width) except -1:
        cdef Conditioner compiled = running.compiled
        cdef Py_ssize_t size = <Py_ssize_t>self.subgroup * width
        if recent.shape[0] != self.recalled or recent.shape[1] != width or not self.recalled:
            raise ValueError("a side does not fit the chart")
        side.conditioner.sensors = width
        side.conditioner.settings = borrow(self.kept, running.side.settings, ISVD_SETTINGS * width)
        side.values, side.recent = borrow(self.kept, np.empty(size), size), &recent[0, 0]
        if compiled is not None:
            side.conditioner, self.kernels = compiled.side, compiled.kernels
            side.gains = borrow(self.kept, np.empty(size), size)
        return 0

    cdef bint accepts(self, const double *x, const double *y, Py_ssize_t rows) noexcept nogil:
        return self.can_scale(&self.sides[0], x, rows) and self.can_scale(&self.sides[1], y, rows)

    cdef bint can_scale(self, SingleSide *side, const double *raw, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t width = side.conditioner.sensors, row, i
        for row in range(rows if side.gains == NULL else 0):
            for i in range(width):
                if not fabs(scaled(side, i, raw[row * width + i])) < 1e100:
                    return False
        return True

    cdef double prepare(self, SingleSide *side, uint64_t taken, const double *raw) noexcept nogil:
        """Return how many readings were usable."""
        cdef Py_ssize_t width = side.conditioner.sensors, m = self.subgroup, row, i
        cdef double usable = 0
        cdef float *recent
        if side.gains != NULL:
            isvd_condition(
                &side.conditioner, self.kernels, raw, m, side.values, side.gains, self.usable
            )
        for row in range(m):
            usable += width if side.gains == NULL else self.usable[row]
            for i in range(width if side.gains == NULL else 0):
                side.values[row * width + i] = scaled(side, i, raw[row * width + i])
            recent = side.recent + (taken * m + row) % self.recalled * width
            for i in range(width):
                recent[i] = <float>max(min(side.values[row * width + i], 1e30), -1e30)
        return usable

    cdef isvd_status step(
        self, uint64_t taken, const double *x, const double *y, double *result
    ) noexcept nogil:
        cdef double statistics[64]
        cdef Py_ssize_t member
        result[0] = 0
        result[1] = self.prepare(&self.sides[0], taken, x)
        result[2] = self.prepare(&self.sides[1], taken, y)
        cdef isvd_status status = isvd_update(
            self.chart, self.sides[0].values, self.sides[1].values, self.sides[0].gains,
            self.sides[1].gains, statistics,
        )
        for member in range(self.members if status == ISVD_OK else 0):
            result[0] = max(result[0], statistics[member] / self.limits[member])
        return status
