"""Where a calibrating command gets its rig and events, from a take or the live rig, and where it saves its result."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from glowtrack.calibration.gathered import Gathered
from glowtrack.calibration.history import replace_bodies, replace_cameras, steps
from glowtrack.calibration.merging import merged
from glowtrack.cli.progress import progress_bar
from glowtrack.geometry.lens import LensModel
from glowtrack.rig.files import load_bodies, load_cameras
from glowtrack.rig.folder import BODIES, CONFIG, RigFolder
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.takes.csv_take import BLOBS, find_file
from glowtrack.takes.sync import synchronised
from glowtrack.takes.take import RECORDING, read_take
from glowtrack.takes.video_take import find_videos
from glowtrack.tracking.events import Event, Frame, RigChange
from glowtrack_edge.atomic import check_writable
from glowtrack_edge.errors import GlowtrackError

# Is shown each live frame with its camera, and may return a new line to stand beside the progress bar.
Watch = Callable[[Camera, Frame], str | None]


class Source:
    """A take, or the live rig if `path` is a rig folder. Opening it checks the files, and captures nothing yet."""

    def __init__(
        self,
        path: Path,
        cameras: Path | None = None,
        bodies: Path | None = None,
        rig: Path | None = None,
        sync: bool = False,
    ) -> None:
        self._path, self._cameras, self._bodies = path, cameras, bodies
        self.live = is_rig(path)
        if self.live and (rig or cameras):
            raise GlowtrackError(f"{path} is the live rig, which has its own cameras. Name a take, or drop the option.")
        if self.live and sync:
            raise GlowtrackError(f"{path} is the live rig, whose nodes share one clock. Drop --sync.")
        self._sync = sync
        if not self.live and path == Path() and not _is_take(path):
            raise GlowtrackError("this folder is neither a rig nor a take. Name a rig folder or a take.")
        self._folder = RigFolder(path) if self.live else RigFolder(rig) if rig else None
        self._take = None if self.live else read_take(path, cameras, bodies, rig)
        self.from_nodes = self._take is None or self._take.recorded
        if self._take:
            self._take.need_blobs("used for this")

    def cameras_output(self, output: Path | None) -> Path:
        """The file to write cameras to: `output`, or else the one that they come from."""
        own = self._folder.cameras_path if self._folder else self._take.cameras_path if self._take else None
        _check_kind(output, load_cameras)
        return _output(output or self._cameras or own, "cameras")

    def file_beside(self, name: str, output: Path | None = None) -> Path | None:
        """A file in the take's folder, or else beside its cameras, or else beside the output."""
        cameras = self._folder.cameras_path if self._folder else self._take and self._take.cameras_path
        folders = [self._path, *(path.parent for path in (cameras, output) if path)]
        return next(filter(None, (find_file(folder, name) for folder in folders)), None)

    def bodies_output(self, output: Path | None) -> Path:
        """The file to write bodies to: `output`, or else the one that they come from."""
        own = self._folder.bodies_path if self._folder else find_file(self._path, BODIES)
        _check_kind(output, load_bodies)
        return _output(output or self._bodies or own, "bodies")

    def gather(
        self,
        seconds: float,
        prompt: str,
        watch: Watch | None = None,
        prepare: Callable[[Rig], Rig] = lambda rig: rig,
        scene: str | None = None,
        every_camera: bool = False,
    ) -> Gathered:
        """All of a take, or `seconds` of the live rig. With `every_camera`, a live rig must have them all.

        `prompt` tells the user at the live rig what to do, and `scene` is how the demo does it. `prepare` sees the
        rig before anybody waves: it may refuse it, or make it forget what is to be found anew, such as its masks.
        """
        if self._take is None:
            from glowtrack.cli.capture import capture  # only the live rig needs the network code

            assert self._folder is not None
            rig = self._folder.load()
            if self._bodies:
                rig = replace(rig, bodies=load_bodies(self._bodies))
            return Gathered(*capture(self._folder, prepare(rig), seconds, prompt, watch, scene, every_camera))
        if self._sync:
            prepare(self._take.whole_rig())  # its refusal comes first
            with progress_bar("Finding the clock offsets"):
                self._take, self._sync = synchronised(self._take), False
        rig = self._take.rig
        events: list[Event] = []
        with progress_bar("Reading the take") as progress:
            for count, event in enumerate(self._take.events()):
                if isinstance(event, RigChange):
                    rig = event.rig
                else:
                    events.append(event)
                if not count % 64:
                    progress(self._take.progress)
        return Gathered(prepare(rig), events)


class CamerasFile:
    """A cameras file, or a rig's, that new lenses or poses are to join. Opening it checks what is there."""

    def __init__(self, path: Path) -> None:
        self._path = RigFolder(path).cameras_path if is_rig(path) else _output(path, "cameras")
        _check_kind(self._path, load_cameras)

    def model_wanted(self, name: str) -> LensModel | None:
        """The model of an entry that names one and has no lens yet."""
        words = [str(each.extra.get("model")).strip().lower() for each in self._load() if each.name == name]
        return "opencv" if "opencv" in words else "fisheye" if "fisheye" in words else None

    def merge(self, found: Sequence[Camera]) -> None:
        cameras, notes = merged(self._load(), found, self._path)
        new_world = any(camera.calibrated for camera in found)
        step = f"new {'calibration' if new_world else 'intrinsics'} of {', '.join(camera.name for camera in found)}"
        write_cameras(self._path, cameras, False if new_world else None, step)
        for note in notes:
            print(note)

    def _load(self) -> tuple[Camera, ...]:
        """Afresh, since a running host may save a healed camera at any time."""
        return load_cameras(self._path) if self._path.is_file() and self._path.stat().st_size else ()


def file_to_edit(path: Path, name: str) -> Path:
    """The cameras or bodies file that `--rig` means. A rig's need not exist yet."""
    if is_rig(path) or not path.exists():
        return RigFolder(path).path / name
    if found := path if path.is_file() else find_file(path, name):
        return found
    raise GlowtrackError(f"{path.resolve()} is no rig folder, and has no {name}. Name one with --rig.")


def calibrated(rig: Rig) -> Rig:
    """A `prepare` for the steps that come after the wand."""
    if not any(camera.calibrated for camera in rig.cameras):
        raise GlowtrackError("no camera is calibrated. Run `glowtrack calibrate wand` first.")
    return rig


def write_cameras(path: Path, cameras: Iterable[Camera], floor: bool | None, step: str = "change the cameras") -> None:
    """Saves, as a step of the history, and tells the user."""
    replace_cameras(path, cameras, floor, step)
    tell_written(path)


def write_bodies(path: Path, bodies: Iterable[Body], step: str = "change the bodies") -> None:
    """Saves, as a step of the history, and tells the user."""
    replace_bodies(path, bodies, step)
    tell_written(path)


def tell_written(path: Path, said: Iterable[str] = ()) -> None:
    """Names the step too, since one that changed nothing is not kept."""
    done, _ = steps(path)
    back = f' To take back "{done[-1].name}": glowtrack calibrate undo {shlex.quote(str(path))}' if done else ""
    print(*said, f"Wrote {path}.{back}", sep="\n")


def _output(path: Path | None, kind: str) -> Path:
    if path is None:
        raise GlowtrackError(f"the take has no {kind} file to replace. Name one to write with -o, or a rig with --rig.")
    if path.is_dir():
        raise GlowtrackError(f"{path} is a folder. Name a file to write, such as {path / kind}.json.")
    check_writable(path)
    return path


def _check_kind(path: Path | None, load: Callable[[Path], object]) -> None:
    """A slip of the hand must not put cameras in place of the wand's file or the take."""
    if path and path.is_file() and path.stat().st_size:
        try:
            load(path)
        except GlowtrackError as error:
            raise GlowtrackError(f"the output exists, and is not replaced. {error}") from None


def _is_take(folder: Path) -> bool:
    return any(find_file(folder, name) for name in (BLOBS, RECORDING)) or bool(find_videos(folder))


def is_rig(path: Path) -> bool:
    return path.name == CONFIG or ((path / CONFIG).is_file() and not find_file(path, BLOBS))
