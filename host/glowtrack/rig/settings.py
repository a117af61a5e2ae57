"""The tracker's settings: the [tracking] table of rig.toml. Noise levels are not here, because they adapt."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackingSettings:
    predicted_limit_s: float = 0.25  # how long the motion model alone carries a pose
    inertial_limit_m: float = 0.25  # an inertial pose is lost when its position's standard deviation passes this
    imu_rate_poses: bool = False  # also give poses between frames, at the IMUs' rate
    heal: bool = True  # recalibrate the cameras while tracking
    tracked_limit_m: float = 0.015  # a pose whose position is less certain than this is not called tracked
