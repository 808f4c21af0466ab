cdef class Detector:
    """What lies between one subgroup of raw rows and its score."""

    cdef int p, q, subgroup
    cdef bint busy
    cdef list kept  # the objects whose memory C uses

    cdef isvd_status step(
        self, uint64_t taken, const double *x, const double *y, double *result
    ) noexcept nogil:
        """result (out): the score, and how many readings of x and of y were usable."""
        return ISVD_NOT_FINITE

    cdef bint accepts(self, const double *x, const double *y, Py_ssize_t rows) noexcept nogil:
        return True

    cdef int claim(self) except -1:
        if self.busy:
            raise RuntimeError("another thread is updating this chart; give each thread its own")
        self.busy = True
        return 0


# One side's rows, oldest first: those that wait in the buffer, and then those of this call.
cdef struct RowQueue:
    double *buffer
    Py_ssize_t width, room, first, waiting
    const double *fresh
    Py_ssize_t fresh_rows


cdef void queue_hold(RowQueue *queue, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t width = queue.width
    if queue.first + queue.waiting + rows > queue.room:
        memmove(queue.buffer, queue.buffer + queue.first * width, 8 * queue.waiting * width)
        queue.first = 0
    memcpy(queue.buffer + (queue.first + queue.waiting) * width, queue.fresh, 8 * rows * width)
    queue.waiting += rows
    queue.fresh += rows * width
    queue.fresh_rows -= rows


cdef const double *queue_pop(RowQueue *queue, Py_ssize_t rows) noexcept nogil:
    """The rows stay where they are until the queue is next used."""
    if queue.waiting == 0:
        queue.fresh += rows * queue.width
        queue.fresh_rows -= rows
        return queue.fresh - rows * queue.width
    if queue.waiting < rows:
        queue_hold(queue, rows - queue.waiting)
    queue.first += rows
    queue.waiting -= rows
    return queue.buffer + (queue.first - rows) * queue.width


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
    for i in range(width if plain else 0):
        memcpy(row + i, <char *>view.buf + i * view.strides[0], 8)
    PyBuffer_Release(&view)
    return plain


cdef class Subgroups:
    """Takes raw rows to scores in one call. Rows that are left over wait here for the next."""

    cdef Detector charts
    cdef RowQueue queues[2]
    cdef double least_usable[2]
    cdef double[::1] memory
    cdef double *one_row
    cdef int trailing
    cdef public Py_ssize_t to_skip  # the trailing side's first rows have no partner
    cdef public uint64_t count
    cdef readonly double score  # this and the next are the newest subgroup's
    cdef readonly bint degraded

    def __cinit__(self, Detector charts not None, Py_ssize_t lag, least_usable):
        cdef Py_ssize_t room = charts.subgroup + abs(lag), p = charts.p, q = charts.q
        self.charts, self.least_usable = charts, least_usable
        self.to_skip, self.trailing = abs(lag), lag > 0
        self.memory = np.zeros((room + 1) * (p + q))
        self.queues[0] = RowQueue(&self.memory[0], p, room, 0, 0, NULL, 0)
        self.queues[1] = RowQueue(&self.memory[room * p], q, room, 0, 0, NULL, 0)
        self.one_row = &self.memory[room * (p + q)]

    @property
    def rows_needed(self):
        """For the next score."""
        return self.needed()

    cdef Py_ssize_t needed(self) noexcept:
        return self.charts.subgroup + self.to_skip - self.queues[self.trailing].waiting

    cdef Py_ssize_t scores_from(self, Py_ssize_t rows) noexcept:
        return 0 if rows < self.needed() else 1 + (rows - self.needed()) // self.charts.subgroup

    cdef Py_ssize_t run(
        self, const double *x, const double *y, Py_ssize_t rows, double *scores, int8_t *degraded
    ) except -1:
        cdef Py_ssize_t steps = self.scores_from(rows), skipped = min(self.to_skip, rows), t
        cdef RowQueue *queues = self.queues
        cdef isvd_status status = ISVD_OK
        self.charts.claim()
        queues[0].fresh, queues[1].fresh = x, y
        queues[0].fresh_rows = queues[1].fresh_rows = rows
        queues[self.trailing].fresh += skipped * queues[self.trailing].width
        queues[self.trailing].fresh_rows -= skipped
        self.to_skip -= skipped
        if steps:
            with nogil:
                for t in range(steps):
                    status = max(status, self.step())
                    if scores != NULL:
                        scores[t], degraded[t] = self.score, self.degraded
        for t in range(2):
            queue_hold(&queues[t], queues[t].fresh_rows)
        self.charts.busy = False
        if status != ISVD_OK:
            raise ArithmeticError(f"LAPACK's SVD failed at or before subgroup {self.count}")
        return steps

    cdef isvd_status step(self) noexcept nogil:
        cdef double result[3]
        cdef const double *x = queue_pop(&self.queues[0], self.charts.subgroup)
        cdef const double *y = queue_pop(&self.queues[1], self.charts.subgroup)
        cdef isvd_status status = self.charts.step(self.count, x, y, result)
        self.count += 1
        self.score = result[0]
        self.degraded = result[1] < self.least_usable[0] or result[2] < self.least_usable[1]
        return status

    def take(self, const double[:, ::1] x not None, const double[:, ::1] y not None):
        """Return the finished subgroups' scores, and which of them are degraded."""
        if x.shape[0] != y.shape[0] or x.shape[1] != self.charts.p or y.shape[1] != self.charts.q:
            raise ValueError("the rows do not fit the chart")
        steps = self.scores_from(x.shape[0])
        scores, degraded = np.empty(steps), np.empty(steps, np.int8)
        cdef double[::1] score_view = scores
        cdef int8_t[::1] degraded_view = degraded
        if steps != self.scores_from(x.shape[0]):
            raise RuntimeError("another thread is updating this chart; give each thread its own")
        self.run(&x[0, 0], &y[0, 0], x.shape[0], &score_view[0], &degraded_view[0])
        return scores, degraded.view(np.bool_)

    def take_row(self, x, y):
        """Return how many subgroups the row finishes, or None if it is not plain, and not taken."""
        cdef double *x_row = self.one_row
        cdef double *y_row = x_row + self.charts.p
        if not (copy_row(x, self.charts.p, x_row) and copy_row(y, self.charts.q, y_row)):
            return None
        if not self.charts.accepts(x_row, y_row, 1):
            return None
        return self.run(x_row, y_row, 1, NULL, NULL)

    def take_packed(self, bytes x not None, bytes y not None):
        """The same for any number of rows, as the bytes of native doubles."""
        cdef Py_ssize_t rows = len(x) // (8 * self.charts.p)
        cdef const double *x_rows = <const double *><const char *>x
        cdef const double *y_rows = <const double *><const char *>y
        if len(x) != 8 * rows * self.charts.p or len(y) != 8 * rows * self.charts.q:
            raise ValueError("the rows do not fit the chart")
        if not self.charts.accepts(x_rows, y_rows, rows):
            return None
        return self.run(x_rows, y_rows, rows, NULL, NULL)

    def take_while_quiet(self, bytes x not None, bytes y not None, Py_ssize_t row, Py_ssize_t most):
        """Take subgroups from this row on, up to the first that signals or is degraded, or up to
        one that is not accepted. Return their scores."""
        cdef Py_ssize_t m = self.charts.subgroup, p = self.charts.p, q = self.charts.q
        cdef const double *x_rows = <const double *><const char *>x + row * p
        cdef const double *y_rows = <const double *><const char *>y + row * q
        cdef Py_ssize_t end = row + most * m
        if row < 0 or 8 * end * p > len(x) or 8 * end * q > len(y) or self.needed() != m:
            raise ValueError("the rows do not fit the chart")
        scores = []
        while len(scores) < most and self.charts.accepts(x_rows, y_rows, m):
            self.run(x_rows, y_rows, m, NULL, NULL)
            scores.append(self.score)
            if self.score > 1 or self.degraded:
                break
            x_rows += m * p
            y_rows += m * q
        return scores

    cdef rows_of(self, RowQueue *queue):
        start = queue.buffer - &self.memory[0] + queue.first * queue.width
        rows = np.array(self.memory[start:start + queue.waiting * queue.width])
        return rows.reshape(-1, queue.width)

    @property
    def waiting(self):
        """Each side's rows that wait. Set `to_skip` before these."""
        return [self.rows_of(&self.queues[0]), self.rows_of(&self.queues[1])]

    @waiting.setter
    def waiting(self, sides):
        cdef const double[:, ::1] rows
        cdef Py_ssize_t lag = self.queues[0].room - self.charts.subgroup, i
        behind, ahead = len(sides[self.trailing]), len(sides[1 - self.trailing])
        if (
            not 0 <= self.to_skip <= lag or behind >= (1 if self.to_skip else self.charts.subgroup)
            or ahead != behind + lag - self.to_skip
            or sides[0].shape[1] != self.charts.p or sides[1].shape[1] != self.charts.q
        ):
            raise ValueError("the waiting rows do not fit the chart")
        for i in range(2):
            rows = sides[i]
            self.queues[i].first = self.queues[i].waiting = 0
            self.queues[i].fresh = &rows[0, 0]
            queue_hold(&self.queues[i], rows.shape[0])
