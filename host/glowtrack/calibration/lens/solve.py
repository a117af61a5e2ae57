"""From views of a board to a lens that can be trusted, or to a refusal with its cause and cure."""

from dataclasses import dataclass

import numpy as np

from glowtrack.calibration.lens.fit import Fit, adjusted, deviations, first_guess, with_model
from glowtrack.calibration.lens.views import ViewSet, coverage
from glowtrack.calibration.lens_choice import CLEARLY_WORSE, reach
from glowtrack.geometry.lens import Lens, LensModel
from glowtrack_edge.errors import GlowtrackError

# Models with their numbers of distortion terms. The first of those that do equally well is taken.
CHOICES: tuple[tuple[LensModel, int], ...] = (("opencv", 5), ("opencv", 4), ("fisheye", 4), ("fisheye", 2))
LEAST_VIEWS = 5
LEAST_COVERAGE, GOOD_COVERAGE = 0.3, 0.65
LEAST_TILT_DEG = 15  # between the two boards that differ most
NO_LENS, MOST_UNCERTAINTY, GOOD_UNCERTAINTY = 0.25, 0.02, 0.005  # of the focal length
MOST_RMS_PX, GOOD_RMS_PX = 1.0, 0.5  # for images up to RMS_SIDE_PX, and in proportion above
RMS_SIDE_PX = 1280
STRAY_CORNER, STRAY_VIEW = 6, 3  # times the median error
HARMLESS_PX = 0.4  # no corner or view is a stray with less error than this
MOST_STRAYS = 0.3  # of the corners
TILT = "Tilt the board by 30 to 45 degrees, to the left and right and up and down, and bring it nearer."
SPREAD = "Show the board at each edge and in each corner of the image, and bring it nearer."
STEADY = "Glue the board to something flat, hold it still, and use one camera with one focus and zoom."
INSIST = "Or add --force to take the intrinsics as they are."
MIRRORED = (
    "the board is seen mirrored. That is harmless if it was printed so. If the camera mirrors its pictures, switch "
    "that off and calibrate again: a mirrored camera cannot track with others."
)


@dataclass(frozen=True, eq=False)
class LensCalibration:
    lens: Lens
    views: int
    corners: int
    rms_px: float
    coverage: float
    focal_sd_px: float
    centre_sd_px: float
    warnings: list[str]


def calibrate_lens(name: str, seen: ViewSet, model: LensModel | None = None, force: bool = False) -> LensCalibration:
    """Without a `model`, the one that suits. With `force`, a poor lens is warned of and not refused."""
    warnings: list[str] = []

    def judge(finding: str, poor: bool, bad: bool) -> None:
        if bad and not force:
            raise GlowtrackError(f"{name}: {finding} {INSIST}")
        if poor or bad:
            warnings.append(finding)

    _check_views(name, seen)
    size = seen.width, seen.height
    if not force and (covered := coverage(seen.views, *size)) < LEAST_COVERAGE:
        raise GlowtrackError(f"{name}: the board covered only {100 * covered:.0f} % of the image. {SPREAD} {INSIST}")
    robust = adjusted(first_guess(seen.views, *size), robust_px=1)
    fit, used, strays = _without_strays(name, seen, adjusted(with_model(robust, "fisheye", 4), robust_px=1))
    warnings += strays
    fits = [adjusted(with_model(fit, *choice)) for choice in CHOICES]
    chosen, other = _best([each for each in fits if model in (None, each.model)], *size), _best(fits, *size)
    finding = f"the {chosen.model} model leaves {chosen.rms_px:.2f} px, and {other.model} {other.rms_px:.2f} px"
    judge(f"{finding}. Use --model {other.model}.", False, chosen.rms_px > 1.5 * other.rms_px)

    sd, covered = deviations(chosen), coverage([seen.views[index] for index in used], *size)
    uncertainty, rms_px = max(sd[:4]) / chosen.terms[0], chosen.rms_px / max(1, max(size) / RMS_SIDE_PX)
    finding = f"the corners miss the best fit by {chosen.rms_px:.2f} px RMS. {STEADY}"
    judge(finding, rms_px > GOOD_RMS_PX, not rms_px < MOST_RMS_PX)
    tilt_deg = np.degrees(np.arccos(min(abs(chosen.R[:, :, 2] @ chosen.R[:, :, 2].T).min(), 1)))
    if tilt_deg < LEAST_TILT_DEG:
        raise GlowtrackError(f"{name}: the board faces the same way in every view, so focal length is unknown. {TILT}")
    finding = f"the views leave the focal length or centre unsure by {100 * uncertainty:.1f} % of the focal length."
    if not uncertainty < NO_LENS:
        raise GlowtrackError(f"{name}: {finding} {TILT}")
    judge(f"{finding} {TILT}", uncertainty > GOOD_UNCERTAINTY, uncertainty >= MOST_UNCERTAINTY)
    if covered < GOOD_COVERAGE:
        warnings.append(
            f"the board covered {100 * covered:.0f} % of the image; beyond it the distortion is a guess. {SPREAD}"
        )
    if (reached := reach(chosen.lens, *size)) < 0.99:
        warnings.append(f"the lens model has no ray for the outer {100 * (1 - reached):.0f} % of the image. {SPREAD}")
    if any(view.mirrored for view in seen.views):
        warnings.append(MIRRORED)
    figures = len(used), len(chosen.view), chosen.rms_px, covered, float(max(sd[:2])), float(max(sd[2:4]))
    return LensCalibration(chosen.lens, *figures, warnings)


def is_enough(seen: ViewSet) -> bool:
    """Whether more views would add little."""
    try:
        found = calibrate_lens("", seen)
    except GlowtrackError:
        return False
    return bool(max(found.focal_sd_px, found.centre_sd_px) < GOOD_UNCERTAINTY * found.lens.K[0, 0])


def _check_views(name: str, seen: ViewSet) -> None:
    if seen.boards < LEAST_VIEWS:
        if seen.boards == seen.pictures:
            raise GlowtrackError(
                f"{name}: a fit needs at least {LEAST_VIEWS} pictures, and there are {seen.pictures}. Take 15 or more."
            )
        raise GlowtrackError(
            f"{name}: a board was found in {seen.boards} of {seen.pictures} pictures, and a fit needs {LEAST_VIEWS}. "
            "Show a chessboard or ChArUco board, sharp, evenly lit, and with squares of 25 pixels or more. "
            "For infrared, print it on a laser printer. `glowtrack calibrate board` makes one."
        )
    if len(seen.views) < LEAST_VIEWS:
        raise GlowtrackError(
            f"{name}: the board hardly moved: {seen.boards} pictures give {len(seen.views)} of the {LEAST_VIEWS} "
            "different views that intrinsics need. Move and tilt it between pictures."
        )


def _without_strays(name: str, seen: ViewSet, fit: Fit) -> tuple[Fit, list[int], list[str]]:
    """The fit without misplaced corners and smeared views, the views that remain, and what to tell of it."""
    errors = fit.errors_px()
    usual = float(np.median(errors))
    kept = errors < max(STRAY_CORNER * usual, 2 * HARMLESS_PX)
    used, warnings = [], []
    for index, view in enumerate(seen.views):
        own = fit.view == index
        error = np.median(errors[own])
        if error > max(STRAY_VIEW * usual, HARMLESS_PX) or kept[own].mean() < 0.7:
            kept[own] = False
            warnings.append(f"{view.label} is left out: it is blurred or bent, or of another lens.")
        else:
            used.append(index)
    if kept.mean() < 1 - MOST_STRAYS or len(used) < LEAST_VIEWS:
        raise GlowtrackError(f"{name}: only {len(used)} of {len(seen.views)} views agree on the intrinsics. {STEADY}")
    return fit.only(kept), used, warnings


def _best(fits: list[Fit], width: int, height: int) -> Fit:
    """Of those that fit about as well as any, the first that reaches about as much of the image as any."""
    least_px = min(fit.rms_px for fit in fits)
    close = {fit: reach(fit.lens, width, height) for fit in fits if fit.rms_px <= CLEARLY_WORSE * least_px}
    return next(fit for fit, reached in close.items() if reached >= max(close.values()))
