"""Keeps the process from holding the memory of a past checkpoint, evidence or fit."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # glibc's; other allocators need none


def release_free_memory() -> None:
    if _trim:
        _trim(0)
