"""glowtrack follow"""

import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from glowtrack.cli.hosting import Options, Terminal, open_streams, run_host
from glowtrack.cli.options import Output
from glowtrack.cli.progress import progress_bar
from glowtrack.follow.follower import PARTICLES, Follower
from glowtrack.follow.overlay import overlay_video
from glowtrack.live.host import Host
from glowtrack.live.relay import Relay
from glowtrack.rig.files import load_cameras
from glowtrack.rig.folder import KEY_BYTES
from glowtrack.rig.model import Camera
from glowtrack.takes.images import DEFAULT_FPS, Picture, open_footage
from glowtrack.takes.results import ResultWriter
from glowtrack.takes.webcam import is_webcam, webcam_pictures
from glowtrack.tracking.results import TRACKED, Step
from glowtrack_edge.errors import GlowtrackError

SIDES_M = 0.02, 5.0


def run(
    source: Path,
    /,
    *,
    cameras: Path,
    rectangle: str,
    output: Output,
    fps: float | None = None,
    camera: str | None = None,
    video: Path | None = None,
    particles: int = PARTICLES,
    monitor: bool = False,
    options: Options | None = None,
) -> None:
    """Find a moving camera's own pose over a flat scene, starting from a printed black rectangle.

    Parameters
    ----------
    source
        A video, a folder of images, or a live camera such as /dev/video0 or 0.
    cameras
        A cameras file with the intrinsics, from `glowtrack calibrate lens`.
    rectangle
        Its sides in metres, such as 0.16x0.10.
    output
        The folder for the results.
    fps
        The frame rate. By default a video's own, and 30 for images.
    camera
        Which camera of the file it is, if there are several.
    video
        Also write this video, with axes and a cube drawn on the rectangle.
    particles
        How many particles carry the pose.
    monitor
        Show it in the monitor. With this or a stream, a file plays at its own pace.
    """
    options, size_m, own = options or Options(), _size(rectangle), _camera(cameras, camera)
    if not 10 <= particles <= 1_000_000:
        raise GlowtrackError(f"--particles is {particles}. Make it a number from 10 to 1000000.")
    if not source.exists() and not is_webcam(source):
        raise GlowtrackError(f"there is no video, folder or camera at {source}.")
    if video and video.exists() and source.exists() and video.samefile(source):
        raise GlowtrackError(f"--video is {video}, which is the source itself. Name another file.")
    follower, live = Follower(own, size_m, particles), is_webcam(source)
    hosted = live or monitor or bool(options.stream)
    with ExitStack() as stack:
        if live:
            pictures = webcam_pictures(source, (own.width, own.height), fps)
        else:
            pictures = _from_files(
                source, fps, (lambda _: None) if hosted else stack.enter_context(progress_bar("Following"))
            )
        first = list(islice(pictures, 5))
        height, width = first[0].image.shape
        if (width, height) != (own.width, own.height):
            raise GlowtrackError(
                f"{source} is {width}x{height}, but {cameras} has {own.name!r} at {own.width}x{own.height}. "
                + "One of them was turned by 90 degrees. " * ((height, width) == (own.width, own.height))
                + "Calibrate the intrinsics at the size that you film in."
            )
        fps = fps or (1e9 * (len(first) - 1) / (first[-1].t_ns - first[0].t_ns) if len(first) > 1 else DEFAULT_FPS)
        overlay = stack.enter_context(overlay_video(video, own, size_m, fps)) if video else None
        writer = stack.enter_context(ResultWriter(output, follower.rig, cameras))

        def steps() -> Iterator[Step]:
            for picture in chain(first, pictures):
                step = follower.feed(picture.image, picture.t_ns)
                yield step
                if overlay:
                    overlay.write(picture.image, step.poses[own.name])

        if hosted:
            _host(
                Relay(follower.rig, steps(), paced=not live),
                writer,
                replace(options, headless=options.headless or not monitor),
                source,
            )
        else:
            for step in steps():
                writer.write([step])
        if not follower.started:
            raise GlowtrackError(
                f"no black rectangle of {rectangle} m is seen in {source}, and why cannot be told. Show all of it, "
                "sharp, on white and well inside the image, and check its sides and the intrinsics."
            )
    counts = writer.status_counts[own.name]
    print(f"{own.name}: {sum(counts):,} poses, {100 * counts[TRACKED] / sum(counts):.1f} % tracked. Wrote {output}.")


def _host(relay: Relay, writer: ResultWriter, options: Options, source: Path) -> None:
    with Terminal() as terminal, Host(relay, relay.rig, tracker=lambda rig: relay) as host:
        open_streams(host, options.stream)
        del host.commands["record"]  # there are no blobs to record
        host.observers.append(lambda steps, rig, latencies_ns: writer.write(steps))
        terminal.host = host
        with relay:
            run_host(host, options, os.urandom(KEY_BYTES), 0, "follow", source, lambda: relay.ended)


def _from_files(source: Path, fps: float | None, progress: Callable[[float], None]) -> Iterator[Picture]:
    """The next frame is decoded while this one is followed."""
    frames = open_footage([source], fps)[0].pictures()
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(lambda: next(frames, None))
        while (frame := coming.result()) is not None:
            coming = reader.submit(lambda: next(frames, None))
            progress(frame[1])
            yield frame[0]


def _size(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"\s*(\d*\.?\d+)\s*[xX*\N{MULTIPLICATION SIGN}]\s*(\d*\.?\d+)\s*", text.replace(",", "."))
    if not match or not all(SIDES_M[0] <= float(side) <= SIDES_M[1] for side in match.groups()):
        raise GlowtrackError(
            f"--rectangle is {text!r}. Give its sides in metres, each from {SIDES_M[0]:g} to {SIDES_M[1]:g}, "
            "such as 0.16x0.10."
        )
    return float(match[1]), float(match[2])


def _camera(path: Path, name: str | None) -> Camera:
    every = load_cameras(path)
    chosen = [camera for camera in every if name in (None, camera.name)]
    if not every:
        raise GlowtrackError(f"{path} has no cameras. Run `glowtrack calibrate lens`.")
    if len(chosen) != 1:
        lacks = "" if name is None else f"no camera {name!r}, only "
        raise GlowtrackError(f"{path} has {lacks}{', '.join(repr(c.name) for c in every)}. Name one with --camera.")
    if chosen[0].lens is None:
        raise GlowtrackError(f"{path}: {chosen[0].name!r} has no intrinsics (K). Run `glowtrack calibrate lens`.")
    return chosen[0]
