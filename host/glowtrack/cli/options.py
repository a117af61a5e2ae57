"""The options that several commands share, each with its help."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

Output = Annotated[Path, Parameter(alias="-o")]
OptionalOutput = Annotated[Path | None, Parameter(alias="-o")]
CamerasOutput = Annotated[
    OptionalOutput, Parameter(help="The cameras file to write. By default the one that the cameras came from.")
]
BodiesOutput = Annotated[
    OptionalOutput, Parameter(help="The bodies file to write. By default that of the take or rig.")
]

TakePath = Annotated[
    Path, Parameter(help="An MCAP recording, a folder with a blobs.csv or with videos, or a C3D or TRC file.")
]
TakeOrRig = Annotated[Path, Parameter(help="A take, or a rig folder to capture from its nodes now.")]
OtherCameras = Annotated[Path | None, Parameter(help="A cameras file to use in place of the take's own.")]
OtherBodies = Annotated[Path | None, Parameter(help="A bodies file to use in place of the take's own.")]
OtherPeople = Annotated[Path | None, Parameter(help="A people file to use in place of the take's own.")]
TakeUp = Annotated[Literal["z", "y"] | None, Parameter(help="The axis that points up in a C3D or TRC take.")]
OtherRig = Annotated[
    Path | None, Parameter(help="A rig folder whose cameras, bodies and settings to use in place of the take's own.")
]
Sync = Annotated[bool, Parameter(help="First find the take's clock offsets, as videos that were started by hand need.")]
CaptureSeconds = Annotated[float, Parameter(help="How long to capture from a live rig.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class OtherFiles:
    cameras: OtherCameras = None
    bodies: OtherBodies = None
    people: OtherPeople = None
    rig: OtherRig = None
