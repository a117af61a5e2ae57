"""Each camera's calibration in plain words, from the tracker's notices, and its residual over time."""

from collections import deque

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Camera
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.recalibration import wording

GOOD, DRIFTING, BEING_SOLVED, NEEDS_WAND = "good", "drifting", "being solved", "needs a wand"
STATES = {
    wording.LEFT_OUT.kind: BEING_SOLVED,
    wording.DRIFTED.kind: DRIFTING,
    wording.UNEXPLAINED.kind: NEEDS_WAND,
    wording.RESTORED.kind: GOOD,
}
DRIFTING_NS = 30_000_000_000  # after its latest correction
SAMPLE_NS, SAMPLES = 1_000_000_000, 300
FITS_PX, FITS_SAMPLES = 1.0, 5  # a camera that fits so well for so long needs no wand after all


class CameraStates:
    def __init__(self) -> None:
        self._heard: dict[str, tuple[str, int, Notice]] = {}
        self._residuals: dict[str, deque[tuple[int, float]]] = {}

    def hear(self, t_ns: int, notice: Notice) -> bool:
        """True if the notice tells of a trouble that lasts, and so is among `troubles`."""
        if state := STATES.get(notice.kind):
            self._heard[notice.subject] = state, t_ns, notice
        return state in (BEING_SOLVED, NEEDS_WAND)

    def of(self, camera: Camera, t_ns: int) -> str:
        state, since_ns, _ = self._heard.get(camera.name, (GOOD, 0, None))
        if state == DRIFTING and t_ns - since_ns > DRIFTING_NS:
            return GOOD
        return state if camera.calibrated or state == BEING_SOLVED else NEEDS_WAND

    def troubles(self) -> dict[str, Notice]:
        return {name: notice for name, (state, _, notice) in self._heard.items() if state in (BEING_SOLVED, NEEDS_WAND)}

    def keep_only(self, names: set[str]) -> None:
        self._heard = {name: heard for name, heard in self._heard.items() if name in names}

    def is_due(self, name: str, t_ns: int) -> bool:
        return name not in self._residuals or t_ns - self._residuals[name][-1][0] >= SAMPLE_NS

    def note_residual(self, name: str, t_ns: int, residual_px: float | None) -> None:
        past = self._residuals.setdefault(name, deque(maxlen=SAMPLES))
        past.append((t_ns, np.nan if residual_px is None else residual_px))
        state, since_ns, _ = self._heard.get(name, (GOOD, 0, None))
        latest = list(past)[-FITS_SAMPLES:]
        if state == NEEDS_WAND and sum(at_ns > since_ns and px < FITS_PX for at_ns, px in latest) == FITS_SAMPLES:
            del self._heard[name]

    def residuals(self, name: str, t_ns: int) -> tuple[Floats, Floats]:
        """Times before now in seconds, and pixels. NaN where no blob lay near a marker."""
        past = np.array([((at_ns - t_ns) / 1e9, px) for at_ns, px in self._residuals.get(name, ())]).reshape(-1, 2)
        past = past[past[:, 0] >= -SAMPLES * SAMPLE_NS / 1e9]
        return past[:, 0], past[:, 1]
