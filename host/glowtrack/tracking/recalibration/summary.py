"""What a run has changed of its calibration, in words."""

from collections.abc import Sequence

from glowtrack.rig.model import Camera
from glowtrack.tracking.recalibration.terms import Change


def changes(before: Sequence[Camera], after: Sequence[Camera]) -> list[str]:
    """A line for each camera that was changed."""
    old, lines = {camera.name: camera for camera in before}, []
    for camera in after:
        if camera.name not in old or camera is old[camera.name] or not camera.calibrated:
            continue
        if not old[camera.name].calibrated:
            lines.append(f"Calibrated {camera.name}, which had no extrinsics.")
        elif (change := Change.between(old[camera.name], camera)).px > 0.005:
            lines.append(f"Recalibrated {camera.name}: {change}.")
    return lines
