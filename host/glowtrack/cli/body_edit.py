"""glowtrack body list, rename, remove, move and pivot"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.calibration.body_define import three_numbers
from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.edits import bodies as edits
from glowtrack.calibration.pivot import SWING, pivot_of_body
from glowtrack.cli.body_take import BodyTake
from glowtrack.cli.options import TakeOrRig
from glowtrack.cli.sources import file_to_edit, tell_written
from glowtrack.cli.tables import table
from glowtrack.rig.folder import BODIES

Edited = Annotated[Path, Parameter(help="A rig folder, a take's folder or a bodies file.")]
Numbers = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


def show(*, rig: Edited = Path()) -> None:
    """List a rig's bodies."""
    bodies = edits.stored_bodies(file_to_edit(rig, BODIES))
    none = "There are no bodies yet. Make one with `glowtrack body define`."
    print(table(edits.HEADINGS, map(edits.body_row, bodies)) if bodies else none)


def rename(old: str, new: str, /, *, rig: Edited = Path()) -> None:
    """Give a body another name."""
    path = file_to_edit(rig, BODIES)
    tell_written(path, edits.rename_body(path, old, new))


def remove(name: str, /, *, rig: Edited = Path()) -> None:
    """Remove a body."""
    path = file_to_edit(rig, BODIES)
    tell_written(path, edits.remove_body(path, name))


def move(
    name: str, /, *, origin: Numbers = None, axes: Numbers = None, turn: Numbers = None, rig: Edited = Path()
) -> None:
    """Move a body's origin and turn its axes. Its IMU's mounting follows.

    Parameters
    ----------
    origin
        A point in its present frame, in metres, such as 0,0,-0.15. Or centre, or markers such as 2 or 1,3.
    axes
        The present axes that become x, y and z, such as y,-x,z. Or principal, or three markers such as 1,2,3.
    turn
        Degrees to turn the axes by about x, then the new y, then the new z, such as 0,0,90.
    """
    path = file_to_edit(rig, BODIES)
    turn_deg = None if turn is None else three_numbers(turn, "--turn", "degrees about x, y and z, such as 0,0,90")
    tell_written(path, edits.move_body(path, name, origin, axes, turn_deg))


def pivot(name: str, take: TakeOrRig = Path(), /, *, options: BodyTake | None = None) -> None:
    """Move a body's origin to the tip that it turns about. Frames in which the tip is lifted are left out."""
    gathered, path = (options or BodyTake()).gather(name, take, SWING, "pivot")
    with explained(gathered):
        found = pivot_of_body(gathered.rig, name, gathered.events)
    tell_written(path, [str(found), *edits.move_to_tip(path, gathered.rig.bodies, name, found.tip)])
