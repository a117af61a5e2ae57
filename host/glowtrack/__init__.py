"""Motion capture from cheap cameras. The names in `__all__` are the Python API; see docs/reference/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glowtrack.rig.loading import load_rig
    from glowtrack.rig.model import Rig
    from glowtrack.streams.native import receive
    from glowtrack.takes.take import read_take
    from glowtrack.tracking.events import Frame, ImuSamples, Tick
    from glowtrack.tracking.results import Pose, Status, Step
    from glowtrack.tracking.tracker import Tracker
    from glowtrack_edge.errors import GlowtrackError
else:

    def __getattr__(name):
        """Imports a name when it is first used, so that no command pays for the others'."""
        if name not in _HOMES:
            raise AttributeError(f"module 'glowtrack' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(_HOMES[name]), name))

    def __dir__():
        return __all__


__all__ = [
    "Frame", "GlowtrackError", "ImuSamples", "Pose", "Rig", "Status", "Step", "Tick", "Tracker",
    "load_rig", "read_take", "receive",
]  # fmt: skip
_HOMES = {
    "load_rig": "glowtrack.rig.loading",
    "Rig": "glowtrack.rig.model",
    "receive": "glowtrack.streams.native",
    "read_take": "glowtrack.takes.take",
    **dict.fromkeys(("Frame", "ImuSamples", "Tick"), "glowtrack.tracking.events"),
    **dict.fromkeys(("Pose", "Status", "Step"), "glowtrack.tracking.results"),
    "Tracker": "glowtrack.tracking.tracker",
    "GlowtrackError": "glowtrack_edge.errors",
}
