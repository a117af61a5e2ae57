"""glowtrack body define"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from glowtrack.calibration.body_define import find_markers, in_own_frame, loose_points
from glowtrack.calibration.body_layout import check_layouts
from glowtrack.cli.options import BodiesOutput, CaptureSeconds, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.sources import Source, calibrated, write_bodies
from glowtrack.rig.entry import check_name
from glowtrack.rig.files import load_bodies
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
    seconds: CaptureSeconds = 2.0,
) -> None:
    """Make a body from markers that belong to no other, and add it to a bodies file.

    Parameters
    ----------
    name
        What to call it. A body of that name is replaced.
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
    place = None if near is None else np.array(_listed(near, float, "--near", "x,y,z in metres", 3))
    chosen = [] if ids is None else [int(each) for each in _listed(ids, int, "--ids", "point ids such as 4,7,9")]
    source = Source(take, cameras, None, rig)
    path = source.bodies_output(output)
    saved = load_bodies(path) if path.exists() else ()
    prompt = f"Leave {name!r} where the cameras see all its markers."
    gathered = source.gather(seconds, prompt, prepare=calibrated, scene="still")
    others = tuple(body for body in gathered.rig.bodies if body.name != name)
    sets = loose_points(replace(gathered.rig, bodies=others), gathered.events)
    markers, start = in_own_frame(find_markers(sets, at_s=at, near=place, ids=chosen), origin, axes)

    before = next((body for body in saved if body.name == name), None)
    imu = imu or (before.imu.name if before and before.imu else None)
    body = Body(
        name, markers.round(6) + 0.0, imu=ImuMount(imu) if imu else None, start_position=start if start_here else None
    )
    bodies = [body if each is before else each for each in saved] + [body] * (before is None)
    print(f"{name!r} has {len(markers)} markers, in mm:")
    for number, marker in enumerate(1e3 * markers, 1):
        print(f"{number:4d}" + "".join(f"{value:9.1f}" for value in marker))
    for finding in check_layouts(bodies, name):
        print(finding)
    write_bodies(path, bodies, f"define body {name!r}")
    if imu:
        print("Next run `glowtrack calibrate imu`.")


def _listed(text: str, kind: type[float], option: str, wanted: str, count: int | None = None) -> list[float]:
    try:
        numbers = [kind(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not numbers or count not in (None, len(numbers)) or not all(abs(number) < 2**62 for number in numbers):
        raise GlowtrackError(f"{option} takes {wanted}, and not {text!r}.")
    return numbers
