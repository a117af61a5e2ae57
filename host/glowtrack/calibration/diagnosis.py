"""Why a take gave no markers, as far as its frames can tell."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from glowtrack.calibration.body_define import steps_of
from glowtrack.calibration.gathered import Gathered
from glowtrack.calibration.spots import masked
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event, Frame
from glowtrack_edge.errors import GlowtrackError

FRAMES_TRIED = 600
LEAST_MET = 0.2  # of the blobs
UNMET = (
    "The cameras see blobs, but few of those meet in a marker. They may be reflections, or the calibration may be "
    "another set-up's, or the cameras' clocks may differ. Which it is cannot be told."
)


def missing_blobs(rig: Rig, events: Iterable[Event]) -> str | None:
    """The cause, if fewer than two calibrated cameras gave any blob."""
    posed = {camera.name: camera for camera in rig.cameras if camera.calibrated}
    sent, flooded, lit, clear = Counter[str](), Counter[str](), set[str](), set[str]()
    for frame in (event for event in events if isinstance(event, Frame)):
        sent[frame.camera] += 1
        flooded[frame.camera] += frame.flooded
        if frame.camera in posed and frame.camera not in clear and len(frame.xy_px):
            lit.add(frame.camera)
            clear.update([frame.camera] * (not masked(posed[frame.camera], frame.xy_px).all()))
        if len(clear) > 1:
            return None
    if not sent:
        return "No camera sent a frame."
    states: dict[str, list[str]] = {}
    for name in dict.fromkeys([*posed, *sent]):
        cases = {
            "not calibrated": name not in posed,
            "no frames": not sent[name],
            "blobs": name in clear,
            "blobs only under masks": name in lit,
            "flooded with light": 2 * flooded[name] > sent[name],
            "frames with no blob": True,
        }
        states.setdefault(next(state for state, holds in cases.items() if holds), []).append(name)
    listed = "; ".join(f"{', '.join(names)}: {state}" for state, names in states.items())
    return f"{'Only one' if clear else 'No'} calibrated camera gave blobs, and a marker takes two ({listed})."


@contextmanager
def explained(gathered: Gathered) -> Iterator[None]:
    """A refusal in the block says what is wrong with the frames, if they are the cause, and not what to wave."""
    try:
        yield
    except GlowtrackError as error:
        if cause := missing_blobs(gathered.rig, gathered.events):
            raise GlowtrackError(
                f"{error} {cause}" if cause.startswith("Only") else cause[0].lower() + cause[1:]
            ) from None
        if _unmet(gathered):
            raise GlowtrackError(f"{error} {UNMET}") from None
        raise


def _unmet(gathered: Gathered) -> bool:
    posed = {camera.name: camera for camera in gathered.rig.cameras if camera.calibrated}
    frames = [frame for frame in gathered.frames if frame.camera in posed]
    frames = frames[max(0, len(frames) - FRAMES_TRIED) // 2 :][:FRAMES_TRIED]
    blobs = sum(int((~masked(posed[frame.camera], frame.xy_px)).sum()) for frame in frames)
    met = sum(int(step.points["views"].sum()) for step in steps_of(Rig(tuple(posed.values())), frames))
    return blobs >= len(frames) and met < LEAST_MET * blobs
