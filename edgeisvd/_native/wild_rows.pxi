cdef class WildGuard:
    """Turns one side's wild readings into missing ones; spc/rows/wild_rows.py has the rule."""

    cdef const double[::1] mean, reach
    cdef double[::1] level  # the last reading that passed, if it was far from the mean
    # Positive: the wild readings in a row. Negative: the calm ones that the sensor still owes.
    cdef double[::1] run
    cdef Py_ssize_t width, most_wild, calm_rows
    cdef bint at_rest  # every level is the mean, and every run is 0
    cdef readonly Py_ssize_t last_sensor  # of the newest wild reading, and its value
    cdef readonly double last_reading

    def __cinit__(self, mean, reach, Py_ssize_t most_wild, Py_ssize_t calm_rows):
        self.mean, self.reach, self.width = mean, reach, len(mean)
        if len(reach) != self.width:
            raise ValueError("the guard's tables do not fit each other")
        self.most_wild, self.calm_rows = most_wild, calm_rows
        self.state = []

    cdef bint check(self, double *row) noexcept nogil:
        """Return whether the row had a wild reading."""
        cdef const double *mean = &self.mean[0]
        cdef const double *reach = &self.reach[0]
        cdef Py_ssize_t i, wild = 0
        cdef int far = 0
        if self.at_rest:
            for i in range(self.width):
                far |= fabs(row[i] - mean[i]) > reach[i]
            if not far:
                return False
        self.at_rest = True
        for i in range(self.width):
            if fabs(row[i]) < INFINITY and self.is_wild(i, row[i]):
                self.last_sensor, self.last_reading = i, row[i]
                row[i] = NAN
                wild += 1
            self.at_rest &= self.run[i] == 0 and self.level[i] == mean[i]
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
            self.check(&view[row, 0])
        return passed

    @property
    def state(self):
        """Empty while the guard has nothing to remember."""
        return [] if self.at_rest else np.append(self.level, self.run).tolist()

    @state.setter
    def state(self, values):
        self.at_rest = not values
        table = np.array(values) if values else np.append(self.mean, np.zeros(self.width))
        self.level, self.run = table.reshape(2, self.width)
