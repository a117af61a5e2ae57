"""What a tracker gives: for each instant a step, with every body's pose and every triangulated marker."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.geometry.rotations import matrix_from_quaternion, multiply, quaternion_from_rotvec
from glowtrack.tracking.notices import Notice


class Status(str, Enum):
    """What stands behind a pose."""

    LOST = "lost"
    PREDICTED = "predicted"
    INERTIAL = "inertial"
    TRACKED = "tracked"

    def __str__(self) -> str:
        return self.value


STATUSES = tuple(Status)  # by the code in a pose row
LOST, PREDICTED, INERTIAL, TRACKED = range(4)
REASONS = (  # why a pose is not tracked, by the code in its row
    "",
    "too few markers in view",
    "could be a coincidence",
    "two candidates",
    "a mirror image",
    "below the floor",
    "the cameras disagree",
    "too uncertain",
)

# One row for each body, in the rig's order. A lost body's numbers are NaN, but for its score.
POSE_ROW = np.dtype(
    [
        ("status", np.int32),
        ("rays", np.int32),
        ("position", float, 3),
        ("quaternion", float, 4),
        ("velocity", float, 3),
        ("angular_rate", float, 3),
        ("covariance", float, (12, 12)),
        ("process_noise", float, 2),
        ("error_px", float),
        ("score", float),
        ("reason", np.int64),
    ]
)
# One row for each marker. `body` and `marker` are indices into the rig, or -1.
POINT_ROW = np.dtype(
    [
        ("id", np.int64),
        ("position", float, 3),
        ("covariance", float, (3, 3)),
        ("error_px", float),
        ("views", np.int32),
        ("body", np.int16),
        ("marker", np.int16),
    ]
)
FILLED = -1  # the id of a marker that was not seen, and that smoothing has taken from its skeleton
NO_POINTS = np.empty(0, POINT_ROW)


@dataclass(frozen=True, slots=True, eq=False)
class Pose:
    """A body at one time: x_world = R(quaternion) x_body + position. The numbers are NaN while it is lost.

    Velocity and angular rate are in world axes. The covariance (12, 12) is over the errors of position, rotation
    (a rotation vector e in world axes: R_true = exp(e) R), velocity and angular rate.
    """

    body: str
    t_ns: int
    status: Status
    position: Floats
    quaternion: Floats
    velocity: Floats
    angular_rate: Floats
    covariance: Floats
    rays: int
    error_px: float
    process_noise: Floats  # densities of the linear (m²/s³) and angular (rad²/s³) acceleration
    score: float = float("nan")  # log odds, in nats, over the best other account of its blobs
    reason: str = ""  # why it is not tracked, in a few words

    @property
    def rotation(self) -> Floats:
        """The quaternion as a matrix."""
        return matrix_from_quaternion(self.quaternion)

    def predict(self, t_ns: int) -> "Pose":
        """This pose carried to another time at constant velocity and angular rate, with the covariance grown."""
        dt = (t_ns - self.t_ns) / 1e9
        transition = np.eye(12) + dt * np.eye(12, k=6)
        spread = abs(dt) * np.array([[dt * dt / 3, dt / 2], [dt / 2, 1]])
        noise = np.kron(spread, np.diag(self.process_noise.repeat(3)))
        return replace(
            self,
            t_ns=t_ns,
            position=self.position + dt * self.velocity,
            quaternion=multiply(quaternion_from_rotvec(dt * self.angular_rate), self.quaternion),
            covariance=transition @ self.covariance @ transition.T + noise,
        )


@dataclass(slots=True, eq=False)
class Step:
    """One instant, in rig time.

    Free-running cameras make several steps in each frame period. Only one of these carries points, and those are
    at `points_t_ns`, the latest time that all the cameras have reached.
    """

    t_ns: int
    bodies: tuple[str, ...]
    pose_rows: Table
    points: Table
    points_t_ns: int
    notices: tuple[Notice, ...] = ()  # things to tell the user, such as a knocked camera

    @property
    def poses(self) -> dict[str, Pose]:
        """Every body's pose, by name."""
        return {
            name: Pose(
                name,
                self.t_ns,
                STATUSES[row["status"]],
                row["position"],
                row["quaternion"],
                row["velocity"],
                row["angular_rate"],
                row["covariance"],
                int(row["rays"]),
                float(row["error_px"]),
                row["process_noise"],
                float(row["score"]),
                REASONS[row["reason"]],
            )
            for name, row in zip(self.bodies, self.pose_rows, strict=True)
        }
