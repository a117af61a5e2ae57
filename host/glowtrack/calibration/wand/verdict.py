"""Why a wave is refused, or deserves a warning, and what to do about it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import cv2
import numpy as np

from glowtrack.calibration.placing import lengths
from glowtrack.calibration.wand.labels import Views, radius
from glowtrack.calibration.wand.network import Fit, Network
from glowtrack.calibration.wand.report import CameraReport, Report
from glowtrack.calibration.wand.start import LEAST_SHARED
from glowtrack.calibration.wand.stills import positions
from glowtrack.calibration.wand.trails import Trails
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError

Cause = Literal["unseen", "unshared", "plane", "corner", "wand", "camera"]

FLATTEST = 0.06  # the wave's thinnest extent over its widest
FLAT_VIEWS = 0.03  # a homography's median error, over how far the wand's image roams
SMALLEST_WAVE = 0.05  # how far the wand roams in a typical image: a standard deviation over the longer side
THIN_COVERAGE = 0.25
WORST_EXTRAPOLATION = 3.0  # the calibration's error over that from noise, in the worst tenth of the volume
WRONG_SHAPE, DOUBTFUL_SHAPE = 0.02, 0.008  # of the wand's length
WRONG_SPREAD = 0.03
WORST_RESIDUAL, ODD_RESIDUAL = 0.0015, 3.0  # of the image's longer side; times the other cameras'
LEAST_USED = 0.3
LEAST_POSITIONS = 12  # of a wand that is held still
KNOCK, KNOCK_RATIO = 0.001, 5.0  # a spell's residual, over the image's longer side and over that of the best spell

WAVE_WIDELY = "Wave it through the whole volume, low and high and out to the edges of the images, turning it as you go."
CHECK_WAND = "Measure between the markers' centres, in metres, and name the right file with --wand."
LEAVE_OUT = "To calibrate the others alone, add --partial."
NO_CLOCKS = "The wand was still whenever it was seen, so clock offsets and line times were not measured."


class WaveRefused(GlowtrackError):
    """The message gives the cause and its cure."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def check_frames(cameras: Sequence[Camera], frames: Sequence[Frame]) -> None:
    """Refuses if a camera gave nothing to work with, which is no fault of the wave."""
    heard = {frame.camera for frame in frames}
    flooded = heard - {frame.camera for frame in frames if not frame.flooded}
    dark = heard - flooded - {frame.camera for frame in frames if len(frame.xy_px)}
    if not heard:
        raise WaveRefused("unseen", "there are no frames, so the cameras saw no moving wand.")
    if dark == heard:
        raise WaveRefused(
            "unseen",
            "the cameras saw no moving wand, and no blob at all. Carry it into view, and check their exposure, "
            "thresholds and masks.",
        )
    if silent := [camera for camera in cameras if camera.name not in heard]:
        raise WaveRefused(
            "unseen",
            f"the take has nothing from {_named(silent)}. If it is gone, run `glowtrack camera remove`. {LEAVE_OUT}",
        )
    if blinded := [camera for camera in cameras if camera.name in flooded]:
        raise WaveRefused(
            "unseen",
            f"every frame of {_named(blinded)} is flooded with light. Lower the exposure or raise the threshold.",
        )


def check_positions(network: Network) -> None:
    """Each photograph is one instant, so it takes more of those than of holds."""
    if not network.stills:
        return
    count = sorted(map(positions, network.trails))[-2]
    instants = sorted(each.whole.sum() for each in network.trails)[-2]
    if count and (count < LEAST_POSITIONS or instants < LEAST_SHARED):
        raise WaveRefused(
            "unseen",
            f"two cameras saw the still wand at no more than {count} positions. It takes {LEAST_POSITIONS} at which it "
            f"is held, or {LEAST_SHARED} photographs, and twice as many are better. Or wave it without stopping.",
        )


def no_start(network: Network) -> WaveRefused:
    """Why no two cameras could be calibrated."""
    moving = [each.counts[each.counts > 0] for each in network.trails]
    blind = [camera for camera, counts in zip(network.cameras, moving, strict=True) if len(counts) < LEAST_SHARED]
    if len(blind) > len(moving) - 2:
        return WaveRefused(
            "unseen",
            f"{_named(blind)} saw no moving wand: whatever showed stayed in one position, lay under a mask, or soon "
            "vanished. Carry the wand through the cameras' view.",
        )
    if miscounted := wrong_count(network.trails):
        return miscounted
    if any(_flat(network.trails[first], network.trails[second]) for first, second in network.pairs()[:1]):
        return _in_a_plane()
    if network.related:
        known = "" if any(camera.lens is None for camera in network.cameras) else " If it is right, try --new-lenses."
        return WaveRefused(
            "wand",
            "the wand file does not match the wand: the cameras agree on how it moved, but not with that shape. "
            f"{CHECK_WAND}{known}",
        )
    return WaveRefused(
        "unshared",
        "no two cameras share a view of the whole wand. Wave it where several see it at once, with nothing else "
        "bright moving, and check that their clocks are within 10 s of each other.",
    )


def left_out(network: Network, members: Sequence[int]) -> WaveRefused:
    """Why the other cameras could not join these."""
    out = [index for index in range(len(network.cameras)) if index not in members]
    blind = [network.cameras[index] for index in out if network.trails[index].whole.sum() < LEAST_SHARED]
    apart = [network.cameras[index] for index in out if network.cameras[index] not in blind]
    findings = []
    if network.stills:
        return WaveRefused(
            "unshared",
            f"{_named(network.cameras[index] for index in out)} could not be related to the others. Each camera needs "
            f"the whole still wand in {LEAST_SHARED} pictures that one other shares. Add positions. {LEAVE_OUT}",
        )
    if blind:
        findings.append(
            f"{_named(blind)} hardly saw the whole wand, so there is no shared view: check aim and exposure"
        )
    if apart:
        findings.append(
            f"{_named(apart)} shared no view of the wand with {_named(network.cameras[index] for index in members)}: "
            "wave it where both sides see it, or turn the cameras so that their views overlap"
        )
    return WaveRefused("unshared", f"{'; '.join(findings)}. {LEAVE_OUT}")


def disagreeing(cameras: Iterable[Camera]) -> WaveRefused:
    return WaveRefused(
        "camera",
        f"{_named(cameras)} did not agree with the others. Check that the mount is firm and was not touched during "
        "the wave. If the lens or its focus has changed, add --new-lenses.",
    )


def check_wave(network: Network, fit: Fit) -> None:
    """Refuses a wave that cannot fix a calibration, however well it fits."""
    if (miscounted := wrong_count(network.trails)) and _carries_more(network, fit):
        raise miscounted
    path = fit.bundle.points.mean(axis=1)
    extents = np.linalg.svd(path - path.mean(axis=0), compute_uv=False) / np.sqrt(len(path))
    range_m = np.median([np.median(lengths(camera.centre - path)) for camera in fit.bundle.cameras])
    zoom = np.median([each.lens.K[0, 0] / max(each.width, each.height) for each in fit.bundle.cameras if each.lens])
    if extents[0] / range_m * zoom < SMALLEST_WAVE:
        raise WaveRefused("corner", f"the wand stayed in one corner of the volume. {WAVE_WIDELY}")
    if extents[2] < FLATTEST * min(extents[0], range_m / 2):
        raise _in_a_plane()


def check_report(report: Report, trails: Sequence[Trails]) -> None:
    miss_m, finding = _shape_miss(report)
    if miss_m > WRONG_SHAPE * report.length_m:
        raise wrong_count(trails) or WaveRefused(
            "wand", f"the wand file does not match the wand: {finding}. {CHECK_WAND}"
        )
    knocked = max(report.cameras, key=lambda each: each.spells_px.max())
    side = max(knocked.camera.width, knocked.camera.height)
    if knocked.spells_px.max() > max(KNOCK * side, KNOCK_RATIO * knocked.spells_px.min()):
        raise disagreeing([knocked.camera])
    bad = [each for each in report.cameras if _fits_badly(each)]
    if 2 * len(bad) > len(report.cameras) or not report.length_spread_m < WRONG_SPREAD * report.length_m:
        raise wrong_count(trails) or WaveRefused(
            "wand",
            f"the wand file does not match the wand, or the intrinsics are wrong: its length varies by "
            f"{1000 * report.length_spread_m:.1f} mm, and blobs lie "
            f"{np.median([each.median_px for each in report.cameras]):.1f} px from it. {CHECK_WAND} "
            "Check that the wand is stiff, or try --new-lenses.",
        )
    if bad:
        raise disagreeing(each.camera for each in bad)
    coverage = float(np.median([each.coverage for each in report.cameras]))
    if coverage < THIN_COVERAGE and _extrapolation(report) > WORST_EXTRAPOLATION:
        lenses = " Or find the intrinsics first, with calibrate lens." * any(each.new_lens for each in report.cameras)
        raise WaveRefused(
            "corner",
            f"the wand stayed in one corner of the volume: it covered {100 * coverage:.0f} % of a typical image, and "
            f"elsewhere markers would be {1000 * report.expected_m(90):.1f} mm out. {WAVE_WIDELY}{lenses}",
        )


def warnings(report: Report) -> Iterator[str]:
    if thin := [each.camera for each in report.cameras if each.coverage < THIN_COVERAGE]:
        yield f"The wand covered under a quarter of the image of {_named(thin)}. {WAVE_WIDELY}"
    elif _extrapolation(report) > 2 * WORST_EXTRAPOLATION:
        yield f"The calibration is much less sure where the wand did not go. {WAVE_WIDELY}"
    for each in report.cameras:
        others_px = np.median([other.median_px for other in report.cameras if other is not each])
        if each.median_px > ODD_RESIDUAL * others_px:
            yield (
                f"The residual of {_named([each.camera])} is {each.median_px / others_px:.0f} times the others'. "
                "Check its focus and its mount, or try --new-lenses or --rolling-shutter."
            )
    miss_m, finding = _shape_miss(report)
    if miss_m > DOUBTFUL_SHAPE * report.length_m:
        yield f"Measure the wand again, as it sets the scale: {finding}."


def _fits_badly(report: CameraReport) -> bool:
    return report.used < LEAST_USED or report.median_px > WORST_RESIDUAL * max(
        report.camera.width, report.camera.height
    )


def _extrapolation(report: Report) -> float:
    ratios = report.accuracy.unknown_m / report.accuracy.noise_m
    return float(np.nanpercentile(ratios, 90)) if np.isfinite(ratios).any() else np.inf


def _shape_miss(report: Report) -> tuple[float, str]:
    """How far the worst distance between two markers is from the file's, and that in words."""
    given, seen = (lengths(markers[:, None] - markers) for markers in (report.nominal, report.measured))
    seen = seen * given.max() / seen.flat[given.argmax()]
    first, second = worst = np.unravel_index(np.abs(seen - given).argmax(), given.shape)
    return abs(seen[worst] - given[worst]), (
        f"if its length is {1000 * given.max():.1f} mm, markers {first + 1} and {second + 1} are "
        f"{1000 * seen[worst]:.1f} mm apart, where the file says {1000 * given[worst]:.1f} mm"
    )


def _usual_count(trails: Sequence[Trails]) -> int:
    counts = np.concatenate([each.counts for each in trails])
    return int(np.bincount(counts[counts > 0]).argmax())


def _carries_more(network: Network, fit: Fit) -> bool:
    """Whether more markers move as one than the file has. A part of the wand would fit it, at the wrong scale."""
    if (usual := _usual_count(network.trails)) <= len(network.wand):
        return False
    trails = [replace(network.trails[index], markers=usual) for index in fit.members]
    sizes = radius(Views(fit.bundle.cameras, trails, fit.labelled.t_s).points())
    return len(sizes) > 0 and bool(np.median(np.abs(sizes / np.median(sizes) - 1)) < WRONG_SPREAD)


def wrong_count(trails: Sequence[Trails]) -> WaveRefused | None:
    usual, markers = _usual_count(trails), trails[0].markers
    if usual == markers:
        return None
    more = " or more" * (usual == trails[0].blobs.shape[1])
    return WaveRefused(
        "wand",
        f"the wand file does not match the wand: it has {markers} markers, and the cameras mostly see {usual}{more} "
        "moving. Name the right file with --wand, and keep other markers out of the volume.",
    )


def _flat(first: Trails, second: Trails) -> bool:
    """Two views of a plane are a homography apart."""
    t_s = first.t_s[first.whole]
    tracks = np.stack([each.centres_at(t_s[:: 1 + len(t_s) // 1000], 0.0) for each in (first, second)])
    tracks = tracks[:, ~np.isnan(tracks).any(axis=(0, 2))]
    if tracks.shape[1] < LEAST_SHARED:
        return False
    here, there = tracks[..., :2] + tracks[..., 6:] * tracks[..., 2:4]
    H, _ = cv2.findHomography(here, there, cv2.LMEDS)
    if H is None:
        return True
    mapped = np.asarray(cv2.perspectiveTransform(here[None], H)[0], float)
    return bool(np.median(lengths(mapped - there)) < FLAT_VIEWS * there.std(axis=0).max())


def _in_a_plane() -> WaveRefused:
    return WaveRefused("plane", f"the wand stayed in one plane, which leaves depth unknown. {WAVE_WIDELY}")


def _named(cameras: Iterable[Camera]) -> str:
    names = [repr(camera.name) for camera in cameras]
    return f"camera {names[0]}" if len(names) == 1 else f"cameras {', '.join(names[:-1])} and {names[-1]}"
