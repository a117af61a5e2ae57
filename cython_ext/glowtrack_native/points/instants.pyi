from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_View: TypeAlias = tuple[int, int, _Floats, _Floats | None, _Floats | None]

SPAN_NS: int
LONGEST_FILL_NS: int

def view_of(frame: Any, camera: int, offset_ns: int) -> tuple[_View, bool]: ...

class Instants:
    fill_period_ns: int
    cameras: int
    @property
    def newest_ns(self) -> int: ...
    def add(self, view: _View) -> bool: ...
    def is_due(self, until_ns: int) -> bool: ...
    def close(self, until_ns: int, last: bool = False) -> Iterator[tuple[int, list[_View]]]: ...
