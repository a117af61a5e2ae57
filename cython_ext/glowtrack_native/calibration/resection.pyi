from typing import Any

import numpy as np
from numpy.typing import NDArray

def locate(
    lens: Any, markers: NDArray[Any], owners: NDArray[np.intc], xy: NDArray[Any], tries: int, seed: int
) -> tuple[float, NDArray[Any], NDArray[Any]]: ...
