"""What a calibration works from, whether a take or the live rig gave it."""

from dataclasses import dataclass

from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event, Frame


@dataclass(frozen=True, eq=False)
class Gathered:
    """`rig` is the rig at the end, with every camera that was heard. There is no RigChange among the events."""

    rig: Rig
    events: list[Event]

    @property
    def frames(self) -> list[Frame]:
        return [event for event in self.events if isinstance(event, Frame)]
