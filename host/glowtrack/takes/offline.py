"""Running a take through a tracker as fast as it will go."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.rig.model import Rig
from glowtrack.takes.results import ResultWriter, replacing_file
from glowtrack.takes.take import Take
from glowtrack.tracking.events import Event, RigChange
from glowtrack.tracking.results import LOST, Step
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError

if TYPE_CHECKING:
    from glowtrack.people.smoothing import PeopleSmoother

log = logging.getLogger("glowtrack")

Progress = Callable[[float], None]
Tracked = Iterator[tuple[list[Step], Rig]]  # steps, and the rig as it stood after them
BATCH_STEPS = 64


def watched(take: Take, progress: Progress) -> Iterator[Event]:
    """The take's events. Now and then `progress` is told how far they have come."""
    for count, event in enumerate(take.events()):
        if count % 512 == 0:
            progress(take.progress)
        yield event


def tracked(take: Take, progress: Progress = lambda fraction: None, smooth: bool = False) -> Tracked:
    """The take's steps in batches, each of one set of bodies. The tracker's notices are logged as they come."""
    if not take.triangulated:
        _check_calibration(take)
    if smooth:
        from glowtrack.people.smoothing import PeopleSmoother  # plain tracking starts sooner without it

    batches = _batches(PeopleSmoother(take.rig) if smooth else Tracker(take.rig), watched(take, progress))
    return _watched_for_lying(batches, take) if take.triangulated else batches


def _batches(tracker: "Tracker | PeopleSmoother", events: Iterator[Event]) -> Tracked:
    steps: list[Step] = []
    for event in events:
        if isinstance(event, RigChange):
            old = tracker.rig  # a change gives the last steps of the rig that it replaces
            yield _noticed(steps + tracker.feed(event)), old
            steps = []
        else:
            steps += tracker.feed(event)
            if len(steps) >= BATCH_STEPS:
                yield _noticed(steps), tracker.rig
                steps = []
    yield _noticed(steps + tracker.finish()), tracker.rig


def _watched_for_lying(batches: Tracked, take: Take) -> Tracked:
    """A file of markers need not say which way is up, but its people do."""
    ups = [np.empty((0, 3))]
    for steps, rig in batches:
        if steps:
            rows = steps[-1].pose_rows[[body.name.endswith("/pelvis") for body in rig.posed]]
            ups.append(matrix_from_quaternion(rows["quaternion"][rows["status"] != LOST])[:, :, 2])
        yield steps, rig
    if len(seen := np.concatenate(ups)) and abs(seen[:, 1].mean()) > 0.7:
        log.warning(
            "%s: its people lie on their sides or backs. If they stood, its up axis is %s: name that with --up, or "
            "for export with --take-up.", take.path, "y" if seen[:, 1].mean() > 0 else "z",
        )  # fmt: skip


def write_results(take: Take, batches: Tracked, folder: Path) -> ResultWriter:
    """Returns the closed writer, which holds the counts for a summary."""
    with ResultWriter(folder, take.rig, take.cameras_path) as writer:
        for steps, rig in batches:
            writer.rig = rig
            writer.write(steps)
    return writer


def write_recording(take: Take, path: Path, progress: Progress) -> None:
    """Tracks the take into a whole, indexed recording."""
    from glowtrack.takes.recording import RecordingWriter  # the MCAP library is slow to import

    tracker = Tracker(take.rig)
    with replacing_file(path) as file, RecordingWriter(file, take.rig) as writer:
        for event in watched(take, progress):
            writer.add(event, tracker.feed(event))
        writer.add_steps(tracker.finish())


def why_no_markers(take: Take) -> str:
    from glowtrack.calibration.diagnosis import UNMET, missing_blobs  # slow to import

    return missing_blobs(take.whole_rig(), take.events()) or UNMET


def _noticed(steps: list[Step]) -> list[Step]:
    for step in steps:
        for notice in step.notices:
            log.warning("%.3f s: %s", step.t_ns / 1e9, notice)
    return steps


def _check_calibration(take: Take) -> None:
    source = take.cameras_path or take.path
    idle = [camera.name for camera in take.rig.cameras if not camera.calibrated]
    if len(idle) < len(take.rig.cameras):
        if idle:
            log.warning("%s: not calibrated, and so not used: %s.", source, ", ".join(idle))
    elif take.cameras_path or not any(camera.calibrated for camera in take.whole_rig().cameras):
        raise GlowtrackError(
            f"{source}: no camera is calibrated; each needs K, R and t. "
            "Run `glowtrack calibrate wand`, or name a calibration with --cameras."
        )
