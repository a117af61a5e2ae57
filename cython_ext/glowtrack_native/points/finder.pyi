from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry.cameras import CameraSet

class PointFinder(CameraSet):
    t_s: float
    point_count: int
    def feed(self, t_s: float, frames: Iterable[tuple[int, float, ArrayLike, ArrayLike | None]]) -> bool: ...
    def rows(self, dtype: np.dtype[Any]) -> NDArray[Any]: ...
    def blob_points(self) -> dict[int, NDArray[np.intc]]: ...
