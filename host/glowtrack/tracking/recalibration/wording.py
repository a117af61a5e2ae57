"""What recalibration tells its user. Each notice's subject is a camera."""

from glowtrack.tracking.notices import Wording

LEFT_OUT = Wording(
    "camera_knocked",
    "Camera {name!r} has been knocked or moved, or runs late, and is left out. "
    "Move a body about in its view, and it is recalibrated.",
)
KNOCKED = Wording(
    "camera_knocked",
    "Camera {name!r} has been knocked or moved, and poses are less certain. "
    "Move a body about in its view, and it is recalibrated.",
)
EITHER = Wording(
    "camera_knocked",
    "Camera {name!r}, or else {other!r}, has been knocked or moved, and poses are less certain. "
    "Move a body about in their view, to show which.",
)
UNDECIDED = Wording(
    "camera_knocked",
    "Camera {name!r} is taken to have been knocked, but it may have been {other!r}. If so, the world has turned with "
    "it: `glowtrack calibrate floor` sets that right.",
)
JOINING = Wording(
    "camera_knocked", "Camera {name!r} has no extrinsics. Move a body about in its view, and it joins the rig."
)
RESTORED = Wording("camera_restored", "Camera {name!r} is recalibrated and in use: {change}.")
JOINED = Wording("camera_restored", "Camera {name!r} is calibrated from the tracked bodies, and in use.")
UNMOVED = Wording("camera_restored", "Camera {name!r} is where it was, and is back in use.")
RENEWED = Wording("camera_restored", "Camera {name!r} has a new calibration, and is in use.")
SWAPPED = Wording(
    "cameras_swapped", "Cameras {name!r} and {other!r} were swapped: each stands where the other was calibrated."
)
DRIFTED = Wording("camera_drifted", "Camera {name!r} had drifted, and is recalibrated: {change}.")
UNEXPLAINED = Wording(
    "camera_unexplained",
    "Camera {name!r} sees moving blobs that fit no tracked body, and cannot be recalibrated from them. "
    "Run `glowtrack calibrate wand`.",
)
