import numpy as np
from numpy.typing import NDArray

EXACT: int
INTEGER: int
SECONDS: int
TEXT: int

def format_rows(
    rows: NDArray[np.int64], styles: NDArray[np.int64], texts: list[bytes], delimiter: str, gap: bytes = b""
) -> bytes: ...
