"""Explains a signal."""

from edgeisvd.spc.formats.pickles import moved_class

__getattr__ = moved_class  # for pickles from when this was one module
