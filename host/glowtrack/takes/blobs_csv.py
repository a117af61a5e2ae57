"""A take's blobs.csv, checked against its cameras and served as frames in rig time order."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glowtrack.geometry.arrays import Bools, Ints
from glowtrack.rig.limits import MAX_BLOBS
from glowtrack.rig.model import Camera
from glowtrack.takes.csv_reader import DEVICE, TIME, VALUES, CsvReader, Layout
from glowtrack.takes.spool import Spool
from glowtrack.takes.units import check_frame_period, check_stamps
from glowtrack.tracking.clocks import offset_ns
from glowtrack.tracking.events import Frame
from glowtrack_edge.text import did_you_mean

log = logging.getLogger("glowtrack")

LAYOUT = Layout(("time_s", "camera", "x_px", "y_px", "area_px"), optional=("area_px",))
COVARIANCE = ("cov_xx_px2", "cov_xy_px2", "cov_yy_px2")
QUALITY = (*COVARIANCE, "split")
QUALITY_LAYOUT = Layout((*LAYOUT.columns, *QUALITY), optional=(*LAYOUT.optional, *QUALITY))
EDGE_MARGIN = 0.01  # of the longer side: the fitted centre of a spot that the edge cuts may lie outside the image


def _any_within(flags: Bools, bounds: Ints) -> Bools:
    return np.diff(np.flatnonzero(flags).searchsorted(bounds)) > 0


class BlobTable:
    def __init__(self, path: Path, cameras: tuple[Camera, ...], cameras_source: object) -> None:
        self._cameras, self._cameras_source = cameras, cameras_source
        self._names = [camera.name for camera in cameras]
        self._offsets_ns = np.array([offset_ns(camera) for camera in cameras], np.int64)
        self._reader = CsvReader(path, LAYOUT)
        self._has_quality = not set(QUALITY).isdisjoint(self._reader.headings)
        if self._has_quality:  # other takes are spared the wider rows
            self._reader = CsvReader(path, QUALITY_LAYOUT)
        self._has_area = "area_px" in self._reader.headings
        spool = Spool(len((QUALITY_LAYOUT if self._has_quality else LAYOUT).columns), path)
        for rows, lines in self._reader.blocks(self._camera_index):
            check_stamps(self._reader, rows, lines)
            self._check_pixels(rows, lines)
            if self._has_quality:
                self._check_quality(rows, lines)
            rows[:, TIME] += self._offsets_ns[rows[:, DEVICE]]
            spool.add(rows)
        self.spool = spool.settled()
        if self.spool.count:
            check_frame_period(path, next(self.spool.blocks()))

    def events(self) -> Iterator[tuple[int, Frame]]:
        """Each frame, after its rig time."""
        warned = False
        for rows in self.spool.blocks():
            for timed in self._frames(rows):
                if timed[1].flooded and not warned:
                    warned = True
                    log.warning(
                        "%s: frames of over %d blobs count as flooded and are not used. The first is %r's at %.3f s.",
                        self._reader.path, MAX_BLOBS, timed[1].camera, timed[1].t_ns / 1e9,
                    )  # fmt: skip
                yield timed

    def _frames(self, rows: Ints) -> Iterator[tuple[int, Frame]]:
        times, cameras, values = rows[:, TIME], rows[:, DEVICE], rows.view(float)[:, VALUES:]
        starts = np.flatnonzero(np.r_[True, (times[1:] != times[:-1]) | (cameras[1:] != cameras[:-1])])
        bounds = np.r_[starts, len(rows)]
        empty = np.isnan(values[:, 0])  # such a row only says that there was a frame
        if empty.any():
            bounds, values = np.r_[0, np.cumsum(~empty)][bounds], values[~empty]
        xy, area = np.empty((len(values), 2)), values[:, 2].copy()
        xy[:, 0], xy[:, 1] = values[:, 0], values[:, 1]
        with_area = ~_any_within(np.isnan(area), bounds) & self._has_area
        times, cameras = times[starts], cameras[starts]
        covariance, split = values[:, 3:6].copy(), np.asarray(values[:, 6:].any(axis=1))
        with_covariance, with_split = (
            _any_within(np.asarray(covariance.any(axis=1)), bounds),
            _any_within(split, bounds),
        )
        columns = (times, times - self._offsets_ns[cameras], cameras, bounds[:-1], bounds[1:])
        for t_ns, stamp_ns, camera, start, stop, sized, uncertain, parted in zip(
            *(column.tolist() for column in (*columns, with_area, with_covariance, with_split)), strict=True
        ):
            flooded = stop - start > MAX_BLOBS
            part = slice(start, start if flooded else stop)
            frame = Frame(self._names[camera], stamp_ns, xy[part], area[part] if sized else None, flooded)
            if uncertain:
                frame.covariance_px2 = covariance[part]
            if parted:
                frame.split = split[part]
            yield t_ns, frame

    def _camera_index(self, name: str, line: int) -> int:
        if not name:
            self._reader.fail(line, "the row names no camera. Fill the cell in.")
        if name not in self._names:
            mend = did_you_mean(name, self._names) or " Add it there, or name the right file with --cameras."
            known = ", ".join(self._names[:12]) + ", ..." * (len(self._names) > 12)
            self._reader.fail(line, f"camera {name[:100]!r} is not in {self._cameras_source} ({known}).{mend}")
        return self._names.index(name)

    def _check_quality(self, rows: Ints, lines: Ints) -> None:
        """An empty cell becomes zero."""
        quality = rows.view(float)[:, -len(QUALITY) :]
        quality[np.isnan(quality)] = 0
        xx, xy, yy, _ = quality.T
        most = (np.sqrt(abs(xx)) + 0.01) * (np.sqrt(abs(yy)) + 0.01)  # with room for rounding
        for index in np.flatnonzero((xx < 0) | (yy < 0) | (abs(xy) > most))[:1]:
            self._reader.fail(
                lines[index],
                f"{', '.join(COVARIANCE)} are {xx[index]:g}, {xy[index]:g}, {yy[index]:g}, which is no covariance. "
                "Give two variances in px², and between them a covariance no larger than the root of their product.",
            )

    def _check_pixels(self, rows: Ints, lines: Ints) -> None:
        x, y = rows.view(float)[:, VALUES], rows.view(float)[:, VALUES + 1]
        for index in np.flatnonzero(np.isnan(x) != np.isnan(y))[:1]:
            self._reader.fail(lines[index], "the row has only one of x_px and y_px. Complete it, or remove it.")
        sizes = np.array([(camera.width, camera.height) for camera in self._cameras], float)
        reach = sizes / 2 + np.maximum(EDGE_MARGIN * sizes.max(axis=1, keepdims=True), 4)
        outside = np.zeros(len(rows), bool)
        for axis, pixels in enumerate((x, y)):
            outside |= abs(pixels - (sizes[:, axis] / 2)[rows[:, DEVICE]]) > reach[:, axis][rows[:, DEVICE]]
        for index in np.flatnonzero(outside)[:1]:
            camera = self._cameras[rows[index, DEVICE]]
            self._reader.fail(
                lines[index],
                f"the blob at ({x[index]:g}, {y[index]:g}) is outside the {camera.width}x{camera.height} image that "
                f"{self._cameras_source} gives camera {camera.name!r}. Use a calibration made at the take's image "
                "size, and check that x and y are not swapped.",
            )
