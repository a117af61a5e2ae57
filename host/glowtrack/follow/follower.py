"""Frames in, the camera's own pose out."""

from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from glowtrack.follow.places import Places
from glowtrack.follow.placing import Placing
from glowtrack.follow.rectangle import corners_of, find_rectangle
from glowtrack.geometry.lens import Lens
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.results import LOST, NO_POINTS, POSE_ROW, TRACKED, Step
from glowtrack.tracking.states import keep_signs
from glowtrack_native.plane.tracker import PlaneTracker

PARTICLES = 1200
WIDEST_PX = 1000  # larger frames are shrunk by a whole factor, so that a template covers enough of the scene
SHARP = 0.93  # the mean correlation of a frame that is fit to learn from
EMPTY_CELLS = 4
LOST_ROW = np.array([(LOST, 0, *[np.nan] * 8, 0)], POSE_ROW)
FRUSTUM = 0.03 * np.array([[0, 0, 0], [-1, -0.75, 2], [1, -0.75, 2], [1, 0.75, 2], [-1, 0.75, 2]])


class Follower:
    """The world's origin is the rectangle's centre, with z toward the camera and x along its first side."""

    def __init__(self, camera: Camera, size_m: tuple[float, float], particles: int = PARTICLES) -> None:
        assert camera.lens is not None
        self.rig = Rig((replace(camera, R=None, t=None, imu=None),), (Body(camera.name, FRUSTUM),))
        self.started = False
        self._size_m, self._shrink = size_m, -(-camera.width // WIDEST_PX)
        K = camera.lens.K.copy()
        K[:2, 2] -= (self._shrink - 1) / 2
        K[:2] /= self._shrink
        self._lens = Lens(K, camera.lens.dist, camera.lens.model)
        self._shape = camera.height // self._shrink, camera.width // self._shrink
        working = Camera(camera.name, *self._shape[::-1], self._lens, np.eye(3), np.zeros(3))
        self._kernel, self._places = PlaneTracker(working, particles), Places(self._lens)
        self._fast = cv2.FastFeatureDetector.create(12)
        self._quaternion = np.zeros(4)
        self._epoch_ns = self._wait = self._peak = 0

    def feed(self, image: NDArray[Any], t_ns: int) -> Step:
        """`image` is grey, of the camera's size."""
        frame, notices = self._prepared(image), []
        if self.started:
            t_s = (t_ns - self._epoch_ns) / 1e9
            locked = self._follow(frame, t_s) or self._recover(frame, t_s)
        else:
            self._epoch_ns = t_ns
            found = find_rectangle(frame, self._lens, self._size_m)
            locked = self.started = bool(found) and self._kernel.start(frame, 0, *found[0], corners_of(self._size_m))
            notices += [Notice("Found the rectangle.", "rectangle_found")] * locked
        rows = LOST_ROW.copy()
        if locked:
            error_px = self._kernel.error_px * self._shrink
            rows[0] = (TRACKED, self._kernel.hit_count, *self._kernel.state(), error_px, np.nan, 0)
            self._quaternion = keep_signs(rows, self._quaternion)
            if self._kernel.likeness > SHARP:
                self._learn(frame)
        return Step(t_ns, (self.rig.bodies[0].name,), rows, NO_POINTS, t_ns, tuple(notices))

    def _follow(self, frame: NDArray[np.uint8], t_s: float) -> bool:
        return self._kernel.follow(frame, t_s)

    def _recover(self, frame: NDArray[np.uint8], t_s: float) -> bool:
        def holds(placing: Placing) -> bool:
            return self._kernel.verify(frame, t_s, *placing, 8)

        return any(map(holds, self._places.recall(frame, self._placing()))) or any(
            map(holds, sorted(find_rectangle(frame, self._lens, self._size_m), key=self._turn_from_last))
        )

    def _turn_from_last(self, placing: Placing) -> float:
        return -abs(float(placing[1] @ self._placing()[1]))

    def _placing(self) -> Placing:
        position, quaternion, *_ = self._kernel.state()
        return np.array(position), np.array(quaternion)

    def _learn(self, frame: NDArray[np.uint8]) -> None:
        self._places.remember(frame, self._placing())
        self._wait -= 1
        if self._wait <= 0 and (self._kernel.empty_cells >= EMPTY_CELLS or self._kernel.hit_count <= 4):
            corners = np.asarray(cv2.KeyPoint.convert(self._fast.detect(frame)), float).reshape(-1, 2)
            self._wait = 3 if self._kernel.add_features(frame, corners) >= EMPTY_CELLS else 8

    def _prepared(self, image: NDArray[Any]) -> NDArray[np.uint8]:
        if self._shrink > 1:
            height, width = self._shape
            whole = image[: height * self._shrink, : width * self._shrink]
            image = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
        if image.dtype != np.uint8:  # 10 or 12 of the 16 bits may be in use
            self._peak = max(self._peak, int(image.max()), 255)
            image = cv2.convertScaleAbs(image, alpha=255 / self._peak)
        return np.ascontiguousarray(image, np.uint8)
