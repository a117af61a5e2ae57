"""The options that several commands share, each with its help."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Output = Annotated[Path, Parameter(alias="-o")]
OptionalOutput = Annotated[Path | None, Parameter(alias="-o")]
CamerasOutput = Annotated[
    OptionalOutput, Parameter(help="The cameras file to write. By default the one that the cameras came from.")
]
BodiesOutput = Annotated[
    OptionalOutput, Parameter(help="The bodies file to write. By default that of the take or rig.")
]

TakePath = Annotated[Path, Parameter(help="An MCAP recording, or a folder with a blobs.csv.")]
TakeOrRig = Annotated[Path, Parameter(help="A take, or a rig folder to capture from its nodes now.")]
OtherCameras = Annotated[Path | None, Parameter(help="A cameras file to use in place of the take's own.")]
OtherBodies = Annotated[Path | None, Parameter(help="A bodies file to use in place of the take's own.")]
OtherRig = Annotated[
    Path | None, Parameter(help="A rig folder whose cameras, bodies and settings to use in place of the take's own.")
]
CaptureSeconds = Annotated[float, Parameter(help="How long to capture from a live rig.")]
