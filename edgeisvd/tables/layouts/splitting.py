"""Splits a block of lines into cells in a thread, while the block before it is being checked."""

from collections.abc import Callable
from threading import Thread

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.tables.formats.lines import STRAY, LineBlock

Cells = tuple[Floats, NDArray[np.uint8], NDArray[np.int32]]  # values, forms and spans; see cells.h


class Splitting:
    """`split` takes a text and its count of lines. It must change nothing, as it may be in vain."""

    def __init__(self, block: LineBlock, split: Callable[[bytes, int], Cells | None]) -> None:
        self.block, self.text, self._split = block, block.text.encode(errors="replace"), split
        self._result: Cells | Exception | None = None
        self._thread: Thread | None = None
        if block.places and not any(map(block.text.__contains__, STRAY)):
            try:
                (thread := Thread(target=self._work)).start()
                self._thread = thread
            except RuntimeError:  # the system allows no more threads
                self._work()

    def _work(self) -> None:
        try:
            self._result = self._split(self.text, len(self.block.places))
        except Exception as error:
            self._result = error

    def cells(self) -> Cells | None:
        """Wait for them. None means that the block is not clean."""
        if self._thread:
            self._thread.join()
        if isinstance(self._result, Exception):
            raise self._result
        return self._result
