from typing import Any

from numpy.typing import NDArray

from .recent import Recent

class Collector:
    period_s: float
    sweep_hz: float
    def __init__(self, recent: Recent, sweep_hz: float) -> None: ...
    def collect(self, rows: NDArray[Any]) -> bool: ...
    def unmatched_s(self) -> float: ...
