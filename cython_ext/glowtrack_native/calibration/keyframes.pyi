from typing import Any

from numpy.typing import NDArray

from ..geometry.cameras import CameraSet

class Keyframes:
    count: int
    swept: bool
    growing: bool
    def __init__(
        self,
        base: CameraSet,
        markers: NDArray[Any],
        capacity: int,
        scales: NDArray[Any],
        sigmas_px: NDArray[Any],
        sums: tuple[NDArray[Any], ...],
    ) -> None: ...
    def begin(self, used: NDArray[Any], trial: NDArray[Any]) -> None: ...
    def forget(self, camera: int, share: float = ...) -> None: ...
    def positions(self) -> NDArray[Any]: ...
    def cells(self, camera: int) -> int: ...
