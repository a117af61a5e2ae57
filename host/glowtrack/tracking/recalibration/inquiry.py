"""Whether a camera that has stopped showing the bodies has moved, or only sees reflections."""

from collections.abc import Callable, Generator

from glowtrack.rig.model import Camera
from glowtrack.tracking.recalibration.guesses import Snapshot

ROUNDS = 16  # slices in which to find a guess
LATER = 4  # slices after which a guess is checked, twice

Inquiry = Generator[None, Snapshot, Camera | None]  # is sent a frame in each slice


def inquire(camera: Camera, guess: Callable[[Snapshot], Camera | None]) -> Inquiry:
    """Ends with the camera itself if it fits after all, another that explains later frames too, or None."""
    for _ in range(ROUNDS):
        snapshot = yield
        if snapshot.explained_by(camera, 3):
            return camera
        if (other := guess(snapshot)) is None:
            continue
        for _ in range(2):
            for _ in range(LATER):
                snapshot = yield
            if not snapshot.explained_by(other, 4) or snapshot.explained_by(camera, 3):
                break
        else:
            return other
    return None
