from collections.abc import Container
from typing import Any

from numpy.typing import NDArray

from ..geometry.cameras import CameraSet

class Keyframes:
    count: int
    summed: int
    swept: bool
    growing: bool
    comparing: bool
    surprised: bool
    def __init__(
        self,
        base: CameraSet,
        markers: NDArray[Any],
        capacity: int,
        share: float,
        sigmas_px: NDArray[Any],
        sums: tuple[NDArray[Any], ...],
    ) -> None: ...
    def calibrate(self, used: NDArray[Any], values: NDArray[Any]) -> None: ...
    def begin_sweep(self, cameras: Container[int]) -> None: ...
    def set_aside(self, kept: int) -> None: ...
    def recall(self) -> None: ...
    def forget(self, camera: int, share: float = ...) -> None: ...
    def calm(self) -> None: ...
    def cells(self, camera: int) -> int: ...
