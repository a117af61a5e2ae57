"""OpenCV's two lens models, between camera coordinates and raw, distorted pixels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from glowtrack.geometry.arrays import Floats
from glowtrack_native.geometry.cameras import pixel_rays, project_points

LensModel = Literal["opencv", "fisheye"]


@dataclass(frozen=True, eq=False)
class Lens:
    """`dist` is k1, k2, p1, p2, k3, k4, k5, k6, s1 to s4 for `opencv` and k1 to k4 for `fisheye`; the rest are 0."""

    K: Floats
    dist: Floats
    model: LensModel = "opencv"

    def project(self, points_camera: ArrayLike) -> Floats:
        """Pixels (n, 2) of points (n, 3). NaN behind the lens, and past the angle where its distortion folds back."""
        return project_points(self, np.ascontiguousarray(points_camera, float).reshape(-1, 3))

    def rays(self, xy_px: ArrayLike) -> Floats:
        """Unit vectors (n, 3) toward pixels (n, 2). NaN for a pixel that no ray reaches."""
        return pixel_rays(self, np.ascontiguousarray(xy_px, float).reshape(-1, 2))
