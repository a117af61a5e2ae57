"""glowtrack body refine"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from glowtrack.calibration.body_refine import refine
from glowtrack.calibration.diagnosis import explained
from glowtrack.cli.body_take import BodyTake
from glowtrack.cli.options import TakeOrRig
from glowtrack.cli.sources import write_bodies
from glowtrack.rig.files import load_bodies


def run(name: str, take: TakeOrRig = Path(), /, *, options: BodyTake | None = None) -> None:
    """Improve a body's marker positions from a take in which it turns. Its origin and axes stay.

    Parameters
    ----------
    name
        The body.
    """
    prompt = f"Turn {name!r} slowly every way, where several cameras see it."
    gathered, path = (options or BodyTake()).gather(name, take, prompt, "wave")
    with explained(gathered):
        result = refine(gathered.rig, name, gathered.events)
    print("marker  moved, mm  known to, mm")
    for number, (moved_m, sigma_m) in enumerate(zip(result.moved_m, result.sigma_m, strict=True), 1):
        print(
            f"{number:6d}{1e3 * moved_m:11.2f}"
            + (f"{1e3 * sigma_m:14.2f}" if np.isfinite(sigma_m) else "      not seen")
        )
    print("Its blobs missed by {:.2f} px, and now by {:.2f} px.".format(*result.error_px))
    saved = {body.name: body for body in (load_bodies(path) if path.exists() else gathered.rig.bodies)}
    saved[name] = replace(result.body, markers=result.body.markers.round(6))
    write_bodies(path, saved.values(), f"refine body {name!r}")
