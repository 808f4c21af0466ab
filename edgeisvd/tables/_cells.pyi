import numpy as np
from numpy.typing import NDArray

def first_lines(text: str, most: int) -> tuple[int, int]: ...
def split_cells(
    text: bytes,
    lines: int,
    width: int,
    separator: str,
    mark: str,
    columns: list[int],
    time_column: int,
) -> tuple[NDArray[np.float64], NDArray[np.uint8], NDArray[np.int32]] | None: ...
