# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""Checks buffers, releases the GIL and hands SciPy's LAPACK to the C core."""

from cpython.buffer cimport (
    PyBUF_RECORDS_RO, PyBUF_SIMPLE, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject, PyObject_GenericSetAttr
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t, uintptr_t
from libc.string cimport memcpy, memmove
from scipy.linalg cimport cython_blas, cython_lapack

import numpy as np


cdef extern from "chart/isvd.h" nogil:
    ctypedef enum isvd_status:
        ISVD_OK
        ISVD_NOT_FINITE
        ISVD_OVERFLOW
    ctypedef enum isvd_kernels:
        ISVD_BEST
    ctypedef struct isvd_lapack:
        void *dgemm
        void *dgeqrf
        void *dormqr
        void *dgesvd
        void *dsterf
    ctypedef struct isvd_shape:
        int p, q, subgroup, rank, patterns, bank
    ctypedef struct isvd:
        pass
    enum:
        ISVD_THREAD_WORK
    size_t isvd_size(const isvd_shape *)
    size_t isvd_work_size(const isvd_shape *)
    isvd *isvd_init_sharing(
        void *, void *, const isvd_shape *, const double *, const isvd_lapack *, isvd_kernels
    )
    void isvd_set_patterns(isvd *, const double *, const double *, const double *)
    void isvd_reset(isvd *)
    isvd_status isvd_update(
        isvd *, const double *, const double *, const double *, const double *, double *
    )
    isvd_status isvd_resample(
        isvd *, const double *, const double *, const int32_t *, const double *, int, size_t,
        double *
    )
    size_t isvd_state_length(const isvd *)
    void isvd_get_state(const isvd *, double *)
    void isvd_set_state(isvd *, const double *)
    isvd_kernels isvd_kernels_in_use(const isvd *)
    uint64_t isvd_stable_steps(const isvd *)


cdef extern from "robust/condition.h":
    const uint64_t ISVD_BREAK_BITS

cdef extern from "Python.h" nogil:  # for a list that nothing changes meanwhile
    Py_ssize_t PyList_GET_SIZE(list)
    PyObject *PyList_GET_ITEM(list, Py_ssize_t)


cdef isvd_lapack lapack
lapack.dgemm = <void *>cython_blas.dgemm
lapack.dgeqrf = <void *>cython_lapack.dgeqrf
lapack.dormqr = <void *>cython_lapack.dormqr
lapack.dgesvd = <void *>cython_lapack.dgesvd
lapack.dsterf = <void *>cython_lapack.dsterf

ctypedef void (*eigenvalue_routine)(void *, double *, double *, void *) noexcept nogil


def check_lapack_integers(uintptr_t dsterf):
    """The C core passes 32-bit integers. An empty problem shows how wide LAPACK's own are."""
    cdef int64_t size = 0, info = -1
    cdef double unused = 0
    (<eigenvalue_routine>dsterf)(&size, &unused, &unused, &info)
    if info == 0:
        raise ImportError(
            "this SciPy was built with 64-bit LAPACK integers, and edgeisvd needs 32-bit ones; "
            "install the SciPy of PyPI or of your system"
        )


check_lapack_integers(<uintptr_t>lapack.dsterf)

KERNELS = ("best", "portable", "avx2", "avx512", "neon")


def as_floats(values, name):
    """Return an aligned, C-ordered array of native doubles, copying only if needed."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = values.astype(np.float64).filled(np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"found {array.dtype}")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers in rows of one length: {error}") from None
    return array if array.flags.aligned else array.copy()


cdef object ndarray = np.ndarray


cdef int view_rows(values, name, int rows, int width, Py_buffer *view) except -1:
    """Borrow a (rows, width) block of doubles. The common case makes no Python object."""
    if type(values) is ndarray:
        try:
            PyObject_GetBuffer(values, view, PyBUF_RECORDS_RO)
        except ValueError:
            pass
        else:
            if (
                view.ndim == 2 and view.shape[0] == rows and view.shape[1] == width
                and view.format[0] == b"d" and view.format[1] == 0
                and view.strides[1] == 8 and view.strides[0] == 8 * <Py_ssize_t>width
                and <uintptr_t>view.buf % 8 == 0
            ):
                return 0
            PyBuffer_Release(view)
    array = as_floats(values, name)
    if array.shape != (rows, width) and not (rows == 1 and array.shape == (width,)):
        raise ValueError(
            f"{name} must have the shape ({rows}, {width}), one row a sample, not {array.shape}"
        )
    return PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO)


cdef int refuse(isvd_status status, where) except -1:
    if status == ISVD_NOT_FINITE:
        raise ValueError(f"{where} holds NaN or infinity; the chart is unchanged")
    if status == ISVD_OVERFLOW:
        raise ValueError(f"{where} is so large that its products overflow; the chart is unchanged")
    raise ArithmeticError(f"LAPACK's SVD did not converge on {where}; the chart is unchanged")


cdef class WorkArea:
    """Scratch memory for banks that are never updated at the same time."""

    cdef bytearray largest

    cdef bytearray at_least(self, size_t size):
        """None for a small bank, which shares the thread's area with those of all monitors."""
        if size <= ISVD_THREAD_WORK:
            return None
        if self.largest is None or <size_t>len(self.largest) < size:
            self.largest = bytearray(size)
        return self.largest


cdef class Bank:
    """Charts that differ only in lambda, in fixed memory."""

    cdef void *block
    cdef bytearray work
    cdef isvd *chart
    cdef isvd_shape shape
    cdef bint busy
    cdef readonly size_t nbytes

    def __init__(
        self, int p, int q, int subgroup, lams, int rank, sigma0=None, kernels="best",
        WorkArea work=None,
    ):
        cdef const double[::1] lam = as_floats(lams, "lam")
        if self.block != NULL:
            raise RuntimeError("this chart is already set up")
        patterns = 0 if sigma0 is None else len(sigma0[1])
        self.shape = isvd_shape(p, q, subgroup, rank, patterns, <int>lam.shape[0])
        self.nbytes = isvd_size(&self.shape)
        if self.nbytes == 0:
            raise ValueError(
                f"no chart can be made for {p} x {q} sensors with subgroup {subgroup}, "
                f"rank {rank} and {patterns} patterns: a size is too large or below 1"
            )
        self.block = PyMem_Malloc(self.block_size())
        if self.block == NULL:
            raise MemoryError(f"the chart needs {self.nbytes} bytes")
        cdef size_t work_size = isvd_work_size(&self.shape)
        self.work = bytearray(work_size) if work is None else work.at_least(work_size)
        self.chart = isvd_init_sharing(
            self.block, NULL if self.work is None else <char *>self.work, &self.shape, &lam[0],
            &lapack, KERNELS.index(kernels),
        )
        if self.chart == NULL:
            raise ValueError(f"this processor cannot run the {kernels} kernels")
        if patterns:
            self.copy_patterns(
                as_floats(sigma0[0].T, "U0"), as_floats(sigma0[1], "w"),
                as_floats(sigma0[2].T, "V0"),
            )

    def __dealloc__(self):
        PyMem_Free(self.block)

    cdef size_t block_size(self) noexcept:
        return self.nbytes - isvd_work_size(&self.shape)

    cdef int copy_patterns(
        self, const double[:, ::1] u0, const double[::1] w, const double[:, ::1] v0
    ) except -1:
        if (
            u0.shape[0] != w.shape[0] or u0.shape[1] != self.shape.p
            or v0.shape[0] != w.shape[0] or v0.shape[1] != self.shape.q
        ):
            raise ValueError("sigma0 does not fit the chart")
        isvd_set_patterns(self.chart, &u0[0, 0], &w[0], &v0[0, 0])
        return 0

    cdef int check_idle(self) except -1:
        if self.chart == NULL:
            raise RuntimeError("this chart was never set up")
        if self.busy:
            raise RuntimeError("another thread is updating this chart; give each thread its own")
        return 0

    def update(self, x, y):
        """Take one subgroup, x (m, p) and y (m, q), and return the statistic T."""
        cdef Py_buffer x_view, y_view
        cdef double statistics[64]
        cdef isvd_status status
        view_rows(x, "x", self.shape.subgroup, self.shape.p, &x_view)
        try:
            view_rows(y, "y", self.shape.subgroup, self.shape.q, &y_view)
            try:
                self.check_idle()
                self.busy = True
                with nogil:
                    status = isvd_update(
                        self.chart, <double *>x_view.buf, <double *>y_view.buf, NULL, NULL,
                        statistics,
                    )
                self.busy = False
            finally:
                PyBuffer_Release(&y_view)
        finally:
            PyBuffer_Release(&x_view)
        if status != ISVD_OK:
            refuse(status, "the subgroup")
        return statistics[0]

    def _update_rows(self, const double[:, ::1] x, const double[:, ::1] y):
        """Take whole subgroups of rows, all or none, and return (subgroups, bank) statistics."""
        cdef Py_ssize_t m = self.shape.subgroup, rows = x.shape[0], t = 0
        cdef isvd_status status = ISVD_OK
        self.check_idle()
        if (
            rows % m or y.shape[0] != rows
            or x.shape[1] != self.shape.p or y.shape[1] != self.shape.q
        ):
            raise ValueError("the rows do not fit the chart")
        statistics = np.empty((rows // m, self.shape.bank))
        cdef double[:, ::1] out = statistics
        before = self._get_state() if statistics.size > 1 else None
        self.check_idle()
        self.busy = True
        with nogil:
            while t * m < rows and status == ISVD_OK:
                status = isvd_update(self.chart, &x[t * m, 0], &y[t * m, 0], NULL, NULL, &out[t, 0])
                t += 1
        self.busy = False
        if status != ISVD_OK:
            if before is not None:
                self._set_state(before)
            refuse(status, f"subgroup {t} of {rows // m}")
        return statistics

    def _resample(
        self, const double[:, ::1] x, const double[:, ::1] y, const int32_t[::1] rows,
        const double[::1] signs, int signed_patterns,
    ):
        """Run on the given rows of a history, and return (subgroups, bank) statistics."""
        cdef Py_ssize_t count = rows.shape[0] // self.shape.subgroup, i
        cdef isvd_status status
        if (
            x.shape[1] != self.shape.p or y.shape[1] != self.shape.q or x.shape[0] != y.shape[0]
            or signs.shape[0] != rows.shape[0] or count == 0
        ):
            raise ValueError("the history does not fit the chart")
        for i in range(rows.shape[0]):
            if not 0 <= rows[i] < x.shape[0]:
                raise ValueError(f"the history has no row {rows[i]}")
        statistics = np.empty((count, self.shape.bank))
        cdef double[:, ::1] out = statistics
        self.check_idle()
        self.busy = True
        with nogil:
            status = isvd_resample(
                self.chart, &x[0, 0], &y[0, 0], &rows[0], &signs[0], signed_patterns, count,
                &out[0, 0],
            )
        self.busy = False
        if status != ISVD_OK:
            refuse(status, "the history")
        return statistics

    def reset(self):
        """Forget every subgroup."""
        self.check_idle()
        isvd_reset(self.chart)

    def _get_state(self):
        self.check_idle()
        state = np.empty(isvd_state_length(self.chart))
        cdef double[::1] out = state
        isvd_get_state(self.chart, &out[0])
        return state

    def _set_state(self, const double[::1] state):
        self.check_idle()
        if <size_t>state.shape[0] != isvd_state_length(self.chart):
            raise ValueError("the state does not fit the chart")
        isvd_set_state(self.chart, &state[0])

    def _factors(self, int member):
        cdef int r = self.shape.rank, p = self.shape.p
        state = self._get_state().reshape(self.shape.bank, -1)[member]
        return state[r:r + r * p].reshape(r, p).T, state[:r], state[r + r * p:].reshape(r, -1).T

    @property
    def _kernels(self):
        self.check_idle()
        return KERNELS[<int>isvd_kernels_in_use(self.chart)]

    @property
    def _stable_steps(self):
        self.check_idle()
        return isvd_stable_steps(self.chart)


include "memory.pxi"
include "conditioning.pxi"
include "wild_rows.pxi"
include "subgroups.pxi"
include "points.pxi"
include "spikes.pxi"
include "time_scales.pxi"
include "single_view.pxi"
include "faults.pxi"
