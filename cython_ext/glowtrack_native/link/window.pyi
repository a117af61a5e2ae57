from collections.abc import Callable
from typing import Any

MAX_WAIT_NS: int
LEAD_NS: int

class Cadence:
    period_ns: int
    latency_ns: float
    late: int

class Window:
    def __init__(self, tick: Callable[[int], Any]) -> None: ...
    def start(self, now_ns: int) -> None: ...
    def wake_ns(self) -> int: ...
    def expects_by(self, t_ns: int) -> bool: ...
    def release(self, now_ns: int, events: list[Any]) -> None: ...
