import numpy as np
from numpy.typing import NDArray

class ImuRing:
    clipped: int
    def push(self, t_ns: NDArray[np.int64], accel_gyro: NDArray[np.float64], zero_ns: int) -> int | None: ...
