from collections.abc import Callable, Iterable
from typing import Any

from .frames import FrameFeed

class Sender:
    number: int
    address: tuple[Any, ...]
    camera: FrameFeed | None
    heard_ns: int
    passed: int
    shed_packets: int
    shed_frames: int
    excess: int
    def __init__(self, number: int, address: tuple[Any, ...], packets_per_s: int) -> None: ...
    @property
    def sent(self) -> int: ...
    def is_new(self, sequence: int) -> bool: ...

class Intake:
    open: dict[int, Any]
    read_ns: int
    known_ns: int
    shed_frames: int
    wants_ping: bool
    def __init__(
        self, key: bytes, receive: Callable[[int], Iterable[tuple[bytes, tuple[Any, ...], int]]], epoch_ns: int
    ) -> None: ...
    def read(self) -> None: ...
