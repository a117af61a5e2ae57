import numpy as np
from numpy.typing import NDArray

def unpack_blobs(
    records: bytes,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64] | None, NDArray[np.bool_] | None]: ...
def unpack_samples(records: bytes, first_ns: int) -> tuple[NDArray[np.int64], NDArray[np.float64]] | None: ...
