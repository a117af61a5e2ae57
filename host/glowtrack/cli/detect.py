"""glowtrack detect"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

import cv2
import numpy as np
from cyclopts import Parameter

from glowtrack.cli.options import Output
from glowtrack.cli.progress import progress_bar
from glowtrack.takes.blob_picture import blob_picture
from glowtrack.takes.blobs_csv import COVARIANCE
from glowtrack.takes.images import DEFAULT_FPS, Footage, Picture, open_footage
from glowtrack.takes.table import INTEGER, SECONDS, TEXT, TableWriter
from glowtrack_edge.atomic import replacing
from glowtrack_edge.blobs import DEFAULT_THRESHOLD, UNCERTAIN_PX, BlobDetector
from glowtrack_edge.errors import GlowtrackError

COLUMNS = {
    "camera": TEXT, "time_s": SECONDS, "x_px": 4, "y_px": 4, "frame": INTEGER, "area_px": INTEGER, "peak": INTEGER,
    **dict.fromkeys(COVARIANCE, 4), "split": INTEGER,
}  # fmt: skip


def run(
    *sources: Annotated[Path, Parameter(name="IMAGES_OR_VIDEO")],
    output: Output,
    threshold: int | None = None,
    fps: float | None = None,
    camera: list[str] | None = None,
    mask: list[tuple[int, int, int, int]] | None = None,
    min_area: int = 2,
    max_area: int = 10_000,
    background: Literal["dark", "local"] = "dark",
    min_size_px: int = 1,
    picture: Path | None = None,
    picture_frame: int = 0,
) -> None:
    """Run the node's blob detector on images or video, and write a take's blobs.csv.

    Parameters
    ----------
    sources
        Image files, folders of images, or videos. Each video and each folder is one camera.
    output
        The CSV file to write.
    threshold
        Pixels above this value are lit. By default 40 for 8 bits, and chosen from the first frame for 16.
    fps
        The frame rate. By default 30 for images, and a video's own times.
    camera
        A name in place of the video's or folder's. Give it once for each camera.
    mask
        X Y WIDTH HEIGHT of a rectangle to ignore. May be repeated.
    min_area
        The fewest lit pixels in a blob.
    max_area
        The most lit pixels in a blob.
    background
        With `local` the threshold counts from the brightness around each spot, as daylight needs.
    min_size_px
        The height of the smallest marker. Above 1, less of each frame is read.
    picture
        A PNG file to draw one frame's blobs in. With several cameras, each one's name is added to it.
    picture_frame
        The number of that frame, from 0.
    """
    cameras = _named(open_footage(sources, fps), camera or ())
    if output.suffix.lower() != ".csv":
        raise GlowtrackError(f"-o is {output}, but blobs are written as CSV. Name a file that ends in .csv.")
    if picture is not None and picture.suffix.lower() != ".png":
        raise GlowtrackError(f"--picture is {picture}, but it is written as PNG. Name a file that ends in .png.")
    paths = {} if picture is None else _picture_paths(picture, cameras)
    limits: dict[str, Any] = {"min_area": min_area, "max_area": max_area, "min_size_px": min_size_px}
    make_detector = partial(BlobDetector, background=background, masks=mask or (), **limits)
    with replacing(output) as draft, draft.open("wb") as file:
        table = TableWriter(file, COLUMNS)
        reports = [
            _detect(footage, make_detector(), threshold, table, paths.get(footage.name), picture_frame)
            for footage in cameras
        ]
    print(*reports, f"Wrote {output}.", sep="\n")


def _named(cameras: list[Footage], names: Sequence[str]) -> list[Footage]:
    if not cameras:
        raise GlowtrackError("there is nothing to search. Name image files, folders of images, or videos.")
    if names:
        if len(names) != len(cameras):
            found = ", ".join(each.name for each in cameras)
            raise GlowtrackError(f"give --camera once for each of the {len(cameras)} cameras ({found}), or not at all.")
        cameras = [replace(each, name=name) for each, name in zip(cameras, names, strict=True)]
    for name, count in Counter(each.name for each in cameras).items():
        if count > 1:
            raise GlowtrackError(f"{count} cameras would be named {name!r}. Name each with --camera.")
        if not name.strip() or not name.isprintable():
            raise GlowtrackError(f"{name!r} cannot be a camera's name. Give another with --camera.")
    return cameras


def _picture_paths(path: Path, cameras: list[Footage]) -> dict[str, Path]:
    if len(cameras) == 1:
        return {cameras[0].name: path}
    return {each.name: path.with_stem(f"{path.stem}-{quote(each.name, safe=' ')}") for each in cameras}


def _detect(
    footage: Footage,
    detector: BlobDetector,
    threshold: int | None,
    table: TableWriter,
    drawing: Path | None,
    drawn: int,
) -> str:
    """Writes one camera's rows, and the picture of frame `drawn`, and returns its lines of the report."""
    pictures = footage.pictures()
    start = next(pictures)
    detector.threshold = _threshold(detector, start[0], threshold)
    counts, floods, advice, split, uncertain, shown = [], 0, "", 0, 0, None
    with progress_bar(footage.name) as progress:
        for picture, done in chain([start], pictures):
            blobs = detector.detect(picture.image, quality=True)
            code, t_ns, number = np.tile([[table.code(footage.name)], [picture.t_ns], [picture.number]], len(blobs))
            quality = (blobs[field] for field in ("area", "peak", "cov_xx", "cov_xy", "cov_yy", "split"))
            table.write(code, t_ns, blobs["x"], blobs["y"], number, *quality)
            split += int(blobs["split"].sum())
            uncertain += int(np.sum(blobs["cov_xx"] + blobs["cov_yy"] > UNCERTAIN_PX**2))
            if picture.number == drawn:
                shown = picture
            counts.append(len(blobs))
            if detector.flooded and not floods:
                advice = f"The first is frame {picture.number}; try --threshold {_suggested(detector, picture)}"
                advice += ", or --background local." if detector.background == "dark" else "."
            floods += detector.flooded
            progress(done)
    lines = [
        f"{footage.name}: {sum(counts):,} blobs above {detector.threshold} in {len(counts):,} frames, "
        f"{min(counts)} to {max(counts)} in each."
    ]
    if split or uncertain:
        lines.append(f"{split:,} were split from others, and {uncertain:,} are uncertain by over {UNCERTAIN_PX} px.")
    if floods:
        lines.append(f"{floods:,} frames are flooded with light or noise, and give no blobs. {advice}")
    elif not any(counts):
        lines.append(f"The first frame's brightest pixel is {start[0].image.max()}. Check --threshold and the areas.")
    if len(counts) > 1 and not footage.is_video and footage.fps is None:
        lines.append(f"Images carry no times, so these are at {DEFAULT_FPS:g} frames a second. Set it with --fps.")
    if drawing is not None:
        lines.append(_draw(drawing, shown, detector) if shown else f"It has no frame {drawn} to draw in {drawing}.")
    return "\n  ".join(lines)


def _draw(path: Path, picture: Picture, detector: BlobDetector) -> str:
    if path.exists() and picture.path.parent.samefile(path.parent) and picture.path.suffix.lower() == ".png":
        raise GlowtrackError(f"--picture would replace {path}, which lies among the frames. Name another folder.")
    with replacing(path) as draft:
        draft.write_bytes(
            cv2.imencode(".png", blob_picture(picture.image, _full_scale(picture), detector))[1].tobytes()
        )
    return f"Drew frame {picture.number} in {path}."


def _threshold(detector: BlobDetector, first: Picture, given: int | None) -> int:
    top = np.iinfo(first.image.dtype).max
    if given is None:
        return DEFAULT_THRESHOLD if top == 255 else _suggested(detector, first)
    if not 0 <= given < top:
        raise GlowtrackError(f"--threshold is {given}, but {first.path} has pixels up to {top}. Give 0 to {top - 1}.")
    return given


def _suggested(detector: BlobDetector, picture: Picture) -> int:
    return detector.suggest_threshold(picture.image, _full_scale(picture))


def _full_scale(picture: Picture) -> int:
    """A 16-bit file does not say how many of its bits the sensor fills, so its brightest pixel does."""
    bits = 8 if picture.image.itemsize == 1 else max(10, int(picture.image.max()).bit_length())
    return (1 << bits) - 1
