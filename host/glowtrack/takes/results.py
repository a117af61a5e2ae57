"""Writing a tracker's steps as poses.csv and points.csv, and its calibration as cameras.json."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Any

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.rig.files import AnyPath, save_cameras
from glowtrack.rig.folder import CAMERAS, CONFIG
from glowtrack.rig.limits import MAX_MARKERS
from glowtrack.rig.model import Body, Rig
from glowtrack.rig.person import owner_name
from glowtrack.takes.csv_take import BLOBS
from glowtrack.takes.table import INTEGER, SECONDS, TEXT, TableWriter
from glowtrack.tracking.results import LOST, POINT_ROW, POSE_ROW, REASONS, STATUSES, Step
from glowtrack_edge.atomic import replacing
from glowtrack_edge.errors import GlowtrackError

POSE_COLUMNS = {
    "time_s": SECONDS, "body": TEXT, "status": TEXT, "x": 6, "y": 6, "z": 6, "qw": 9, "qx": 9, "qy": 9, "qz": 9,
    "vx": 5, "vy": 5, "vz": 5, "wx": 5, "wy": 5, "wz": 5, "sigma_m": 7, "sigma_rad": 7, "rays": INTEGER, "error_px": 3,
    "score": 1, "reason": TEXT,
}  # fmt: skip
POINT_COLUMNS = {
    "time_s": SECONDS, "x": 6, "y": 6, "z": 6, "id": INTEGER, "body": TEXT, "marker": TEXT,
    "sigma_m": 7, "views": INTEGER, "error_px": 3,
}  # fmt: skip
BATCH_BYTES = 1 << 19
FINAL_CAMERAS = "cameras-final.json"  # where cameras.json is an input, and so must stay


@contextmanager
def replacing_file(path: Path) -> Iterator[IO[bytes]]:
    """An open file that takes the place of `path` if the block succeeds."""
    with replacing(path) as draft, draft.open("wb") as file:
        yield file


def marker_labels(body: Body) -> tuple[str, ...]:
    """The body's own labels, or else numbers from 1."""
    return body.labels or tuple(str(index + 1) for index in range(len(body.markers)))


def joined(tables: Sequence[Table], dtype: np.dtype[Any]) -> Table:
    """Many times quicker than np.concatenate, which compares the fields of every pair of structured arrays."""
    return np.frombuffer(b"".join([table.tobytes() for table in tables]), dtype)


def sigma(covariance: Floats) -> Floats:
    """The root of the trace: the expected length of the error."""
    return np.asarray(np.sqrt(np.maximum(np.einsum("nii->n", covariance), 0)))


class ResultWriter:
    """A context manager. The files appear, whole, when its block ends without an exception.

    Set `rig` whenever the tracker's changes: it gives the markers' labels, and at the end the cameras.
    `cameras_source` is the file that the cameras were read from, which is never replaced.
    """

    def __init__(self, folder: AnyPath, rig: Rig, cameras_source: Path | None = None) -> None:
        self.folder, self._rig = Path(folder), rig
        if self.folder.exists() and not self.folder.is_dir():
            raise GlowtrackError(f"{folder} is a file. Name a folder for the results.")
        cameras = self.folder / CAMERAS
        is_input = any((self.folder / name).exists() for name in (CONFIG, BLOBS)) or (
            cameras_source is not None and cameras_source.resolve() == cameras.resolve()
        )
        self.cameras_path = self.folder / FINAL_CAMERAS if is_input else cameras
        self.status_counts: dict[str, list[int]] = {}  # for each body, its rows by status code
        self.reason_counts: dict[str, list[int]] = {}  # the same by reason
        self.point_count = 0
        self._steps: list[Step] = []
        self._held_bytes = 0

    @property
    def rig(self) -> Rig:
        return self._rig

    @rig.setter
    def rig(self, rig: Rig) -> None:
        if rig.bodies is not self._rig.bodies or rig.people is not self._rig.people:
            self._flush()
        self._rig = rig

    def __enter__(self) -> "ResultWriter":
        with ExitStack() as stack:
            paths = self.folder / "points.csv", self.folder / "poses.csv"
            self._files = [stack.enter_context(replacing_file(path)) for path in paths]
            self._points, self._poses = map(TableWriter, self._files, (POINT_COLUMNS, POSE_COLUMNS))
            stack.push(self._finish)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, at: TracebackType | None) -> None:
        self._stack.__exit__(kind, error, at)

    def write(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if self._steps and step.bodies != self._steps[-1].bodies:
                self._flush()
            self._steps.append(step)
            self._held_bytes += step.pose_rows.nbytes + step.points.nbytes + 200
        if self._held_bytes > BATCH_BYTES:
            self._flush()

    def _finish(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._flush()
            for file in self._files:  # a full disk must show before any of the three takes its place
                file.flush()
            if self._rig.cameras:
                save_cameras(self.cameras_path, self._rig.cameras, self._rig.floor)

    def _flush(self) -> None:
        steps, self._steps, self._held_bytes = self._steps, [], 0
        if steps:
            self._write_poses(steps, steps[0].bodies)
            self._write_points(steps, steps[0].bodies)

    def _write_poses(self, steps: list[Step], names: tuple[str, ...]) -> None:
        rows = joined([step.pose_rows for step in steps], POSE_ROW)
        status, covariance = rows["status"], rows["covariance"]
        numbers = np.column_stack(
            [rows[field] for field in ("position", "quaternion", "velocity", "angular_rate")]
            + [sigma(covariance[:, :3, :3]), sigma(covariance[:, 3:6, 3:6]), rows["error_px"]]
        )
        numbers[status == LOST] = np.nan
        self._poses.write(
            np.repeat([step.t_ns for step in steps], len(names)),
            np.tile([self._poses.code(name) for name in names], len(steps)),
            np.take([self._poses.code(each.value) for each in STATUSES], status),
            numbers[:, :-1],
            rows["rays"],
            numbers[:, -1],
            rows["score"],
            np.take([self._poses.code(reason) for reason in REASONS], rows["reason"]),
        )
        for totals, codes, kinds in (
            (self.status_counts, status, STATUSES),
            (self.reason_counts, rows["reason"], REASONS),
        ):
            for index, name in enumerate(names):
                new = np.bincount(codes[index :: len(names)], minlength=len(kinds))
                totals[name] = (new + totals.get(name, 0)).tolist()

    def _write_points(self, steps: list[Step], names: tuple[str, ...]) -> None:
        rows = joined([step.points for step in steps], POINT_ROW)
        code = self._points.code
        # The last row and column serve the index -1.
        labels = np.full((len(names) + 1, MAX_MARKERS + 1), code(""))
        owners = [*names, ""]
        for body in self._rig.posed:
            if body.name in names:
                owners[names.index(body.name)] = owner_name(body)
                labels[names.index(body.name), : len(body.markers)] = [code(label) for label in marker_labels(body)]
        self._points.write(
            np.repeat([step.points_t_ns for step in steps], [len(step.points) for step in steps]),
            rows["position"],
            rows["id"],
            np.take([code(name) for name in owners], rows["body"]),
            labels[rows["body"], rows["marker"]],
            sigma(rows["covariance"]),
            rows["views"],
            rows["error_px"],
        )
        self.point_count += len(rows)
