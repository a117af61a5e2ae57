from typing import Any

import numpy as np
from numpy.typing import NDArray

BLOB: np.dtype[np.void]
QUALITY_BLOB: np.dtype[np.void]
MAX_BLOBS: int
MAX_JOIN_PX: int
MAX_MIN_SIZE_PX: int
PATHS: tuple[str, ...]
PIXEL_TYPES: tuple[np.dtype[Any], ...]

class Scanner:
    @property
    def flooded(self) -> bool: ...
    @property
    def masks(self) -> object: ...
    def __init__(
        self,
        height: int,
        width: int,
        path: str,
        min_area: int,
        max_area: int,
        max_elongation: float,
        min_fill: float,
        join_px: int,
        min_size_px: int,
        split: bool,
        local: bool,
    ) -> None: ...
    def hide(self, masked: NDArray[np.bool_], masks: object) -> None: ...
    def scan(
        self, frame: object, threshold: int, masks: object, copy: bool, quality: bool
    ) -> NDArray[np.void] | None: ...
