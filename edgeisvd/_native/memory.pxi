cdef extern from *:
    """
    #ifdef __GNUC__
    #define prefetch(address) __builtin_prefetch(address, 0, 2)
    #else
    #define prefetch(address) (void)(address)
    #endif
    """
    void prefetch(const void *) nogil


cdef double *borrow(list kept, array, Py_ssize_t length) except NULL:
    """Return the start of an array that C will use for as long as `kept` lives."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
    cdef double *start = <double *>view.buf
    cdef bint fits = view.format[0] == b"d" and view.format[1] == 0 and view.len == 8 * length
    fits &= PyBuffer_IsContiguous(&view, b"C")
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("a table of the model has the wrong size")
    kept.append(array)
    return start


cdef enum:
    CACHE_LINE = 64
    MOST_SPANS = 64
    MOST_FETCHED = 1 << 17  # bytes; a larger monitor's long rows are fetched well by themselves


cdef struct Span:
    const char *start
    size_t size


# The memory that a monitor uses for every subgroup. Where many monitors take turns it has left the
# cache by the next one, and asking for all of it at once is faster than waiting for each part.
cdef struct Footprint:
    int count
    size_t size
    Span spans[MOST_SPANS]


cdef void note(Footprint *footprint, const void *start, size_t size) noexcept:
    if footprint.count < MOST_SPANS and footprint.size + size <= MOST_FETCHED:
        footprint.spans[footprint.count] = Span(<const char *>start, size)
        footprint.count += 1
        footprint.size += size


cdef void fetch(const Footprint *footprint) noexcept nogil:
    cdef uintptr_t line, end
    cdef int i
    for i in range(footprint.count):
        line = <uintptr_t>footprint.spans[i].start
        end = line + footprint.spans[i].size
        line -= line % CACHE_LINE
        while line < end:
            prefetch(<const void *>line)
            line += CACHE_LINE
