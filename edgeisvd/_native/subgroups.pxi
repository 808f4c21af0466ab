cdef class Detector:
    """What lies between one subgroup of raw rows and a score."""

    cdef int p, q, subgroup
    cdef bint busy
    cdef list kept  # the objects whose memory C uses

    cdef isvd_status step(
        self, uint64_t taken, const double *x, const double *y, double *result
    ) noexcept nogil:
        """result (out): the score; from the link's, also how many readings of x and y it used."""
        return ISVD_NOT_FINITE

    cdef bint accepts(self, const double *x, const double *y, Py_ssize_t rows) noexcept nogil:
        return True

    cdef void note_memory(self, Footprint *footprint) noexcept:
        pass

    cdef int claim(self) except -1:
        if self.busy:
            raise RuntimeError("another thread is updating this chart; give each thread its own")
        self.busy = True
        return 0


cdef enum:
    MOST_DETECTORS = 2


# What `Subgroups.take` gives for each finished subgroup; see SCORES in spc/rows/driver.py.
cdef struct Scores:
    int64_t place
    int64_t degraded
    double of_detector[MOST_DETECTORS]


# One side's rows that wait for a full subgroup, oldest first.
cdef struct RowQueue:
    double *rows
    Py_ssize_t width, room, oldest, waiting
    Py_ssize_t breaks  # so many rows after a break give way to its mark


cdef double *next_free_row(RowQueue *queue) noexcept nogil:
    if queue.oldest + queue.waiting == queue.room:
        memmove(
            queue.rows, queue.rows + queue.oldest * queue.width, 8 * queue.waiting * queue.width
        )
        queue.oldest = 0
    queue.waiting += 1
    return queue.rows + (queue.oldest + queue.waiting - 1) * queue.width


cdef const double *pop_rows(RowQueue *queue, Py_ssize_t rows) noexcept nogil:
    """The rows stay where they are until the next one is added."""
    cdef const double *oldest = queue.rows + queue.oldest * queue.width
    queue.waiting -= rows
    queue.oldest = queue.oldest + rows if queue.waiting else 0
    return oldest


cdef bint copy_row(values, Py_ssize_t width, double *row) noexcept:
    """Copy a plain vector or list of doubles. Anything else is left to the careful way."""
    cdef Py_buffer view
    cdef Py_ssize_t i
    cdef bint plain
    if type(values) is list and len(<list>values) == width:
        for i in range(width):
            if type((<list>values)[i]) is not float:
                return False
            row[i] = (<list>values)[i]
        return True
    if type(values) is not ndarray:
        return False
    try:
        PyObject_GetBuffer(values, &view, PyBUF_RECORDS_RO)
    except ValueError:
        return False
    plain = (
        view.ndim == 1 and view.shape[0] == width and view.format[0] == b"d" and view.format[1] == 0
    )
    if plain and view.strides[0] == 8:
        memcpy(row, view.buf, 8 * width)
    elif plain:
        for i in range(width):
            memcpy(row + i, <char *>view.buf + i * view.strides[0], 8)
    PyBuffer_Release(&view)
    return plain


cdef const void *last_scored = NULL  # the `Subgroups` whose memory is in the cache


cdef class Subgroups:
    """Gathers one mode's rows into subgroups, and has each detector score them.

    The link's detector comes first. Rows that are left over wait here for the next call.
    """

    cdef list detectors
    cdef Detector link
    cdef WildGuard x_guard, y_guard
    cdef RowQueue queues[2]
    cdef double least_usable[2]
    cdef object memory
    cdef Footprint footprint
    cdef double *plain_row
    cdef Py_ssize_t lag
    cdef int trailing
    cdef isvd_status status
    cdef public Py_ssize_t to_skip  # the trailing side's first rows have no partner
    cdef public uint64_t count, wild_rows
    cdef public uint64_t warming  # so many first subgroups go to the link's detector alone
    cdef readonly int wild_side  # of the newest wild reading

    def __cinit__(self, list detectors not None, guards, Py_ssize_t lag, breaks, least_usable):
        cdef Detector detector
        self.detectors, self.link, self.least_usable = [*detectors], detectors[0], least_usable
        cdef Py_ssize_t p = self.link.p, q = self.link.q, m = self.link.subgroup
        for detector in self.detectors:
            if (detector.p, detector.q, detector.subgroup) != (p, q, m):
                raise ValueError("the detectors do not fit each other")
        if len(detectors) > MOST_DETECTORS:
            raise ValueError("there are too many detectors")
        self.x_guard, self.y_guard = guards
        if None in guards or (self.x_guard.width, self.y_guard.width) != (p, q):
            raise ValueError("the guards do not fit the detectors")
        self.lag = self.to_skip = abs(lag)
        self.trailing = lag > 0
        cdef Py_ssize_t room = m + 2 * self.lag  # so that the leading side's rows seldom move
        self.memory = np.zeros((room + 1) * (p + q))
        cdef double *start = borrow([], self.memory, (room + 1) * (p + q))
        self.queues[0] = RowQueue(start, p, room, 0, 0, breaks[0])
        self.queues[1] = RowQueue(start + room * p, q, room, 0, 0, breaks[1])
        self.plain_row = start + room * (p + q)
        note(&self.footprint, start, 8 * room * (p + q))
        note(&self.footprint, self.x_guard.mean, 8 * 2 * p)
        note(&self.footprint, self.y_guard.mean, 8 * 2 * q)
        for detector in self.detectors:
            detector.note_memory(&self.footprint)

    def take(
        self, x, y, Py_ssize_t start, Py_ssize_t end, Py_ssize_t since_break, Py_ssize_t most
    ):
        """Take the rows from `start` up to `end` of two C-ordered buffers of doubles.

        It stops before a row that the link's detector does not accept. Unless `most` is 0, it also
        stops after so many subgroups, and after one that signals or is degraded.
        Return the place of the first row that is not taken, and the subgroups' packed scores.
        """
        cdef Py_buffer x_view, y_view
        cdef Py_ssize_t p = self.link.p, q = self.link.q
        PyObject_GetBuffer(x, &x_view, PyBUF_SIMPLE)
        try:
            PyObject_GetBuffer(y, &y_view, PyBUF_SIMPLE)
            try:
                if not 0 <= start <= end or 8 * end * p > x_view.len or 8 * end * q > y_view.len:
                    raise ValueError("the rows do not fit the chart")
                scores = self.run(
                    <double *>x_view.buf, <double *>y_view.buf, &start, end, since_break, most
                )
            finally:
                PyBuffer_Release(&y_view)
        finally:
            PyBuffer_Release(&x_view)
        return start, scores

    def accepts(self, const double[:, ::1] x not None, const double[:, ::1] y not None):
        """Whether `take` would stop before none of these rows."""
        cdef bint accepted
        if x.shape[0] != y.shape[0] or x.shape[1] != self.link.p or y.shape[1] != self.link.q:
            raise ValueError("the rows do not fit the chart")
        with nogil:
            accepted = self.link.accepts(&x[0, 0], &y[0, 0], x.shape[0])
        return accepted

    def take_plain_row(self, x, y):
        """The same for two vectors, long after any break. None means that they were not taken."""
        cdef double *y_row = self.plain_row + self.link.p
        cdef Py_ssize_t place = 0
        if not (copy_row(x, self.link.p, self.plain_row) and copy_row(y, self.link.q, y_row)):
            return None
        scores = self.run(self.plain_row, y_row, &place, 1, self.lag + 1, 0)
        return scores if place else None

    cdef bytes run(
        self, const double *x, const double *y, Py_ssize_t *place, Py_ssize_t end,
        Py_ssize_t since_break, Py_ssize_t most,
    ):
        global last_scored
        cdef Py_ssize_t m = self.link.subgroup, done = 0
        cdef Py_ssize_t rows = end - place[0] - self.to_skip + self.queues[self.trailing].waiting
        cdef Py_ssize_t room = min(max(rows, 0) // m, most or end)
        cdef bytes packed = PyBytes_FromStringAndSize(NULL, room * sizeof(Scores))
        cdef char *scores = packed
        self.link.claim()
        self.status = ISVD_OK
        if room:
            if last_scored != <void *>self:
                last_scored = <void *>self
                fetch(&self.footprint)
            with nogil:
                done = self.add_rows(x, y, place, end, since_break, most, scores)
        else:
            self.add_rows(x, y, place, end, since_break, most, NULL)
        self.link.busy = False
        if self.status != ISVD_OK:
            raise ArithmeticError(f"LAPACK's SVD failed at or before subgroup {self.count}")
        return packed if done == room else packed[:done * sizeof(Scores)]

    cdef Py_ssize_t add_rows(
        self, const double *x, const double *y, Py_ssize_t *place, Py_ssize_t end,
        Py_ssize_t since_break, Py_ssize_t most, char *packed,
    ) noexcept nogil:
        cdef Py_ssize_t p = self.link.p, q = self.link.q, done = 0
        cdef Scores scores
        cdef bint is_quiet
        while place[0] < end and self.link.accepts(x + place[0] * p, y + place[0] * q, 1):
            self.wild_rows += (
                self.add_row(0, x + place[0] * p, since_break)
                | self.add_row(1, y + place[0] * q, since_break)
            )
            self.to_skip -= self.to_skip > 0
            scores.place = place[0]
            place[0] += 1
            since_break += 1
            if self.queues[self.trailing].waiting < self.link.subgroup:
                continue
            is_quiet = self.score(&scores)
            memcpy(packed + done * sizeof(Scores), &scores, sizeof(Scores))
            done += 1
            if most and (done == most or not is_quiet):
                break
        return done

    cdef bint add_row(self, int side, const double *raw, Py_ssize_t since_break) noexcept nogil:
        """Return whether the row had a wild reading."""
        cdef RowQueue *queue = &self.queues[side]
        cdef uint64_t mark = ISVD_BREAK_BITS
        cdef Py_ssize_t i
        if self.to_skip and side == self.trailing:
            return False
        cdef double *row = next_free_row(queue)
        memcpy(row, raw, 8 * queue.width)
        if since_break < queue.breaks:
            for i in range(queue.width):
                memcpy(row + i, &mark, 8)
        elif self.y_guard.is_calm(raw) if side else self.x_guard.is_calm(raw):
            return False
        if not (self.y_guard.check(row) if side else self.x_guard.check(row)):
            return False
        self.wild_side = side
        return True

    cdef bint score(self, Scores *scores) noexcept nogil:
        """Return whether the subgroup is quiet: it neither signals nor is degraded."""
        cdef const double *x = pop_rows(&self.queues[0], self.link.subgroup)
        cdef const double *y = pop_rows(&self.queues[1], self.link.subgroup)
        cdef double result[3]
        cdef bint signals = False
        cdef Py_ssize_t i
        for i in range(MOST_DETECTORS):
            result[0] = NAN
            if 0 < i < PyList_GET_SIZE(self.detectors) and self.count < self.warming:
                result[0] = 0
            elif i < PyList_GET_SIZE(self.detectors):
                self.status = max(
                    self.status,
                    (<Detector>PyList_GET_ITEM(self.detectors, i)).step(self.count, x, y, result),
                )
            if i == 0:
                scores.degraded = (
                    result[1] < self.least_usable[0] or result[2] < self.least_usable[1]
                )
            scores.of_detector[i] = result[0]
            signals |= result[0] > 1
        self.count += 1
        return not (signals or scores.degraded)

    cdef rows_of(self, RowQueue *queue):
        start = queue.rows - self.queues[0].rows + queue.oldest * queue.width
        rows = np.array(self.memory[start:start + queue.waiting * queue.width])
        return rows.reshape(-1, queue.width)

    @property
    def waiting(self):
        """Each side's rows that wait. Set `to_skip` before these."""
        return [self.rows_of(&self.queues[0]), self.rows_of(&self.queues[1])]

    @waiting.setter
    def waiting(self, sides):
        cdef const double[:, ::1] rows
        cdef Py_ssize_t i
        behind, ahead = len(sides[self.trailing]), len(sides[1 - self.trailing])
        if (
            not 0 <= self.to_skip <= self.lag
            or behind >= (1 if self.to_skip else self.link.subgroup)
            or ahead != behind + self.lag - self.to_skip
            or sides[0].shape[1] != self.link.p or sides[1].shape[1] != self.link.q
        ):
            raise ValueError("the waiting rows do not fit the chart")
        for i in range(2):
            rows = sides[i]
            self.queues[i].oldest, self.queues[i].waiting = 0, rows.shape[0]
            memcpy(self.queues[i].rows, &rows[0, 0], 8 * rows.shape[0] * rows.shape[1])
