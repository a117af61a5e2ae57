"""What the commands share that measure a known body as it moves: their options, and getting the frames."""

from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

from glowtrack.calibration.edits.names import find
from glowtrack.calibration.gathered import Gathered
from glowtrack.cli.options import BodiesOutput, CaptureSeconds, OtherBodies, OtherCameras, OtherRig, Sync
from glowtrack.cli.sources import Source, calibrated
from glowtrack.rig.model import Rig


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class BodyTake:
    output: BodiesOutput = None
    cameras: OtherCameras = None
    bodies: OtherBodies = None
    rig: OtherRig = None
    sync: Sync = False
    seconds: CaptureSeconds = 10.0

    def gather(self, name: str, take: Path, prompt: str, scene: str) -> tuple[Gathered, Path]:
        """Also returns the bodies file to write."""

        def with_the_body(rig: Rig) -> Rig:
            find(rig.bodies, name, "body")
            return calibrated(rig)

        source = Source(take, self.cameras, self.bodies, self.rig, self.sync)
        path = source.bodies_output(self.output)
        return source.gather(self.seconds, prompt, prepare=with_the_body, scene=scene), path
