from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_View: TypeAlias = tuple[int, int, _Floats, _Floats | None, _Floats | None]

SPAN_NS: int

class Instants:
    clocks: Any
    routes: dict[str, tuple[int, int, bool]]
    cameras: int
    fill_period_ns: int
    epoch_ns: int | None
    latest_ns: int
    @property
    def newest_ns(self) -> int: ...
    def add_frame(self, frame: Any) -> int | None: ...
    def note_samples(self, t_ns: int) -> int | None: ...
    def if_due(self, until_ns: int) -> int | None: ...
    def close(self, until_ns: int, last: bool = False) -> Iterator[tuple[int, list[_View]]]: ...
