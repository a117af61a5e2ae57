from collections.abc import Callable
from typing import Any

from .window import Cadence, Window

FUTURE_NS: int
SLOW_TRANSIT_NS: int

def unpack_header(body: bytes) -> tuple[int, int, int, int, bool, int, int] | None: ...

class ClockMap:
    at_ns: int
    host_ns: int
    drift: float
    error_ns: float
    settled: bool
    jittery: bool
    steps: int
    def to_host(self, node_ns: int) -> int: ...

class FrameFeed:
    name: str
    wants_ping: bool
    frames: int
    blobs: int
    flooded: int
    misdated: int
    cadence: Cadence
    def __init__(self, name: str, clock: ClockMap, window: Window, frame: Callable[..., Any]) -> None: ...
    def use(self, mode_number: int, period_ns: int, offset_ns: int) -> None: ...
    def clock_checked(self, asked_ns: int, answered_ns: int) -> None: ...
