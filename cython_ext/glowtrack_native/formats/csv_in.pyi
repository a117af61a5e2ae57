from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

class RowParser:
    @property
    def mark(self) -> int: ...
    @property
    def line(self) -> int: ...
    def __init__(
        self,
        slots: Sequence[int],
        width: int,
        delimiter: str,
        line: int,
        device_of: Callable[[str, int], int],
        fault: Callable[[bytes, int, int], None],
        time_exponent: int = 0,
    ) -> None: ...
    def parse(self, text: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64], bytes]: ...

def sorted_rows(rows: NDArray[np.int64]) -> NDArray[np.int64]: ...
