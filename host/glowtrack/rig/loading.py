"""A rig from whichever files a script has."""

from dataclasses import replace
from pathlib import Path

from glowtrack.rig.checks import check_unique, imu_mounts
from glowtrack.rig.files import AnyPath, load_bodies, load_calibration
from glowtrack.rig.folder import BODIES, CAMERAS, CONFIG, RigFolder
from glowtrack.rig.model import Rig


def load_rig(path: AnyPath, bodies: AnyPath | None = None) -> Rig:
    """The rig of a rig folder, of a folder with a cameras.json and perhaps a bodies.json, or of a cameras file.

    `bodies` names a bodies file to use in place of the folder's.
    """
    path = Path(path)
    if path.name == CONFIG or (path / CONFIG).is_file():
        rig = RigFolder(path).load()
    elif path.is_dir():
        rig = load_calibration(path / CAMERAS)
        rig = replace(rig, bodies=load_bodies(path / BODIES) if (path / BODIES).exists() else ())
    else:
        rig = load_calibration(path)
    if bodies is not None:
        rig = replace(rig, bodies=load_bodies(bodies))
    check_unique((imu.name for imu in imu_mounts(rig)), "IMUs", path)
    return rig
