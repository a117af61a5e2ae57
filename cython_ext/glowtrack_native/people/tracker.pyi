from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .skeleton import Skeleton

class PeopleTracker:
    def __init__(
        self,
        people: Sequence[tuple[Skeleton, Sequence[int], int, Sequence[str], NDArray[np.float64]]],
        first_row: int,
        predicted_limit_s: float,
        pose_dtype: np.dtype[Any],
        point_dtype: np.dtype[Any],
    ) -> None: ...
    def label(self, t_s: float, points: NDArray[Any]) -> None: ...
    def follow(
        self, times_s: NDArray[np.float64], seen: NDArray[np.float64], table: NDArray[Any]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
    def write_poses(self, t_s: float, table: NDArray[Any]) -> None: ...
    def take_alike(self) -> tuple[int, int] | None: ...
