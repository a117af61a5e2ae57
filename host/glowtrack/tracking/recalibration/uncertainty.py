"""What errors of the cameras' terms do to the world in which the bodies move."""

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import skew
from glowtrack.tracking.results import POSE_ROW
from glowtrack_native.calibration.keyframes import Keyframes
from glowtrack_native.calibration.lookout import Lookout
from glowtrack_native.calibration.pose_uncertainty import PoseUncertainty

ANCHORS = 24
SHARED_BY, MOST_MISFIT = 10, 15  # sightings of a body in one camera's last two frames; in variances


class Uncertainty:
    """Errors are terms (n, cameras, TERMS)."""

    def __init__(self, lookout: Lookout, keyframes: Keyframes) -> None:
        self._kernel, self._keyframes = PoseUncertainty(lookout, POSE_ROW), keyframes
        self.widen, self.weigh = self._kernel.widen, self._kernel.weigh

    def use(self, errors: Floats, floating: bool, misfit: float) -> None:
        """Their outer products sum to the covariance. If the world is `floating`, its own motion is no error.

        `misfit` is what a correction that is not yet in use would take off a squared residual, in variances. A body's
        markers share that error, and a weak geometry magnifies it as it does noise.
        """
        self._kernel.misfit = min(SHARED_BY * misfit, MOST_MISFIT)
        errors = errors[errors.any(axis=(1, 2))]
        self._kernel.use(errors, self.world_motions(errors) if floating else np.zeros((len(errors), 6)))

    def world_motions(self, errors: Floats) -> Floats:
        """For each, the shift and turn (n, 6) of the keyframes' volume that comes nearest to what it does there."""
        if not self._keyframes.count or not len(errors):
            return np.zeros((len(errors), 6))
        points = np.ascontiguousarray(self._keyframes.positions()[:: 1 + self._keyframes.count // ANCHORS])
        middle = points.mean(axis=0)
        J = np.concatenate([np.tile(np.eye(3), (len(points), 1, 1)), -skew(points - middle)], axis=2).reshape(-1, 6)
        shifts = self._kernel.shifts(errors, points).swapaxes(1, 2).reshape(len(J), -1)
        motions = np.linalg.solve(J.T @ J + 1e-3 * np.eye(6), J.T @ shifts).T.copy()
        motions[:, :3] += motions[:, 3:] @ skew(middle).T
        return np.asarray(motions, float)
