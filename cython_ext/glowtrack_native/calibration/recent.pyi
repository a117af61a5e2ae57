from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .keyframes import Keyframes

class Recent:
    noise_px: float
    def __init__(
        self, keyframes: Keyframes, counts: NDArray[np.intc], centres: NDArray[Any], dtype: np.dtype[Any]
    ) -> None: ...
    def set_camera(self, camera: int, in_use: bool, solving: bool) -> None: ...
    def pause(self, seconds: float) -> None: ...
    def latest_frames(self, camera: int) -> tuple[Any, Any] | None: ...
    def snapshot(
        self, camera: int, bodies: Container[int]
    ) -> tuple[NDArray[Any], NDArray[np.intc], NDArray[Any]] | None: ...
    def pairs(self, camera: int) -> tuple[NDArray[Any], NDArray[Any]]: ...
