"""Renaming, removing and replacing the cameras of a cameras file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from glowtrack.calibration.edits.names import check_free, find, swapped
from glowtrack.calibration.history import recorded
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack.rig.model import Camera, ImuMount
from glowtrack_edge.errors import GlowtrackError

HEADINGS = ("camera", "node", "size", "state", "masks", "height m")


def camera_row(camera: Camera) -> tuple[str, ...]:
    state = "calibrated" if camera.calibrated else "intrinsics only" if camera.lens else "uncalibrated"
    height = f"{camera.centre[2]:.2f}" if camera.calibrated else "-"
    size = f"{camera.width}x{camera.height}"
    return camera.name, camera.node or camera.name, size, state, str(len(camera.masks)), height


def rename_camera(path: Path, old: str, new: str, heard: Sequence[Camera] = ()) -> list[str]:
    """Its entry remembers its node, so nothing on the node needs to change. One that is only `heard` gets an entry."""
    with recorded(f"rename camera {old!r} to {new!r}", path):
        cameras = stored_cameras(path)
        if all(each.name != old for each in cameras):
            cameras += tuple(each for each in heard if each.name == old)
        camera = find(cameras, old, "camera")
        check_free([*cameras, *heard], new, "camera")
        save_cameras(path, swapped(cameras, camera, _named(camera, new, camera.node or old)))
    return [f"Renamed {old!r} to {new!r}. Takes from before keep the old name."]


def remove_camera(path: Path, name: str) -> list[str]:
    with recorded(f"remove camera {name!r}", path):
        cameras = stored_cameras(path)
        camera = find(cameras, name, "camera")
        rest = [each for each in cameras if each is not camera]
        save_cameras(path, rest)
    few = camera.calibrated and sum(each.calibrated for each in rest) < 2
    said = [f"Removed {name!r}. While its node runs, it is listed as a new, uncalibrated camera."]
    return said + ["Fewer than two calibrated cameras are left, so no marker can be triangulated."] * few


def replace_camera(path: Path, name: str, node: str | None = None, size: tuple[int, int] | None = None) -> list[str]:
    """Forgets what belonged to the old camera, and keeps its name. `node` is the new one's, if that is another."""
    with recorded(f"replace camera {name!r}", path):
        cameras = stored_cameras(path)
        old = find(cameras, name, "camera")
        rival = next((each for each in cameras if node and each is not old and node in (each.name, each.node)), None)
        if rival and rival.calibrated:
            raise GlowtrackError(f"{node!r} is the calibrated camera {rival.name!r}. Remove that one first.")
        # A node that has joined may have an entry of its own already, with its masks or intrinsics.
        new = rival or Camera(node or old.node or name, old.width, old.height, imu=old.imu and ImuMount(old.imu.name))
        width, height = size or (new.width, new.height)
        new = replace(_named(new, name, new.node or new.name), width=width, height=height, mount=old.mount)
        save_cameras(path, [each for each in swapped(cameras, old, new) if each is not rival])
    return [
        f"{name!r} is now a new camera, on the node {new.node or name!r}. "
        "Learn the masks and wave the wand again: the other cameras keep the floor and the origin."
    ]


def stored_cameras(path: Path) -> tuple[Camera, ...]:
    return load_cameras(path) if path.is_file() and path.stat().st_size else ()


def _named(camera: Camera, name: str, node: str) -> Camera:
    return replace(camera, name=name, node=None if node == name else node)
