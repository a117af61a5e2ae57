"""Which of the plugged cameras is which of the known ones. A name carries a calibration, so none is guessed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count

from glowtrack.live.webcams.devices import Plugged
from glowtrack.live.webcams.file import Webcam


@dataclass(frozen=True)
class Matching:
    known: dict[str, Plugged]  # by name
    new: list[Plugged]
    unclear: dict[Plugged, list[str]]  # with the names that it might have


def match(webcams: Sequence[Webcam], plugged: Sequence[Plugged]) -> Matching:
    """Model and serial number decide. Among cameras that share both, the port does, or else being the only one left."""
    by_port = {(each.model, each.serial, each.port): each.name for each in webcams}
    found = Matching({}, [], {})
    moved = []
    for camera in plugged:
        if name := by_port.get((camera.model, camera.serial, camera.port)):
            found.known[name] = camera
        else:
            moved.append(camera)
    absent = [each for each in webcams if each.name not in found.known]
    for camera in moved:
        names = [each.name for each in absent if are_alike(each, camera)]
        if not names:
            found.new.append(camera)
        elif len(names) == sum(are_alike(other, camera) for other in moved) == 1:
            found.known[names[0]] = camera
        else:
            found.unclear[camera] = names
    return found


def are_alike(a: Webcam | Plugged, b: Webcam | Plugged) -> bool:
    return (a.model, a.serial) == (b.model, b.serial)


def free_name(taken: Collection[str]) -> str:
    return next(name for number in count(1) if (name := f"webcam-{number}") not in taken)
