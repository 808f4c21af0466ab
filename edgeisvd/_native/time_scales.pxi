cdef extern from "robust/time_scale.h" nogil:
    ctypedef struct isvd_map:
        int sensors, directions
        double rest
        const double *basis
        const double *gains
    ctypedef struct isvd_whitener:
        isvd_map whitening
        isvd_conditioner whitened_pass
        isvd_map balancing
        double cap, output_factor
        double *work
    ctypedef struct isvd_time_scale_side:
        isvd_conditioner sensor_pass
        isvd_whitener whitener
        double chance_excess
        double *sums
        double *rows
        double *cause
        double *signal
        float *recent
        double *gains
        double *usable
    ctypedef struct isvd_view:
        int lag
        isvd *chart
        isvd *normal
        isvd *fitted
        const double *limits
    ctypedef struct isvd_time_scale_tuning:
        double follow_rate
        int follow_every
        double return_allowance, cause_rate, discount_power
        double end_evidence, longest_pause, least_rise, most_correlation, end_prior, end_memory
    ctypedef struct isvd_marks:
        int count
        double full_likeness
        const double *patterns
        const double *standings
    ctypedef struct isvd_time_scale:
        isvd_time_scale_tuning tuning
        isvd_kernels kernels
        int span, subgroup, recalled, views
        isvd_time_scale_side sides[2]
        isvd_view view[3]
        double *highest
        double *ratios
        double *end_test
        const isvd_time_scale *faster
        const isvd_time_scale *slower
        isvd_marks marks
    enum:
        ISVD_MARKED_REAL, ISVD_UNMARKED, ISVD_MARKED_NORMAL
        ISVD_SCORE
        ISVD_HIGHEST
        ISVD_WEIGHED
        ISVD_END_TEST
    size_t isvd_whitener_work(int)
    void isvd_decorrelate(const isvd_whitener *, isvd_kernels, size_t, double *, const double *)
    void isvd_whiten(const isvd_whitener *, isvd_kernels, size_t, double *, double *)
    isvd_status isvd_time_scale_update(
        const isvd_time_scale *, uint64_t, const double *, const double *
    )

cdef extern from "robust/sensor_weights.h" nogil:
    ctypedef struct isvd_regression:
        const isvd_whitener *side
        isvd_kernels kernels
        const double *before
        const double *between
        double noise, even_share
        int rounds
    enum:
        ISVD_REGRESSION_WORK
    bint isvd_sensor_weights(const isvd_regression *, const double *, double *, double *)


cdef isvd_map map_of(list kept, linear_map, int sensors) except *:
    cdef int directions = len(linear_map.gains)
    if directions > sensors:
        raise ValueError("a map has more directions than sensors")
    return isvd_map(
        sensors, directions, linear_map.rest,
        borrow(kept, linear_map.basis, <Py_ssize_t>directions * sensors),
        borrow(kept, linear_map.gains, directions),
    )


cdef class Whitener:
    """Whitens one side's conditioned rows in place; see csrc/robust/whiten.h."""

    cdef isvd_whitener side
    cdef isvd_kernels kernels
    cdef list kept

    def __cinit__(
        self, whitening, Conditioner whitened_pass not None, balancing, double cap,
        double output_factor,
    ):
        cdef int sensors = whitened_pass.side.sensors
        self.kernels, self.kept = whitened_pass.kernels, [whitened_pass]
        self.side = isvd_whitener(
            map_of(self.kept, whitening, sensors), whitened_pass.side,
            map_of(self.kept, balancing, sensors), cap, output_factor, NULL,
        )

    def apply(self, double[:, ::1] values not None, double[:, ::1] gains not None, bint whole=True):
        """Unless `whole`, stop after the first product."""
        cdef Py_ssize_t rows = values.shape[0], width = self.side.whitened_pass.sensors
        if gains.shape[0] != rows or values.shape[1] != width or gains.shape[1] != width:
            raise ValueError("the rows do not fit the whitening")
        cdef isvd_whitener side = self.side
        cdef double[::1] work = np.empty(isvd_whitener_work(<int>width))
        side.work = &work[0]
        with nogil:
            if whole:
                isvd_whiten(&side, self.kernels, rows, &values[0, 0], &gains[0, 0])
            else:
                isvd_decorrelate(&side, self.kernels, rows, &values[0, 0], &gains[0, 0])

    def sensor_weights(
        self, const double[::1] pattern not None, const double[::1] before not None,
        const double[::1] between not None, double noise, double even_share, int rounds,
    ):
        """See csrc/robust/sensor_weights.h. None means that no sensor reaches the pattern."""
        cdef Py_ssize_t width = self.side.whitened_pass.sensors
        if pattern.shape[0] != width or before.shape[0] != width or between.shape[0] != width:
            raise ValueError("the pattern does not fit the whitening")
        cdef isvd_regression problem = isvd_regression(
            &self.side, self.kernels, &before[0], &between[0], noise, even_share, rounds
        )
        weights = np.empty((1 + ISVD_REGRESSION_WORK) * width)
        cdef double[::1] out = weights
        if not isvd_sensor_weights(&problem, &pattern[0], &out[0], &out[width]):
            return None
        return weights[:width]


cdef class TimeScales(Detector):
    """Scores raw rows at every time scale; see csrc/robust/time_scale.h."""

    cdef isvd_time_scale *time_scales
    cdef int count
    cdef readonly int charts
    cdef double *ratios
    cdef const isvd_spike_filter *spike_filters[2]  # NULL for a model without them
    cdef double *filtered[2]
    cdef double *gains[2]  # all time scales share these, and the whiteners' work
    cdef double *whitener_work
    cdef list kept_marks, fastest_banks
    cdef int normal_marks
    cdef const double *gauges
    cdef const double *gauged_at
    cdef double *standings

    def __cinit__(self, running, int subgroup, ratios, spike_filters):
        self.count, self.subgroup, self.kept = len(running), subgroup, []
        self.p, self.q = [side.recent.shape[1] for side in running[0].sides]
        self.time_scales = <isvd_time_scale *>PyMem_Malloc(self.count * sizeof(isvd_time_scale))
        if self.time_scales == NULL:
            raise MemoryError()
        self.ratios = borrow(self.kept, ratios, len(ratios))
        cdef Py_ssize_t values = <Py_ssize_t>subgroup * (self.p + self.q)
        cdef Py_ssize_t work = 2 * values + isvd_whitener_work(max(self.p, self.q))
        self.gains[0] = borrow(self.kept, np.empty(work), work)
        self.gains[1] = self.gains[0] + <Py_ssize_t>subgroup * self.p
        self.filtered[0], self.filtered[1] = self.gains[0] + values, self.gains[1] + values
        self.whitener_work = self.gains[0] + 2 * values
        self.fastest_banks = [bank for view in running[0].views for bank in view.changing]
        for i, running_time_scale in enumerate(running):
            self.set_time_scale(&self.time_scales[<int>i], running_time_scale)
        if self.charts != len(ratios) or self.time_scales[0].span != 1:
            raise ValueError("the time scales do not fit each other")
        for i, spike_filter in enumerate(spike_filters):
            self.set_spike_filter(i, spike_filter, (self.p, self.q)[i])

    cdef int set_spike_filter(self, int side, SpikeFilter spikes, Py_ssize_t width) except -1:
        if spikes is None or spikes.filter.sensors != width:
            raise ValueError("a spike filter does not fit its side")
        self.kept.append(spikes)
        self.spike_filters[side] = &spikes.filter
        return 0

    cdef const double *without_spikes(self, int side, const double *raw) noexcept nogil:
        if self.spike_filters[side] == NULL:
            return raw
        return isvd_filter_spikes(
            self.spike_filters[side], self.time_scales[0].kernels, raw, self.subgroup,
            self.filtered[side],
        )

    def has_common_cause(self, double x_limit, double y_limit):
        """Whether the excess variance of either side's strongest direction is above its limit."""
        cdef const isvd_time_scale_side *sides = self.time_scales[0].sides
        return sides[0].cause[self.p] > x_limit or sides[1].cause[self.q] > y_limit

    def set_marks(self, patterns, gauges, gauged_at, double full_likeness):
        """patterns: (time scales, marks, p + q), the normal marks first. For each normal one,
        gauges has weights for the running variances of the time scale that gauged_at names."""
        cdef int marks = patterns.shape[1], normal = len(gauged_at), i
        cdef Py_ssize_t width = self.p + self.q
        cdef list kept = []
        if normal > marks or any(place not in range(self.count) for place in gauged_at):
            raise ValueError("the marks do not fit the chart")
        cdef const double *start = borrow(kept, patterns, self.count * marks * width)
        cdef const double *weights = borrow(kept, gauges, normal * width)
        cdef const double *places = borrow(kept, gauged_at, normal)
        cdef double *standings = borrow(kept, np.full(marks, <double><int>ISVD_MARKED_REAL), marks)
        self.claim()
        self.kept_marks, self.normal_marks = kept, normal
        self.gauges, self.gauged_at, self.standings = weights, places, standings
        for i in range(self.count):
            self.time_scales[i].marks = isvd_marks(
                marks, full_likeness, start + i * marks * width, standings
            )
        self.busy = False

    cdef void gauge_marks(self) noexcept nogil:
        cdef const double *weight = self.gauges
        cdef const isvd_conditioner *side
        cdef double size
        cdef int mark, number, i
        for mark in range(self.normal_marks):
            size = 0
            for number in range(2):
                side = &self.time_scales[<int>self.gauged_at[mark]].sides[number].sensor_pass
                for i in range(side.sensors):
                    size += weight[i] * side.memory[ISVD_SLOW * side.sensors + i]
                weight += side.sensors
            self.standings[mark] = <int>ISVD_MARKED_NORMAL if size <= 1 else <int>ISVD_UNMARKED

    def __dealloc__(self):
        PyMem_Free(self.time_scales)

    cdef int set_time_scale(self, isvd_time_scale *time_scale, running) except -1:
        time_scale.tuning = running.model.tuning
        time_scale.span, time_scale.subgroup = running.model.span, self.subgroup
        time_scale.recalled, time_scale.views = len(running.sides[0].recent), len(running.views)
        if time_scale.span < 1 or time_scale.recalled < 1 or not 1 <= time_scale.views <= 3:
            raise ValueError("a time scale has no rows or no views")
        if time_scale.tuning.follow_every < 1:
            raise ValueError("a time scale's normal links have no step")
        time_scale.highest = borrow(self.kept, running.highest, ISVD_HIGHEST)
        time_scale.end_test = borrow(self.kept, running.end_test, ISVD_END_TEST)
        time_scale.faster = NULL if time_scale == self.time_scales else time_scale - 1
        is_slowest = time_scale == self.time_scales + self.count - 1
        time_scale.slower = NULL if is_slowest else time_scale + 1
        time_scale.marks = isvd_marks(0, 1, NULL, NULL)
        time_scale.ratios = self.ratios + self.charts
        self.set_side(time_scale, &time_scale.sides[0], running.sides[0], self.p)
        self.set_side(time_scale, &time_scale.sides[1], running.sides[1], self.q)
        for i, view in enumerate(running.views):
            self.set_view(time_scale, &time_scale.view[<int>i], view)
        return 0

    cdef int set_side(
        self, isvd_time_scale *time_scale, isvd_time_scale_side *side, running, Py_ssize_t width
    ) except -1:
        cdef Conditioner sensor_pass = running.sensor_pass.compiled
        cdef Whitener whitener = running.whitener
        cdef float[:, ::1] recent = running.recent
        cdef Py_ssize_t m = self.subgroup
        if (
            sensor_pass is None or whitener is None
            or sensor_pass.side.sensors != width or whitener.side.whitened_pass.sensors != width
            or recent.shape[0] != time_scale.recalled or recent.shape[1] != width
        ):
            raise ValueError("a side does not fit its time scale")
        self.kept += [sensor_pass, whitener, running.recent]
        time_scale.kernels = sensor_pass.kernels
        side[0] = isvd_time_scale_side(
            sensor_pass.side, whitener.side, running.side.chance_excess,
            borrow(self.kept, running.sums, 2 * width),
            borrow(self.kept, running.rows, (1 + m) * width),
            borrow(self.kept, running.cause, width + 1),
            borrow(self.kept, running.signal, width),
            &recent[0, 0],
            self.gains[side - time_scale.sides],
            borrow(self.kept, np.zeros(m), m),
        )
        side.whitener.work = self.whitener_work
        return 0

    cdef int set_view(self, isvd_time_scale *time_scale, isvd_view *view, running) except -1:
        cdef Bank chart = running.chart, links
        cdef isvd_shape shape = chart.shape
        fits = shape.p == self.p and shape.q == self.q and shape.subgroup == self.subgroup
        view[0] = isvd_view(
            running.view.lag, chart.chart, NULL, NULL,
            borrow(self.kept, np.array(running.view.limits), shape.bank),
        )
        if shape.patterns:
            for links in (running.normal, running.fitted):
                fits &= links.shape.p == self.p and links.shape.q == self.q
                fits &= links.shape.rank == shape.patterns and links.shape.patterns == 0
            fits &= (<Bank>running.normal).shape.subgroup == shape.rank
            view.normal, view.fitted = (<Bank>running.normal).chart, (<Bank>running.fitted).chart
        if not fits or time_scale.tuning.follow_rate > 0 and not shape.patterns:
            raise ValueError("a view does not fit its time scale")
        self.kept += [chart, running.normal, running.fitted]
        self.charts += shape.bank
        return 0

    cdef void note_memory(self, Footprint *footprint) noexcept:
        cdef const isvd_time_scale_side *side
        cdef size_t row, m = self.subgroup
        cdef int number, i
        cdef Bank bank
        note(footprint, self.time_scales, self.count * sizeof(isvd_time_scale))
        note(footprint, self.gains[0], 8 * m * (self.p + self.q))
        note(footprint, self.whitener_work, 8 * (1 + m) * max(self.p, self.q))
        for number in range(2):
            side = &self.time_scales[0].sides[number]
            row = 8 * side.sensor_pass.sensors
            if self.spike_filters[number] != NULL:
                note(footprint, self.spike_filters[number], sizeof(isvd_spike_filter))
                note(footprint, self.spike_filters[number].last, 2 * row)
            note(footprint, side.sensor_pass.memory, ISVD_MEMORY * row + 16)
            note(footprint, side.whitener.whitened_pass.memory, ISVD_MEMORY * row + 16)
            note(footprint, side.rows, (1 + m) * row)
            note(footprint, side.cause, row + 8)
            note(footprint, side.usable, 8 * m)
        for bank in self.fastest_banks:
            note(footprint, bank.block, bank.block_size())
        for i in range(self.count):
            note(footprint, self.time_scales[i].highest, 8 * ISVD_HIGHEST)
            note(footprint, self.time_scales[i].end_test, 8 * ISVD_END_TEST)
            for number in range(2 if i else 0):
                side = &self.time_scales[i].sides[number]
                note(footprint, side.sums, 8 * 2 * side.sensor_pass.sensors)

    cdef isvd_status step(
        self, uint64_t taken, const double *x, const double *y, double *result
    ) noexcept nogil:
        cdef isvd_status status = ISVD_OK
        cdef Py_ssize_t i
        result[0] = result[1] = result[2] = 0
        x, y = self.without_spikes(0, x), self.without_spikes(1, y)
        self.gauge_marks()
        for i in range(self.count):
            if status == ISVD_OK:
                status = isvd_time_scale_update(&self.time_scales[i], taken, x, y)
            result[0] = max(result[0], self.time_scales[i].highest[<int>ISVD_SCORE])
        for i in range(self.subgroup):
            result[1] += self.time_scales[0].sides[0].usable[i]
            result[2] += self.time_scales[0].sides[1].usable[i]
        return status

    def trace(
        self, uint64_t taken, const double[:, ::1] x not None, const double[:, ::1] y not None
    ):
        """Take the whole subgroups among the rows, and return every chart's own score for each.

        No signal is ended early here: limits are set from the charts as they run by themselves.
        """
        cdef Py_ssize_t m = self.subgroup, steps = x.shape[0] // m, t = 0, i
        cdef isvd_status status = ISVD_OK
        cdef double result[3]
        if y.shape[0] != x.shape[0] or x.shape[1] != self.p or y.shape[1] != self.q:
            raise ValueError("the rows do not fit the chart")
        trace = np.empty((steps, self.charts))
        cdef double[:, ::1] out = trace
        self.claim()
        with nogil:
            while t < steps and status == ISVD_OK:
                for i in range(self.count):
                    self.time_scales[i].end_test[<int>ISVD_WEIGHED] = 0
                status = self.step(taken + t, &x[t * m, 0], &y[t * m, 0], result)
                memcpy(&out[t, 0], self.ratios, 8 * self.charts)
                t += 1
        self.busy = False
        if status != ISVD_OK:
            raise ArithmeticError(f"LAPACK's SVD did not converge on subgroup {taken + t}")
        return trace
