from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

class Linearisation:
    def __init__(
        self,
        cameras: Sequence[Any],
        offsets_s: _Floats,
        markers: _Floats,
        rotations: _Floats,
        positions: _Floats,
        starts: _Ints,
        camera: _Ints,
        marker: _Ints,
        track: _Floats,
        camera_columns: _Ints,
        marker_columns: _Ints,
        hold_targets: bool,
    ) -> None: ...
    def residuals(self) -> _Floats: ...
    def reduce(self, scale_px: float, damping: float) -> tuple[_Floats, _Floats, _Floats]: ...
    def target_steps(self, scale_px: float, damping: float, shared_step: _Floats) -> _Floats: ...
