from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

class PlaneTracker:
    hit_count: int
    error_px: float
    likeness: float
    def __init__(self, camera: Any, particles: int) -> None: ...
    def start(
        self,
        frame: NDArray[np.uint8],
        t_s: float,
        position: ArrayLike,
        quaternion: ArrayLike,
        corners: NDArray[np.float64],
    ) -> bool: ...
    def follow(self, frame: NDArray[np.uint8], t_s: float) -> bool: ...
    def verify(
        self, frame: NDArray[np.uint8], t_s: float, position: ArrayLike, quaternion: ArrayLike, within_px: float
    ) -> bool: ...
    @property
    def empty_cells(self) -> int: ...
    def add_features(self, frame: NDArray[np.uint8], corners_px: NDArray[np.float64]) -> int: ...
    def state(self) -> tuple[list[float], list[float], list[float], list[float], NDArray[np.float64], list[float]]: ...
    def features(self) -> tuple[list[int], NDArray[np.float64]]: ...
