"""Views of a board for `calibrate lens`: from files, or from a node while the user holds the board up."""

import re
import shlex
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glowtrack.calibration.lens.corners import BoardFinder
from glowtrack.calibration.lens.solve import GOOD_COVERAGE, LEAST_VIEWS, is_enough
from glowtrack.calibration.lens.views import ViewSet, coverage
from glowtrack.cli.keys import announce, cancellable, enter_pressed
from glowtrack.cli.progress import progress_bar, stage_bar
from glowtrack.link.console import Ask, console
from glowtrack.rig.checks import check_unique
from glowtrack.rig.entry import check_name
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Camera
from glowtrack.takes.images import Footage, open_footage
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.picture import fetch_picture

MOST_FRAMES = 150  # of a video or a folder; more are searched only at even steps
BLIND_STEP = 15  # the step past that many, in a video that does not state its length
LEAST_SERIES = 3
STILL = 0.01  # of the image's longer side, from one picture to the next: a rolling shutter bends a moving board
GOOD_VIEWS = 20
DARK = 40  # of 255


def views_from_files(paths: Sequence[Path], name: str | None) -> list[tuple[Camera, ViewSet]]:
    footages = [each for footage in open_footage(paths) for each in _by_camera(footage)]
    if name is not None:
        if len(footages) > 1:
            found = ", ".join(footage.name for footage in footages)
            raise GlowtrackError(
                f"--name is for one camera, and these look like several: {found}. Give one's pictures."
            )
        footages = [replace(footages[0], name=name)]
    check_unique((check_name(each.name, each.files[0]) for each in footages), "cameras", "the pictures")
    return [_search(footage) for footage in footages]


def _by_camera(footage: Footage) -> list[Footage]:
    """A folder that holds left01.png and right01.png holds the cameras left and right."""
    if footage.is_video:
        return [footage]
    beside = _series(footage.files[0].parent.iterdir())
    numbers = [set(files) for files in beside.values()]
    if len(numbers) < 2 or 2 * len(set.intersection(*numbers)) < max(map(len, numbers)):
        return [footage]
    series = _series(footage.files)
    if sum(map(len, series.values())) < len(footage.files):
        return [footage]
    return [Footage(name, tuple(files.values())) for name, files in series.items()]


def _series(paths: Iterable[Path]) -> dict[str, dict[int, Path]]:
    """Files by the word before their last number, and by that number. A date is no camera's name."""
    series: dict[str, dict[int, Path]] = {}
    for path in paths:
        match = re.fullmatch(r"([^\W\d].*?)[-_ .]?([0-9]+)", path.stem)
        if match and not re.search(r"20\d\d-?[01]\d-?[0-3]\d", match[1]):
            series.setdefault(match[1], {})[int(match[2])] = path
    return {name: files for name, files in series.items() if len(files) >= LEAST_SERIES}


def _search(footage: Footage) -> tuple[Camera, ViewSet]:
    finder, seen, brightest = BoardFinder(), None, 0.0
    with progress_bar(f"Finding the board for {footage.name}") as progress:
        for picture, done in footage.pictures():
            seen = seen or ViewSet(*picture.image.shape[::-1])
            if seen.pictures < done * MOST_FRAMES or (done == 1 and not picture.number % BLIND_STEP):
                label = f"frame {picture.number}" if len(footage.files) == 1 else picture.path.name
                seen.add(finder.find(picture.image, label))
                brightest = max(brightest, _brightness(picture.image))
                progress(done)
    assert seen is not None
    if not seen.boards and brightest < DARK:
        raise GlowtrackError(
            f"{footage.name}: a board was found in 0 of {seen.pictures} pictures, which are too dark. Light it, or "
            "expose longer."
        )
    return Camera(footage.name, seen.width, seen.height), seen


def views_from_node(folder: RigFolder, name: str | None, seconds: float) -> tuple[Camera, ViewSet]:
    """Until the views are enough, the time is up, or Enter."""
    if not seconds > 0:
        raise GlowtrackError(f"--seconds is {seconds:g}. Make it more than 0.")
    with cancellable(), console(folder) as ask:
        name = _node_name(ask, name)
        image, mode, line_time_s = fetch_picture(ask, name)
        camera = Camera(name, image.shape[1], image.shape[0], line_time_s=line_time_s, mode=mode)
        announce(
            f"Hold the board still before {name} for two seconds, then move and tilt it, out to the image's corners."
        )
        finder, seen, before, found = BoardFinder(), ViewSet(camera.width, camera.height), None, 0
        end_s, brightest = time.monotonic() + seconds, 0.0
        with stage_bar() as show:
            while time.monotonic() < end_s and not enter_pressed():
                image, mode, _ = fetch_picture(ask, name)
                if (mode, image.shape) != (camera.mode, (camera.height, camera.width)):
                    raise GlowtrackError(f"{name} changed its sensor mode to {mode!r} meanwhile. Start again.")
                view = finder.find(image, f"picture {seen.pictures + 1}")
                still = view and before and seen.move(view, before) < STILL
                is_new = seen.add(view if still else None)
                before, found = view, found + (view is not None)
                brightest = max(brightest, _brightness(image))
                covered = coverage(seen.views, seen.width, seen.height)
                if is_new and len(seen.views) >= GOOD_VIEWS and covered >= GOOD_COVERAGE and is_enough(seen):
                    break
                advice = "Move the board on" if still else "Hold it still" if view else "No board in sight"
                done = min(len(seen.views) / GOOD_VIEWS, covered / GOOD_COVERAGE, 0.95)
                show(f"{len(seen.views)} views cover {100 * covered:.0f} %. {advice}.", done)
    if not found and brightest < DARK:
        raise GlowtrackError(
            f"{name} sees too little light to find a board. Light it with a halogen lamp or daylight, or for the "
            f"while run: glowtrack nodes set {shlex.quote(name)} --exposure-us 8000"
        )
    if seen.boards < LEAST_VIEWS <= found:
        raise GlowtrackError(
            f"{name}: the board was seen, but kept moving. Hold it still for two seconds in each position."
        )
    return camera, seen


def _brightness(image: NDArray[Any]) -> float:
    return float(np.quantile(image[::3, ::3], 0.99))


def _node_name(ask: Ask, name: str | None) -> str:
    names = [node["name"] for node in ask({"do": "health"})["nodes"] if node["width"]]
    if not names:
        raise GlowtrackError("no camera is connected. See `glowtrack nodes`.")
    if name is None and len(names) > 1:
        raise GlowtrackError(f"say which camera to calibrate, with --name. Connected are: {', '.join(names)}.")
    return name or str(names[0])
