import numpy as np
from numpy.typing import NDArray

def follow(
    t_s: NDArray[np.float64], starts: NDArray[np.int64], xy: NDArray[np.float64], longest_gap_s: float, reach_px: float
) -> NDArray[np.int64]: ...
