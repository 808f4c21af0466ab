cdef object WHOLE = np.zeros(1, np.int64), REAL = np.zeros(1), FLAG = np.zeros(1, np.bool_)


cdef int set_entry(points, str name, blank, value) except -1:
    entry = blank.copy()
    entry[0] = value
    return PyObject_GenericSetAttr(points, name, entry)


def one_point(kind, subgroup, row, bytes packed not None):
    """Make the frozen `Points` of one subgroup. Its constructor would cost as much as a chart."""
    cdef Scores scores
    if len(packed) != sizeof(Scores):
        raise ValueError("these are not one subgroup's scores")
    memcpy(&scores, <const char *>packed, sizeof(Scores))
    points = object.__new__(kind)
    set_entry(points, "subgroup", WHOLE, subgroup)
    set_entry(points, "score", REAL, scores.of_detector[0])
    set_entry(points, "degraded", FLAG, scores.degraded != 0)
    set_entry(points, "row", WHOLE, row)
    set_entry(points, "fault_score", REAL, scores.of_detector[1])
    return points
