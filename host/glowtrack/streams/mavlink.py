"""MAVLink 2 over UDP, for a flight controller's estimator. World and body axes are forward, right and down."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from pymavlink.dialects.v20 import common

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.rig.model import Body
from glowtrack.streams.address import StreamUrl
from glowtrack.streams.autopilots import AUTOPILOTS
from glowtrack.streams.axes import FORWARD_RIGHT_DOWN, roll_pitch_yaw, state_matrix
from glowtrack.streams.base import POSE_OPTIONS, Moment, Stream
from glowtrack.streams.vehicle import Vehicle, is_autopilot

log = logging.getLogger("glowtrack")

UPPER = np.triu_indices(6)
FRAMES = {"frd": common.MAV_FRAME_LOCAL_FRD, "ned": common.MAV_FRAME_LOCAL_NED}
HEARD = (common.MAVLINK_MSG_ID_TIMESYNC, common.MAVLINK_MSG_ID_HEARTBEAT, common.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
GREENWICH = "51.4779,-0.0015"  # without a compass any origin serves but 0,0, which stands for none
RESTART_S = 2.5  # a vehicle whose heartbeat paused for this long may have restarted, and lost its origin
SILENCE_S = 10.0


def frame_of(url: StreamUrl) -> int:
    """Only the label differs: the world's x is forward in one, and north in the other."""
    if not url.values("autopilot"):
        return int(FRAMES[url.choice("frame", *FRAMES)])
    autopilot = AUTOPILOTS[url.choice("autopilot", *AUTOPILOTS)]
    if url.values("frame") and url.choice("frame", *FRAMES) != autopilot.frame:
        raise url.error(f"{autopilot.title} needs frame={autopilot.frame}. Leave frame out.")
    return int(FRAMES[autopilot.frame])


def origin_of(url: StreamUrl) -> tuple[int, int, int] | None:
    """Latitude and longitude in 1e-7 degrees, and altitude in millimetres."""
    text = next(iter(url.values("origin")), GREENWICH if url.values("autopilot") else "none")
    if text.strip().lower() == "none":
        return None
    with suppress(ValueError):
        latitude, longitude, altitude_m = map(float, (text if text.count(",") == 2 else f"{text},0").split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180 and abs(altitude_m) <= 10_000 and (latitude or longitude):
            return round(latitude * 1e7), round(longitude * 1e7), round(altitude_m * 1000)
    raise url.error(f"origin is {text!r}. Make it none, or LATITUDE,LONGITUDE[,METRES] in degrees, other than 0,0.")


def _upper(covariance: Floats, linear: Floats, angular: Floats) -> list[float]:
    jacobian = np.zeros((6, 6))
    jacobian[:3, :3], jacobian[3:, 3:] = linear, angular
    return list((jacobian @ covariance @ jacobian.T)[UPPER].clip(-1e30, 1e30).tolist())


class Mavlink(Stream):
    OPTIONS = (*POSE_OPTIONS, "autopilot", "message", "system", "frame", "origin", "source_port")
    RATE_HZ = 50
    ONE_BODY = True

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        super().__init__(url, bodies)
        self._to_axes = state_matrix(FORWARD_RIGHT_DOWN)
        self._odometry = url.choice("message", "odometry", "vision") == "odometry"
        self._frame, self._origin = frame_of(url), origin_of(url)
        self._vehicle = Vehicle(url)
        self._link = self._vehicle.mav
        self._resets, self._was_valid = 0, False
        self._has_origin, self._heard_s, self._missed = False, time.monotonic(), False

    def service(self) -> None:
        request = None
        for message in self._vehicle.exchange(HEARD):
            ours = message.get_srcSystem() == self._vehicle.system
            if message.get_type() == "TIMESYNC":
                if message.tc1 == 0 and (ours or not request):
                    request = message
            elif ours and message.get_type() == "GPS_GLOBAL_ORIGIN":
                self._has_origin = True
            elif ours and is_autopilot(message):
                self._on_heartbeat(armed=bool(message.base_mode & common.MAV_MODE_FLAG_SAFETY_ARMED))
        if request:  # PX4 uses our stamps only once we have told it our clock
            self._link.timesync_send(time.time_ns(), request.ts1)
        if self._origin and not self._missed and time.monotonic() - self._heard_s > SILENCE_S:
            self._missed = True
            problem = f"no heartbeat from system {self._vehicle.system}, so it gets no origin."
            log.warning("%s", self.url.error(f"{problem} Check the vehicle, the address and the system option."))

    def close(self) -> None:
        self._vehicle.close()

    def _on_heartbeat(self, armed: bool) -> None:
        self._has_origin &= time.monotonic() - self._heard_s < RESTART_S
        self._heard_s, self._missed = time.monotonic(), False
        if self._origin and not self._has_origin and not armed:  # a new origin can make PX4's position jump
            self._link.set_gps_global_origin_send(self._vehicle.system, *self._origin, time.time_ns() // 1000)

    def _send(self, moment: Moment) -> None:
        t_ns, bodies = self._states(moment)
        state = bodies[0].state if bodies else None
        if self._was_valid and not state:
            self._resets = (self._resets + 1) % 256  # the estimator should expect a jump when the body is back
        self._was_valid = bool(state)
        if not state:
            return
        covariance = self._covariance(moment, t_ns, bodies[0])
        roll, pitch, yaw = roll_pitch_yaw(state[3:7])
        c, s, secant = math.cos(yaw), math.sin(yaw), 1 / max(math.cos(pitch), 1e-3)
        tangent = math.sin(pitch) * secant
        to_angles = np.array([[c * secant, s * secant, 0], [-s, c, 0], [c * tangent, s * tangent, 1]])
        of_pose = _upper(covariance[:6, :6], FORWARD_RIGHT_DOWN, to_angles @ FORWARD_RIGHT_DOWN)
        if not self._odometry:
            self._link.vision_position_estimate_send(t_ns // 1000, *state[:3], roll, pitch, yaw, of_pose, self._resets)
            return
        R_body_world = matrix_from_quaternion(state[3:7]).T
        to_body = R_body_world @ FORWARD_RIGHT_DOWN
        self._link.odometry_send(
            t_ns // 1000,
            self._frame,
            common.MAV_FRAME_BODY_FRD,
            *state[:3],
            state[3:7],
            *R_body_world @ state[7:10],
            *R_body_world @ state[10:],
            of_pose,
            _upper(covariance[6:, 6:], to_body, to_body),
            self._resets,
            common.MAV_ESTIMATOR_TYPE_VISION,  # PX4 keeps what is marked MOCAP from its EKF2
        )
