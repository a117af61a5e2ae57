"""What each autopilot needs of the link and of its own parameters. docs/reference/streams.md names the sources."""

from typing import NamedTuple

from pymavlink.dialects.v20 import common


class Rule(NamedTuple):
    """A parameter, under any of the names that it has had. The first value is the one to advise."""

    names: tuple[str, ...]
    values: tuple[int, ...]
    reason: str
    optional: bool = False  # some builds lack it


class Autopilot(NamedTuple):
    title: str
    kind: int  # in its heartbeat
    frame: str
    first_source_port: int | None  # the system id is added, so that several vehicles can share a host
    integers_as_bytes: bool  # an integer parameter's bytes stand in the float, and not its value
    rules: tuple[Rule, ...]


def _rule(names: str, *values: int, reason: str, optional: bool = False) -> Rule:
    return Rule(tuple(names.split()), values, reason, optional)


NO_QUALITY = "the stream gives no quality, so every pose would be dropped"
NEEDS_GPS = "a source on GPS, in any set, stops arming without one"
NOT_GPS = (0, 1, 2, 4, 5, 6, 7)

PX4 = Autopilot(
    "PX4",
    common.MAV_AUTOPILOT_PX4,
    "ned",  # with FRD its heading never counts as aligned
    24600,  # it answers the address and port of its first client until it restarts
    True,
    (
        _rule("EKF2_EV_CTRL", 11, 15, reason="position, height and heading must come from the stream"),
        _rule("EKF2_HGT_REF", 3, reason="height would follow another sensor"),
        _rule("EKF2_MAG_TYPE", 5, reason="the compass would set a heading that is not the room's"),
        _rule("EKF2_GPS_CTRL", 0, reason="GPS would move the position away from the room's", optional=True),
        _rule("EKF2_EV_DELAY", 0, reason="poses are stamped with their exposure already"),
        _rule("EKF2_EV_QMIN", 0, reason=NO_QUALITY, optional=True),
    ),
)
ARDUPILOT = Autopilot(
    "ArduPilot",
    common.MAV_AUTOPILOT_ARDUPILOTMEGA,
    "frd",  # it drops ODOMETRY in any other frame
    None,
    False,
    (
        _rule("AHRS_EKF_TYPE", 3, reason="the sources below are those of EKF3"),
        _rule("EK3_ENABLE", 1, reason="the sources below are those of EKF3"),
        _rule("VISO_TYPE", 1, reason="poses must be taken as they come"),
        _rule("VISO_SCALE", 1, reason="positions are in metres already", optional=True),
        _rule("VISO_QUAL_MIN", 0, -1, reason=NO_QUALITY, optional=True),
        _rule("EK3_SRC1_POSXY", 6, reason="position must come from the stream"),
        _rule("EK3_SRC1_POSZ", 6, reason="height would follow another sensor"),
        _rule("EK3_SRC1_YAW", 6, reason="the compass would set a heading that is not the room's"),
        *(_rule(f"EK3_SRC1_{what}", 0, 6, reason=NEEDS_GPS) for what in ("VELXY", "VELZ")),
        *(
            _rule(f"EK3_SRC{number}_{what}", *NOT_GPS[what == "POSZ" :], reason=NEEDS_GPS, optional=True)
            for number in (2, 3)
            for what in ("POSXY", "VELXY", "POSZ", "VELZ")
        ),
        _rule("GPS1_TYPE GPS_TYPE", 0, reason="a receiver without a fix can stop arming", optional=True),
        *(
            _rule(f"COMPASS_USE{number}", 0, reason="a disturbed compass can stop arming", optional=True)
            for number in ("", 2, 3)
        ),
    ),
)
AUTOPILOTS = {"px4": PX4, "ardupilot": ARDUPILOT}
