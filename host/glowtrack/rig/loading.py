"""A rig from whichever files a script has."""

from dataclasses import replace
from pathlib import Path

from glowtrack.rig.checks import check_names
from glowtrack.rig.files import AnyPath, load_bodies, load_calibration, load_people
from glowtrack.rig.folder import BODIES, CAMERAS, CONFIG, PEOPLE, RigFolder
from glowtrack.rig.model import Rig


def load_rig(path: AnyPath, bodies: AnyPath | None = None, people: AnyPath | None = None) -> Rig:
    """The rig of a rig folder, of a folder with a cameras.json and perhaps a bodies.json, or of a cameras file.

    `bodies` and `people` name files to use in place of the folder's.
    """
    path = Path(path)
    if path.name == CONFIG or (path / CONFIG).is_file():
        rig = RigFolder(path).load()
    elif path.is_dir():
        rig = load_calibration(path / CAMERAS)
        rig = replace(rig, bodies=load_bodies(path / BODIES) if (path / BODIES).exists() else ())
        rig = replace(rig, people=load_people(path / PEOPLE) if (path / PEOPLE).exists() else ())
    else:
        rig = load_calibration(path)
    if bodies is not None:
        rig = replace(rig, bodies=load_bodies(bodies))
    if people is not None:
        rig = replace(rig, people=load_people(people))
    check_names(rig, path)
    return rig
