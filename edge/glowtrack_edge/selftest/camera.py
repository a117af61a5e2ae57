"""Measures a camera with the node's own detector: rate, kernel time, timestamps and what it sees."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from glowtrack_edge.cameras.base import CameraDriver, CameraMode, CameraStalled, Exposure
from glowtrack_edge.capture import FIRST_FRAME_S
from glowtrack_edge.selftest.findings import Finding, Verdict, judged
from glowtrack_edge.settings import CameraSettings

WARM_UP_FRAMES = 4  # until the controls have landed
FEWEST_FRAMES = 8
MANY_BLOBS = 100


@dataclass
class Film:
    """What was noted of each frame, and of the last."""

    t_ns: list[int] = field(default_factory=list)
    sequence: list[int] = field(default_factory=list)  # empty if the device does not count
    age_ns: list[int] = field(default_factory=list)  # on arrival
    kernel_ns: list[int] = field(default_factory=list)
    blobs: list[int] = field(default_factory=list)
    flooded: int = 0
    in_sync: bool | None = None
    clear_threshold: int = 0  # on the scale of 255


def check_camera(camera: CameraDriver, settings: CameraSettings, seconds: float) -> Iterator[Finding]:
    asked = Exposure(settings.exposure_us, settings.gain)
    try:
        mode = camera.start(asked)
        exposure = camera.set_exposure(asked)
        shutter = f"{mode.line_time_s * 1e6:.2f} µs a row" if mode.line_time_s else "global shutter"
        yield Finding("mode", f"{mode.name}, {shutter}, exposure {exposure.time_us} µs, gain {exposure.gain:.3g}")
        yield from (Finding("driver", note, Verdict.WARN) for note in mode.notes)
        try:
            film = _film(camera, mode, settings, seconds)
        except CameraStalled as error:
            mend = "Check that the trigger runs, and its wire." if mode.triggered else "Check its cable and its power."
            yield Finding("frame rate", f"stalled: {error}", Verdict.FAIL, mend)
            return
    finally:
        camera.stop()
    yield from (_rate(film, mode), _kernel(film, mode), _timestamps(film, mode), _view(film, settings))
    if film.in_sync is not None:
        mend = 'Check that one camera has sync = "server" at the same fps. Joining takes 100 frames.'
        yield judged("sync", "joined" if film.in_sync else "not joined", (not film.in_sync, Verdict.WARN, mend))


def _film(camera: CameraDriver, mode: CameraMode, settings: CameraSettings, seconds: float) -> Film:
    detector = settings.detector(mode.full_scale)
    film, timeout_s = Film(), FIRST_FRAME_S + 1 / mode.fps
    for _ in range(WARM_UP_FRAMES):
        with camera.capture(timeout_s) as frame:
            detector.detect(frame.image, copy=False)
    end_ns = time.monotonic_ns() + seconds * 1e9
    while len(film.t_ns) < FEWEST_FRAMES or time.monotonic_ns() < end_ns:
        with camera.capture(timeout_s) as frame:
            arrived_ns = time.monotonic_ns()
            film.blobs.append(len(detector.detect(frame.image, copy=False)))
            film.kernel_ns.append(time.monotonic_ns() - arrived_ns)
        film.t_ns.append(frame.t_ns)
        film.age_ns.append(arrived_ns - frame.t_ns)
        film.flooded += detector.flooded
        film.in_sync = frame.in_sync
        if frame.sequence is not None:
            film.sequence.append(frame.sequence)
    with camera.capture(timeout_s) as frame:  # apart from the others, since it takes longer than a frame
        clear = detector.suggest_threshold(frame.image, mode.full_scale)
    film.clear_threshold = min(math.ceil(clear * 255 / mode.full_scale), 254)
    return film


def _rate(film: Film, mode: CameraMode) -> Finding:
    """By arrival, so that it is true whatever the stamps say."""
    arrivals_ns = np.add(film.t_ns, film.age_ns)
    count = len(arrivals_ns) - 1
    fps = count * 1e9 / max(arrivals_ns[-1] - arrivals_ns[0], 1)
    steps = np.diff(film.sequence) if film.sequence else np.rint(np.diff(film.t_ns) * mode.fps / 1e9)
    dropped = int(np.maximum(steps - 1, 0).sum())
    lost, off = dropped / (count + dropped), abs(fps * (count + dropped) / count / mode.fps - 1)
    drops = "Lower fps or the size, stop other programs, and check the camera's cable."
    pace = "Shorten exposure_us, or set fps to this rate."
    if mode.triggered:
        drops = pace = "Set fps to the trigger's rate, and check the trigger's wire."
    return judged(
        "frame rate",
        f"{fps:.1f} of {mode.fps:.4g} fps, {dropped} of {count + 1 + dropped} frames dropped",
        (lost > 0.1, Verdict.FAIL, drops),
        (lost > 0.01, Verdict.WARN, drops),
        (off > 0.03 + 1 / count, Verdict.WARN, pace),
    )


def _kernel(film: Film, mode: CameraMode) -> Finding:
    median_ms, worst_ms = np.percentile(film.kernel_ns, [50, 99]) / 1e6
    share = median_ms * mode.fps / 1000
    mend = "Lower fps or the size, or darken the background: each lit pixel costs time."
    return judged(
        "kernel time",
        f"median {median_ms:.2f} ms, 99th percentile {worst_ms:.2f} ms; {share:.0%} of a frame's time",
        (share > 1, Verdict.FAIL, mend),
        (share > 0.5, Verdict.WARN, mend),
    )


def _timestamps(film: Film, mode: CameraMode) -> Finding:
    intervals_ms, ages_ms = np.diff(film.t_ns) / 1e6, np.array(film.age_ns) / 1e6
    period_ms = max(np.percentile(intervals_ms, 25), 1e-3)  # which dropped frames do not lengthen
    jitter_ms = np.percentile(abs(intervals_ms - np.rint(intervals_ms / period_ms) * period_ms), 90)
    clock = "The stamps cannot be true. Remove any delay_us, and update the camera's kernel driver."
    return judged(
        "timestamps",
        f"frames arrive {np.median(ages_ms):.1f} ms after mid-exposure, with a jitter of {jitter_ms:.3f} ms",
        (intervals_ms.min() <= 0 or ages_ms.min() < 0 or ages_ms.min() > 1000 + 3000 / mode.fps, Verdict.FAIL, clock),
        (ages_ms.min() > 50 + 3000 / mode.fps, Verdict.WARN, "Poses will lag. Lower fps or the size."),
        (jitter_ms > 0.5, Verdict.WARN, "Fast markers will be misplaced. Stop other programs, and check any trigger."),
    )


def _view(film: Film, settings: CameraSettings) -> Finding:
    blobs = int(np.median(film.blobs))
    darker = f"Shorten exposure_us, fit an infrared filter, or set threshold = {film.clear_threshold}."
    return judged(
        "view",
        f"{blobs} blob{'s' * (blobs != 1)} at threshold {settings.threshold}"
        + (f"; {film.flooded} frames too bright to search" if film.flooded else ""),
        (film.flooded > len(film.blobs) / 10, Verdict.FAIL, darker),
        (film.flooded or (blobs > MANY_BLOBS and film.clear_threshold > settings.threshold), Verdict.WARN, darker),
        (blobs > MANY_BLOBS, Verdict.WARN, "Unless these are all markers, cover or mask the reflections."),
        (blobs == 0, Verdict.WARN, "If a marker is in view, check the lens cap and the light, or raise exposure_us."),
    )
