"""Sorts frames into instants, and says why one cannot be used."""

from collections.abc import Callable

from glowtrack.geometry.arrays import Floats
from glowtrack.tracking import notices
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from glowtrack_native.points import instants

View = tuple[int, int, Floats, Floats | None, Floats | None]  # rig time, camera index, pixels, areas, covariances


class Instants(instants.Instants):
    def __init__(self, told: notices.Notices) -> None:
        super().__init__()
        self.overhear: Callable[[View], None] | None = None  # takes the views of cameras that have no pose
        self._tell = told.tell

    def unknown(self, frame: Frame) -> None:
        self._tell(frame.t_ns, notices.UNKNOWN.about(frame.camera))

    def misshapen(self, frame: Frame, field: str, wanted: object, shape: tuple[int, ...]) -> None:
        raise GlowtrackError(f"camera {frame.camera!r}: {field} must have the shape {wanted}, not {shape}.")

    def flooded(self, frame: Frame, t_ns: int) -> None:
        self._tell(t_ns, notices.FLOODED.about(frame.camera))

    def late(self, frame: Frame, t_ns: int) -> None:
        if t_ns > self.clocks.settled_ns:
            self._tell(t_ns, notices.LATE.about(frame.camera))

    def uncalibrated(self, view: View) -> None:
        if self.overhear:
            self.overhear(view)
