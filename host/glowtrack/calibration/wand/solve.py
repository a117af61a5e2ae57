"""Camera poses, clock offsets, scale and unknown lenses, from the unlabelled blobs of a waved wand."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from glowtrack.calibration.bundle import LINE_TIME, OFFSET, Bundle, Doubts, Problem
from glowtrack.calibration.progress import Progress, silent
from glowtrack.calibration.spots import frames_by_camera
from glowtrack.calibration.wand import verdict
from glowtrack.calibration.wand.labels import radius
from glowtrack.calibration.wand.lenses import as_opencv, opencv_suits
from glowtrack.calibration.wand.network import Fit, Network
from glowtrack.calibration.wand.report import Report, assess
from glowtrack.calibration.wand.start import LEAST_SHARED
from glowtrack.calibration.wand.stills import find_stills, smooth_frames
from glowtrack.calibration.wand.trails import find_trails
from glowtrack.calibration.world_frame import earlier_frame, guessed_frame, moved
from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.rigid import fit_similarity
from glowtrack.rig.model import Body, Camera
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError

INSTANTS, LEAST_PER_CAMERA = 1500, 150
STRAIGHT = 0.005  # a wand whose markers lie this close to a line, as a share of its length, is taken as straight
OUTLIER = 6.0  # in median errors of its camera
SAME_CLOCK_S = 5e-5
MOST_SCALE_NOISE = 0.03
MOVING_SHARE = 0.3  # of the frames with the whole wand
SAME_SCALE, SAME_SCALE_WITH_NEW_LENSES = 0.005, 0.02  # two waves of one wand differ by less


@dataclass(frozen=True, eq=False)
class WandCalibration:
    """`cameras` are all that were given, in their order. One that was left out has no pose."""

    cameras: tuple[Camera, ...]
    report: Report
    warnings: tuple[str, ...]
    kept_frame: bool  # the origin and axes are those of the calibration before; otherwise they are a guess
    scale_change: float | None = None  # new distances over those before, if they differ


def calibrate_wand(
    cameras: Sequence[Camera],
    frames: Iterable[Frame],
    wand: Body,
    *,
    new_lenses: bool = False,
    rolling_shutter: bool = False,
    partial: bool = False,
    progress: Progress = silent,
) -> WandCalibration:
    """Raises WaveRefused for a bad wave. The cameras' poses serve only to keep the world where it was.

    A lens that is given is held, unless `new_lenses`. With `rolling_shutter`, line times of 0 are measured. With
    `partial`, cameras that share no view with the rest are left out.
    """
    if len(cameras) < 2:
        raise GlowtrackError(f"a wand calibrates two or more cameras, and there are {len(cameras)}. Add another.")
    progress("Following the blobs", 0.0)
    frames, refusals = list(frames), []
    if not partial:
        verdict.check_frames(cameras, frames)
    for network in networks(cameras, frames, wand, new_lenses):
        try:
            return _calibrate(network, cameras, rolling_shutter and not network.stills, partial, progress)
        except verdict.WaveRefused as refusal:
            refusals.append(refusal)
    raise refusals[-1]


def _calibrate(
    network: Network, cameras: Sequence[Camera], rolling_shutter: bool, partial: bool, progress: Progress
) -> WandCalibration:
    verdict.check_positions(network)
    progress("Relating two cameras", 0.1)
    if not (fit := network.start()):
        raise verdict.no_start(network)
    while len(fit.members) < len(cameras):
        progress(f"Adding cameras: {len(fit.members)} of {len(cameras)}", 0.15 + 0.35 * len(fit.members) / len(cameras))
        if not (larger := network.grown(fit)):
            break
        fit = larger
    verdict.check_wave(network, fit)
    missing = verdict.left_out(network, fit.members) if len(fit.members) < len(cameras) else None
    if missing and not partial:
        raise missing

    progress("Adjusting all cameras together", 0.5)
    fit, free = _refined(network, fit, rolling_shutter)
    progress("Choosing lens models", 0.7)
    fit = _with_lens_models(network, fit, free)
    progress("Measuring the result", 0.9)
    calibration = _conclude(network, fit, free, cameras)
    verdict.check_report(calibration.report, network.trails)
    if missing:
        names = ", ".join(repr(camera.name) for camera in calibration.cameras if not camera.calibrated)
        return replace(calibration, warnings=(f"Left out, and now without extrinsics: {names}.", *calibration.warnings))
    return calibration


def networks(cameras: Sequence[Camera], frames: Iterable[Frame], wand: Body, new_lenses: bool) -> Iterator[Network]:
    """The ways to read a take: as a wave, which also gives the clocks, and as stills if it is mostly those."""
    own = list(zip(cameras, frames_by_camera(cameras, frames), strict=True))
    epoch_ns = min((each[0].t_ns + round(camera.time_offset_s * 1e9) for camera, each in own if each), default=0)
    trails = [find_trails(camera, each, epoch_ns, len(wand.markers)) for camera, each in own]
    blank = [replace(c, lens=None if new_lenses else c.lens, R=None, t=None, time_offset_s=0.0) for c in cameras]
    markers = wand.markers - wand.markers.mean(axis=0)
    along = markers @ np.linalg.svd(markers)[2].T
    if np.abs(along[:, 1:]).max() < STRAIGHT * np.ptp(along[:, 0]):
        markers = along * [1, 0, 0]
    stills = [find_stills(camera, each, epoch_ns, len(wand.markers)) for camera, each in own]
    moving = sorted(map(smooth_frames, cameras, trails))
    mostly_stills = sum(moving) < MOVING_SHARE * sum(each.whole.sum() for each in stills)
    if moving[-2] >= LEAST_SHARED or not mostly_stills:
        yield Network(blank, trails, markers)
    if mostly_stills:
        yield Network(blank, stills, markers, stills=True)


def _refined(network: Network, fit: Fit, rolling_shutter: bool) -> tuple[Fit, Bools]:
    """On more instants, with the cameras in the rig's order and the first one keeping the time."""
    members, cameras = zip(*sorted(zip(fit.members, fit.bundle.cameras, strict=True)), strict=True)
    offsets_s = {
        index: each.time_offset_s - cameras[0].time_offset_s for index, each in zip(members, cameras, strict=True)
    }
    timed = [replace(camera, time_offset_s=offsets_s[index]) for index, camera in zip(members, cameras, strict=True)]
    t_s = network.instants(max(LEAST_PER_CAMERA, INSTANTS // len(members)), offsets_s)
    free = network.free(list(members))
    free[:, LINE_TIME] = [rolling_shutter and camera.line_time_s == 0 for camera in cameras]
    fit = network.adjusted(_labelled(network, list(members), timed, fit.bundle.markers, t_s), free, 0.01)

    # Cameras that share a trigger keep exactly the same stamps.
    free[:, OFFSET] &= [abs(camera.time_offset_s) > SAME_CLOCK_S for camera in fit.bundle.cameras]
    timed = [
        c if own[OFFSET] else replace(c, time_offset_s=0.0) for c, own in zip(fit.bundle.cameras, free, strict=True)
    ]
    fit = network.adjusted(_labelled(network, fit.members, timed, fit.bundle.markers, t_s), free, 0.01)
    return network.adjusted(fit.with_bundle(_without_outliers(fit.bundle)), free), free


def _labelled(network: Network, members: list[int], cameras: Sequence[Camera], markers: Floats, t_s: Floats) -> Fit:
    """Refuses the wave unless every camera has its part in the result."""
    fit = network.label(members, cameras, markers, t_s)
    counts = np.bincount(fit.bundle.sightings.camera, minlength=len(members))
    if counts.min() < LEAST_SHARED:
        raise verdict.disagreeing(compress(cameras, counts < LEAST_SHARED))
    return fit


def _without_outliers(bundle: Bundle) -> Bundle:
    errors_px, camera = bundle.errors_px(), bundle.sightings.camera
    medians_px = np.array([np.median(errors_px[camera == index]) for index in range(len(bundle.cameras))])
    return bundle.where(errors_px <= OUTLIER * medians_px[camera])


def _with_lens_models(network: Network, fit: Fit, free: Bools) -> Fit:
    """Each new lens gets the model that its camera's entry names, or else the one that suits it."""
    given = [network.cameras[index] for index in fit.members]
    named = [str(camera.extra.get("model", "")).strip().lower() for camera in given]
    trying = [index for index, camera in enumerate(given) if camera.lens is None and named[index] != "fisheye"]

    def adjusted(opencv: list[int]) -> Fit:
        cameras = tuple(as_opencv(fit.bundle, i) if i in opencv else c for i, c in enumerate(fit.bundle.cameras))
        return network.adjusted(fit.with_bundle(replace(fit.bundle, cameras=cameras)), free) if opencv else fit

    trial = adjusted(trying)
    chosen = [index for index in trying if named[index] == "opencv" or opencv_suits(index, trial.bundle, fit.bundle)]
    return trial if chosen == trying else adjusted(chosen)


def _scale_reach(doubts: Doubts) -> float:
    """Three standard deviations of the ratio between the rig's sizes from two waves like this one, up to a limit."""
    sizes = ([radius(np.array([c.centre for c in rig])) for rig in rigs] for rigs in (doubts.drawn, doubts.jackknife))
    return min(3 * np.sqrt(2) * max(float(np.std(np.log(each))) for each in sizes), MOST_SCALE_NOISE)


def _conclude(network: Network, fit: Fit, free: Bools, given: Sequence[Camera]) -> WandCalibration:
    """Sets the scale and the world, and measures the result on instants that were not chosen for the fit."""
    scale, _, _ = fit_similarity(fit.bundle.markers, network.wand)
    scaled = [moved(camera, np.eye(3), np.zeros(3), scale) for camera in fit.bundle.cameras]
    new_lenses = [network.cameras[index].lens is None for index in fit.members]
    raw = Problem(fit.bundle, free).doubts(fit.bundle)
    same_scale = max(SAME_SCALE_WITH_NEW_LENSES if any(new_lenses) else SAME_SCALE, _scale_reach(raw))
    earlier, change = earlier_frame(scaled, [given[index] for index in fit.members], same_scale)
    R, t = earlier or guessed_frame(scaled, scale * fit.bundle.points.reshape(-1, 3))
    cameras = [moved(camera, R, t) for camera in scaled]
    doubts = Doubts(*([[moved(c, R, t, scale) for c in rig] for rig in rigs] for rigs in (raw.drawn, raw.jackknife)))

    offsets_s = {index: camera.time_offset_s for index, camera in zip(fit.members, cameras, strict=True)}
    t_s = network.other_instants(max(LEAST_PER_CAMERA, INSTANTS // len(cameras)), offsets_s, fit.labelled.t_s)
    fresh = _labelled(network, fit.members, cameras, scale * fit.bundle.markers, t_s)
    final = [replace(camera, R=None, t=None) for camera in given]
    for index, camera in zip(fit.members, cameras, strict=True):
        final[index] = replace(camera, time_offset_s=round(given[index].time_offset_s + camera.time_offset_s, 9))
    report = assess(fresh.labelled, [final[index] for index in fit.members], new_lenses, network.wand, doubts)
    warnings = (*verdict.warnings(report), *[verdict.NO_CLOCKS] * network.stills)
    final = [replace(camera, sigma_m=report.calibration_sigma_m) for camera in final]
    return WandCalibration(tuple(final), report, warnings, earlier is not None, change)
