"""Defining, renaming, removing and moving the bodies of a bodies file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist

from glowtrack.calibration.body_define import axes_of, origin_of
from glowtrack.calibration.body_layout import check_layouts, overlay
from glowtrack.calibration.edits.names import check_free, find, swapped
from glowtrack.calibration.history import recorded
from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import matrix_from_rotvec, rotvec_from_matrix
from glowtrack.rig.checks import check_names
from glowtrack.rig.files import load_bodies, load_people, save_bodies
from glowtrack.rig.folder import BODIES, PEOPLE
from glowtrack.rig.model import Body, ImuMount, Rig
from glowtrack_edge.errors import GlowtrackError

HEADINGS = ("body", "markers", "size mm", "origin to centre mm", "IMU")
FAR_M = 0.01  # a move of the origin that is worth a word


def body_row(body: Body) -> tuple[str, ...]:
    imu = body.imu.name + ", not calibrated" * (body.imu.R is None) if body.imu else "none"
    size_m, off_m = pdist(body.markers).max(), np.linalg.norm(body.markers.mean(axis=0))
    return body.name, str(len(body.markers)), f"{1e3 * size_m:.0f}", f"{1e3 * off_m:.1f}", imu


def rename_body(path: Path, old: str, new: str) -> list[str]:
    with recorded(f"rename body {old!r} to {new!r}", path):
        bodies = stored_bodies(path)
        body = find(bodies, old, "body")
        check_free(bodies, new, "body")
        _save_named(path, swapped(bodies, body, replace(body, name=new)))
    return [f"Renamed {old!r} to {new!r}. Programs and streams that ask for it by name need the new one."]


def remove_body(path: Path, name: str) -> list[str]:
    with recorded(f"remove body {name!r}", path):
        bodies = stored_bodies(path)
        body = find(bodies, name, "body")
        save_bodies(path, [each for each in bodies if each is not body])
    return [f"Removed {name!r}."]


def move_body(path: Path, name: str, origin: str | None, axes: str | None, turn_deg: Floats | None) -> list[str]:
    """`origin` and `axes` are in the present frame. `turn_deg` then turns the axes about their x, y and z, in turn."""
    if origin is None and axes is None and turn_deg is None:
        raise GlowtrackError("there is nothing to move. Give a new origin, new axes or a turn.")
    if "world" in (origin, axes):
        raise GlowtrackError("a file does not say where a body stands in the world. For that, define it again.")
    with recorded(f"move body {name!r}", path):
        bodies = stored_bodies(path)
        body = find(bodies, name, "body")
        start = np.zeros(3) if origin is None else origin_of(body.markers, origin)
        R = np.eye(3) if axes is None else axes_of(body.markers, axes)
        for turn in () if turn_deg is None else np.diag(np.radians(turn_deg)):
            R = matrix_from_rotvec(turn).T @ R
        return _save_moved(path, bodies, body, R, start)


def move_to_tip(path: Path, known: Sequence[Body], name: str, tip: Floats) -> list[str]:
    """`tip` is in the frame that the body has among the `known`, which a new file gets all of."""
    with recorded(f"pivot body {name!r}", path):
        bodies, body = stored_bodies(path) or tuple(known), find(known, name, "body")
        stored = next((each for each in bodies if each.name == name), None)
        if stored is None:
            bodies = (*bodies, body)
        elif stored.markers.shape == body.markers.shape and np.allclose(stored.markers, body.markers, atol=1e-6):
            body = stored
        else:
            bodies = tuple(swapped(bodies, stored, body))
        return _save_moved(path, bodies, body, np.eye(3), tip)


def define_body(path: Path, body: Body) -> tuple[list[Body], list[str]]:
    """Adds a body, which keeps what it can of one of its name. Also returns all the file's bodies."""
    with recorded(f"define body {body.name!r}", path):
        bodies, said = list(stored_bodies(path)), list[str]()
        if before := next((each for each in bodies if each.name == body.name), None):
            body, said = _inheriting(body, before)
        bodies = swapped(bodies, before, body) if before else [*bodies, body]
        _save_named(path, bodies)
    if body.imu and body.imu.R is None:
        said.append(f"Its IMU {body.imu.name!r} is not calibrated. Next run `glowtrack calibrate imu`.")
    return bodies, said


def stored_bodies(path: Path) -> tuple[Body, ...]:
    return load_bodies(path) if path.is_file() and path.stat().st_size else ()


def in_frame(body: Body, R: Floats, origin: Floats) -> Body:
    """The same body, with x_new = R (x_old - origin)."""
    imu = body.imu and replace(
        body.imu, R=None if body.imu.R is None else R @ body.imu.R, position=R @ (body.imu.position - origin)
    )
    return replace(body, markers=((body.markers - origin) @ R.T).round(9) + 0.0, imu=imu)


def _save_named(path: Path, bodies: Sequence[Body]) -> None:
    """A rig would not load again if a body had a person's name."""
    if path.name == BODIES and (people := path.with_name(PEOPLE)).is_file():
        check_names(Rig(bodies=tuple(bodies), people=load_people(people)), path.parent)
    save_bodies(path, bodies)


def _save_moved(path: Path, bodies: Sequence[Body], body: Body, R: Floats, origin: Floats) -> list[str]:
    moved = in_frame(body, R, origin)
    after = swapped(bodies, body, moved)
    save_bodies(path, after)
    shift_m, turn_deg = np.linalg.norm(origin), np.degrees(np.linalg.norm(rotvec_from_matrix(R)))
    said = [f"Moved the origin of {body.name!r} by {1e3 * shift_m:.2f} mm, and turned its axes by {turn_deg:.1f}°."]
    said += ["Its IMU's mounting has followed."] * bool(body.imu)
    if body.start_position is not None and shift_m > FAR_M:
        said.append("Its start_position is still where the old origin stood.")
    if not any(finding.serious for finding in check_layouts(bodies, body.name)):  # twins must be moved alike
        said += [f"{body.name!r} now {each.problem}" for each in check_layouts(after, body.name) if each.serious]
    return said


def _inheriting(body: Body, before: Body) -> tuple[Body, list[str]]:
    """The markers that stayed tie the old frame to the new, and so carry the IMU's mounting over."""
    start = before.start_position if body.start_position is None else body.start_position
    same_imu = before.imu and (body.imu is None or body.imu.name == before.imu.name)
    body = replace(body, start_position=start, extra=before.extra)
    if not (laid := overlay(before.markers, body.markers)):
        lost = "Its markers do not lie on the old ones in just one way, so its IMU's mounting is unknown."
        imu = ImuMount(before.imu.name, extra=before.imu.extra) if before.imu and same_imu else body.imu
        return replace(body, imu=imu), [lost] * bool(before.imu and same_imu and before.imu.R is not None)
    R, t, pairs = laid
    if same_imu:
        body = replace(body, imu=in_frame(before, R, -R.T @ t).imu)
    if before.labels and len(pairs) == len(body.markers):
        body = replace(body, labels=tuple(before.labels[old] for old, _ in sorted(pairs, key=lambda pair: pair[1])))
    said = [f"Its origin is {1e3 * np.linalg.norm(t):.0f} mm from the old one."] * bool(np.linalg.norm(t) > FAR_M)
    return body, said + ["It keeps its IMU's calibration."] * bool(body.imu and body.imu.R is not None)
