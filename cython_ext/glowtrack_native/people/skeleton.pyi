from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Skeleton:
    def __init__(
        self,
        parents: Sequence[int],
        long_axes: Sequence[int],
        offsets: _Floats,
        joints: _Floats,
        segments: Sequence[int],
        markers: _Floats,
        sigmas: _Floats,
    ) -> None: ...
    def articulated(self, states: _Floats) -> tuple[_Floats, _Floats, _Floats, _Floats]: ...
    def solve(self, seen: _Floats, parts: Sequence[int], states: _Floats | None = None) -> tuple[_Floats, _Floats]: ...
