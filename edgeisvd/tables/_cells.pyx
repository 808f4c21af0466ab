# cython: language_level=3, boundscheck=False, wraparound=False
"""Splits a table's lines into numbers, with cells.c."""

from cpython.unicode cimport PyUnicode_FindChar
from libc.stdint cimport int32_t, uint8_t

import numpy as np


cdef extern from "cells.h" nogil:
    ctypedef struct isvd_table:
        char separator, mark
        int width, time_column, wanted
        const int *columns
    bint isvd_split_cells(
        const isvd_table *, const char *, size_t, size_t, double *, uint8_t *, int32_t *, int32_t *
    )


def first_lines(str text not None, Py_ssize_t most):
    """Return how many lines the text has, up to `most`, and where they end."""
    cdef Py_ssize_t count = 0, end = 0, length = len(text)
    while count < most and end < length:
        end = PyUnicode_FindChar(text, "\n", end, length, 1) + 1 or length
        count += 1
    return count, end


def split_cells(
    bytes text not None, Py_ssize_t lines, int width, separator, mark, columns, int time_column
):
    """Return the wanted cells' values, forms and spans, or None; see cells.h."""
    if lines < 1 or len(text) >= 2**31 or min(columns) < 0 or max(time_column, *columns) >= width:
        return None
    shape = lines, len(columns)
    cells = np.empty(shape), np.empty(shape, np.uint8), np.empty((*shape, 2), np.int32)
    cdef double[:, ::1] values = cells[0]
    cdef uint8_t[:, ::1] forms = cells[1]
    cdef int32_t[:, :, ::1] spans = cells[2]
    cdef int32_t[::1] work = np.empty(3 * width, np.int32)
    cdef int[::1] wanted = np.array(columns, np.intc)
    cdef isvd_table table = isvd_table(
        ord(separator), ord(mark), width, time_column, len(columns), &wanted[0]
    )
    cdef const char *start = text
    cdef size_t length = len(text)
    with nogil:
        is_clean = isvd_split_cells(
            &table, start, length, lines, &values[0, 0], &forms[0, 0], &spans[0, 0, 0], &work[0]
        )
    return cells if is_clean else None
