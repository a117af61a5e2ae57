from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_T = TypeVar("_T", bound=tuple[Any, ...])

def pose_states(
    rows: NDArray[Any],
    names: tuple[str, ...],
    numbers: dict[str, int],
    to_axes: NDArray[np.float64],
    ahead_s: float,
    weakest: int,
    state_type: type[_T],
) -> list[_T]: ...
def packed_poses(
    rows: NDArray[Any],
    names: tuple[str, ...],
    heads: dict[str, list[bytes]],
    to_axes: NDArray[np.float64],
    ahead_s: float,
    weakest: int,
) -> list[bytes]: ...
