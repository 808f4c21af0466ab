cdef class WildGuard:
    """Turns one side's wild readings into missing ones; spc/rows/wild_rows.py has the rule."""

    cdef const double *mean
    cdef const double *reach
    cdef double *level  # the last reading that passed, if it was far from the mean
    # Positive: the wild readings in a row. Negative: the calm ones that the sensor still owes.
    cdef double *run
    cdef object tables  # those four
    cdef const isvd_kernel_set *kernels
    cdef Py_ssize_t width, most_wild, calm_rows
    cdef bint is_off  # no reading is far
    cdef bint at_rest  # every level is the mean, and every run is 0
    cdef readonly Py_ssize_t last_sensor  # of the newest wild reading, and its value
    cdef readonly double last_reading

    def __cinit__(self, mean, reach, Py_ssize_t most_wild, Py_ssize_t calm_rows):
        self.width, self.kernels = len(mean), isvd_kernels_for(ISVD_BEST)
        if len(reach) != self.width:
            raise ValueError("the guard's tables do not fit each other")
        self.tables = np.array([mean, reach, mean, mean], np.float64)
        cdef double *start = borrow([], self.tables, 4 * self.width)
        self.mean, self.reach = start, start + self.width
        self.level, self.run = start + 2 * self.width, start + 3 * self.width
        self.most_wild, self.calm_rows = most_wild, calm_rows
        self.is_off, self.state = self.tables[1].min() == INFINITY, []

    cdef bint is_calm(self, const double *row) noexcept nogil:
        """Whether `check` would change nothing."""
        return self.at_rest and (
            self.is_off or self.kernels.within_reach(row, self.mean, self.reach, <int>self.width)
        )

    cdef bint check(self, double *row) noexcept nogil:
        """Return whether the row had a wild reading."""
        cdef Py_ssize_t i, wild = 0
        self.at_rest = True
        for i in range(self.width):
            if fabs(row[i]) < INFINITY and self.is_wild(i, row[i]):
                self.last_sensor, self.last_reading = i, row[i]
                row[i] = NAN
                wild += 1
            self.at_rest &= self.run[i] == 0 and self.level[i] == self.mean[i]
        for i in range(self.width if wild > 1 else 0):
            row[i] = NAN
        return wild > 0

    cdef bint is_wild(self, Py_ssize_t i, double reading) noexcept nogil:
        cdef bint is_far = fabs(reading - self.mean[i]) > self.reach[i]
        if not (is_far and fabs(reading - self.level[i]) > self.reach[i]):
            self.run[i] = min(self.run[i] + 1, 0)
        elif 0 <= self.run[i] < self.most_wild:
            self.run[i] += 1
            return True
        else:
            self.run[i] = -self.calm_rows
        self.level[i] = reading if is_far else self.mean[i]
        return False

    def apply(self, rows):
        """Return a copy of the rows without their wild readings."""
        passed = np.array(rows, np.float64, order="C")
        cdef double[:, ::1] view = passed
        cdef Py_ssize_t row
        if view.shape[1] != self.width:
            raise ValueError("the rows do not fit the guard")
        for row in range(view.shape[0]):
            if not self.is_calm(&view[row, 0]):
                self.check(&view[row, 0])
        return passed

    @property
    def state(self):
        """Empty while the guard has nothing to remember."""
        return [] if self.at_rest else self.tables[2:].ravel().tolist()

    @state.setter
    def state(self, values):
        if values:
            self.tables[2:] = np.reshape(values, (2, self.width))
        else:
            self.tables[2], self.tables[3] = self.tables[0], 0
        self.at_rest = not values
