"""What PX4 and ArduPilot do with a link, a pose and their parameters, as their sources have it. Nothing flies."""

import struct
import threading
import time

from pymavlink.dialects.v20 import common

from tests.streams.clients import datagrams_from
from tests.streams.studio import udp_socket

HARMLESS = {
    "HEARTBEAT", "TIMESYNC", "ODOMETRY", "VISION_POSITION_ESTIMATE", "SET_GPS_GLOBAL_ORIGIN", "PARAM_REQUEST_READ",
}  # fmt: skip
BEAT_S = 0.02  # in place of 1 s


class Vehicle:
    """It answers only its first client, until it is restarted. `heard` has all that it was sent."""

    def __init__(self, system=1, armed=False, lose_every=0, **parameters):
        self.parameters, self.armed, self.heard = self.DEFAULTS | parameters, armed, []
        self.beats, self.silent, self._lose_every = 0, False, lose_every
        self._udp, self._system = udp_socket(), system
        self._link = common.MAVLink(self, system, 1)
        self.url = f"mavlink://127.0.0.1:{self._udp.getsockname()[1]}"
        self.restart()
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self._udp.close()
        assert {message.get_type() for message in self.heard} <= HARMLESS

    def restart(self):
        self.partner = self.origin = self.pose = None

    def count(self, kind):
        return sum(message.get_type() == kind for message in self.heard[:])

    def write(self, data):
        if self.partner and not self.silent:
            self._udp.sendto(data, self.partner)

    def _run(self):
        while not self._stopping.wait(BEAT_S):
            for data, source in datagrams_from(self._udp):
                self.partner = self.partner or source
                self.heard.append(message := self._link.decode(bytearray(data)))
                self._hear(message, message.get_type())
            self._link.heartbeat_send(common.MAV_TYPE_QUADROTOR, self.KIND, 128 * self.armed, 0, 3)
            self._link.timesync_send(0, time.monotonic_ns())
            self.beats += 1

    def _hear(self, message, kind):
        if kind == "PARAM_REQUEST_READ" and message.target_system == self._system and message.param_index == -1:
            lost = self._lose_every and len(self.heard) % self._lose_every == 0
            if message.param_id in self.parameters and not lost:
                self._link.param_value_send(message.param_id.encode(), *self._encode(message.param_id), 1000, 65535)
        elif kind == "SET_GPS_GLOBAL_ORIGIN" and self._takes_origin(message):
            self.origin = message.latitude, message.longitude, message.altitude
            self._link.gps_global_origin_send(*self.origin)
        elif kind in ("ODOMETRY", "VISION_POSITION_ESTIMATE") and self._takes_pose(message):
            self.pose = message


class Px4(Vehicle):
    KIND = common.MAV_AUTOPILOT_PX4
    DEFAULTS = {  # noqa: RUF012
        "EKF2_EV_CTRL": 0, "EKF2_HGT_REF": 1, "EKF2_MAG_TYPE": 0, "EKF2_GPS_CTRL": 7, "EKF2_EV_DELAY": 0.0,
        "EKF2_EV_QMIN": 0,
    }  # fmt: skip

    def _encode(self, name):
        """An integer's bytes stand where the float's would."""
        value = self.parameters[name]
        return (struct.unpack("<f", struct.pack("<i", value))[0], 6) if isinstance(value, int) else (value, 9)

    def _takes_origin(self, message):
        return message.target_system == self._system

    def _takes_pose(self, message):
        return getattr(message, "quality", 0) >= self.parameters["EKF2_EV_QMIN"]

    def refusal(self):
        """Why it would not hold a position, after ev_yaw_control.cpp."""
        if not self.pose or self.parameters["EKF2_EV_CTRL"] & 9 != 9:
            return "no position"
        if getattr(self.pose, "frame_id", common.MAV_FRAME_LOCAL_NED) != common.MAV_FRAME_LOCAL_NED:
            return "heading not aligned"
        if self.parameters["EKF2_MAG_TYPE"] != 5:
            return "the compass's heading stands"  # it aligned first, and ours is then an outlier
        return None if self.origin else "no global position"


class ArduPilot(Vehicle):
    KIND = common.MAV_AUTOPILOT_ARDUPILOTMEGA
    DEFAULTS = {  # noqa: RUF012
        "AHRS_EKF_TYPE": 3, "EK3_ENABLE": 1, "VISO_TYPE": 0, "VISO_SCALE": 1.0, "VISO_QUAL_MIN": 0, "GPS1_TYPE": 1,
        "COMPASS_USE": 1, "COMPASS_USE2": 1, "COMPASS_USE3": 1,
        **{f"EK3_SRC{n}_{what}": int(what == "POSZ") for n in "23" for what in ("POSXY", "VELXY", "POSZ", "VELZ")},
        "EK3_SRC1_POSXY": 3, "EK3_SRC1_VELXY": 3, "EK3_SRC1_POSZ": 1, "EK3_SRC1_VELZ": 3, "EK3_SRC1_YAW": 1,
    }  # fmt: skip

    def _encode(self, name):
        return float(self.parameters[name]), 2 if isinstance(self.parameters[name], int) else 9

    def _takes_origin(self, message):
        """Only once, and not before its filter has started."""
        return not self.origin and self.beats > 5 and (message.latitude or message.longitude)

    def _takes_pose(self, message):
        frames = getattr(message, "frame_id", 20), getattr(message, "child_frame_id", 12)
        return self.parameters["VISO_TYPE"] and frames == (common.MAV_FRAME_LOCAL_FRD, common.MAV_FRAME_BODY_FRD)

    def refusal(self):
        """After AP_NavEKF_Source.cpp, which looks at all three sets of sources, for a vehicle without GPS."""
        if any(value == 3 for name, value in self.parameters.items() if name.startswith("EK3_SRC")):
            return "EK3 sources require GPS"
        return None if self.pose and self.origin and self.parameters["EK3_SRC1_POSXY"] == 6 else "no position"
