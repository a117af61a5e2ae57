"""glowtrack body define"""

from dataclasses import replace
from pathlib import Path

from glowtrack.calibration.body_define import find_markers, in_own_frame, loose_points, three_numbers
from glowtrack.calibration.body_layout import check_layouts
from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.edits.bodies import define_body
from glowtrack.cli.options import BodiesOutput, CaptureSeconds, OtherCameras, OtherRig, Sync, TakeOrRig
from glowtrack.cli.sources import Source, calibrated, tell_written
from glowtrack.rig.entry import check_name
from glowtrack.rig.model import Body, ImuMount
from glowtrack_edge.errors import GlowtrackError


def run(
    name: str,
    take: TakeOrRig = Path(),
    /,
    *,
    output: BodiesOutput = None,
    origin: str = "centre",
    axes: str = "world",
    near: str | None = None,
    ids: str | None = None,
    at: float | None = None,
    imu: str | None = None,
    start_here: bool = False,
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    sync: Sync = False,
    seconds: CaptureSeconds = 2.0,
) -> None:
    """Make a body from markers that belong to no other, and add it to a bodies file.

    Parameters
    ----------
    name
        What to call it. A body of that name is replaced, and keeps its start position and IMU calibration.
    origin
        centre, world, or markers such as 2 or 1,3, for their middle.
    axes
        world (as it stands), principal (x is its longest side), or three markers such as 1,2,3: x runs from the
        first to the second, and y toward the third.
    near
        x,y,z in metres. Of several groups of markers, take the one nearest to here.
    ids
        Take just these points, such as 4,7,9,12, in this order. The ids are those of points.csv.
    at
        When it stands as wanted: a time_s of points.csv, or if smaller than those, seconds from the first. By default
        when it is first seen whole.
    imu
        The name of the IMU that it carries.
    start_here
        Note where it stands, so that it is told from an identical body when tracking starts.
    """
    check_name(name, "the body's name")
    place = None if near is None else three_numbers(near, "--near", "x,y,z in metres")
    chosen = [] if ids is None else _point_ids(ids)
    source = Source(take, cameras, None, rig, sync)
    path = source.bodies_output(output)
    prompt = f"Leave {name!r} where the cameras see all its markers."
    gathered = source.gather(seconds, prompt, prepare=calibrated, scene="still")
    others = tuple(body for body in gathered.rig.bodies if body.name != name)
    with explained(gathered):
        sets, held = loose_points(replace(gathered.rig, bodies=others), gathered.events)
        seen = find_markers(sets, at_s=at, near=place, ids=chosen, held=held)
    markers, start = in_own_frame(seen, origin, axes)
    body = Body(
        name, markers.round(6) + 0.0, imu=ImuMount(imu) if imu else None, start_position=start if start_here else None
    )
    bodies, said = define_body(path, body)
    print(f"{name!r} has {len(markers)} markers, in mm:")
    for number, marker in enumerate(1e3 * markers, 1):
        print(f"{number:4d}" + "".join(f"{value:9.1f}" for value in marker))
    tell_written(path, [*map(str, check_layouts(bodies, name)), *said])


def _point_ids(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and len(part) < 19 for part in parts):
        raise GlowtrackError(f"--ids takes point ids such as 4,7,9, and not {text!r}.")
    return [int(part) for part in parts]
