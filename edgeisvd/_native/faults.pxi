cdef extern from "faults/faults.h" nogil:
    ctypedef struct isvd_fault_tuning:
        double wild_noises, most_missing, estimate_rounds, trend_rate
        double longest_gap, fade_rate, clear_share, farthest
        double brief_steps, settling_steps, recall_steps
        double return_share, least_taken_along, most_taken_along
    ctypedef struct isvd_channel:
        double feature
    ctypedef struct isvd_faults:
        isvd_fault_tuning tuning
        int p, q, components, channel_count, first_scored, end_scored
        const isvd_channel *channels
        const double *sensor_settings
        const double *loadings
        const double *channel_settings
        isvd_kernels kernels
        double *memory
    enum:
        ISVD_STEP_ROWS, ISVD_FEATURES, ISVD_FEATURE_NOISE
        ISVD_SENSOR_PARTNER, ISVD_SENSOR_SETTINGS, ISVD_CHANNEL_SETTINGS
        ISVD_TOTALS, ISVD_RECENT_TRENDS
    size_t isvd_faults_state_length(const isvd_faults *)
    size_t isvd_faults_memory_length(const isvd_faults *)
    double isvd_faults_update(const isvd_faults *, const double *, const double *, size_t)


cdef class FaultDetector(Detector):
    """The fault detector of one mode. Its tables are explained in csrc/faults/faults.h."""

    cdef isvd_faults detector
    cdef const double *advice_limits
    cdef list kept_settings
    cdef readonly object state  # the caller sets its first values

    def __cinit__(
        self, int p, int q, int subgroup, isvd_fault_tuning tuning, channels, sensor_settings,
        loadings, channel_settings, advice_limits, int first_scored, int end_scored,
    ):
        cdef Py_ssize_t sensors = <Py_ssize_t>p + q, count = len(channels), i
        if min(p, q, subgroup) < 1 or not 0 <= first_scored < end_scored <= sensors:
            raise ValueError("the fault detector's tables do not fit each other")
        self.p, self.q, self.subgroup, self.kept = p, q, subgroup, []
        self.detector = isvd_faults(
            tuning, p, q, len(loadings), <int>count, first_scored, end_scored,
            <isvd_channel *>borrow(self.kept, channels, count * sizeof(isvd_channel) // 8), NULL,
            borrow(self.kept, loadings, len(loadings) * sensors), NULL, ISVD_BEST, NULL,
        )
        for i in range(count):
            if not 0 <= self.detector.channels[i].feature < ISVD_FEATURES:
                raise ValueError("the fault detector names a feature that it does not have")
        self.set_settings(sensor_settings, channel_settings)
        self.advice_limits = borrow(self.kept, advice_limits, 2 * sensors)
        memory = np.zeros(isvd_faults_memory_length(&self.detector))
        self.detector.memory = borrow(self.kept, memory, len(memory))
        self.state = memory[:isvd_faults_state_length(&self.detector)]

    def set_settings(self, sensor_settings, channel_settings):
        cdef Py_ssize_t sensors = <Py_ssize_t>self.p + self.q, i
        cdef list kept = []
        cdef const double *of_sensors = borrow(
            kept, sensor_settings, ISVD_SENSOR_SETTINGS * sensors
        )
        cdef const double *of_channels = borrow(
            kept, channel_settings, self.detector.channel_count * ISVD_CHANNEL_SETTINGS * sensors
        )
        for i in range(sensors):
            if not 0 <= of_sensors[ISVD_SENSOR_PARTNER * sensors + i] < sensors:
                raise ValueError("the fault detector names a sensor that it does not have")
        self.detector.sensor_settings, self.detector.channel_settings = of_sensors, of_channels
        self.kept_settings = kept

    cdef void note_memory(self, Footprint *footprint) noexcept:
        note(footprint, &self.detector, sizeof(isvd_faults))
        note(footprint, self.detector.memory, 8 * isvd_faults_memory_length(&self.detector))

    cdef isvd_status step(
        self, uint64_t taken, const double *x, const double *y, double *result
    ) noexcept nogil:
        result[0] = isvd_faults_update(&self.detector, x, y, self.subgroup)
        return ISVD_OK

    def trace(
        self, const double[:, ::1] x not None, const double[:, ::1] y not None,
        const Py_ssize_t[::1] places not None,
    ):
        """Take whole subgroups. Return their scores, and the state at these places after each."""
        cdef Py_ssize_t m = self.subgroup, count = x.shape[0] // m, i, t
        cdef Py_ssize_t length = isvd_faults_state_length(&self.detector)
        if x.shape[0] != y.shape[0] or x.shape[1] != self.p or y.shape[1] != self.q:
            raise ValueError("the rows do not fit the fault detector")
        for i in range(places.shape[0]):
            if not 0 <= places[i] < length:
                raise ValueError(f"the fault detector's state has no place {places[i]}")
        scores, values = np.empty(count), np.empty((count, places.shape[0]), np.float32)
        cdef double[::1] scores_out = scores
        cdef float[:, ::1] values_out = values
        with nogil:
            for t in range(count):
                scores_out[t] = isvd_faults_update(&self.detector, &x[t * m, 0], &y[t * m, 0], m)
                for i in range(places.shape[0]):
                    values_out[t, i] = <float>self.detector.memory[places[i]]
        return scores, values

    def may_need_advice(self):
        """Whether any sensor's trend of the mean or of the noise is beyond its limit."""
        cdef Py_ssize_t sensors = self.p + self.q, i
        cdef const double *trends = self.detector.memory + ISVD_TOTALS
        trends += ISVD_RECENT_TRENDS * sensors
        for i in range(sensors):
            if (
                fabs(trends[i]) > self.advice_limits[i]
                or trends[ISVD_FEATURE_NOISE * sensors + i] > self.advice_limits[sensors + i]
            ):
                return True
        return False
